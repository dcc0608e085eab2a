"""Read a history, which is a table of an airport's past hourly arrival rates.

Most of the work is to find when each row begins on the airport's clock. Exports split the time over
columns for the date, the hour and the quarter, and may put those columns on different clocks.
"""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cache, partial
from itertools import pairwise
from statistics import median
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from tfm_sppy.importing.account import Account
from tfm_sppy.importing.columns import HISTORY
from tfm_sppy.importing.schedules.airports import airport_code, airport_in, airport_zone
from tfm_sppy.importing.schedules.date_order import settle_order
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.tables.header import HOURLY, ColumnChoice, names_in
from tfm_sppy.importing.tables.moments import (
    DATE_PARTS,
    MINUTES_PER_DAY,
    DateOrder,
    Moment,
    date_text,
    parse_date,
    parse_moment,
    time_after_date,
    written_as_hhmm,
)
from tfm_sppy.importing.tables.reader import TableSource, open_table
from tfm_sppy.importing.tables.table import Row, Table, rows_of
from tfm_sppy.importing.tables.zones import LOCAL, Clock
from tfm_sppy.weather.history import (
    LONGEST_ROW_HOURS,
    QUARTER,
    QUARTER_MINUTES,
    QUARTERS_AN_HOUR,
    History,
)
from tfm_sppy.wording import counted, listed

_NEEDED_COLUMNS = ("time", "rate")
_NEEDS_A_ZONE = "but the airport's zone is unknown; give --airport or --timezone"
_MAX_RATE = 10_000
_CLOCKS_CHANGE_BEFORE = time(4)
"""A repeated time that is earlier in the day is always put down to the clocks going back."""

_TITLED_AIRPORT = re.compile(r"\b(?i:airport|facility|locid) ?[:=] ?([A-Z]{3,4})\b(?!,? [A-Z]{3})")
"""This finds one airport in a title like "Facility=EWR", but not a list of several."""
_SMALL_INTEGER = re.compile(r"(\d\d?)(?:[.,]00?)?")
"""This matches an hour, a quarter or a minute, which a spreadsheet may write as 7.0 or 7,00."""


class AirportHistory(NamedTuple):
    """The past rates of one airport.

    Attributes:
        rates: The rates by quarter hour, on the airport's clock.
        airport: The airport's code, if the table or `--airport` gives one.
    """

    rates: History
    airport: str | None


def read_history(
    source: TableSource,
    request: Request,
    choice: ColumnChoice,
    account: Account,
    until: datetime = datetime.max,
) -> AirportHistory:
    """Read one airport's past arrival rates.

    Args:
        source: The table.
        request: Gives the airport, its zone and the order of day and month, where they are needed.
        choice: The columns that the user chose.
        account: Receives notes on what was read, and warnings about what was skipped.
        until: The rates of rows that begin after this time are not read, nor checked.

    Returns:
        The rates on the airport's clock, with the airport's code.

    Raises:
        InputError: The table cannot be read, or it could mean two things.
    """
    with open_table(source, names_in(HISTORY), _NEEDED_COLUMNS, choice) as table:
        table.name_columns(HISTORY)
        if "rate" not in table.columns:
            advice = table.how_to_choose(["rate"], choice)
            raise table.fault(f"it has no column of arrival rates; {advice}")
        if not table.columns.keys() & {"time", "date"}:
            raise table.fault(f"it has no column of times; {table.how_to_choose(['time'], choice)}")
        rows, airport = _of_one_airport(table, list(rows_of(table)), request.airport)
    zone = request.zone or airport_zone(airport)
    times = _beginnings(table, rows, request, choice, zone, account)
    table.report(account)
    timed = [(begins, row) for begins, row in zip(times, rows, strict=True) if begins <= until]
    if not timed:
        raise table.fault(f"it begins at {min(times):%Y-%m-%d %H:%M}, which is after --now")
    rates = _rates_by_time(timed, zone, account)
    if not rates:
        raise table.fault(f"column {table.label('rate')} has no values")
    history = _as_history(rates)
    _report(table, rates, history.row_quarters, account)
    return AirportHistory(history, airport)


def _of_one_airport(
    table: Table, rows: list[Row], requested: str | None
) -> tuple[list[Row], str | None]:
    """Return the rows of the requested airport, or of the table's only one, and its code."""
    if not rows:
        raise table.fault("it has no rows below the header")
    codes = [airport_in(row, "airport") for row in rows]
    present = sorted(set(filter(None, codes))) or _titled_airports(table)
    if not present:
        return rows, requested
    if not requested and len(present) > 1:
        raise table.fault(f"choose an --airport: it has rates of {listed(present)}")
    airport = requested or present[0]
    if airport not in present:
        raise table.fault(f"it has no rates of {airport}, only of {listed(present)}")
    if len(present) > 1 and "" in codes:
        raise rows[codes.index("")].fault("it has no value", "airport")
    return [row for row, code in zip(rows, codes, strict=True) if code in (airport, "")], airport


