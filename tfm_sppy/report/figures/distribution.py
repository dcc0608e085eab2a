"""The distribution of cost over scenarios."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.report import words
from tfm_sppy.report.figures import canvas
from tfm_sppy.report.spread import TAIL, Spread, spread_of

_BINS = 30
_SHOWN = 0.999
"""Rarer costs go in the last bar, or one freak scenario would set the scale."""


def plot_cost_distribution(instance: Instance, result: Result) -> Figure:
    """The chance of each total cost, with the mean and the worst 5% marked."""
    return draw_spread(spread_of(instance, result))


def draw_spread(spread: Spread) -> Figure:
    figure, axes = canvas.new_chart(canvas.HALF, 2.9, left=0.7, right=0.3)
    least, most = spread.costs[0], max(spread.quantile(_SHOWN), spread.mean)
    if np.isclose(least, most):
        most = spread.costs[-1]
    if np.isclose(least, most):
        when = "throughout the sample" if spread.sampled else "whatever the weather"
        canvas.say_empty(axes, f"The cost is {words.amount(least)}, {when}.")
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
