"""The page's part for each plan: its totals and its flights."""

from collections.abc import Sequence
from typing import NamedTuple

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.problem.instance import Instance
from tfm_sppy.report.branch_plans import BranchPlan
from tfm_sppy.report.flight_rows import FlightRow, flight_rows
from tfm_sppy.report.tally import Tally, tally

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