def _titled_airports(table: Table) -> list[str]:
    """Return the airport that a title like "Facility=EWR" names, if it names exactly one."""
    named = {airport_code(code) for code in _TITLED_AIRPORT.findall("; ".join(table.titles))}
    return list(named) if len(named) == 1 and airport_zone(min(named)) else []


def _beginnings(
    table: Table,
    rows: Sequence[Row],
    request: Request,
    choice: ColumnChoice,
    zone: tzinfo | None,
    account: Account,
) -> list[datetime]:
    """Return the time on the airport's clock at which each row begins.

    The airport's `zone` is needed only for times that are on another clock.
    """
    key = "time" if "time" in table.columns else "date"
    texts = {row.text(key) for row in rows}
    order = settle_order(table, texts | {row.text("date") for row in rows}, request, account)
    parse = cache(partial(_parse_time, order=order, hhmm=written_as_hhmm(texts)))
    moments = [row.require(key, parse) for row in rows]
    _check_times_of_day(table, key, moments, choice)
    if "quarter" in table.columns and _is_quarter_of_year(rows):
        del table.columns["quarter"]

    date_clock = table.clock(table.date_column())
    clock = table.clock(key) or date_clock or table.title_clock(zone)
    stated_zone = clock if isinstance(clock, tzinfo) else None
    dated = []
    for row, moment in zip(rows, moments, strict=True):
        if not moment.day:
            moment = _with_date(row, moment, _date_of(row, order, choice), clock, zone)
        dated.append(moment.with_default_zone(stated_zone))
    walls = [_on_airport_clock(row, moment, zone) for row, moment in zip(rows, dated, strict=True)]

    # What remains is the case of a date in a column of its own, on another clock than the time.
    time_clock = dated[0].offset or LOCAL
    if moments[0].day or date_clock == time_clock:
        return walls
    # Dates that name no clock are on that of the times, unless the rows' order shows otherwise.
    if not date_clock and (time_clock == LOCAL or _in_order(walls)):
        return walls
    placed = _within_dates(rows, dated, date_clock or LOCAL, zone)
    if not date_clock and not _in_order(placed):
        return walls
    account.notes.append(f"Took the dates to be on another clock than column {table.label(key)}.")
    return placed


def _parse_time(text: str, order: DateOrder, hhmm: bool) -> Moment:
    """Parse a cell that holds a date and time, a date alone, a time of day or a bare hour."""
    if time_after_date(text) == "":  # Some programs leave out the time at midnight.
        return Moment(parse_date(text, order), 0)
    hour = None if hhmm else _SMALL_INTEGER.fullmatch(text)
    return parse_moment(f"{hour[1]}:00" if hour else text, order, hhmm)


def _check_times_of_day(
    table: Table, key: str, moments: Sequence[Moment], choice: ColumnChoice
) -> None:
    """Refuse a column that seems to give the rows' ends, or that has no time of day."""
    minutes = {moment.minutes for moment in moments}
    if MINUTES_PER_DAY in minutes and 0 not in minutes:
        raise table.fault(
            f"column {table.label(key)} runs to 24 and has no 0, so it may give each row's end; "
            "give the time at which each begins"
        )
    if minutes == {0} and len(moments) > 1:
        raise table.fault(
            f"column {table.label(key)} has no time of day; {table.how_to_choose(['time'], choice)}"
        )


def _is_quarter_of_year(rows: Sequence[Row]) -> bool:
    """Return whether the `quarter` column never changes within a day, and so is of the year."""
    pairs = {
        (tuple(map(r.text, ("date", "year_month", *DATE_PARTS))), r.text("quarter")) for r in rows
    }
    return len(pairs) == len(dict(pairs))


def _date_of(row: Row, order: DateOrder, choice: ColumnChoice) -> date:
    """Read a row's date from the column of dates, or else from the columns of its parts."""
    if day := row.read("date", partial(parse_date, order=order)):
        return day
    month = row.text("year_month")
    parts = (month[:4], month[4:], row.text("day")) if month else map(row.text, DATE_PARTS)
    if text := date_text(tuple(parts)):
        return parse_date(text)
    if "date" in row.table.columns:
        raise row.fault("it has no date")
    raise row.fault(f"it has no date; {row.table.how_to_choose(['date'], choice)}")


def _with_date(
    row: Row, moment: Moment, day: date, clock: Clock | None, zone: tzinfo | None
) -> Moment:
    """Complete a time of day with the date, minutes and offset that other columns give."""
    offset = moment.offset or row.offset_of_date(day, clock, zone)
    # With no zone to go by, a date's offset is taken to be the airport's own, unless it is UTC.
    if not (zone or moment.offset or offset == UTC):
        offset = None
    return Moment(day, moment.minutes + _minutes_past(row, moment), offset)


def _minutes_past(row: Row, moment: Moment) -> int:
    """Return the minutes that a column of quarters or of minutes adds to a whole hour."""
    if moment.minutes % 60:
        return 0
    return row.read("quarter", _quarter_start) or row.read("minute", _minute) or 0


