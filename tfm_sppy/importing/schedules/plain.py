"""Flights from a plain table, whose times are on the sector's clock unless it names another.

The times in a plain table, with or without dates, and the zones that they are in.
"""

import re
from collections import Counter
from datetime import UTC, date, datetime, tzinfo
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from tfm_sppy.importing.account import Account, counted, listed
from tfm_sppy.importing.schedules.airports import airport_in, airport_zone, miles_between
from tfm_sppy.importing.schedules.day_order import settle_order, show_dates
from tfm_sppy.importing.schedules.layouts import name_plain_columns
from tfm_sppy.importing.schedules.leg import LONGEST_FLIGHT, Leg, Schedule, terms_in
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.time_columns import Clocks, is_runway_time, stated_clocks
from tfm_sppy.importing.tables.header import DISTANCE
from tfm_sppy.importing.tables.moments import (
    DATE_PARTS,
    MINUTES_PER_DAY,
    STAND_IN_DAY,
    DateOrder,
    Moment,
    date_text,
    format_clock,
    parse_date,
    parse_moment,
    wall_clock,
    warn_if_season_matters,
    written_as_hhmm,
)
from tfm_sppy.importing.tables.table import Row, Table, rows_of
from tfm_sppy.importing.tables.zones import LOCAL
from tfm_sppy.importing.timeline import MINUTE, ONE_DAY, Window

_SUSPICIOUS_LULL_MINUTES = 16 * 60

_FLIGHT_PLAN_TIMES = {"eobt", "iobt", "etot", "sobt"}


class RowTimes(NamedTuple):
    """A row's times, before they are placed in a time zone."""

    row: Row
    departure: Moment
    arrival: Moment

    @property
    def day(self) -> date:
        return self.departure.day or self.arrival.day or STAND_IN_DAY

    def instants(self, zone: tzinfo) -> tuple[datetime, datetime]:
        """A time without a date is the nearest one that keeps the departure first."""
        if self.departure.day:
            departure = self.departure.instant(self.day, zone)
            later = [at for at in _around(self.arrival, self.day, zone) if at >= departure]
            arrival = min(later, default=departure - ONE_DAY)
        else:
            arrival = self.arrival.instant(self.day, zone)
            departure = max(at for at in _around(self.departure, self.day, zone) if at <= arrival)
        both_dated = self.departure.day and self.arrival.day
        if arrival < departure or (arrival - departure > LONGEST_FLIGHT and not both_dated):
            raise self.row.fault("the arrival is before the departure")
        return departure, arrival


def read_entries(
    table: Table, rows: list[Row], clocks: Clocks, request: Request, account: Account
) -> list[RowTimes]:
    times = {row.text(key) for row in rows for key in ("departure", "arrival")}
    order = settle_order(table, times | {row.text("date") for row in rows}, request, account)
    moment = partial(parse_moment, order=order, hhmm=written_as_hhmm(times), day_marks=True)
    entries = []
    for row in rows:
        departure, arrival = row.require("departure", moment), row.require("arrival", moment)
        if not departure.day and (day := _date_of(row, order)):
            if departure.offset == UTC and table.clock(table.date_column()) == LOCAL:
                raise row.fault("it is in UTC, but its date is local", "departure")
            departure = departure._replace(day=day)
            if not departure.offset:
                offset = row.offset_of_date(day, clocks.departure, request.sector_zone)
                departure = departure.with_default_zone(offset)
                arrival = arrival.with_default_zone(None if clocks.arrival else offset)
        if arrival.days_later:  # 07:10+1 counts its days from the departure's date.
            arrival = arrival._replace(day=departure.day)
        entries.append(RowTimes(row, departure, arrival))
    if all(entry.departure.days_later for entry in entries):
        raise table.fault(
            f"every departure has a mark, as in {rows[0].text('departure')!r}, which could be "
            "days or an offset from UTC; write an offset like +01:00, or the later date"
        )
    return entries


def with_dates(
    entries: list[RowTimes], zone: tzinfo, request: Request, account: Account
) -> list[RowTimes]:
    """In a table without dates, flights arrive on the day that was asked for."""
    undated = [entry for entry in entries if not (entry.departure.day or entry.arrival.day)]
    if not undated:
        return entries
    if len(undated) < len(entries):
        raise undated[0].row.fault("it has no date, though other rows do")
    if request.day:
        account.warnings.append(
            f"--date selects nothing, as the table has no dates: all arrive on {request.day}"
        )
    else:
        account.notes.append(f"The table has no dates, so {STAND_IN_DAY} stands in; see --date.")
        warn_if_season_matters(
            [m for e in entries for m in (e.departure, e.arrival)], zone, account
        )
    entries = [_on_the_date(entry, zone, request) for entry in entries]
    if not request.minutes:
        arrivals = (entry.arrival.shown_in(zone, entry.day) for entry in entries)
        _check_not_one_night(entries[0].row.table, [at.hour * 60 + at.minute for at in arrivals])
    return entries


