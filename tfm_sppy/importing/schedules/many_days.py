"""Many days' flights from one reading of a schedule, each day as `import` would select it."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, tzinfo
from functools import cache
from typing import NamedTuple

from tfm_sppy.importing.account import Account, counted
from tfm_sppy.importing.columns import ON_TIME, PLAIN
from tfm_sppy.importing.schedules.airports import airport_code
from tfm_sppy.importing.schedules.day_order import settle_order, show_dates
from tfm_sppy.importing.schedules.layouts import (
    is_download,
    open_schedule,
)
from tfm_sppy.importing.schedules.leg import Schedule
from tfm_sppy.importing.schedules.on_time import read_on_time
from tfm_sppy.importing.schedules.plain import read_plain
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.selection import in_order_once_each
from tfm_sppy.importing.schedules.time_columns import stated_clocks
from tfm_sppy.importing.tables.cells import Line, clean, clean_code
from tfm_sppy.importing.tables.dates import DateOrder, date_text, parse_date
from tfm_sppy.importing.tables.moments import parse_moment, wall_clock
from tfm_sppy.importing.tables.reader import TableSource
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.timeline import ONE_DAY

_DAYS_AROUND = range(-2, 3)
"""A flight arrives this near to the date on its row, whatever clock that is on."""
_CLOCK_TIME = re.compile(r"(?<!\d)(?!24)\d\d?:\d\d")
_SAYS_UNDATED = "the table has no dates"
_UNDATED = "the schedule has no dates, so its flights arrive on every day"


class _Dating(NamedTuple):
    """The cells that may say on which day a row's flight is."""

    arrival: str
    departure: str
    date: str
    year: str
    month: str
    day: str


def daily_schedules(
    source: TableSource, request: Request, days: Collection[date], account: Account
) -> Iterator[Schedule]:
    """The days that have flights. A timetable without dates serves for every day."""
    with open_schedule(source, request) as table:
        download = is_download(table)
        table.name_columns(ON_TIME if download else PLAIN)
        rows = _rows_by_dating(table, request.airport)
    order = settle_order(table, {clean(cell) for key in rows for cell in key}, request, account)
    on_own_clock = not isinstance(stated_clocks(table, request.sector_zone).arrival, tzinfo)
    table.report(account)
    near: dict[date, list[Line]] = defaultdict(list)
    for dating, lines in rows.items():
        for day in _arrival_days(dating, order, on_own_clock) or days:
            near[day] += lines
    read, empty = read_on_time if download else read_plain, set(days)
    for day in days:
        if lines := sorted(near[day]):
            # Notes would be the same each day, and `import` gives them.
            own, part = Account(), replace(table, source=iter(lines))
            schedule = _due(read(part, replace(request, day=day, date_order=order), own), own)
            account.warnings += [_UNDATED if _SAYS_UNDATED in w else w for w in own.warnings]
            if schedule.legs:
                empty.remove(day)
                yield schedule
    none_due = f"no flight is due at {request.airport or 'the sector'} on {show_dates(empty)}"
    if len(empty) == len(days):
        raise table.fault(none_due)
    if empty:
        account.warnings.append(f"left out {counted(len(empty), 'day')}, as {none_due}")


def _rows_by_dating(table: Table, airport: str | None) -> dict[_Dating, list[Line]]:
    """The rows that may be bound for the airport. A year of them has few distinct datings."""
    destination_in = cache(lambda cell: airport_code(clean_code(cell)))
    places = [table.columns.get(key) for key in ("destination", *_Dating._fields)]
    rows = defaultdict(list)
    for number, cells in table.lines():
        destination, *dating = ("" if place is None else cells[place] for place in places)
        if not airport or destination_in(destination) in (airport, ""):
            at_noon = (_CLOCK_TIME.sub("12:00", cell, 1) for cell in dating)
            rows[_Dating(*at_noon)].append(Line(number, cells))
    return rows


def _arrival_days(dating: _Dating, order: DateOrder, on_own_clock: bool) -> set[date]:
    """The days on which the flight may arrive; none if it is undated. The reader judges faults."""
    text = date_text((dating.year, dating.month, dating.day)) or date_text(dating.date)
    day = parse_date(text, order) if text else None
    for cell in (dating.arrival, dating.departure):
        with suppress(ValueError):
            moment = parse_moment(clean(cell), order, hhmm=True)
            if moment.day and cell == dating.arrival and on_own_clock and not moment.offset:
                return {moment.wall(moment.day).date()}
            day = day or moment.day
    return {day + shift * ONE_DAY for shift in _DAYS_AROUND} if day else set()


def _due(schedule: Schedule, account: Account) -> Schedule:
    zone, window = schedule.zone or UTC, schedule.window
    legs = [leg for leg in schedule.legs if window.holds(wall_clock(leg.arrival, zone))]
    return replace(schedule, legs=in_order_once_each(legs, account))
