"""The page `report.html`, which is one file that needs no network and runs no script.

This module gathers what the page says, and `templates/report.html` lays it out.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from statistics import median_high
from typing import TYPE_CHECKING, NamedTuple

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import Limit, Links
from tfm_sppy.problem.result import Result
from tfm_sppy.report import formatting, summary
from tfm_sppy.report.branch_plans import BranchPlan, branch_plans
from tfm_sppy.report.distribution import TAIL, CostDistribution, distribution_of
from tfm_sppy.report.flight_rows import (
    FlightRow,
    Totals,
    count_changed_flights,
    expected_totals,
    flight_rows,
    order_changes,
    totals_of,
)
from tfm_sppy.report.rendering import quiet_matplotlib, write_page

if TYPE_CHECKING:
    from tfm_sppy.report.network.bottlenecks import Ranking
    from tfm_sppy.report.network.traffic_map import TrafficMap


@dataclass(frozen=True)
class PageParams:
    """Settings that limit how much the page shows. The CSV tables are always complete.

    Attributes:
        max_flight_rows: The rows of flights on the whole page, which the branches share equally.
            With many more, a browser is slow to open it.
        max_changes: The changes to a plan in force that are listed. The list comes before the
            figures, so a longer one buries them.
        max_limits: The limits that are listed. If there are more, the fullest are chosen.
        max_branch_figures: The branches that get a figure of their own, the likeliest first. Each
            figure adds to the time that the page takes to write.
    """

    max_flight_rows: int = 6_000
    max_changes: int = 200
    max_limits: int = 200
    max_branch_figures: int = 4


PARAMS = PageParams()


def write_report(
    instance: Instance,
    result: Result,
    evaluation: Evaluation,
    path: AnyPath,
    *,
    airspace: AnyPath | None = None,
    time_limit: float | None = None,
) -> None:
    """Write a result's report as one self-contained HTML file.

    Args:
        instance: The flights and the forecast.
        result: A result whose plans are for those flights.
        evaluation: What `evaluate(instance, result)` returned.
        path: The file to write.
        airspace: A GeoJSON file with outlines for a network's map.
        time_limit: The seconds allowed for working out what a network's slots are worth. That step
            never takes more than 30.

    Raises:
        InputError: The result is not this instance's, the airspace file cannot be used, or the page
            cannot be written.
    """
    plans = branch_plans(instance, result)
    network = None
    if instance.is_network:
        network = _network_overview(instance, plans, evaluation, airspace, time_limit)
    with ThreadPoolExecutor(1) as executor:
        # The kernel releases the GIL, so it evaluates the scenarios while matplotlib loads.
        distribution = executor.submit(distribution_of, instance, result, evaluation.members)
        with quiet_matplotlib():
            figures = _figures(instance, result, evaluation, plans, network, distribution.result)
    sections = _plan_sections(instance, plans, evaluation)
    totals = [section.totals for section in sections]
    changes = order_changes(instance, plans)
    no_plan_notice = summary.no_plan_notice(instance, result, plans)
    # Times on the day of most arrivals need no date, however far a few flights run into the next.
    middle_period = median_high([flight.arrival for flight in instance.flights] or [1])
    write_page(
        "report.html",
        path,
        instance=instance,
        result=result,
        evaluation=evaluation,
        network=network,
        arrival_span=_arrival_span(instance),
        headline=summary.headline(result),
        caveats=list(summary.caveats(instance, result, evaluation, no_plan_notice)),
        has_no_plan=no_plan_notice is not None,
        totals=expected_totals(totals, [plan.probability for plan in plans]),
        sections=sections,
        limits=_limit_rows(instance, result, plans),
        changes=changes,
        changed_flights=count_changed_flights(changes),
        max_changes=PARAMS.max_changes,
        distribution=distribution.result(),
        tail=TAIL,
        figures=figures,
        time=cache(partial(_time_text, instance, middle_period)),
    )


class NetworkOverview(NamedTuple):
    """The part that opens a network's page.

    Attributes:
        ranking: The resources, with the worst bottleneck first.
        map: The map, or None if nothing says where any resource is.
        first_change: The period and minute of the first scheduled departure that the plan may
            change, or None if it changes none.
    """

    ranking: Ranking
    map: TrafficMap | None
    first_change: tuple[int, int] | None


def _network_overview(
    instance: Instance,
    plans: Sequence[BranchPlan],
    evaluation: Evaluation,
    airspace: AnyPath | None,
    time_limit: float | None,
) -> NetworkOverview:
    # Only a network needs shapely and pyproj, which are slow to load.
    from tfm_sppy.report.network.bottlenecks import rank_resources
    from tfm_sppy.report.network.traffic_map import draw_map, read_outlines

    outlines = dict(instance.outlines or {})
    if airspace:
        outlines |= read_outlines(instance, airspace)
    ranking = rank_resources(instance, plans, evaluation, time_limit)
    changed_departures = (
        (flight.departure, flight.departure_minute)
        for plan in plans
        for flight, trip in zip(instance.flights, plan.decisions, strict=True)
        if trip != flight.scheduled and not flight.airborne
    )
    traffic_map = draw_map(instance, plans, ranking, outlines)
    return NetworkOverview(ranking, traffic_map, min(changed_departures, default=None))


def _figures(
    instance: Instance,
    result: Result,
    evaluation: Evaluation,
    plans: Sequence[BranchPlan],
    network: NetworkOverview | None,
    await_distribution: Callable[[], CostDistribution],
) -> dict[str, str]:
    """Draw each figure as SVG, under the name by which the templates ask for it."""
    # These load matplotlib, which must happen within `quiet_matplotlib`.
    from tfm_sppy.report.figures import canvas, convergence, costs, demand

    figures = {
        "actions": costs.plot_cost_by_action(evaluation),
        "carriers": costs.draw_delay_by_carrier(instance, plans),
        "bounds": convergence.plot_bounds(result),
    }
    if result.trace and len(result.trace) > 1:
        figures["trace"] = convergence.plot_trace(result)
    if network:
        for rank, bottleneck in enumerate(network.ranking.bottlenecks, 1):
            figures[f"bottleneck {rank}"] = demand.draw_resource_demand(
                instance, bottleneck.demand, network.ranking.periods
            )
    else:
        figures["demand"] = demand.draw_sector_demand(instance, plans)
        likeliest_first = sorted(plans, key=lambda plan: -plan.probability)
        for plan in likeliest_first[: PARAMS.max_branch_figures]:
            if plan.branch:
                name = formatting.branch_name(plan.branch)
                figures[name] = demand.draw_sector_demand(instance, [plan], height=2.6)
    svgs = {name: canvas.as_svg(figure) for name, figure in figures.items()}
    # This figure comes last, to give the other thread as long as possible.
    svgs["distribution"] = canvas.as_svg(costs.draw_cost_distribution(await_distribution()))
    return svgs


class FlightList(NamedTuple):
    """A table of flights, cut to the room that the page has for it.

    Attributes:
        rows: The rows that are shown, in order of scheduled arrival.
        total: The number of rows before the cut.
    """

    rows: list[FlightRow]
    total: int


class PlanSection(NamedTuple):
    """The part of the page for one branch's plan: its totals and its two tables of flights."""

    plan: BranchPlan
    totals: Totals
    changed: FlightList
    unchanged: FlightList