def _date_of(row: Row, order: DateOrder) -> date | None:
    """From the column of dates, or else from those of their parts."""
    if day := row.read("date", partial(parse_date, order=order)):
        return day
    text = date_text(tuple(map(row.text, DATE_PARTS)))
    return parse_date(text) if text else None


def _on_the_date(entry: RowTimes, zone: tzinfo, request: Request) -> RowTimes:
    """The date is the sector's. The small hours are on the next if the window runs into them."""
    row, departure, arrival = entry
    overrun = max(request.minutes[1] - MINUTES_PER_DAY, 0) if request.minutes else 0
    dated = arrival.first_on_or_after(
        Window.on(request.day or STAND_IN_DAY, overrun, MINUTES_PER_DAY).opens, zone
    )
    if dated.day and arrival.days_later:
        departure = departure._replace(day=dated.day - arrival.days_later * ONE_DAY)
    return RowTimes(row, departure, dated)


def _check_not_one_night(table: Table, arrival_minutes: list[int]) -> None:
    for early, late in pairwise(sorted(arrival_minutes)):
        if late - early > _SUSPICIOUS_LULL_MINUTES:
            morning, evening = format_clock(early), format_clock(late)
            raise table.fault(
                f"the arrival at {morning} could be before or after the one at {evening}; add a "
                f"date column, or give --from 00:00 for one day or --from {evening} --to "
                f"{format_clock(early + 1)} for one night"
            )


def _around(moment: Moment, day: date, zone: tzinfo) -> list[datetime]:
    days = [moment.day] if moment.day else [day + shift * ONE_DAY for shift in range(-3, 4)]
    return [moment.instant(near, zone, fold) for near in days for fold in (0, 1)]


def on_clocks(entry: RowTimes, clocks: Clocks, request: Request) -> RowTimes:
    row, departure, arrival = entry
    here = _zone_of(row, "destination") or airport_zone(request.airport)
    if clocks.departure == LOCAL and "origin" in row.table.columns and not departure.offset:
        departure = departure.with_default_zone(_origin_zone(row))
    leaves_in, arrives_in = (here if clock == LOCAL else clock for clock in clocks)
    return RowTimes(
        row, departure.with_default_zone(leaves_in), arrival.with_default_zone(arrives_in)
    )


def sector_zone(entries: list[RowTimes], request: Request) -> tzinfo | None:
    """The zone that was named. The first arrival's stands in for it, if the times have one."""
    if named := request.sector_zone:
        return named
    moments = [(m, entry.row) for entry in entries for m in (entry.arrival, entry.departure)]
    if not any(moment.offset for moment, _ in moments):
        return None
    if bare := next((row for moment, row in moments if not moment.offset), None):
        raise bare.fault("a time here has no offset from UTC, though others do; give --timezone")
    return min(entries, key=lambda e: e.arrival.instant(e.day, UTC)).arrival.offset


def clocks_in_words(as_written: list[RowTimes], clocks: Clocks) -> str:
    offsets = [moment.offset for e in as_written for moment in (e.departure, e.arrival)]
    if all(offsets):
        return "times that give their own offset from UTC"
    return f"{clocks}, but for those that give an offset from UTC" if any(offsets) else str(clocks)


def warn_of_likelier_clock(
    table: Table, entries: list[RowTimes], zone: tzinfo | None, account: Account
) -> None:
    """Tables that were not written for us seldom put departures on the sector's clock."""
    header = table.header("departure")
    if header.stem == "departure":
        return
    in_utc = header.stem in _FLIGHT_PLAN_TIMES
    doubtful = 0
    for entry in entries:
        read_in = zone or _zone_of(entry.row, "destination")
        likelier = UTC if in_utc else _zone_of(entry.row, "origin")
        if read_in and likelier:
            instant = partial(entry.departure.instant, entry.day)
            doubtful += instant(read_in) != instant(likelier)
    if not doubtful:
        return
    remark = "UTC" if in_utc else "local"
    account.warnings.append(
        f"{header.label} was read on the sector's clock; if the times are {remark}, which changes "
        f"{counted(doubtful, 'flight')}, write ({remark}) after the names of both columns, "
        "in the table or in --columns"
    )


def _origin_zone(row: Row) -> tzinfo:
    if zone := _zone_of(row, "origin"):
        return zone
    cause = f"the departure is local, but the time zone of {row.text('origin')!r} is unknown"
    raise row.fault(cause, "origin")


def _zone_of(row: Row, end: str) -> tzinfo | None:
    return airport_zone(airport_in(row, end))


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
    in_the_air = [table.label(key) for key in Clocks._fields if is_runway_time(table, key)]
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
    account.warn_skipped(
        [row.line for row in rows[""]], "with no destination for --airport to go by"
    )
    return rows[airport], counts.total()


def _window(arrivals: list[datetime], request: Request) -> Window | None:
    """None if it takes a date to choose between several."""
    first, last = arrivals[0], arrivals[-1]
    if request.day:
        return request.window(request.day)
    if request.minutes:
        days = {at.date() - back * ONE_DAY for at in arrivals for back in (0, 1)}
        used = [w for w in map(request.window, days) if any(map(w.contains, arrivals))]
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
