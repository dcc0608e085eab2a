"""The CSV files: `plan.csv`, a revision's `changes.csv`, and plain tables of numbers."""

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
from tfm_sppy.report.flight_rows import FlightRow, OrderChange, flight_rows, order_changes
from tfm_sppy.wording import printable

_PLAN_COLUMNS = (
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
    """Write each flight's action, times, delay and risks as CSV, with a row for each branch.

    Args:
        instance: The flights and the forecast.
        result: A result whose plans are for those flights.
        evaluation: What `evaluate(instance, result)` returned.
        path: The file to write.

    Raises:
        InputError: The result is not this instance's, or the file cannot be written.
    """
    time = cache(partial(_time_text, instance))
    rows = (
        _cells(plan, row, time) | {"planned_cost": f"{row.cost:.12g}"}
        for plan in branch_plans(instance, result)
        for row in flight_rows(instance, plan, evaluation)
    )
    columns = list(_PLAN_COLUMNS)
    if instance.is_network:
        columns.append("route")
    if instance.rotations:
        columns += _AIRCRAFT_COLUMNS
    _write_flight_table(columns, rows, path)


def write_changes_table(instance: Instance, result: Result, path: AnyPath) -> None:
    """Write the flights whose orders differ from the plan in force as CSV, the most urgent first.

    Args:
        instance: A revised instance. For any other, the table has only its header.
        result: A result of that instance.
        path: The file to write.

    Raises:
        InputError: The result is not this instance's, or the file cannot be written.
    """
    time = cache(partial(_time_text, instance))
    orders = (*_ORDER_COLUMNS, "route") if instance.is_network else _ORDER_COLUMNS

    def cells(change: OrderChange) -> dict[str, object]:
        old, new = (_cells(change.plan, row, time) for row in (change.old, change.new))
        return new | {f"previous_{column}": old.get(column) for column in orders}

    columns = ("flight", "carrier", "branch", "scheduled_departure")
    changes = order_changes(instance, branch_plans(instance, result))
    previous = (f"previous_{column}" for column in orders)
    _write_flight_table((*columns, *orders, *previous), map(cells, changes), path)


def write_csv(rows: Sequence[Mapping[str, object]], path: Path) -> None:
    """Write rows of numbers and dates. It is not for users' names, as it does not escape them."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(
            f"{cell:.15g}" if isinstance(cell, float) else cell for cell in row.values()
        )
    write_text(path, buffer.getvalue())


def _write_flight_table(
    columns: Sequence[str], rows: Iterable[dict[str, object]], path: AnyPath
) -> None:
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(columns)
    writer.writerows(map(row.get, columns) for row in rows)  # A missing cell is left empty.
    text = buffer.getvalue()
    # Excel takes a file for UTF-8 only if it has the mark. Plain ASCII does not need it.
    write_text(Path(path), text if text.isascii() else _BYTE_ORDER_MARK + text)


def _cells(plan: BranchPlan, row: FlightRow, time: Callable[[int, int], str]) -> dict[str, object]:
    """Return a flight's cells by the name of their column, without those that do not apply."""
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


def _time_text(instance: Instance, period: int, minute: int) -> str:
    clock = instance.clock(period, minute)
    return clock.isoformat(" ", "minutes") if clock else str(period)


def _as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would otherwise run as a formula."""
    name = printable(name)
    return "'" + name if name.lstrip().startswith(_FORMULA_STARTS) else name
