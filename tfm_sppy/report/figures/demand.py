"""The figures of scheduled and planned demand against the forecast of capacity."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from numpy.typing import ArrayLike

from tfm_sppy.errors import InputError
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.report.branch_plans import BranchPlan, branch_plans
from tfm_sppy.report.figures import canvas
from tfm_sppy.report.traffic import Demand, Loads, sector_demand
from tfm_sppy.wording import listed

_DAY_MINUTES = 24 * 60
# The axis of time has its ticks one of these steps apart.
_ROUND_MINUTES = (5, 15, 30, 60, 120, 180, 360, 720, _DAY_MINUTES)
_ROUND_PERIODS = (1, 2, 5, 10, 20, 50, 100, 200, 500)

_LEGEND = (
    "Scheduled arrivals",
    "Planned arrivals",
    "Expected capacity",
    "Lowest to highest capacity",
)


def plot_demand(
    instance: Instance, result: Result, branch: Sequence[int] = (), *, resource: str | None = None
) -> Figure:
    """Plot the scheduled and the planned arrivals in each period against the capacity.

    Args:
        instance: The flights and the forecast.
        result: A result whose plans are for those flights.
        branch: The outcomes of the first updates, such as `[0, 1]`. The figure averages over the
            plans that follow them, and by default over all plans.
        resource: The resource to show. A network needs one, and a single sector takes none.

    Returns:
        A figure with dots for the schedule, bars for the plan, and a line and a band for the
        expected capacity and its range.

    Raises:
        InputError: The result is not this instance's, or there is no such branch or resource.
    """
    if resource not in (instance.resources if instance.is_network else [None]):
        wanted = f"one of {listed(instance.resources)}" if instance.is_network else "left out"
        raise InputError(f"resource: should be {wanted}, but is {resource!r}")
    plans = branch_plans(instance, result)
    chosen = [plan for plan in plans if plan.branch[: len(branch)] == tuple(branch)]
    if not chosen:
        known = [list(plan.branch) for plan in plans]
        raise InputError(f"branch: the result has no plan for {list(branch)}, only for {known}")
    if resource is None:
        return draw_sector_demand(instance, chosen)
    loads = Loads(instance, chosen)
    return _wide_figure(instance, loads.demands()[resource], loads.periods)


def draw_sector_demand(
    instance: Instance, plans: Sequence[BranchPlan], height: float = 3.2
) -> Figure:
    """Draw a single sector's demand, given that one of these plans is flown."""
    demand = sector_demand(instance, plans) if instance.flights else None
    return _wide_figure(instance, demand, instance.periods, height)


def draw_resource_demand(instance: Instance, demand: Demand, periods: range) -> Figure:
    """Draw one resource's demand in a small figure, whose legend the page gives in words."""
    figure, axes = canvas.new_chart(canvas.HALF, 2.1, left=0.65, top=0.1)
    _draw(axes, instance, demand, periods, max_ticks=6)
    return figure


def _wide_figure(
    instance: Instance, demand: Demand | None, periods: range, height: float = 3.2
) -> Figure:
    figure, axes = canvas.new_chart(canvas.WIDE, height, left=0.65, right=0.3)
    if demand and periods:
        artists = _draw(axes, instance, demand, periods, max_ticks=13)
        canvas.add_legend(axes, list(zip(artists, _LEGEND, strict=True)))
    else:
        canvas.show_message(axes, "There are no flights.")
    return figure


def _draw(
    axes: Axes, instance: Instance, demand: Demand, periods: range, max_ticks: int
) -> list[Artist]:
    """Draw demand and capacity, and return the artists in the order of `_LEGEND`."""
    edges = np.arange(periods.start, periods.stop + 1)
    # One outline for all of the bars is drawn far faster than a rectangle for each.
    bar_edges = np.stack([edges[:-1] + 0.14, edges[1:] - 0.14], axis=1).ravel()
    bar_heights = np.stack([demand.planned, np.zeros(len(demand.planned))], axis=1).ravel()[:-1]
    planned = _add_steps(axes, bar_heights, bar_edges, facecolor=canvas.SKY, linewidth=0)
    band = _add_steps(
        axes,
        demand.highest_capacity,
        edges,
        baseline=demand.lowest_capacity,
        facecolor=(canvas.ORANGE, 0.22),
        linewidth=0,
        zorder=0.9,
    )
    as_line = {"baseline": None, "fill": False}
    # The bars hide the band's lower edge, which is where trouble starts.
    _add_steps(axes, demand.lowest_capacity, edges, **as_line, edgecolor=canvas.ORANGE, linewidth=1)
    expected = _add_steps(
        axes, demand.expected_capacity, edges, **as_line, edgecolor=canvas.RED, linewidth=1.6
    )
    (scheduled,) = axes.plot(
        edges[:-1] + 0.5,
        np.where(demand.scheduled + demand.planned > 0, demand.scheduled, np.nan),
        "o",
        color=canvas.INK,
        markersize=float(np.clip(23 * max_ticks / len(edges), 1.5, 4.5)),
        clip_on=False,
    )
    peak = max(demand.scheduled.max(), demand.planned.max(), 1 if instance.is_network else 0)
    # A capacity that stands for "unlimited" would flatten the demand.
    axes.set_ylim(0, 1.08 * max(peak, min(demand.highest_capacity.max(), 3 * peak)))
    canvas.number_axis(axes.yaxis, integer=True)
    title = _mark_time_axis(axes, instance, periods, max_ticks)
    canvas.label_axes(axes, title, f"Flights in {instance.period_minutes} min")
    return [scheduled, planned, expected, band]


def _add_steps(axes: Axes, values: ArrayLike, edges: ArrayLike, **style: Any) -> Artist:
    """Draw as `Axes.stairs` does, but without its slow search of every step for the limits."""
    return axes.add_artist(StepPatch(values, edges, **style))


def _mark_time_axis(axes: Axes, instance: Instance, periods: range, max_ticks: int) -> str:
    """Set the ticks, where period p spans p to p + 1, and return the axis's title."""
    axes.set_xlim(periods.start, periods.stop)
    if instance.start is None:
        # A period's number is half as wide as a clock time, so twice as many fit.
        step = next(step for step in _ROUND_PERIODS if len(periods) <= 2 * step * max_ticks)
        marked = [period for period in periods if period % step == 0]
        axes.set_xticks([period + 0.5 for period in marked], map(str, marked))
        return f"Period ({instance.period_minutes} minutes each)"

    span = len(periods) * instance.period_minutes
    whole_days = _DAY_MINUTES * math.ceil(span / (_DAY_MINUTES * max_ticks))
    step = next((step for step in _ROUND_MINUTES if span <= step * max_ticks), whole_days)
    start = instance.clock(periods.start) or instance.start
    minutes_to_first_tick = -(60 * start.hour + start.minute) % min(step, _DAY_MINUTES)
    ticks, labels = [], []
    for minute in range(minutes_to_first_tick, span + 1, step):
        clock = instance.clock(periods.start, minute) or start
        shows_date = step >= _DAY_MINUTES or clock.hour == clock.minute == 0
        ticks.append(periods.start + minute / instance.period_minutes)
        labels.append(f"{clock.day} {clock:%b}" if shows_date else f"{clock:%H:%M}")
    axes.set_xticks(ticks, labels)
    title = "Time" if instance.is_network else "Time at the sector"
    return f"{title} ({start:%Z})" if start.tzinfo else title
