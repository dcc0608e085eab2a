"""`report.html`: one file that needs no network and runs no script.

How much of each limit a result's plans use.

The page's part for each plan: its totals and its flights.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from statistics import median_high
from typing import TYPE_CHECKING, NamedTuple

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import Limit, Links
from tfm_sppy.problem.result import Result
from tfm_sppy.report import formatting
from tfm_sppy.report import summary as verdict
from tfm_sppy.report.branch_plans import BranchPlan, branch_plans
from tfm_sppy.report.distribution import TAIL, CostDistribution, distribution_of
from tfm_sppy.report.flight_rows import (
    FlightRow,
    Tally,
    average,
    changed_flights,
    changes_of,
    flight_rows,
    tally,
)
from tfm_sppy.report.rendering import quiet_matplotlib, write_page

MOST_LIMITS = 200
"""The page lists this many, the fullest first."""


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


def limit_rows(instance: Instance, result: Result, plans: Sequence[BranchPlan]) -> list[LimitRow]:
    """Return a row for each limit, in the instance's order unless the page has no room for all."""
    if not instance.limits:
        return []
    links, prices = Links(instance), result.limit_prices or ()
    used = zip(*(links.used(plan.decisions) for plan in plans if plan.probability), strict=True)
    # The prices may be those of another instance, with other limits.
    known = len(prices) == len(instance.limits)
    rows = [
        LimitRow(i, limit, len(links.covered[i]), max(amounts), prices[i] if known else None)
        for i, (limit, amounts) in enumerate(zip(instance.limits, used, strict=True))
    ]
    return rows if len(rows) <= MOST_LIMITS else sorted(rows, key=lambda r: -r.share)[:MOST_LIMITS]


MOST_ROWS = 6_000
"""On the whole page. A browser labours under more, and plan.csv has them all."""


class Listing(NamedTuple):
    """The first rows of a table of flights, in order of scheduled arrival."""

    rows: list[FlightRow]
    total: int


class Section(NamedTuple):
    plan: BranchPlan
    totals: Tally
    changed: Listing
    unchanged: Listing


def sections_of(
    instance: Instance, plans: Sequence[BranchPlan], evaluation: Evaluation
) -> list[Section]:
    room = MOST_ROWS // len(plans)
    sections = []
    for plan in plans:
        rows = flight_rows(instance, plan, evaluation)
        rows.sort(key=lambda row: (row.scheduled.arrival, row.flight.arrival_minute))
        changed = _listing([row for row in rows if row.changed], room)
        unchanged = _listing([row for row in rows if not row.changed], room - len(changed.rows))
        sections.append(Section(plan, tally(rows), changed, unchanged))
    return sections


def _listing(rows: list[FlightRow], room: int) -> Listing:
    return Listing(rows[:room], len(rows))


if TYPE_CHECKING:
    from tfm_sppy.report.network.traffic_map import Overview

MOST_BRANCH_FIGURES = 4
"""Only the likeliest branches are drawn. All have their totals and their flights."""
MOST_CHANGES = 200
"""The list of changes comes before the figures, which a longer one would bury."""


def write_report(
    instance: Instance,
    result: Result,
    evaluation: Evaluation,
    path: AnyPath,
    *,
    airspace: AnyPath | None = None,
    time_limit: float | None = None,
) -> None:
    """Write the page for a result, given `evaluate(instance, result)`.

    `airspace` is a GeoJSON file with outlines for a network's map. `time_limit` is the seconds
    that the pricing of a network's slots may take, which are never more than 30.
    """
    plans, network = branch_plans(instance, result), None
    if instance.is_network:
        # Only a network needs shapely and pyproj, which are slow to load.
        from tfm_sppy.report.network.traffic_map import overview_of

        network = overview_of(instance, plans, evaluation, airspace, time_limit)
    with ThreadPoolExecutor(1) as pool:
        # The kernel releases the GIL, so it prices the scenarios while matplotlib loads.
        spread = pool.submit(distribution_of, instance, result, evaluation.members)
        with quiet_matplotlib():
            figures = _figures(instance, result, evaluation, plans, network, spread.result)
    sections, changes = sections_of(instance, plans, evaluation), changes_of(instance, plans)
    # Times on the day of most arrivals need no date, however far a few flights run into the next.
    middle_period = median_high([flight.arrival for flight in instance.flights] or [1])
    write_page(
        "report.html",
        path,
        instance=instance,
        result=result,
        network=network,
        span=_span(instance),
        headline=verdict.headline(result),
        caveats=list(verdict.caveats(instance, result, evaluation)),
        totals=average([s.totals for s in sections], [plan.probability for plan in plans]),
        sections=sections,
        unplanned=verdict.no_plan_notice(instance, result) is not None,
        limits=limit_rows(instance, result, plans),
        changes=changes,
        reordered=changed_flights(changes),
        most_changes=MOST_CHANGES,
        expected_cost=evaluation.expected_cost,
        first_come_cost=evaluation.first_come_cost,
        spread=spread.result(),
        tail=TAIL,
        figures=figures,
        time=cache(partial(_time, instance, middle_period)),
    )


def _figures(
    instance: Instance,
    result: Result,
    evaluation: Evaluation,
    plans: Sequence[BranchPlan],
    network: "Overview | None",
    spread: Callable[[], CostDistribution],
) -> dict[str, str]:
    """SVG by the figure's name, or the branch's. Importing here keeps matplotlib's start quiet."""
    from tfm_sppy.report.figures import canvas, convergence, costs, demand

    figures = {
        "actions": costs.plot_cost_by_action(evaluation),
        "carriers": costs.draw_carriers(instance, plans),
        "bounds": convergence.plot_bounds(result),
    }
    if result.trace and len(result.trace) > 1:
        figures["trace"] = convergence.plot_trace(result)
    if network:
        for rank, own in enumerate(network.ranking.bottlenecks, 1):
            chart = demand.draw_at_resource(instance, own.demand, network.ranking.periods)
            figures[f"bottleneck {rank}"] = chart
    else:
        figures["demand"] = demand.draw_demand(instance, plans)
    for plan in sorted(plans, key=lambda plan: -plan.probability)[:MOST_BRANCH_FIGURES]:
        if plan.branch and not instance.is_network:
            figures[formatting.branch_name(plan.branch)] = demand.draw_demand(instance, [plan], 2.6)
    drawn = {name: canvas.as_svg(figure) for name, figure in figures.items()}
    return drawn | {"distribution": canvas.as_svg(costs.draw_distribution(spread()))}


def _span(instance: Instance) -> str:
    """When the flights are scheduled to reach the sector."""
    arrivals = [(flight.arrival, flight.arrival_minute) for flight in instance.flights]
    if not arrivals:
        return ""
    first, last = instance.clock(*min(arrivals)), instance.clock(*max(arrivals))
    if first is None or last is None:
        return f"in periods {min(arrivals)[0]} to {max(arrivals)[0]}"
    first_day = "" if first.date() == last.date() else f" on {first.day} {first:%B}"
    return f"from {first:%H:%M}{first_day} to {last:%H:%M %Z} on {last.day} {last:%B %Y}"


def _time(instance: Instance, main_period: int, period: int, minute: int = 0) -> str:
    """A clock time, with its date if that is not `main_period`'s; or else the period."""
    try:
        clock, main = instance.clock(period, minute), instance.clock(main_period)
    except OverflowError:  # Flights are within the calendar, but an update need not be.
        return f"period {period}"
    if clock is None or main is None:
        return str(period)
    return f"{clock:%H:%M}" if clock.date() == main.date() else f"{clock.day} {clock:%b %H:%M}"
