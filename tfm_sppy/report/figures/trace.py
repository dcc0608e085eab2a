"""How progressive hedging converged: its residuals, rho and the bounds, by iteration."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from tfm_sppy.problem.result import Iteration, Result
from tfm_sppy.report.figures import canvas
from tfm_sppy.report.figures.bounds import cost_range

_HEIGHT, _LEFT, _BETWEEN, _RIGHT = 2.9, 0.75, 0.85, 0.15
_MOST_MARKED = 40


def plot_trace(result: Result) -> Figure:
    """Draw the hub's residuals, its rho and the best bounds at each iteration.

    Args:
        result: A result of the wheel. If no hub ran, the figure says so.

    Returns:
        A figure with three panels.
    """
    figure, first = canvas.new_chart(canvas.WIDE, _HEIGHT, left=_LEFT)
    if not result.trace:
        canvas.say_empty(first, "No progressive hedging was run.")
        return figure
    width = (canvas.WIDE - _LEFT - 2 * _BETWEEN - _RIGHT) / 3
    residuals, penalty, bounds = (
        canvas.add_panel(figure, _LEFT + i * (width + _BETWEEN), width) for i in range(3)
    )
    first.remove()
    _draw(
        residuals,
        result.trace,
        {"primal_residual": "Primal residual", "dual_residual": "Dual"},
        True,
    )
    _draw(penalty, result.trace, {"rho": "Rho"}, True)
    _draw(bounds, result.trace, {"upper_bound": "Best plan", "lower_bound": "Lower bound"}, False)
    found = (bound for row in result.trace for bound in (row.lower_bound, row.upper_bound))
    bounds.set_ylim(cost_range(result, [result.upper_bound, *filter(None, found)]))
    return figure


def _draw(
    axes: Axes, trace: Sequence[Iteration], titles: dict[str, str], logarithmic: bool
) -> None:
    iterations = [row.iteration for row in trace]
    columns = np.array([[getattr(row, key) for row in trace] for key in titles], np.float64)
    if logarithmic and (columns > 0).any():
        columns[columns <= 0] = np.nan
        axes.set_yscale("log")
        axes.set_ylim(np.nanmin(columns) / 4, np.nanmax(columns) * 4)
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.tick_params(which="minor", left=False)
        axes.yaxis.grid(color=canvas.PALE)
    else:
        canvas.number_axis(axes.yaxis)
    marker = "o" if len(iterations) <= _MOST_MARKED else ""
    entries: list[tuple[Artist, str]] = []
    for title, values, colour, style in zip(
        titles.values(), columns, canvas.SERIES, ("-", "--"), strict=False
    ):
        (line,) = axes.plot(iterations, values, style, color=colour, marker=marker, markersize=3)
        entries.append((line, title))
    axes.set_xlim(iterations[0] - 0.3, max(iterations[-1], iterations[0] + 1) + 0.3)
    canvas.number_axis(axes.xaxis, grid=False, whole=True)
    canvas.label_axes(axes, "Iteration")
    canvas.add_legend(axes, entries)
