"""Read a schedule of either layout, and select the flights that were asked for.

`select_flights` selects those of one time window. `daily_schedules` selects those of many days in
the same way, but reads the file only once.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, tzinfo
from itertools import count
from typing import NamedTuple

from tfm_sppy.importing.account import Account, at_lines
from tfm_sppy.importing.columns import ON_TIME, PLAIN
from tfm_sppy.importing.schedules.airports import airport_in_cell
from tfm_sppy.importing.schedules.date_order import format_dates, settle_order
from tfm_sppy.importing.schedules.layouts import is_download, open_schedule
from tfm_sppy.importing.schedules.leg import DAYS_AROUND, Leg, Schedule, by_arrival
from tfm_sppy.importing.schedules.on_time import read_on_time
from tfm_sppy.importing.schedules.plain import read_plain
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.time_columns import stated_clocks
from tfm_sppy.importing.tables.cells import Line, clean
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
from tfm_sppy.wording import counted, listed

_CLOCK_TIME = re.compile(r"(?<!\d)(?!24)\d\d?:\d\d")
"""This matches a time of day, except 24:00, which is on the next date."""
_NO_DATES_PHRASE = "the table has no dates"
_NO_DATES_WARNING = "the schedule has no dates, so its flights arrive on every day"
"""This replaces the reader's warning with that phrase, which speaks of a single `--date`."""


def select_flights(source: TableSource, request: Request, account: Account) -> Schedule:
    """Read a schedule, and select the flights by time window, airport and carrier.

    Args:
        source: A US on-time download or a plain flights table.
        request: Says which flights to select.
        account: Receives notes on what was read and selected, and warnings about what was skipped.

    Returns:
        The selected flights in order of arrival, each with a unique id, and those left out.

    Raises:
        InputError: The table cannot be read, or no flight or too many are selected.
    """
    with open_schedule(source, request) as table:
        read = read_on_time if is_download(table) else read_plain
        schedule = read(table, request, account)
    table.report(account)
    in_window = _in_window(table, schedule, request, account)
    legs = _landing_at(table, in_window, request.destinations, account)
    legs = _of_carriers(table, legs, request.carriers, account)
    selected_lines = {leg.row.line for leg in legs}
    unselected = tuple(leg for leg in schedule.legs if leg.row.line not in selected_lines)
    legs = _sorted_and_unique(legs, account)
    if len(legs) > (max_flights := MAX_NETWORK_FLIGHTS if request.network else MAX_FLIGHTS):
        raise table.fault(f"{len(legs):,} is past the limit of {max_flights:,} flights")
    account.notes.append(f"Selected {counted(len(legs), 'flight')} {_when_due(schedule, request)}.")
    for what in sorted({leg.derived for leg in legs if leg.derived}):
        lines = sorted(leg.row.line for leg in legs if leg.derived == what)
        where = "every flight" if len(lines) == len(legs) else at_lines(lines)
        account.notes.append(f"Derived the {what}: {where}.")
    outside = _outside_window(schedule, in_window, legs, request)
    return replace(schedule, legs=legs, outside=outside, unselected=unselected)


def _outside_window(
    schedule: Schedule, in_window: list[Leg], selected: list[Leg], request: Request
) -> tuple[Leg, ...]:
    """Return the flights that would have been selected too, but for the time window."""
    lines_in_window = {leg.row.line for leg in in_window}
    # --carriers is not applied to a table that names no carrier.
    carriers = request.carriers if any(leg.carrier for leg in selected) else None
    others = [
        leg
        for leg in schedule.legs
        if leg.row.line not in lines_in_window
        and (not carriers or leg.carrier in carriers)
        and (not request.destinations or leg.destination in request.destinations)
    ]
    return tuple(without_repeats(others, Account()))


def _sorted_and_unique(legs: list[Leg], account: Account) -> list[Leg]:
    """Sort the flights by arrival, drop repeated rows, and make the ids unique."""
    return with_unique_ids(without_repeats(by_arrival(legs), account), account)


def _when_due(schedule: Schedule, request: Request) -> str:
    if request.network:
        return f"under way from {schedule.window}"
    return f"due at {schedule.airport or 'the sector'} from {schedule.window}"


def _in_window(table: Table, schedule: Schedule, request: Request, account: Account) -> list[Leg]:
    """Return the flights that arrive in the window or, in a network, are under way in it."""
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
        message = f"--airport: no flight to {listed(sorted(absent))} is under way then"
        if absent == airports:
            raise table.fault(message)
        account.warnings.append(message)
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
        message = f"--carriers: no flight of {listed(sorted(absent))} is due then"
        if absent == carriers:
            raise table.fault(f"{message}; the carriers: {listed(sorted(present), 30)}")
        account.warnings.append(message)
    unknown = [leg.row.line for leg in legs if not leg.carrier]
    account.warn_skipped(unknown, "with no carrier for --carriers to go by")
    return [leg for leg in legs if leg.carrier in carriers]


