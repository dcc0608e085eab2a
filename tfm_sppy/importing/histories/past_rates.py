"""Read a history: a table of times and hourly arrival rates."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cache, partial
from itertools import pairwise
from statistics import median
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from tfm_sppy.importing.account import Account, counted, listed
from tfm_sppy.importing.columns import HISTORY
from tfm_sppy.importing.schedules.airports import airport_code, airport_in, airport_zone
from tfm_sppy.importing.schedules.day_order import settle_order
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.tables.header import HOURLY, ColumnChoice, names_in
from tfm_sppy.importing.tables.moments import (
    DATE_PARTS,
    DAY,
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

_NEEDED = ("time", "rate")
_NEEDS_A_ZONE = "but the airport's zone is unknown; give --airport or --timezone"
_HIGHEST_RATE = 10_000
_CLOCKS_CHANGE_BEFORE = time(4)

_TITLED_AIRPORT = re.compile(r"\b(?i:airport|facility|locid) ?[:=] ?([A-Z]{3,4})\b(?!,? [A-Z]{3})")
_WHOLE_NUMBER = re.compile(r"(\d\d?)(?:[.,]00?)?")


class AirportHistory(NamedTuple):
    """A history, and the code of its airport if the table or `--airport` gives one."""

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
        account: Takes what was read and what was skipped.
        until: The rates of rows that begin later are not even read.

    Returns:
        The rates on the airport's clock, with the airport's code.

    Raises:
        InputError: The table cannot be read, or it could mean two things.
    """
    with open_table(source, names_in(HISTORY), _NEEDED, choice) as table:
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
    start = datetime.combine(min(rates), time())
    reported = np.full((max(rates) - start) // QUARTER + 1, np.nan)
    reported[[(begins - start) // QUARTER for begins in rates]] = list(rates.values())
    history = History(start, reported)
    _describe(table, rates, history.row_quarters, account)
    return AirportHistory(history, airport)


def _of_one_airport(
    table: Table, rows: list[Row], wanted: str | None
) -> tuple[list[Row], str | None]:
    if not rows:
        raise table.fault("it has no rows below the header")
    codes = [airport_in(row, "airport") for row in rows]
    present = sorted(set(filter(None, codes)))
    if not present and not (present := _titled_airports(table)):
        return rows, wanted
    if not wanted and len(present) > 1:
        raise table.fault(f"choose an --airport: it has rates of {listed(present)}")
    airport = wanted or present[0]
    if airport not in present:
        raise table.fault(f"it has no rates of {airport}, only of {listed(present)}")
    if len(present) > 1 and "" in codes:
        raise rows[codes.index("")].fault("it has no value", "airport")
    return [row for row, code in zip(rows, codes, strict=True) if code in (airport, "")], airport


def _titled_airports(table: Table) -> list[str]:
    """The airport that a title like "Facility=EWR" names, if it names only one."""
    named = {airport_code(code) for code in _TITLED_AIRPORT.findall("; ".join(table.titles))}
    return list(named) if len(named) == 1 and airport_zone(min(named)) else []


def _rates_by_time(
    timed: list[tuple[datetime, Row]], zone: tzinfo | None, account: Account
) -> dict[datetime, float]:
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
        elif rate == rates[begins] or _may_come_twice(begins, zone):
            repeated.append(row.line)
        else:
            raise row.fault(
                f"{begins:%Y-%m-%d %H:%M} already has the rate {rates[begins]:g}, "
                f"on line {lines[begins]}; keep one row for each time"
            )
    account.skipped(blank, "of the history with no rate")
    account.skipped(repeated, "of the history repeating a time, as when the clocks go back")
    return rates


def _may_come_twice(wall: datetime, zone: tzinfo | None) -> bool:
    """Most clocks go back in the small hours, and some at midnight. An unknown zone may be any."""
    if wall.time() < _CLOCKS_CHANGE_BEFORE:
        return True
    zones = [zone] if zone else map(ZoneInfo, available_timezones())
    passes = ([wall.replace(tzinfo=z, fold=fold).timestamp() for fold in (0, 1)] for z in zones)
    return any(first < second for first, second in passes)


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


def _beginnings(
    table: Table,
    rows: Sequence[Row],
    request: Request,
    choice: ColumnChoice,
    zone: tzinfo | None,
    account: Account,
) -> list[datetime]:
    """On the airport's clock. Its `zone` is needed only for times that are on another."""
    key = "time" if "time" in table.columns else "date"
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
        raise table.fault(
            f"column {table.label(key)} has no time of day; {table.how_to_choose(['time'], choice)}"
        )
    if "quarter" in table.columns and _is_quarter_of_year(rows):
        del table.columns["quarter"]
    date_clock = table.clock(table.date_column())
    clock = table.clock(key) or date_clock or table.titled_clock(zone)
    stated = clock if isinstance(clock, tzinfo) else None
    dated = []
    for row, moment in zip(rows, moments, strict=True):
        if not moment.day:
            day = _date_of(row, order, choice)
            offset = moment.offset or row.offset_of_date(day, clock, zone)
            # With no zone to go by, a date's offset is the airport's own unless it is UTC.
            offset = offset if zone or moment.offset or offset == UTC else None
            moment = Moment(day, moment.minutes + _minutes_past(row, moment), offset)
        dated.append(moment.by_default_in(stated))
    walls = [_on_airport_clock(row, moment, zone) for row, moment in zip(rows, dated, strict=True)]
    time_clock = dated[0].offset or LOCAL
    if moments[0].day or date_clock == time_clock:
        return walls
    # Dates that name no clock are on that of the times, unless the order of the rows shows not.
    if not date_clock and (time_clock == LOCAL or _in_order(walls)):
        return walls
    placed = _within_dates(rows, dated, date_clock or LOCAL, zone)
    if not date_clock and not _in_order(placed):
        return walls
    account.notes.append(f"Took the dates to be on another clock than column {table.label(key)}.")
    return placed


def _within_dates(
    rows: Sequence[Row], moments: Sequence[Moment], date_clock: Clock, zone: tzinfo | None
) -> list[datetime]:
    """Place each time within its date, where the two are on different clocks.

    ASPM puts a GMT hour beside a local date, so an evening's hours start again from 0.
    """
    if not zone:
        raise rows[0].fault(f"its date and its time are on different clocks, {_NEEDS_A_ZONE}")
    dates_zone = date_clock if isinstance(date_clock, tzinfo) else zone
    placed: set[Moment] = set()
    walls = []
    for row, (day, minutes, offset) in zip(rows, moments, strict=True):
        assert day
        midnight = datetime.combine(day, time())
        moment = Moment(None, minutes, offset or zone).first_from(midnight, dates_zone)
        # The day on which the clocks go back is long enough to hold an hour of UTC twice.
        again = moment._replace(minutes=moment.minutes + DAY)
        if moment in placed and again.shown_in(dates_zone, day).date() == day:
            moment = again
        placed.add(moment)
        walls.append(_on_airport_clock(row, moment, zone))
    return walls


def _in_order(walls: Sequence[datetime]) -> bool:
    """Whether they run forward or backward, but for the hour that the clocks repeat."""
    steps = [(after - before) / timedelta(hours=1) for before, after in pairwise(walls)]
    return min(steps, default=0) >= -1 or max(steps) <= 1


def _moment(text: str, order: DateOrder, hhmm: bool) -> Moment:
    if time_after_date(text) == "":  # Some programs leave out the time at midnight.
        return Moment(parse_date(text, order), 0)
    hour = None if hhmm else _WHOLE_NUMBER.fullmatch(text)
    return parse_moment(f"{hour[1]}:00" if hour else text, order, hhmm)


def _date_of(row: Row, order: DateOrder, choice: ColumnChoice) -> date:
    """From the column of dates, or else from those of their parts."""
    if day := row.read("date", partial(parse_date, order=order)):
        return day
    month = row.text("year_month")
    parts = (month[:4], month[4:], row.text("day")) if month else map(row.text, DATE_PARTS)
    if text := date_text(tuple(parts)):
        return parse_date(text)
    if "date" in row.table.columns:
        raise row.fault("it has no date")
    raise row.fault(f"it has no date; {row.table.how_to_choose(['date'], choice)}")


def _minutes_past(row: Row, moment: Moment) -> int:
    """The part of the hour that another column adds to a whole hour."""
    if moment.minutes % 60:
        return 0
    return row.read("quarter", _quarter_start) or row.read("minute", _minute) or 0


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
        raise row.fault(f"its time is in {moment.offset}, {_NEEDS_A_ZONE}")
    wall = moment.shown_in(zone, moment.day) if zone else moment.wall(moment.day)
    if wall.minute % QUARTER_MINUTES:
        raise row.fault(f"it begins at {wall:%H:%M}, but should begin on a quarter hour")
    return wall
