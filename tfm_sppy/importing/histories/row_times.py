"""When each row of a history begins: from one column, or from a date, an hour and its parts."""

import re
from collections.abc import Sequence
from datetime import datetime, tzinfo
from functools import cache, partial

from tfm_sppy.importing.account import Account
from tfm_sppy.importing.schedules.day_order import settle_order
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.survey import DATE_PARTS, date_text
from tfm_sppy.importing.tables.clocks import DAY, written_as_hhmm
from tfm_sppy.importing.tables.dates import DateOrder, parse_date, time_after_date
from tfm_sppy.importing.tables.moments import Moment, parse_moment
from tfm_sppy.importing.tables.naming import Vocabulary
from tfm_sppy.importing.tables.row import Row
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.weather.history import QUARTER_MINUTES, QUARTERS_AN_HOUR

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

_WHOLE_NUMBER = re.compile(r"(\d\d?)(?:[.,]00?)?")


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
