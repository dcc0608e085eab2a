"""The figures of how a solve converged: its bounds, its gap and the hub's residuals."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle, product

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from tfm_sppy.problem.result import Improvement, Iteration, Result, gap_history
from tfm_sppy.report.figures import canvas

_TITLES = {
    "ph": "Progressive hedging",
    "lagrangian": "Lagrangian",
    "rolling": "Rolling horizon",
    "lshaped": "L-shaped",
    "subgradient": "Subgradient",
    "sampling": "Sampling",
    "ef": "Extensive form",
    "extensive": "Grouped extensive form",
}
_LEGEND_COLUMNS = 3
_MAX_POINTS = 400
"""A longer history is thinned to this many points, which keeps the page small."""
# With more points than these, the markers on a line would run together.
_MAX_MARKED_STEPS = 60
_MAX_MARKED_ITERATIONS = 40
_SMALLEST_GAP = 1e-6
"""A logarithmic axis has no zero, so smaller gaps are drawn here."""


def plot_bounds(result: Result) -> Figure:
    """Plot each cylinder's upper and lower bounds against time.

    Args:
        result: A result of any method. If it has no history, the figure says so.

    Returns:
        A figure whose scale suits the final bounds, so that early ones may lie outside it.
    """
    uppers: dict[str, list[tuple[float, float]]] = defaultdict(list)
    lowers: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for step in result.history:
        for series, bound in ((uppers, step.upper_bound), (lowers, step.lower_bound)):
            if bound is not None:
                series[_source_title(step)].append((step.seconds, bound))
    legend_rows = math.ceil((len(uppers) + len(lowers)) / _LEGEND_COLUMNS)
    top = 0.2 + 0.21 * legend_rows
    figure, axes = canvas.new_chart(canvas.WIDE, 2.6 + top, left=0.95, top=top)
    if not legend_rows:
        canvas.show_message(axes, "The result has no history.")
        return figure
    sources = dict.fromkeys(map(_source_title, result.history))
    colours = dict(zip(sources, cycle(canvas.SERIES), strict=False))
    end = max(result.seconds, *(step.seconds for step in result.history))
    entries: list[tuple[Artist, str]] = []
    for series, kind, style in ((uppers, "best plan", "-"), (lowers, "lower bound", "--")):
        for source, points in series.items():
            line = _draw_steps(axes, points, end, colours[source], style)
            entries.append((line, f"{source}: {kind}"))
    bounds = [bound for points in (*uppers.values(), *lowers.values()) for _, bound in points]
    axes.set_ylim(_cost_range(result, bounds))
    axes.set_xlim(0, 1.01 * end or 1)
    canvas.number_axis(axes.xaxis, grid=False)
    canvas.number_axis(axes.yaxis)
    canvas.label_axes(axes, "Seconds", "Expected cost")
    canvas.add_legend(axes, entries, _LEGEND_COLUMNS)
    return figure


def _source_title(step: Improvement) -> str:
    title = _TITLES.get(step.source) or canvas.safe_label(step.source)
    return f"{title} ({step.confidence:.0%})" if step.confidence else title


def _cost_range(result: Result, bounds: list[float]) -> tuple[float, float]:
    """Return limits for an axis of costs, which stay near the final bounds."""
    # The first upper bound is often the schedule's, which may be a hundred times the optimum.
    upper = result.upper_bound
    lower = upper if result.lower_bound is None else result.lower_bound
    low = min(max(min(bounds), lower / 2), lower)
    high = max(min(max(bounds), 1.5 * upper), upper)
    margin = 0.06 * max(high - low, 0.01 * abs(upper)) or 1
    return low - margin, high + margin


def plot_gaps(results: Mapping[str, Result]) -> Figure:
    """Plot several runs' relative gaps against time, on a logarithmic scale.

    Args:
        results: The results, by the names that the legend is to show.

    Returns:
        A figure with a line for each result that has a lower bound.
    """
    curves = {
        name: _gap_curve(result) for name, result in results.items() if result.gap is not None
    }
    top = 0.2 + 0.21 * math.ceil(len(curves) / _LEGEND_COLUMNS)
    figure, axes = canvas.new_chart(canvas.WIDE, 3.4 + top, left=1.15, top=top)
    if not curves:
        canvas.show_message(axes, "No run has a lower bound, so none has a gap.")
        return figure
    line_styles = cycle(product(("-", "--", ":"), canvas.SERIES))
    entries: list[tuple[Artist, str]] = [
        (
            _draw_steps(axes, points, results[name].seconds, colour, style),
            canvas.safe_label(name, 32),
        )
        for (name, points), (style, colour) in zip(curves.items(), line_styles, strict=False)
    ]
    least = min(gap for points in curves.values() for _, gap in points)
    ticks = [10.0**power for power in range(min(math.floor(math.log10(least)), -1), 1)]
    axes.set_yscale("log")
    axes.set_yticks(ticks, [f"{'≤' * (tick <= _SMALLEST_GAP)}{100 * tick:g}%" for tick in ticks])
    axes.minorticks_off()
    axes.set_ylim(ticks[0] / 1.5, 1.5)
    axes.yaxis.grid(color=canvas.PALE)
    axes.set_xlim(left=0)
    canvas.number_axis(axes.xaxis, grid=False)
    canvas.label_axes(axes, "Seconds", "Gap")
    canvas.add_legend(axes, entries, _LEGEND_COLUMNS)
    return figure


def _gap_curve(result: Result) -> list[tuple[float, float]]:
    """List the points (seconds, gap) to draw, ending with the result's own gap."""
    points = [*gap_history(result), (result.seconds, result.gap or 0.0)]
    return [(seconds, max(gap, _SMALLEST_GAP)) for seconds, gap in points]