def without_repeats(legs: list[Leg], account: Account) -> list[Leg]:
    """Keep only the first row of each flight. Downloads that overlap list some twice."""
    first: dict[object, Leg] = {}
    repeats = []
    for leg in legs:
        # Without a flight number, rows that are alike can still be different flights.
        flight_number = leg.row.text("flight")
        key = (
            leg.id,
            leg.origin,
            leg.departure,
            leg.arrival,
            leg.terms,
            flight_number or leg.row.line,
        )
        if first.setdefault(key, leg) is not leg:
            repeats.append(leg.row.line)
    account.warn_skipped(sorted(repeats), "repeating another")
    return list(first.values())


def with_unique_ids(legs: list[Leg], account: Account) -> list[Leg]:
    """Add a number to the id of each flight that has the id of an earlier one in the list."""
    used_ids = {leg.id for leg in legs}
    uses: Counter[str] = Counter()
    unique, renamed = [], []
    for leg in legs:
        uses[leg.id] += 1
        if uses[leg.id] > 1:
            name = next(
                new for n in count(uses[leg.id]) if (new := f"{leg.id}-{n}") not in used_ids
            )
            used_ids.add(name)
            renamed.append(name)
            leg = replace(leg, id=name)
        unique.append(leg)
    if renamed:
        account.notes.append(f"Numbered the later flights that share a name: {listed(renamed, 5)}.")
    return unique


class _DateCells(NamedTuple):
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
    """Read a schedule once, and select each day's flights as `select_flights` would.

    A timetable without dates serves for every day.

    Args:
        source: A US on-time download or a plain flights table.
        request: Gives the airport, and how to read the table.
        days: The days of arrival.
        account: Receives the warnings, including one about the days that have no flights.

    Yields:
        The flights of each day that has any, in the order of `days`.

    Raises:
        InputError: The table cannot be read, or none of the days has a flight.
    """
    with open_schedule(source, request) as table:
        download = is_download(table)
        table.name_columns(ON_TIME if download else PLAIN)
        lines_by_date = _lines_by_date(table, request.airport)
    date_texts = {clean(cell) for date_cells in lines_by_date for cell in date_cells}
    order = settle_order(table, date_texts, request, account)
    on_sector_clock = not isinstance(stated_clocks(table, request.sector_zone).arrival, tzinfo)
    table.report(account)
    lines_by_day: dict[date, list[Line]] = defaultdict(list)
    for date_cells, lines in lines_by_date.items():
        for day in _arrival_days(date_cells, order, on_sector_clock) or days:
            lines_by_day[day] += lines
    read = read_on_time if download else read_plain
    empty_days = set(days)
    for day in days:
        if lines := sorted(lines_by_day[day]):
            # Its notes would be the same each day, so only its warnings are passed on.
            day_account = Account()
            day_request = replace(request, day=day, date_order=order)
            schedule = read(replace(table, source=iter(lines)), day_request, day_account)
            schedule = _arriving_in_window(schedule, day_account)
            account.warnings += [
                _NO_DATES_WARNING if _NO_DATES_PHRASE in warning else warning
                for warning in day_account.warnings
            ]
            if schedule.legs:
                empty_days.remove(day)
                yield schedule
    none_due = (
        f"no flight is due at {request.airport or 'the sector'} on {format_dates(empty_days)}"
    )
    if len(empty_days) == len(days):
        raise table.fault(none_due)
    if empty_days:
        account.warnings.append(f"left out {counted(len(empty_days), 'day')}, as {none_due}")


def _lines_by_date(table: Table, airport: str | None) -> dict[_DateCells, list[Line]]:
    """Group the lines that may be bound for the airport by the cells that give their date."""
    columns = [table.columns.get(key) for key in ("destination", *_DateCells._fields)]
    rows = defaultdict(list)
    for number, cells in table.lines():
        destination, *date_cells = ("" if column is None else cells[column] for column in columns)
        if not airport or airport_in_cell(destination) in (airport, ""):
            # With every time set to noon, a year of rows falls into few groups.
            at_noon = (_CLOCK_TIME.sub("12:00", cell, 1) for cell in date_cells)
            rows[_DateCells(*at_noon)].append(Line(number, cells))
    return rows


def _arrival_days(date_cells: _DateCells, order: DateOrder, on_sector_clock: bool) -> set[date]:
    """Return the days on which a flight may arrive, or none if it has no date."""
    text = date_text((date_cells.year, date_cells.month, date_cells.day)) or date_text(
        date_cells.date
    )
    day = parse_date(text, order) if text else None
    for cell in (date_cells.arrival, date_cells.departure):
        with suppress(ValueError):  # The layout's reader will report a bad time.
            moment = parse_moment(clean(cell), order, hhmm=True)
            if moment.day and cell == date_cells.arrival and on_sector_clock and not moment.offset:
                return {moment.wall_clock(moment.day).date()}
            day = day or moment.day
    return {day + shift * ONE_DAY for shift in DAYS_AROUND} if day else set()


def _arriving_in_window(schedule: Schedule, account: Account) -> Schedule:
    zone, window = schedule.zone or UTC, schedule.window
    legs = [leg for leg in schedule.legs if window.contains(wall_clock(leg.arrival, zone))]
    return replace(schedule, legs=_sorted_and_unique(legs, account))
