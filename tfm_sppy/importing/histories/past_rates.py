"""Read a history: a table of times and hourly arrival rates."""

import re
from collections.abc import Sequence
from datetime import datetime, time, tzinfo
from functools import cache, partial
from itertools import pairwise
from statistics import median

import numpy as np

from tfm_sppy.importing.account import Account, counted, listed
from tfm_sppy.importing.schedules.airports import airport_code, airport_zone
from tfm_sppy.importing.schedules.day_order import settle_order
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.tables.dates import (
    DATE_PARTS,
    DateOrder,
    date_text,
    parse_date,
    time_after_date,
)
from tfm_sppy.importing.tables.header import Vocabulary, names_in
from tfm_sppy.importing.tables.moments import DAY, Moment, parse_moment, written_as_hhmm
from tfm_sppy.importing.tables.reader import TableSource, open_table
from tfm_sppy.importing.tables.row import Row, rows_of
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.tables.units import HOURLY
from tfm_sppy.weather.history import (
    LONGEST_ROW_HOURS,
    QUARTER,
    QUARTER_MINUTES,
    QUARTERS_AN_HOUR,
    History,
)

TIME_COLUMNS: Vocabulary = {
    "time": (
        *("localtime", "datetime", "timestamp", "time", "from", "start", "starttime"),
        *("localhour", "hourlocal", "hrlocal", "hour", "hr"),
    ),
    "quarter": ("quarter", "qtr", "quarterhour", "localqtr"),
    "minute": ("minute",),
    "date": ("localdate", "date"),
    "year_month": ("yyyymm",),
    "year": ("year",),
    "month": ("month",),
    "day": ("day", "daynum", "dayofmonth"),
}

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

_WHOLE_NUMBER = re.compile(r"(\d\d?)(?:[.,]00?)?")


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


def beginnings(
    table: Table, rows: Sequence[Row], request: Request, zone: tzinfo | None, account: Account
) -> list[datetime]:
    """On the airport's clock. Its `zone` is needed only for times that are on another."""
    key = "time" if "time" in table.columns else "date"
    if key not in table.columns:
        raise table.fault("it has no column of times; name one time, or two date and hour")
    times = {row.text(key) for row in rows}
    order = settle_order(table, times | {row.text("date") for row in rows}, request, account)
    parse = cache(partial(_moment, order=order, hhmm=written_as_hhmm(times)))
    moments = [row.require(key, parse) for row in rows]
    minutes = {moment.minutes for moment in moments}
    if DAY in minutes and 0 not in minutes:
        raise table.fault(
            f"column {table.label(key)} runs to 24 and has no 0, so it may give each row's end; "
            "give the time at which each begins"
        )
    if minutes == {0} and len(rows) > 1:
        raise table.fault(f"column {table.label(key)} has no time of day; add a column named hour")
    if "quarter" in table.columns and _is_quarter_of_year(rows):
        del table.columns["quarter"]
    clock = table.clock(key) or table.clock("date") or table.titled_clock()
    stated = clock if isinstance(clock, tzinfo) else None
    return [
        _on_airport_clock(row, _completed(row, moment, order).by_default_in(stated), zone)
        for row, moment in zip(rows, moments, strict=True)
    ]


def _moment(text: str, order: DateOrder, hhmm: bool) -> Moment:
    if time_after_date(text) == "":  # Some programs leave out the time at midnight.
        return Moment(parse_date(text, order), 0)
    hour = None if hhmm else _WHOLE_NUMBER.fullmatch(text)
    return parse_moment(f"{hour[1]}:00" if hour else text, order, hhmm)


def _completed(row: Row, moment: Moment, order: DateOrder) -> Moment:
    """Other columns give the date and the part of the hour, to a time that lacks them."""
    day = moment.day or row.read("date", partial(parse_date, order=order))
    if not day:
        month = row.text("year_month")
        parts = (month[:4], month[4:], row.text("day")) if month else map(row.text, DATE_PARTS)
        if not (text := date_text(tuple(parts))):
            raise row.fault("it has no date; write one before the time, or in a column named date")
        day = parse_date(text)
    minutes = moment.minutes
    if not moment.day and not minutes % 60:
        minutes += row.read("quarter", _quarter_start) or row.read("minute", _minute) or 0
    return Moment(day, minutes, moment.offset)


def _is_quarter_of_year(rows: Sequence[Row]) -> bool:
    """A quarter of the hour would change within a day."""
    pairs = {
        (tuple(map(r.text, ("date", "year_month", *DATE_PARTS))), r.text("quarter")) for r in rows
    }
    return len(pairs) == len(dict(pairs))


def _quarter_start(text: str) -> int:
    number = _WHOLE_NUMBER.fullmatch(text)
    if not number or not 1 <= int(number[1]) <= QUARTERS_AN_HOUR:
        raise ValueError("is not a quarter of the hour, from 1 to 4")
    return (int(number[1]) - 1) * QUARTER_MINUTES


def _minute(text: str) -> int:
    number = _WHOLE_NUMBER.fullmatch(text)
    if not number or int(number[1]) >= 60:
        raise ValueError("is not a minute of the hour")
    return int(number[1])


def _on_airport_clock(row: Row, moment: Moment, zone: tzinfo | None) -> datetime:
    assert moment.day
    if moment.offset and not zone:
        raise row.fault(
            f"its time is in {moment.offset}, but the airport's zone is unknown; "
            "give --airport or --timezone"
        )
    wall = moment.shown_in(zone, moment.day) if zone else moment.wall(moment.day)
    if wall.minute % QUARTER_MINUTES:
        raise row.fault(f"it begins at {wall:%H:%M}, but should begin on a quarter hour")
    return wall
