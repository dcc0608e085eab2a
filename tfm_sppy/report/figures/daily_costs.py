"""A replay's costs, day by day."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import accumulate

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tfm_sppy.analysis.replay.simulation import DayCosts
from tfm_sppy.report.figures import canvas

_LOOKS = {
    "as_scheduled": (canvas.GREY, "-"),
    "ration_by_schedule": (canvas.RED, ":"),
    "collaborative": (canvas.RED, "-"),
    "mean_forecast": (canvas.ORANGE, "-"),
    "stochastic": (canvas.BLUE, "-"),
    "hindsight": (canvas.GREEN, "--"),
}
_MOST_DATES = 8


def draw_running_totals(days: Sequence[DayCosts], titles: Mapping[str, str]) -> Figure:
    figure, axes = canvas.new_chart(canvas.WIDE, 3.6, left=1.0, right=0.4)
    entries: list[tuple[Artist, str]] = []
    for way, (colour, style) in _LOOKS.items():
        totals = list(accumulate((getattr(day, way) for day in days), initial=0))
        edges = [place - 0.5 for place in range(len(totals))]
        entries.append((axes.plot(edges, totals, style, color=colour)[0], titles[way]))
    axes.set_ylim(bottom=0)
    _finish(axes, [day.date for day in days], "Cost so far")
    canvas.add_legend(axes, entries)
    return figure


def draw_daily_savings(days: Sequence[DayCosts], rival: str, name: str) -> Figure:
    figure, axes = canvas.new_chart(canvas.WIDE, 3.2, left=1.0, right=0.4)
    saved = [getattr(day, rival) - day.stochastic for day in days]
    axes.bar(range(len(days)), saved, color=[canvas.RED if s < 0 else canvas.BLUE for s in saved])
    axes.axhline(0, color=canvas.GREY, linewidth=0.6)
    _finish(axes, [day.date for day in days], "Saving")
    keys = (canvas.BLUE, f"Cheaper than {name}"), (canvas.RED, "Dearer")
    canvas.add_legend(axes, [(Patch(color=colour), label) for colour, label in keys])
    return figure


def _finish(axes: Axes, dates: Sequence[date], quantity: str) -> None:
    """The days stand side by side, however far apart they are."""
    marked = range(0, len(dates), -(-len(dates) // _MOST_DATES))
    axes.set_xticks(marked, [f"{dates[i].day} {dates[i]:%b %Y}" for i in marked])
    axes.set_xlim(-0.5, len(dates) - 0.5)
    canvas.number_axis(axes.yaxis)
    canvas.label_axes(axes, "Day", quantity)
