"""`plan.csv`, with a row for each flight in each branch, and a revision's `changes.csv`."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.files.text import write_text
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.report import formatting
from tfm_sppy.report.branch_plans import BranchPlan, branch_plans
from tfm_sppy.report.flight_rows import Change, FlightRow, changes_of, flight_rows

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
_AIRCRAFT_COLUMNS = ("aircraft", "earlier_flight", "passed_on_minutes")
_ORDER_COLUMNS = ("action", "controlled_departure", "controlled_sector_time", "delay_minutes")

_FORMULA_STARTS = ("=", "+", "-", "@")
_BYTE_ORDER_MARK = "\ufeff"


def write_plan_table(
    instance: Instance, result: Result, evaluation: Evaluation, path: AnyPath
) -> None:
    """Write each flight's action, times, delay and risks as CSV."""
    time = cache(partial(_time, instance))
    rows = (
        _cells(plan, row, time) | {"planned_cost": f"{row.cost:.12g}"}
        for plan in branch_plans(instance, result)
        for row in flight_rows(instance, plan, evaluation)
    )
    columns = (*COLUMNS, "route") if instance.is_network else COLUMNS
    _write_table((*columns, *_AIRCRAFT_COLUMNS) if instance.rotations else columns, rows, path)


def write_changes_table(instance: Instance, result: Result, path: AnyPath) -> None:
    """Write the flights whose orders differ from the plan in force as CSV, the most urgent first.

    Args:
        instance: A revised instance. For any other, the table has only its header.
        result: A result of that instance.
        path: The file to write.

    Raises:
        InputError: The result is not this instance's, or the file cannot be written.
    """
    time = cache(partial(_time, instance))
    orders = (*_ORDER_COLUMNS, "route") if instance.is_network else _ORDER_COLUMNS

    def cells(change: Change) -> dict[str, object]:
        old, new = (_cells(change.plan, row, time) for row in (change.old, change.new))
        return new | {f"previous_{column}": old.get(column) for column in orders}

    columns = ("flight", "carrier", "branch", "scheduled_departure")
    changes = changes_of(instance, branch_plans(instance, result))
    previous = (f"previous_{column}" for column in orders)
    _write_table((*columns, *orders, *previous), map(cells, changes), path)


def _write_table(columns: Sequence[str], rows: Iterable[dict[str, object]], path: AnyPath) -> None:
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, columns, extrasaction="ignore")
    writer.writeheader()
    writer.writerows(rows)
    text = buffer.getvalue()
    # Excel takes a file for UTF-8 only if it is marked; plain ASCII is spared the mark.
    write_text(Path(path), text if text.isascii() else _BYTE_ORDER_MARK + text)


def _cells(plan: BranchPlan, row: FlightRow, time: Callable[[int, int], str]) -> dict[str, object]:
    flight = row.flight
    cells: dict[str, object] = {
        "flight": _as_text(flight.id),
        "carrier": _as_text(flight.carrier or ""),
        "branch": formatting.branch_name(plan.branch),
        "branch_probability": f"{plan.probability:.6g}",
        "action": row.action,
        "scheduled_departure": time(row.scheduled.departure, flight.departure_minute),
        "scheduled_sector_time": time(row.scheduled.arrival, flight.arrival_minute),
    }
    if row.trip:
        cells["controlled_departure"] = time(row.trip.departure, flight.departure_minute)
        cells["controlled_sector_time"] = time(row.trip.arrival, flight.arrival_minute)
        cells["ground_delay_minutes"] = row.ground_minutes
        cells["speed_change_minutes"] = row.speed_minutes
        cells["delay_minutes"] = row.delay_minutes
    if row.route is not None:
        cells["route"] = _as_text(row.route)
    if row.aircraft:
        cells["aircraft"] = _as_text(row.aircraft.name)
        cells["earlier_flight"] = _as_text(row.aircraft.earlier_flight or "")
        cells["passed_on_minutes"] = row.passed_on_minutes
    if row.risk:
        cells["hold_probability"] = f"{row.risk.holding:.6f}"
        cells["divert_probability"] = f"{row.risk.diversion:.6f}"
    return cells


def _time(instance: Instance, period: int, minute: int) -> str:
    clock = instance.clock(period, minute)
    return clock.isoformat(" ", "minutes") if clock else str(period)


def _as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    name = formatting.printable(name)
    return "'" + name if name.lstrip().startswith(_FORMULA_STARTS) else name


def write_csv(rows: Sequence[Mapping[str, object]], path: Path) -> None:
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(f"{c:.15g}" if isinstance(c, float) else c for c in row.values())
    write_text(path, buffer.getvalue())
