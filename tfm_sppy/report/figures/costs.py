"""The figures of what a plan costs: by action, by carrier and by scenario."""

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
from tfm_sppy.report.flight_rows import Totals, totals_by_carrier
from tfm_sppy.wording import counted

_RECOURSE_ACTIONS = ("holding", "diversion")
_MAX_CARRIERS = 16
"""If there are more carriers, the smallest share one bar."""
_BINS = 30
_LAST_QUANTILE = 0.999
"""Higher costs go in the histogram's last bar, or one freak scenario would set the scale."""


def plot_cost_by_action(evaluation: Evaluation) -> Figure:
    """Plot the costs that a plan commits to, and those that the weather is expected to add.

    Args:
        evaluation: What `evaluate` returned.

    Returns:
        A figure with a bar for each action.
    """
    costs = evaluation.cost_by_action
    figure, axes = canvas.new_chart(canvas.HALF, 2.9, left=1.15, right=0.1)
    colours = [canvas.ORANGE if action in _RECOURSE_ACTIONS else canvas.BLUE for action in costs]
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


def plot_delay_by_carrier(instance: Instance, result: Result) -> Figure:
    """Plot each carrier's planned delay per flight flown, so that carriers of any size compare.

    Args:
        instance: The flights and the forecast.
        result: A result whose plans are for those flights.

    Returns:
        A figure with a bar for each carrier. Past 16 carriers, the smallest share one bar.

    Raises:
        InputError: The result is not this instance's.
    """
    return draw_delay_by_carrier(instance, branch_plans(instance, result))


def draw_delay_by_carrier(instance: Instance, plans: Sequence[BranchPlan]) -> Figure:
    """Draw the figure of `plot_delay_by_carrier`."""
    by_carrier = totals_by_carrier(instance, plans, _MAX_CARRIERS)
    names = [canvas.safe_label(name, 14) for name in by_carrier]
    left = max(0.65, 0.2 + 0.11 * max(map(len, names), default=0))
    figure, axes = canvas.new_chart(canvas.WIDE, 1.15 + 0.24 * len(names), left=left, right=2.6)
    if not by_carrier:
        canvas.show_message(axes, "There are no flights.")
        return figure
    flown = np.array([totals.flights - totals.cancelled for totals in by_carrier.values()])
    flown = flown.clip(1e-9)  # All of a carrier's flights may be cancelled.
    ground = [totals.ground_minutes for totals in by_carrier.values()] / flown
    slowed = [totals.slowed_minutes for totals in by_carrier.values()] / flown
    rows = np.arange(len(names))
    on_ground = axes.barh(rows, ground, height=0.66, color=canvas.BLUE)
    in_air = axes.barh(rows, slowed, height=0.66, left=ground, color=canvas.SKY)
    text_style = {"transform": axes.get_yaxis_transform(), "va": "center", "size": canvas.TEXT_SIZE}
    # Plain text is drawn several times faster than a tick with its label.
    axes.set_yticks([])
    for row, (name, totals) in enumerate(zip(names, by_carrier.values(), strict=True)):
        axes.text(-0.012, row, name, text_style, ha="right", color=canvas.INK)
        axes.text(1.02, row, _flight_count_text(totals), text_style, color=canvas.GREY)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.set_xlim(0, 1.03 * (ground + slowed).max() or 1)
    canvas.number_axis(axes.xaxis)
    canvas.label_axes(axes, "Minutes of planned delay for each flight flown")
    canvas.add_legend(axes, [(on_ground[0], "On the ground"), (in_air[0], "By flying slower")])
    return figure


def _flight_count_text(totals: Totals) -> str:
    text = counted(totals.flights, "flight")
    if totals.cancelled:
        text += f", {formatting.expected_count(totals.cancelled)} cancelled"
    return text


def plot_cost_distribution(instance: Instance, result: Result) -> Figure:
    """Plot the probability of each total cost, and mark the mean and the worst 5%.

    Args:
        instance: The flights and the forecast. A large forecast is sampled.
        result: A result whose plans are for those flights.

    Returns:
        A figure with a histogram.

    Raises:
        InputError: The result is not this instance's.
    """
    return draw_cost_distribution(distribution_of(instance, result))


def draw_cost_distribution(distribution: CostDistribution) -> Figure:
    """Draw the figure of `plot_cost_distribution`."""
    figure, axes = canvas.new_chart(canvas.HALF, 2.9, left=0.7, right=0.3)
    least = distribution.costs[0]
    most = max(distribution.quantile(_LAST_QUANTILE), distribution.mean)
    if np.isclose(least, most):
        most = distribution.costs[-1]
    if np.isclose(least, most):
        when = "throughout the sample" if distribution.sampled else "whatever the weather"
        canvas.show_message(axes, f"The cost is {formatting.amount(least)}, {when}.")
        return figure
    edges = np.linspace(least, most, _BINS + 1)
    clipped_costs = np.minimum(distribution.costs, most)
    # A scenario on the tail's border lies partly in it.
    in_tail = np.clip(
        np.cumsum(distribution.probabilities) - (1 - TAIL), 0, distribution.probabilities
    )
    bars = np.histogram(clipped_costs, edges, weights=distribution.probabilities)[0]
    bars_without_tail = np.histogram(
        clipped_costs, edges, weights=distribution.probabilities - in_tail
    )[0]
    axes.stairs(bars_without_tail, edges, fill=True, color=canvas.SKY, linewidth=0)
    tail = axes.stairs(
        bars, edges, baseline=bars_without_tail, fill=True, color=canvas.RED, linewidth=0
    )
    axes.axvspan(distribution.tail_start, most, color=canvas.RED, alpha=0.08, linewidth=0, zorder=0)
    mean = axes.axvline(distribution.mean, color=canvas.INK, linewidth=1.2, linestyle="--")
    axes.set_xlim(least, most)
    axes.set_ylim(0, 1.05 * bars.max())
    canvas.number_axis(axes.xaxis, grid=False)
    axes.locator_params("x", nbins=4)
    canvas.number_axis(axes.yaxis)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    canvas.label_axes(
        axes, "Total cost, in a sample" if distribution.sampled else "Total cost", "Chance"
    )
    canvas.add_legend(axes, [(mean, "Average"), (tail, f"Worst {TAIL:.0%}")])
    return figure
