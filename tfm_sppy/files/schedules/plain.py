"""Flights from a plain table, whose times are all on the sector's clock."""

import re
from datetime import UTC, datetime, tzinfo

from tfm_sppy.files.account import Account, counted, listed
from tfm_sppy.files.schedules.airports import airport_code, airport_zone, miles_between
from tfm_sppy.files.schedules.columns import PLAIN
from tfm_sppy.files.schedules.day_order import show_dates
from tfm_sppy.files.schedules.leg import Leg, Schedule
from tfm_sppy.files.schedules.plain_terms import terms_in
from tfm_sppy.files.schedules.plain_times import Entry, read_entries
from tfm_sppy.files.schedules.request import Request
from tfm_sppy.files.tables.moments import wall_clock
from tfm_sppy.files.tables.table import Row, Table, clean
from tfm_sppy.files.timeline import MINUTE, ONE_DAY, Window

# DL100 or DLH4AB; a code with a digit needs a long number, lest F12 be flight 2 of F1.
_CARRIER_IN_ID = re.compile(r"([A-Z]{2,3})(?= ?\d)|([A-Z]\d|\d[A-Z])(?= \d|\d{3})")
_MILES_PER_KM = 0.621371


def read_plain(table: Table, request: Request, account: Account) -> Schedule:
    table.name_columns(PLAIN)
    if lacking := [key for key in ("flight", "departure", "arrival") if key not in table.columns]:
        raise table.fault(f"a flights table needs a column named {' and one named '.join(lacking)}")
    rows = list(table.rows())
    if not rows:
        raise table.fault("it has no flights")
    account.notes.append(
        f"Read {counted(len(rows), 'row')} of a flights table from {table.path}, "
        "with times on the sector's clock."
    )
    used = table.columns.values()
    if unused := [clean(x) for i, x in enumerate(table.labels) if i not in used and clean(x)]:
        account.warnings.append(f"ignored the columns that are not known: {listed(unused)}")

    entries = read_entries(table, _bound_for(request.airport, table, rows), request, account)
    zone = request.zone or airport_zone(request.airport) or _stated_offset(entries)
    legs = [_leg(entry.row, *entry.instants(zone or UTC), request) for entry in entries]
    arrivals = sorted(wall_clock(leg.arrival, zone or UTC) for leg in legs)
    contents = f"its flights arrive on {show_dates(at.date() for at in arrivals)}"
    window = _window(arrivals, request)
    if window is None:
        raise table.fault(f"choose a --date: {contents}")
    return Schedule(legs, request.airport, zone, window, contents)


def _bound_for(airport: str | None, table: Table, rows: list[Row]) -> list[Row]:
    if not airport or "destination" not in table.columns:
        return rows
    destinations = [airport_code(row.text("destination")) for row in rows]
    if airport not in destinations:
        others = listed(sorted(set(filter(None, destinations))), 30)
        raise table.fault(f"no flight goes to {airport}: it has flights to {others or 'nowhere'}")
    return [row for row, code in zip(rows, destinations, strict=True) if code == airport]


def _stated_offset(entries: list[Entry]) -> tzinfo | None:
    """The first arrival's offset from UTC, which stands in for a zone that was not named."""
    moments = [(m, entry.row) for entry in entries for m in (entry.arrival, entry.departure)]
    if not any(moment.offset for moment, _ in moments):
        return None
    if bare := next((row for moment, row in moments if not moment.offset), None):
        raise bare.fault("a time here has no offset from UTC, though others do; give --timezone")
    return min(entries, key=lambda e: e.arrival.instant(e.day, UTC)).arrival.offset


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
    name = row.require("flight", str)
    carrier = row.text("carrier").upper() or None
    derived = None
    if carrier and name.isdigit():
        name = carrier + name
    elif "carrier" not in row.table.columns and (match := _CARRIER_IN_ID.match(name)):
        carrier, derived = match[0], "carrier from the flight's name"
    origin = airport_code(row.text("origin")) or None
    miles = row.read("miles", row.amount)
    if miles is None:
        miles = miles_between(origin, airport_code(row.text("destination")) or request.airport)
    elif "km" in row.table.label("miles").lower():
        miles *= _MILES_PER_KM
    return Leg(row, name, carrier, origin, departure, arrival, miles, terms_in(row), derived)