def plot_trace(result: Result) -> Figure:
    """Plot the hub's residuals, its rho and the best bounds at each iteration.

    Args:
        result: A result of the wheel. If no hub ran, the figure says so.

    Returns:
        A figure with three panels.
    """
    left, spacing, right = 0.75, 0.85, 0.15  # In inches.
    figure, first = canvas.new_chart(canvas.WIDE, 2.9, left=left)
    if not result.trace:
        canvas.show_message(first, "No progressive hedging was run.")
        return figure
    width = (canvas.WIDE - left - 2 * spacing - right) / 3
    residuals, penalty, bounds = (
        canvas.add_panel(figure, left + i * (width + spacing), width) for i in range(3)
    )
    first.remove()
    residual_titles = {"primal_residual": "Primal residual", "dual_residual": "Dual"}
    bound_titles = {"upper_bound": "Best plan", "lower_bound": "Lower bound"}
    _draw_trace_panel(residuals, result.trace, residual_titles, logarithmic=True)
    _draw_trace_panel(penalty, result.trace, {"rho": "Rho"}, logarithmic=True)
    _draw_trace_panel(bounds, result.trace, bound_titles, logarithmic=False)
    trace_bounds = (bound for row in result.trace for bound in (row.lower_bound, row.upper_bound))
    bounds.set_ylim(_cost_range(result, [result.upper_bound, *filter(None, trace_bounds)]))
    return figure


def _draw_trace_panel(
    axes: Axes, trace: Sequence[Iteration], titles: dict[str, str], *, logarithmic: bool
) -> None:
    """Draw the fields of the trace that are the keys of `titles`."""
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
    marker = "o" if len(iterations) <= _MAX_MARKED_ITERATIONS else ""
    entries: list[tuple[Artist, str]] = []
    for title, values, colour, style in zip(
        titles.values(), columns, canvas.SERIES, ("-", "--"), strict=False
    ):
        (line,) = axes.plot(iterations, values, style, color=colour, marker=marker, markersize=3)
        entries.append((line, title))
    axes.set_xlim(iterations[0] - 0.3, max(iterations[-1], iterations[0] + 1) + 0.3)
    canvas.number_axis(axes.xaxis, grid=False, integer=True)
    canvas.label_axes(axes, "Iteration")
    canvas.add_legend(axes, entries)


def _draw_steps(
    axes: Axes, points: Sequence[tuple[float, float]], until: float, colour: str, style: str = "-"
) -> Line2D:
    """Draw (seconds, value) points, and carry the last value on to `until`."""
    kept = np.unique(np.linspace(0, len(points) - 1, _MAX_POINTS).round().astype(int))
    seconds, values = np.array(points)[kept].T
    (line,) = axes.plot(
        [*seconds, max(until, seconds[-1])],
        [*values, values[-1]],
        drawstyle="steps-post",
        color=colour,
        linestyle=style,
        linewidth=1.6,
        marker="o",
        markersize=3.5,
        markevery=list(range(len(kept))) if len(kept) <= _MAX_MARKED_STEPS else [len(kept) - 1],
    )
    return line
