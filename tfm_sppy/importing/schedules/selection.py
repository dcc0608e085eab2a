"""Read a schedule of any layout, and select the flights that were asked for.

Many days' flights from one reading of a schedule, each day as `import` would select it.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, tzinfo
from functools import cache
from itertools import count
from typing import NamedTuple

from tfm_sppy.importing.account import Account, at_lines, counted, listed
from tfm_sppy.importing.columns import ON_TIME, PLAIN
from tfm_sppy.importing.schedules.airports import airport_code
from tfm_sppy.importing.schedules.day_order import settle_order, show_dates
from tfm_sppy.importing.schedules.layouts import (
    is_download,
    open_schedule,
)
from tfm_sppy.importing.schedules.leg import Leg, Schedule
from tfm_sppy.importing.schedules.on_time import read_on_time
from tfm_sppy.importing.schedules.plain import read_plain
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.time_columns import stated_clocks
from tfm_sppy.importing.tables.cells import Line, clean, clean_code
from tfm_sppy.importing.tables.moments import (
    DateOrder,
    date_text,
    parse_date,
    parse_moment,
    wall_clock,
)
from tfm_sppy.importing.tables.reader import TableSource
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.timeline import ONE_DAY
from tfm_sppy.problem.size_limits import MAX_FLIGHTS, MAX_NETWORK_FLIGHTS


def select_flights(source: TableSource, request: Request, account: Account) -> Schedule:
    """The flights come in order of arrival, so the order of the rows does not matter."""
    with open_schedule(source, request) as table:
        read = read_on_time if is_download(table) else read_plain
        schedule = read(table, request, account)
    table.report(account)
    in_window = _in_window(table, schedule, request, account)
    legs = _landing_at(table, in_window, request.destinations, account)
    legs = _of_carriers(table, legs, request.carriers, account)
    wanted = set(map(id, legs))
    unselected = tuple(leg for leg in schedule.legs if id(leg) not in wanted)
    legs = in_order_once_each(legs, account)
    if len(legs) > (most := MAX_NETWORK_FLIGHTS if request.network else MAX_FLIGHTS):
        raise table.fault(f"{len(legs):,} is past the limit of {most:,} flights")
    account.notes.append(f"Selected {counted(len(legs), 'flight')} {_when_due(schedule, request)}.")
    for what in sorted({leg.derived for leg in legs if leg.derived}):
        lines = sorted(leg.row.line for leg in legs if leg.derived == what)
        where = "every flight" if len(lines) == len(legs) else at_lines(lines)
        account.notes.append(f"Derived the {what}: {where}.")
    outside = _outside(schedule, in_window, legs, request)
    return replace(schedule, legs=legs, outside=outside, unselected=unselected)


def _outside(
    schedule: Schedule, in_window: list[Leg], selected: list[Leg], request: Request
) -> tuple[Leg, ...]:
    """The flights that would have been selected too, but for the window."""
    inside = set(map(id, in_window))
    # --carriers is not applied to a table that names no carrier.
    carriers = request.carriers if any(leg.carrier for leg in selected) else None
    others = [
        leg
        for leg in schedule.legs
        if id(leg) not in inside
        and (not carriers or leg.carrier in carriers)
        and (not request.destinations or leg.destination in request.destinations)
    ]
    return tuple(without_repeats(others, Account()))


def in_order_once_each(legs: list[Leg], account: Account) -> list[Leg]:
    """In order of arrival, with no repeats, and each with an id of its own."""
    ordered = sorted(legs, key=lambda leg: (leg.arrival, leg.departure, leg.id))
    return with_unique_ids(without_repeats(ordered, account), account)


def _when_due(schedule: Schedule, request: Request) -> str:
    if request.network:
        return f"under way from {schedule.window}"
    return f"due at {schedule.airport or 'the sector'} from {schedule.window}"


def _in_window(table: Table, schedule: Schedule, request: Request, account: Account) -> list[Leg]:
    zone, window = schedule.zone or UTC, schedule.window
    arrivals = [wall_clock(leg.arrival, zone) for leg in schedule.legs]
    legs = [
        leg
        for leg, at in zip(schedule.legs, arrivals, strict=True)
        if window.contains(at)
        or (
            request.network
            and at >= window.opens
            and wall_clock(leg.departure, zone) < window.closes
        )
    ]
    if legs:
        return legs
    clues = [schedule.contents, *account.warnings]
    if arrivals:
        nearest = min(arrivals, key=lambda at: abs(at - schedule.window.opens))
        clues.insert(0, f"the nearest arrival is {nearest:%Y-%m-%d %H:%M}")
    raise table.fault(f"no flight is {_when_due(schedule, request)}: {'; '.join(clues)}")


def _landing_at(
    table: Table, legs: list[Leg], airports: frozenset[str], account: Account
) -> list[Leg]:
    if absent := airports - {leg.destination for leg in legs}:
        news = f"--airport: no flight to {listed(sorted(absent))} is under way then"
        if absent == airports:
            raise table.fault(news)
        account.warnings.append(news)
    return [leg for leg in legs if not airports or leg.destination in airports]


def _of_carriers(
    table: Table, legs: list[Leg], carriers: frozenset[str], account: Account
) -> list[Leg]:
    if not carriers:
        return legs
    present = {leg.carrier for leg in legs if leg.carrier}
    if not present:
        account.warnings.append(
            "--carriers selects nothing, as no flight's carrier is known: all are kept; "
            "name the column with --columns carrier=NAME"
        )
        return legs
    if absent := carriers - present:
        news = f"--carriers: no flight of {listed(sorted(absent))} is due then"
        if absent == carriers:
            raise table.fault(f"{news}; the carriers: {listed(sorted(present), 30)}")
        account.warnings.append(news)
    unknown = [leg.row.line for leg in legs if not leg.carrier]
    account.warn_skipped(unknown, "with no carrier for --carriers to go by")
    return [leg for leg in legs if leg.carrier in carriers]


def without_repeats(legs: list[Leg], account: Account) -> list[Leg]:
    """Overlapping downloads that were joined list a flight twice."""
    first: dict[object, Leg] = {}
    repeats = []
    for leg in legs:
        # Without a flight number, rows that are alike can still be different flights.
        numbered = leg.row.text("flight")
        key = (leg.id, leg.origin, leg.departure, leg.arrival, leg.terms, numbered or leg.row.line)
        if first.setdefault(key, leg) is not leg:
            repeats.append(leg.row.line)
    account.warn_skipped(sorted(repeats), "repeating another")
    return list(first.values())


def with_unique_ids(legs: list[Leg], account: Account) -> list[Leg]:
    """Number each flight that has the name of an earlier one in the list."""
    taken = {leg.id for leg in legs}
    uses: Counter[str] = Counter()
    unique, renamed = [], []
    for leg in legs:
        uses[leg.id] += 1
        if uses[leg.id] > 1:
            name = next(new for n in count(uses[leg.id]) if (new := f"{leg.id}-{n}") not in taken)
            taken.add(name)
            renamed.append(name)
            leg = replace(leg, id=name)
        unique.append(leg)
    if renamed:
        account.notes.append(f"Numbered the later flights that share a name: {listed(renamed, 5)}.")
    return unique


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
    legs = [leg for leg in schedule.legs if window.contains(wall_clock(leg.arrival, zone))]
    return replace(schedule, legs=in_order_once_each(legs, account))
