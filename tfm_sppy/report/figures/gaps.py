"""Several runs' gaps over time."""

import math
from collections.abc import Mapping
from itertools import cycle, product

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from tfm_sppy.problem.result import Result, relative_gap
from tfm_sppy.report.figures import canvas
from tfm_sppy.report.figures.steps import draw_steps

_FLOOR = 1e-6
"""A logarithmic axis has no zero, so smaller gaps are drawn here."""
_LEGEND_COLUMNS = 3


def plot_gaps(results: Mapping[str, Result]) -> Figure:
    """Each named result's gap as its solve went on. Those with no lower bound are left out."""
    curves = {name: _gaps(result) for name, result in results.items() if result.gap is not None}
    top = 0.2 + 0.21 * -(-len(curves) // _LEGEND_COLUMNS)
    figure, axes = canvas.new_chart(canvas.WIDE, 3.4 + top, left=1.15, top=top)
    if not curves:
        canvas.say_empty(axes, "No run has a lower bound, so none has a gap.")
        return figure
    looks = cycle(product(("-", "--", ":"), canvas.SERIES))
    entries: list[tuple[Artist, str]] = [
        (draw_steps(axes, points, results[name].seconds, colour, style), canvas.plain(name, 32))
        for (name, points), (style, colour) in zip(curves.items(), looks, strict=False)
    ]
    least = min(gap for points in curves.values() for _, gap in points)
    marks = [10.0**power for power in range(min(math.floor(math.log10(least)), -1), 1)]
    axes.set_yscale("log")
    axes.set_yticks(marks, [f"{'≤' * (mark <= _FLOOR)}{100 * mark:g}%" for mark in marks])
    axes.minorticks_off()
    axes.set_ylim(marks[0] / 1.5, 1.5)
    axes.yaxis.grid(color=canvas.PALE)
    axes.set_xlim(left=0)
    canvas.number_axis(axes.xaxis, grid=False)
    canvas.label_axes(axes, "Seconds", "Gap")
    canvas.add_legend(axes, entries, _LEGEND_COLUMNS)
    return figure


def _gaps(result: Result) -> list[tuple[float, float]]:
    """(seconds, gap), from when both bounds are known to the result's own gap."""
    lower, upper, points = -math.inf, math.inf, []
    for step in result.history:
        lower = lower if step.lower_bound is None else max(lower, step.lower_bound)
        upper = upper if step.upper_bound is None else min(upper, step.upper_bound)
        if math.isfinite(upper - lower):
            points.append((step.seconds, relative_gap(lower, upper)))
    points.append((result.seconds, result.gap or 0.0))
    return [(seconds, max(gap, _FLOOR)) for seconds, gap in points]
