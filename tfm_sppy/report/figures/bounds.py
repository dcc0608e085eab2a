"""Bounds over time, by cylinder."""

from collections import defaultdict
from itertools import cycle

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from tfm_sppy.problem.result import Improvement, Result
from tfm_sppy.report.figures import canvas
from tfm_sppy.report.figures.steps import draw_steps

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


def plot_bounds(result: Result) -> Figure:
    """Each cylinder's best plan and lower bound as the solve went on."""
    uppers: dict[str, list[tuple[float, float]]] = defaultdict(list)
    lowers: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for step in result.history:
        for series, bound in ((uppers, step.upper_bound), (lowers, step.lower_bound)):
            if bound is not None:
                series[_title(step)].append((step.seconds, bound))
    legend_rows = -(-(len(uppers) + len(lowers)) // _LEGEND_COLUMNS)
    top = 0.2 + 0.21 * legend_rows
    figure, axes = canvas.new_chart(canvas.WIDE, 2.6 + top, left=0.95, top=top)
    if not legend_rows:
        canvas.say_empty(axes, "The result has no history.")
        return figure
    sources = dict.fromkeys(map(_title, result.history))
    colours = dict(zip(sources, cycle(canvas.SERIES), strict=False))
    end = max(result.seconds, *(step.seconds for step in result.history))
    entries: list[tuple[Artist, str]] = []
    for series, kind, style in ((uppers, "best plan", "-"), (lowers, "lower bound", "--")):
        for source, points in series.items():
            line = draw_steps(axes, points, end, colours[source], style)
            entries.append((line, f"{source}: {kind}"))
    bounds = [bound for points in (*uppers.values(), *lowers.values()) for _, bound in points]
    axes.set_ylim(cost_range(result, bounds))
    axes.set_xlim(0, 1.01 * end or 1)
    canvas.number_axis(axes.xaxis, grid=False)
    canvas.number_axis(axes.yaxis)
    canvas.label_axes(axes, "Seconds", "Expected cost")
    canvas.add_legend(axes, entries, _LEGEND_COLUMNS)
    return figure


def _title(step: Improvement) -> str:
    title = _TITLES.get(step.source) or canvas.plain(step.source)
    return f"{title} ({step.confidence:.0%})" if step.confidence else title


def cost_range(result: Result, bounds: list[float]) -> tuple[float, float]:
    """Around the final bounds: flying as scheduled may cost a hundred times the optimum."""
    upper = result.upper_bound
    lower = upper if result.lower_bound is None else result.lower_bound
    low = min(max(min(bounds), lower / 2), lower)
    high = max(min(max(bounds), 1.5 * upper), upper)
    margin = 0.06 * max(high - low, 0.01 * abs(upper)) or 1
    return low - margin, high + margin