def _plan_sections(
    instance: Instance, plans: Sequence[BranchPlan], evaluation: Evaluation
) -> list[PlanSection]:
    """Make a section for each plan. The changed flights have the first claim on its rows."""
    room = PARAMS.max_flight_rows // len(plans)
    sections = []
    for plan in plans:
        rows = flight_rows(instance, plan, evaluation)
        rows.sort(key=lambda row: (row.scheduled.arrival, row.flight.arrival_minute))
        changed = _first_rows([row for row in rows if row.changed], room)
        unchanged = _first_rows([row for row in rows if not row.changed], room - len(changed.rows))
        sections.append(PlanSection(plan, totals_of(rows), changed, unchanged))
    return sections


def _first_rows(rows: list[FlightRow], room: int) -> FlightList:
    return FlightList(rows[:room], len(rows))


class LimitRow(NamedTuple):
    """One limit under a result's plans.

    Attributes:
        position: Its position among the instance's limits.
        limit: The limit.
        flights: The number of flights that it covers.
        used: The most that the plan of any branch uses.
        price: About what one more unit would save, if that is known.
    """

    position: int
    limit: Limit
    flights: int
    used: float
    price: float | None

    @property
    def share(self) -> float:
        """The share that is used. A limit of zero is always full."""
        return self.used / self.limit.at_most if self.limit.at_most else 1.0


def _limit_rows(instance: Instance, result: Result, plans: Sequence[BranchPlan]) -> list[LimitRow]:
    """Return a row for each limit, in the instance's order unless the page has no room for all."""
    if not instance.limits:
        return []
    links = Links(instance)
    use_by_plan = [links.used(plan.decisions) for plan in plans if plan.probability]
    prices: Sequence[float | None] = result.limit_prices or ()
    if len(prices) != len(instance.limits):  # There are none, or they are another instance's.
        prices = [None] * len(instance.limits)
    rows = [
        LimitRow(i, limit, len(links.covered[i]), max(use[i] for use in use_by_plan), prices[i])
        for i, limit in enumerate(instance.limits)
    ]
    if len(rows) > PARAMS.max_limits:
        rows.sort(key=lambda row: -row.share)
    return rows[: PARAMS.max_limits]


def _arrival_span(instance: Instance) -> str:
    """Say from when to when the flights are scheduled to arrive."""
    arrivals = [(flight.arrival, flight.arrival_minute) for flight in instance.flights]
    if not arrivals:
        return ""
    first, last = instance.clock(*min(arrivals)), instance.clock(*max(arrivals))
    if first is None or last is None:
        return f"in periods {min(arrivals)[0]} to {max(arrivals)[0]}"
    first_day = "" if first.date() == last.date() else f" on {first.day} {first:%B}"
    return f"from {first:%H:%M}{first_day} to {last:%H:%M %Z} on {last.day} {last:%B %Y}"


def _time_text(instance: Instance, main_period: int, period: int, minute: int = 0) -> str:
    """Write a clock time, dated unless it is on `main_period`'s day, or else a period's number."""
    try:
        clock, main_clock = instance.clock(period, minute), instance.clock(main_period)
    except OverflowError:  # Flights are within the calendar, but an update need not be.
        return f"period {period}"
    if clock is None or main_clock is None:
        return str(period)
    if clock.date() == main_clock.date():
        return f"{clock:%H:%M}"
    return f"{clock.day} {clock:%b %H:%M}"