def _quarter_start(text: str) -> int:
    number = _SMALL_INTEGER.fullmatch(text)
    if not number or not 1 <= int(number[1]) <= QUARTERS_AN_HOUR:
        raise ValueError("is not a quarter of the hour, from 1 to 4")
    return (int(number[1]) - 1) * QUARTER_MINUTES


def _minute(text: str) -> int:
    number = _SMALL_INTEGER.fullmatch(text)
    if not number or int(number[1]) >= 60:
        raise ValueError("is not a minute of the hour")
    return int(number[1])


def _on_airport_clock(row: Row, moment: Moment, zone: tzinfo | None) -> datetime:
    """Convert a dated time to the airport's clock, where it must be on a quarter hour."""
    assert moment.day
    if moment.offset and not zone:
        raise row.fault(f"its time is in {moment.offset}, {_NEEDS_A_ZONE}")
    wall = moment.shown_in(zone, moment.day) if zone else moment.wall_clock(moment.day)
    if wall.minute % QUARTER_MINUTES:
        raise row.fault(f"it begins at {wall:%H:%M}, but should begin on a quarter hour")
    return wall


def _in_order(walls: Sequence[datetime]) -> bool:
    """Return whether the times only rise or only fall, but for an hour that the clocks repeat."""
    steps = [(after - before) / timedelta(hours=1) for before, after in pairwise(walls)]
    return min(steps, default=0) >= -1 or max(steps) <= 1


def _within_dates(
    rows: Sequence[Row], moments: Sequence[Moment], date_clock: Clock, zone: tzinfo | None
) -> list[datetime]:
    """Place each time within its date, where the two are on different clocks."""
    # The FAA's ASPM puts a GMT hour beside a local date, so an evening's hours start again from 0.
    if not zone:
        raise rows[0].fault(f"its date and its time are on different clocks, {_NEEDS_A_ZONE}")
    dates_zone = date_clock if isinstance(date_clock, tzinfo) else zone
    placed: set[Moment] = set()
    walls = []
    for row, (day, minutes, offset) in zip(rows, moments, strict=True):
        assert day
        midnight = datetime.combine(day, time())
        moment = Moment(None, minutes, offset or zone).first_on_or_after(midnight, dates_zone)
        # The day on which the clocks go back is long enough to hold an hour of UTC twice.
        again = moment._replace(minutes=moment.minutes + MINUTES_PER_DAY)
        if moment in placed and again.shown_in(dates_zone, day).date() == day:
            moment = again
        placed.add(moment)
        walls.append(_on_airport_clock(row, moment, zone))
    return walls


def _rates_by_time(
    timed: list[tuple[datetime, Row]], zone: tzinfo | None, account: Account
) -> dict[datetime, float]:
    """Read the rate of each row, by the time at which it begins."""
    rates: dict[datetime, float] = {}
    lines: dict[datetime, int] = {}
    blank, repeated = [], []
    for begins, row in timed:
        rate = row.measure("rate", HOURLY)
        if rate is None:
            blank.append(row.line)
        elif rate > _MAX_RATE:
            raise row.fault(f"{rate:g} is past the limit of {_MAX_RATE:,} an hour", "rate")
        elif begins not in rates:
            rates[begins], lines[begins] = rate, row.line
        elif rate == rates[begins] or _may_come_twice(begins, zone):
            # Of an hour that the clocks repeat, the first rate is kept, because the second was
            # not yet known then.
            repeated.append(row.line)
        else:
            raise row.fault(
                f"{begins:%Y-%m-%d %H:%M} already has the rate {rates[begins]:g}, "
                f"on line {lines[begins]}; keep one row for each time"
            )
    account.warn_skipped(blank, "of the history with no rate")
    account.warn_skipped(repeated, "of the history repeating a time, as when the clocks go back")
    return rates


def _may_come_twice(wall: datetime, zone: tzinfo | None) -> bool:
    """Return whether this clock time may occur twice because the clocks go back."""
    # Most clocks go back in the small hours, and some at midnight. An unknown zone may be any.
    if wall.time() < _CLOCKS_CHANGE_BEFORE:
        return True
    zones = [zone] if zone else map(ZoneInfo, available_timezones())
    zoned = (wall.replace(tzinfo=candidate) for candidate in zones)
    return any(first.timestamp() < first.replace(fold=1).timestamp() for first in zoned)


def _as_history(rates: dict[datetime, float]) -> History:
    """Put the rates in an array of quarter hours from midnight, with NaN where no row begins."""
    start = datetime.combine(min(rates), time())
    reported = np.full((max(rates) - start) // QUARTER + 1, np.nan)
    reported[[(begins - start) // QUARTER for begins in rates]] = list(rates.values())
    return History(start, reported)


def _report(
    table: Table, rates: dict[datetime, float], row_quarters: int, account: Account
) -> None:
    """Tell the user what was read, where it has gaps, and if its unit is in doubt."""
    times = sorted(rates)
    label = table.label("rate")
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
