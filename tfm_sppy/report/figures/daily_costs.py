"""The figures of a replay's costs, day by day."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import accumulate

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tfm_sppy.analysis.replay.simulation import DayCosts
from tfm_sppy.report.figures import canvas

_LINE_STYLES = {
    "as_scheduled": (canvas.GREY, "-"),
    "ration_by_schedule": (canvas.RED, ":"),
    "collaborative": (canvas.RED, "-"),
    "mean_forecast": (canvas.ORANGE, "-"),
    "stochastic": (canvas.BLUE, "-"),
    "hindsight": (canvas.GREEN, "--"),
}
_MAX_DATES = 8


def draw_running_totals(days: Sequence[DayCosts], titles: Mapping[str, str]) -> Figure:
    """Draw each planner's cost so far, under its name in `titles`."""
    figure, axes = canvas.new_chart(canvas.WIDE, 3.6, left=1.0, right=0.4)
    entries: list[tuple[Artist, str]] = []
    for planner, (colour, style) in _LINE_STYLES.items():
        totals = list(accumulate((getattr(day, planner) for day in days), initial=0))
        edges = [place - 0.5 for place in range(len(totals))]
        entries.append((axes.plot(edges, totals, style, color=colour)[0], titles[planner]))
    axes.set_ylim(bottom=0)
    _mark_axes(axes, [day.date for day in days], "Cost so far")
    canvas.add_legend(axes, entries)
    return figure


def draw_daily_savings(days: Sequence[DayCosts], rival: str, rival_name: str) -> Figure:
    """Draw what the stochastic plan saved each day on a rival, which is a field of `DayCosts`."""
    figure, axes = canvas.new_chart(canvas.WIDE, 3.2, left=1.0, right=0.4)
    savings = [getattr(day, rival) - day.stochastic for day in days]
    colours = [canvas.RED if saving < 0 else canvas.BLUE for saving in savings]
    axes.bar(range(len(days)), savings, color=colours)
    axes.axhline(0, color=canvas.GREY, linewidth=0.6)
    _mark_axes(axes, [day.date for day in days], "Saving")
    keys = (canvas.BLUE, f"Cheaper than {rival_name}"), (canvas.RED, "Dearer")
    canvas.add_legend(axes, [(Patch(color=colour), label) for colour, label in keys])
    return figure


def _mark_axes(axes: Axes, dates: Sequence[date], quantity: str) -> None:
    """Mark the axes. The days stand side by side, however far apart their dates are."""
    marked = range(0, len(dates), math.ceil(len(dates) / _MAX_DATES))
    axes.set_xticks(marked, [f"{dates[i].day} {dates[i]:%b %Y}" for i in marked])
    axes.set_xlim(-0.5, len(dates) - 0.5)
    canvas.number_axis(axes.yaxis)
    canvas.label_axes(axes, "Day", quantity)
