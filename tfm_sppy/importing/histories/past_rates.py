"""Read a history: a table of times and hourly arrival rates."""

from datetime import datetime, time
from itertools import pairwise
from statistics import median

import numpy as np

from tfm_sppy.importing.account import Account, counted, listed
from tfm_sppy.importing.histories.row_times import TIME_COLUMNS, beginnings
from tfm_sppy.importing.schedules.airports import airport_code, airport_zone
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.tables.naming import Vocabulary, names_in
from tfm_sppy.importing.tables.reader import TableSource, open_table
from tfm_sppy.importing.tables.row import Row, rows_of
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.tables.units import HOURLY
from tfm_sppy.weather.history import LONGEST_ROW_HOURS, QUARTER, History

_COLUMNS: Vocabulary = {
    **TIME_COLUMNS,
    "rate": (
        *("hourlyrate", "arrrate", "arrivalrate", "aar", "airportarrivalrate", "capacityaar"),
        *("effaar", "rate"),
    ),
    "airport": ("airport", "facility", "locid"),
}
_EXPECTED = "time and arrival_rate, or date, hour and AAR"
_HIGHEST_RATE = 10_000
_CLOCKS_CHANGE_BEFORE = time(4)


def read_history(
    source: TableSource, request: Request, account: Account, until: datetime = datetime.max
) -> History:
    """The rates of the `request`'s airport. Those that begin after `until` are not even read."""
    with open_table(source, names_in(_COLUMNS), _EXPECTED) as table:
        table.name_columns(_COLUMNS)
        if "rate" not in table.columns:
            raise table.fault(f"it has no column of arrival rates; expected {_EXPECTED}")
        rows, airport = _of_one_airport(table, list(rows_of(table)), request.airport)
    account.skipped(table.remarks, f"of remarks or totals in {table.name}")
    times = beginnings(table, rows, request, request.zone or airport_zone(airport), account)
    timed = [(begins, row) for begins, row in zip(times, rows, strict=True) if begins <= until]
    if not timed:
        raise table.fault(f"it begins at {min(times):%Y-%m-%d %H:%M}, which is after --now")
    rates = _rates_by_time(timed, account)
    if not rates:
        raise table.fault(f"column {table.label('rate')} has no values")
    start = datetime.combine(min(rates), time())
    reported = np.full((max(rates) - start) // QUARTER + 1, np.nan)
    reported[[(begins - start) // QUARTER for begins in rates]] = list(rates.values())
    history = History(start, reported)
    _describe(table, rates, history.row_quarters, account)
    return history


def _of_one_airport(
    table: Table, rows: list[Row], wanted: str | None
) -> tuple[list[Row], str | None]:
    if not rows:
        raise table.fault("it has no rows below the header")
    codes = [airport_code(row.text("airport")) for row in rows]
    present = sorted(set(filter(None, codes)))
    if not present:
        return rows, wanted
    if not wanted and len(present) > 1:
        raise table.fault(f"choose an --airport: it has rates of {listed(present)}")
    airport = wanted or present[0]
    if airport not in present:
        raise table.fault(f"it has no rates of {airport}, only of {listed(present)}")
    if len(present) > 1 and "" in codes:
        raise rows[codes.index("")].fault("it has no value", "airport")
    return [row for row, code in zip(rows, codes, strict=True) if code in (airport, "")], airport


def _rates_by_time(timed: list[tuple[datetime, Row]], account: Account) -> dict[datetime, float]:
    """Of an hour that the clocks repeat, the first pass is kept: the second was not yet known."""
    rates: dict[datetime, float] = {}
    lines: dict[datetime, int] = {}
    blank, repeated = [], []
    for begins, row in timed:
        rate = row.measure("rate", HOURLY)
        if rate is None:
            blank.append(row.line)
        elif rate > _HIGHEST_RATE:
            raise row.fault(f"{rate:g} is past the limit of {_HIGHEST_RATE:,} an hour", "rate")
        elif begins not in rates:
            rates[begins], lines[begins] = rate, row.line
        elif rate == rates[begins] or begins.time() < _CLOCKS_CHANGE_BEFORE:
            repeated.append(row.line)
        else:
            raise row.fault(
                f"{begins:%Y-%m-%d %H:%M} already has the rate {rates[begins]:g}, "
                f"on line {lines[begins]}; keep one row for each time"
            )
    account.skipped(blank, "of the history with no rate")
    account.skipped(repeated, "of the history repeating a time, as when the clocks go back")
    return rates


def _describe(
    table: Table, rates: dict[datetime, float], row_quarters: int, account: Account
) -> None:
    times, label = sorted(rates), table.label("rate")
    account.notes.append(
        f"Read {counted(len(times), 'rate')} from column {label} of {table.name}, "
        f"{times[0]:%Y-%m-%d %H:%M} to {times[-1]:%Y-%m-%d %H:%M}."
    )
    gaps = [
        f"{before:%Y-%m-%d %H:%M}"
        for before, after in pairwise(times)
        if after - before > row_quarters * QUARTER
    ]
    if gaps:
        account.notes.append(
            f"It has {counted(len(gaps), 'gap')}, after {listed(gaps, 3)}. "
            f"A rate holds for up to {LONGEST_ROW_HOURS} hours, and days that lack more go unused."
        )
    if row_quarters == 1 and not table.header("rate").remarks and "hourly" not in label.lower():
        account.warnings.append(
            f"{label} was read as an hourly rate, typically {median(rates.values()):g}; "
            f"if it counts a quarter hour's arrivals, name it '{label} (per 15 min)'"
        )
