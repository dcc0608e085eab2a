"""`plan.csv`: a row for each flight in each branch."""

import csv
import io
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.files.text import write_text
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.report import words
from tfm_sppy.report.branch_plans import BranchPlan, branch_plans
from tfm_sppy.report.flight_rows import FlightRow, flight_rows

COLUMNS = (
    "flight",
    "carrier",
    "branch",
    "branch_probability",
    "action",
    "scheduled_departure",
    "controlled_departure",
    "scheduled_sector_time",
    "controlled_sector_time",
    "ground_delay_minutes",
    "speed_change_minutes",
    "delay_minutes",
    "planned_cost",
    "hold_probability",
    "divert_probability",
)

_FORMULA_STARTS = ("=", "+", "-", "@")
_BYTE_ORDER_MARK = "\ufeff"


def write_plan_table(
    instance: Instance, result: Result, evaluation: Evaluation, path: AnyPath
) -> None:
    """Write each flight's action, times, delay and risks as CSV."""
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, (*COLUMNS, "route") if instance.is_network else COLUMNS)
    writer.writeheader()
    time = cache(partial(_time, instance))
    for plan in branch_plans(instance, result):
        writer.writerows(_cells(plan, row, time) for row in flight_rows(instance, plan, evaluation))
    text = buffer.getvalue()
    # Excel takes a file for UTF-8 only if it is marked; plain ASCII is spared the mark.
    write_text(Path(path), text if text.isascii() else _BYTE_ORDER_MARK + text)


def _cells(plan: BranchPlan, row: FlightRow, time: Callable[[int, int], str]) -> dict[str, object]:
    flight = row.flight
    cells: dict[str, object] = {
        "flight": _as_text(flight.id),
        "carrier": _as_text(flight.carrier or ""),
        "branch": words.branch_name(plan.branch),
        "branch_probability": f"{plan.probability:.6g}",
        "action": row.action,
        "scheduled_departure": time(flight.departure, flight.departure_minute),
        "scheduled_sector_time": time(flight.arrival, flight.arrival_minute),
        "planned_cost": f"{row.cost:.12g}",
    }
    if row.trip:
        cells["controlled_departure"] = time(row.trip.departure, flight.departure_minute)
        cells["controlled_sector_time"] = time(row.trip.arrival, flight.arrival_minute)
        cells["ground_delay_minutes"] = row.ground_minutes
        cells["speed_change_minutes"] = row.speed_minutes
        cells["delay_minutes"] = row.delay_minutes
    if row.trip and row.trip.route is not None:
        cells["route"] = _as_text(row.trip.route)
    if row.risk:
        cells["hold_probability"] = f"{row.risk.holding:.6f}"
        cells["divert_probability"] = f"{row.risk.diversion:.6f}"
    return cells


def _time(instance: Instance, period: int, minute: int) -> str:
    clock = instance.clock(period, minute)
    return clock.isoformat(" ", "minutes") if clock else str(period)


def _as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    name = words.printable(name)
    return "'" + name if name.lstrip().startswith(_FORMULA_STARTS) else name
