"""Expected cost by action.

Delay by carrier.

The distribution of cost over scenarios.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.report import formatting
from tfm_sppy.report.branch_plans import BranchPlan, branch_plans
from tfm_sppy.report.distribution import TAIL, CostDistribution, distribution_of
from tfm_sppy.report.figures import canvas
from tfm_sppy.report.flight_rows import Tally, tally_by_carrier

_LEFT_TO_WEATHER = ("holding", "diversion")


def plot_cost_by_action(evaluation: Evaluation) -> Figure:
    """What the plan commits to, and what the weather is expected to add."""
    costs = evaluation.cost_by_action
    figure, axes = canvas.new_chart(canvas.HALF, 2.9, left=1.15, right=0.1)
    colours = [canvas.ORANGE if action in _LEFT_TO_WEATHER else canvas.BLUE for action in costs]
    names = [action.replace("_", " ").capitalize() for action in costs]
    bars = axes.barh(names, list(costs.values()), height=0.62, color=colours)
    labels = [formatting.amount(cost) for cost in costs.values()]
    axes.bar_label(bars, labels, padding=4, color=canvas.INK, size=canvas.TEXT_SIZE)
    axes.invert_yaxis()
    axes.set_xlim(0, 1.3 * max(costs.values()) or 1)
    axes.set_xticks([])
    axes.tick_params("y", labelcolor=canvas.INK)
    canvas.label_axes(axes, "Expected cost")
    canvas.add_legend(axes, [(bars[0], "Planned"), (bars[-1], "Left to the weather")])
    return figure


_MOST_CARRIERS = 16


def plot_delay_by_carrier(instance: Instance, result: Result) -> Figure:
    """Planned minutes of delay for each flight flown, so that carriers of any size compare."""
    return draw_carriers(instance, branch_plans(instance, result))


def draw_carriers(instance: Instance, plans: Sequence[BranchPlan]) -> Figure:
    tallies = tally_by_carrier(instance, plans, _MOST_CARRIERS)
    names = [canvas.safe_label(name, 14) for name in tallies]
    left = max(0.65, 0.2 + 0.11 * max(map(len, names), default=0))
    figure, axes = canvas.new_chart(canvas.WIDE, 1.15 + 0.24 * len(names), left=left, right=2.6)
    if not tallies:
        canvas.show_message(axes, "There are no flights.")
        return figure
    flown = np.array([t.flights - t.cancelled for t in tallies.values()]).clip(1e-9)
    ground = [t.ground_minutes for t in tallies.values()] / flown
    slowed = [t.slowed_minutes for t in tallies.values()] / flown
    rows = np.arange(len(names))
    on_ground = axes.barh(rows, ground, height=0.66, color=canvas.BLUE)
    in_air = axes.barh(rows, slowed, height=0.66, left=ground, color=canvas.SKY)
    beside = {"transform": axes.get_yaxis_transform(), "va": "center", "size": canvas.TEXT_SIZE}
    # Plain text draws several times sooner than a tick with its label.
    axes.set_yticks([])
    for row, (name, tally) in enumerate(zip(names, tallies.values(), strict=True)):
        axes.text(-0.012, row, name, beside, ha="right", color=canvas.INK)
        axes.text(1.02, row, _size(tally), beside, color=canvas.GREY)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.set_xlim(0, 1.03 * (ground + slowed).max() or 1)
    canvas.number_axis(axes.xaxis)
    canvas.label_axes(axes, "Minutes of planned delay for each flight flown")
    canvas.add_legend(axes, [(on_ground[0], "On the ground"), (in_air[0], "By flying slower")])
    return figure


def _size(tally: Tally) -> str:
    flights = formatting.counted(tally.flights, "flight")
    return (
        f"{flights}, {formatting.expected_count(tally.cancelled)} cancelled"
        if tally.cancelled
        else flights
    )


_BINS = 30
_SHOWN = 0.999
"""Rarer costs go in the last bar, or one freak scenario would set the scale."""


def plot_cost_distribution(instance: Instance, result: Result) -> Figure:
    """The chance of each total cost, with the mean and the worst 5% marked."""
    return draw_distribution(distribution_of(instance, result))


def draw_distribution(spread: CostDistribution) -> Figure:
    figure, axes = canvas.new_chart(canvas.HALF, 2.9, left=0.7, right=0.3)
    least, most = spread.costs[0], max(spread.quantile(_SHOWN), spread.mean)
    if np.isclose(least, most):
        most = spread.costs[-1]
    if np.isclose(least, most):
        when = "throughout the sample" if spread.sampled else "whatever the weather"
        canvas.show_message(axes, f"The cost is {formatting.amount(least)}, {when}.")
        return figure
    edges = np.linspace(least, most, _BINS + 1)
    shown = np.minimum(spread.costs, most)
    # A scenario on the tail's border lies partly in it.
    in_tail = np.clip(np.cumsum(spread.probabilities) - (1 - TAIL), 0, spread.probabilities)
    whole = np.histogram(shown, edges, weights=spread.probabilities)[0]
    usual = np.histogram(shown, edges, weights=spread.probabilities - in_tail)[0]
    axes.stairs(usual, edges, fill=True, color=canvas.SKY, linewidth=0)
    tail = axes.stairs(whole, edges, baseline=usual, fill=True, color=canvas.RED, linewidth=0)
    axes.axvspan(spread.tail_start, most, color=canvas.RED, alpha=0.08, linewidth=0, zorder=0)
    mean = axes.axvline(spread.mean, color=canvas.INK, linewidth=1.2, linestyle="--")
    axes.set_xlim(least, most)
    axes.set_ylim(0, 1.05 * whole.max())
    canvas.number_axis(axes.xaxis, grid=False)
    axes.locator_params("x", nbins=4)
    canvas.number_axis(axes.yaxis)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    canvas.label_axes(axes, "Total cost, in a sample" if spread.sampled else "Total cost", "Chance")
    canvas.add_legend(axes, [(mean, "Average"), (tail, f"Worst {TAIL:.0%}")])
    return figure
