"""Flights from a plain table, whose times are on the sector's clock unless it names another."""

import re
from collections import Counter
from datetime import UTC, datetime

from tfm_sppy.importing.account import Account, counted, listed
from tfm_sppy.importing.schedules.airports import airport_in, miles_between
from tfm_sppy.importing.schedules.day_order import show_dates
from tfm_sppy.importing.schedules.layouts import name_plain_columns
from tfm_sppy.importing.schedules.leg import Leg, Schedule
from tfm_sppy.importing.schedules.plain_terms import terms_in
from tfm_sppy.importing.schedules.plain_times import (
    clocks_in_words,
    on_clocks,
    read_entries,
    sector_zone,
    warn_of_likelier_clock,
    with_dates,
)
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.time_columns import Clocks, is_in_the_air, stated_clocks
from tfm_sppy.importing.tables.moments import wall_clock
from tfm_sppy.importing.tables.row import Row, rows_of
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.tables.units import DISTANCE
from tfm_sppy.importing.timeline import MINUTE, ONE_DAY, Window

# DL100 or DLH4AB; a code with a digit needs a long number, lest F12 be flight 2 of F1.
_CARRIER_IN_ID = re.compile(r"([A-Z]{2,3})(?= ?\d)|([A-Z]\d|\d[A-Z])(?= \d|\d{3})")
_NUMBER_ALONE = re.compile(r"(\d+)(?:[.,]00?)?")


def read_plain(table: Table, request: Request, account: Account) -> Schedule:
    name_plain_columns(table, request.columns, account)
    rows, count = _bound_for(request.airport, table, account)
    clocks = stated_clocks(table, request.sector_zone)
    as_written = read_entries(table, rows, clocks, request, account)
    entries = [on_clocks(entry, clocks, request) for entry in as_written]
    zone = sector_zone(entries, request)
    account.notes.insert(
        0,
        f"Read {counted(count, 'row')} of a flights table from {table.name}, "
        f"with {clocks_in_words(as_written, clocks)}.",
    )
    entries = with_dates(entries, zone or UTC, request, account)
    if zone:
        account.notes.insert(1, f"The sector's clock is {zone}.")
    warn_of_likelier_clock(table, entries, zone, account)
    in_the_air = [table.label(key) for key in Clocks._fields if is_in_the_air(table, key)]
    if request.network and in_the_air:
        account.notes.append(f"Allowed no taxiing for the times in the air: {listed(in_the_air)}.")

    legs = [_leg(entry.row, *entry.instants(zone or UTC), request) for entry in entries]
    arrivals = sorted(wall_clock(leg.arrival, zone or UTC) for leg in legs)
    contents = f"its flights arrive on {show_dates(at.date() for at in arrivals)}"
    window = _window(arrivals, request)
    if window is None:
        raise table.fault(f"choose a --date: {contents}")
    return Schedule(legs, request.airport, zone, window, contents)


def _bound_for(airport: str | None, table: Table, account: Account) -> tuple[list[Row], int]:
    """The rows for the airport, and the number of all. A continent's others are not kept."""
    rows: dict[str, list[Row]] = {"": [], airport or "": []}
    counts: Counter[str] = Counter()
    for row in rows_of(table):
        destination = airport_in(row, "destination") if airport else ""
        counts[destination] += 1
        if destination in rows:
            rows[destination].append(row)
    if not counts:
        raise table.fault("it has no flights")
    if not airport or not any(counts):
        if airport:
            account.warnings.append(
                "--airport selects nothing, as no column gives destinations: all flights are "
                f"taken to go to {airport}; name the column with --columns destination=NAME"
            )
        return rows[""], counts.total()
    if not rows[airport]:
        others = listed(sorted(filter(None, counts)), 30)
        raise table.fault(f"no flight goes to {airport}: it has flights to {others}")
    account.skipped([row.line for row in rows[""]], "with no destination for --airport to go by")
    return rows[airport], counts.total()


def _window(arrivals: list[datetime], request: Request) -> Window | None:
    """None if it takes a date to choose between several."""
    first, last = arrivals[0], arrivals[-1]
    if request.day:
        return request.window(request.day)
    if request.minutes:
        days = {at.date() - back * ONE_DAY for at in arrivals for back in (0, 1)}
        used = [w for w in map(request.window, days) if any(map(w.holds, arrivals))]
        return None if len(used) > 1 else next(iter(used), request.window(first.date()))
    if first.date() == last.date():
        return request.window(first.date())
    return Window(first, last + MINUTE) if last - first < ONE_DAY else None


def _leg(row: Row, departure: datetime, arrival: datetime, request: Request) -> Leg:
    name = row.text("flight") or row.text("transponder") or row.require("flight", str)
    carrier = row.text("carrier").upper() or None
    derived = None
    if number := _NUMBER_ALONE.fullmatch(name):
        name = (carrier or "") + number[1]
    elif "carrier" not in row.table.columns and (match := _CARRIER_IN_ID.match(name)):
        carrier, derived = match[0], "carrier from the flight's name"
    origin = airport_in(row, "origin") or None
    destination = airport_in(row, "destination") or request.airport
    miles = row.measure("miles", DISTANCE)
    if miles is None:
        miles = miles_between(origin, destination)
    terms = terms_in(row)
    return Leg(row, name, carrier, origin, destination, departure, arrival, miles, terms, derived)
