"""Read the flights from a plain table.

Its times are on the sector's clock unless it names another, and they may have no dates. So the
times are first parsed as written, then given their zones, then given their dates, and only then
converted to UTC.
"""

import re
from collections import Counter
from datetime import UTC, date, datetime, tzinfo
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from tfm_sppy.importing.account import Account
from tfm_sppy.importing.schedules.airports import airport_in, airport_zone, miles_between
from tfm_sppy.importing.schedules.date_order import format_dates, settle_order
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
from tfm_sppy.wording import counted, listed

_SUSPICIOUS_LULL_MINUTES = 16 * 60
"""A longer gap between undated arrivals suggests that they are of one night, not of one day."""
_FLIGHT_PLAN_TIMES = {"eobt", "iobt", "etot", "sobt"}
"""Columns with these names are usually in UTC."""
# This finds the carrier in DL100 or DLH4AB. A code with a digit needs a long number after it, or
# F12 would be flight 2 of carrier F1.
_CARRIER_IN_ID = re.compile(r"([A-Z]{2,3})(?= ?\d)|([A-Z]\d|\d[A-Z])(?= \d|\d{3})")
_NUMBER_ALONE = re.compile(r"(\d+)(?:[.,]00?)?")


class _RowTimes(NamedTuple):
    """A row's departure and arrival, which may still lack a date or a zone."""

    row: Row
    departure: Moment
    arrival: Moment

    @property
    def day(self) -> date:
        """The date from which an undated time of the flight is placed."""
        return self.departure.day or self.arrival.day or STAND_IN_DAY

    def instants(self, zone: tzinfo) -> tuple[datetime, datetime]:
        """Convert both to UTC. An undated time is the nearest that keeps the departure first."""
        if self.departure.day:
            departure = self.departure.instant(self.day, zone)
            later = [at for at in _nearby_instants(self.arrival, self.day, zone) if at >= departure]
            arrival = min(later, default=departure - ONE_DAY)
        else:
            arrival = self.arrival.instant(self.day, zone)
            departure = max(
                at for at in _nearby_instants(self.departure, self.day, zone) if at <= arrival
            )
        both_dated = self.departure.day and self.arrival.day
        if arrival < departure or (arrival - departure > LONGEST_FLIGHT and not both_dated):
            raise self.row.fault("the arrival is before the departure")
        return departure, arrival


def read_plain(table: Table, request: Request, account: Account) -> Schedule:
    """Read the flights of a plain table.

    Args:
        table: The table, with its rows still unread.
        request: Gives the airport, the day and the sector's zone, where the user named them.
        account: Receives notes on what was read, and warnings about what was skipped or assumed.

    Returns:
        The flights to the airport, or all the flights if none was requested, on every date.

    Raises:
        InputError: A column or a value cannot be read, or the day or the clock is unclear.
    """
    name_plain_columns(table, request.columns, account)
    rows, row_count = _rows_to_airport(request.airport, table, account)
    clocks = stated_clocks(table, request.sector_zone)
    as_written = _parse_times(table, rows, clocks, request, account)
    flights = [_with_zones(flight, clocks, request) for flight in as_written]
    zone = _sector_zone(flights, request)
    account.notes.insert(
        0,
        f"Read {counted(row_count, 'row')} of a flights table from {table.name}, "
        f"with {_describe_clocks(as_written, clocks)}.",
    )
    flights = _with_dates(flights, zone or UTC, request, account)
    if zone:
        account.notes.insert(1, f"The sector's clock is {zone}.")
    _warn_of_likelier_clock(table, flights, zone, account)
    runway_columns = [table.label(key) for key in Clocks._fields if is_runway_time(table, key)]
    if request.network and runway_columns:
        account.notes.append(
            f"Allowed no taxiing for the times in the air: {listed(runway_columns)}."
        )

    legs = [_read_leg(flight.row, *flight.instants(zone or UTC), request) for flight in flights]
    arrivals = sorted(wall_clock(leg.arrival, zone or UTC) for leg in legs)
    contents = f"its flights arrive on {format_dates(at.date() for at in arrivals)}"
    window = _window(arrivals, request)
    if window is None:
        raise table.fault(f"choose a --date: {contents}")
    return Schedule(legs, request.airport, zone, window, contents)


def _rows_to_airport(airport: str | None, table: Table, account: Account) -> tuple[list[Row], int]:
    """Return the rows of the flights to the airport, and the number of all rows."""
    # A table may cover a continent, so only these rows and those with no destination are kept.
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


def _parse_times(
    table: Table, rows: list[Row], clocks: Clocks, request: Request, account: Account
) -> list[_RowTimes]:
    """Parse each row's times, and give the departure the row's date if it has none."""
    times = {row.text(key) for row in rows for key in ("departure", "arrival")}
    order = settle_order(table, times | {row.text("date") for row in rows}, request, account)
    parse_time = partial(parse_moment, order=order, hhmm=written_as_hhmm(times), day_marks=True)
    flights = []
    for row in rows:
        departure = row.require("departure", parse_time)
        arrival = row.require("arrival", parse_time)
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
        flights.append(_RowTimes(row, departure, arrival))
    if all(flight.departure.days_later for flight in flights):
        raise table.fault(
            f"every departure has a mark, as in {rows[0].text('departure')!r}, which could be "
            "days or an offset from UTC; write an offset like +01:00, or the later date"
        )
    return flights


def _date_of(row: Row, order: DateOrder) -> date | None:
    """Read a row's date from the column of dates, or else from the columns of its parts."""
    if day := row.read("date", partial(parse_date, order=order)):
        return day
    text = date_text(tuple(map(row.text, DATE_PARTS)))
    return parse_date(text) if text else None


def _with_zones(flight: _RowTimes, clocks: Clocks, request: Request) -> _RowTimes:
    """Put a row's times in the zones that their columns name, unless they have offsets."""
    row, departure, arrival = flight
    destination_zone = _zone_of(row, "destination") or airport_zone(request.airport)
    if clocks.departure == LOCAL and "origin" in row.table.columns and not departure.offset:
        departure = departure.with_default_zone(_origin_zone(row))
    departure_zone, arrival_zone = (
        destination_zone if clock == LOCAL else clock for clock in clocks
    )
    return _RowTimes(
        row, departure.with_default_zone(departure_zone), arrival.with_default_zone(arrival_zone)
    )


def _origin_zone(row: Row) -> tzinfo:
    if zone := _zone_of(row, "origin"):
        return zone
    cause = f"the departure is local, but the time zone of {row.text('origin')!r} is unknown"
    raise row.fault(cause, "origin")


def _zone_of(row: Row, end: str) -> tzinfo | None:
    return airport_zone(airport_in(row, end))


def _sector_zone(flights: list[_RowTimes], request: Request) -> tzinfo | None:
    """Return the zone that the user named, or else the first arrival's offset, if it has one."""
    if named := request.sector_zone:
        return named
    moments = [(m, flight.row) for flight in flights for m in (flight.arrival, flight.departure)]
    if not any(moment.offset for moment, _ in moments):
        return None
    if row_without_offset := next((row for moment, row in moments if not moment.offset), None):
        raise row_without_offset.fault(
            "a time here has no offset from UTC, though others do; give --timezone"
        )
    return min(flights, key=lambda flight: flight.arrival.instant(flight.day, UTC)).arrival.offset


def _describe_clocks(as_written: list[_RowTimes], clocks: Clocks) -> str:
    offsets = [moment.offset for row in as_written for moment in (row.departure, row.arrival)]
    if all(offsets):
        return "times that give their own offset from UTC"
    return f"{clocks}, but for those that give an offset from UTC" if any(offsets) else str(clocks)


def _with_dates(
    flights: list[_RowTimes], zone: tzinfo, request: Request, account: Account
) -> list[_RowTimes]:
    """If the table has no dates, make its flights arrive on the requested day."""
    undated = [flight for flight in flights if not (flight.departure.day or flight.arrival.day)]
    if not undated:
        return flights
    if len(undated) < len(flights):
        raise undated[0].row.fault("it has no date, though other rows do")
    if request.day:
        account.warnings.append(
            f"--date selects nothing, as the table has no dates: all arrive on {request.day}"
        )
    else:
        account.notes.append(f"The table has no dates, so {STAND_IN_DAY} stands in; see --date.")
        moments = [moment for flight in flights for moment in (flight.departure, flight.arrival)]
        warn_if_season_matters(moments, zone, account)
    flights = [_on_the_date(flight, zone, request) for flight in flights]
    if not request.minutes:
        arrivals = (flight.arrival.shown_in(zone, flight.day) for flight in flights)
        _check_not_one_night(flights[0].row.table, [at.hour * 60 + at.minute for at in arrivals])
    return flights


def _on_the_date(flight: _RowTimes, zone: tzinfo, request: Request) -> _RowTimes:
    """Date a flight's arrival. An early one is on the next day if the window runs into that."""
    row, departure, arrival = flight
    overrun = max(request.minutes[1] - MINUTES_PER_DAY, 0) if request.minutes else 0
    dated = arrival.first_on_or_after(
        Window.on(request.day or STAND_IN_DAY, overrun, MINUTES_PER_DAY).opens, zone
    )
    if dated.day and arrival.days_later:
        departure = departure._replace(day=dated.day - arrival.days_later * ONE_DAY)
    return _RowTimes(row, departure, dated)


def _check_not_one_night(table: Table, arrival_minutes: list[int]) -> None:
    """Refuse undated arrivals that could be of one day, or of one night across midnight."""
    for early, late in pairwise(sorted(arrival_minutes)):
        if late - early > _SUSPICIOUS_LULL_MINUTES:
            morning, evening = format_clock(early), format_clock(late)
            raise table.fault(
                f"the arrival at {morning} could be before or after the one at {evening}; add a "
                f"date column, or give --from 00:00 for one day or --from {evening} --to "
                f"{format_clock(early + 1)} for one night"
            )


def _warn_of_likelier_clock(
    table: Table, flights: list[_RowTimes], zone: tzinfo | None, account: Account
) -> None:
    """Warn if a label like EOBT or STD suggests another clock than the sector's."""
    header = table.header("departure")
    if header.stem == "departure":
        return
    in_utc = header.stem in _FLIGHT_PLAN_TIMES
    changed_flights = 0
    for flight in flights:
        assumed_zone = zone or _zone_of(flight.row, "destination")
        likelier_zone = UTC if in_utc else _zone_of(flight.row, "origin")
        if assumed_zone and likelier_zone:
            instant = partial(flight.departure.instant, flight.day)
            changed_flights += instant(assumed_zone) != instant(likelier_zone)
    if not changed_flights:
        return
    remark = "UTC" if in_utc else "local"
    account.warnings.append(
        f"{header.label} was read on the sector's clock; if the times are {remark}, which changes "
        f"{counted(changed_flights, 'flight')}, write ({remark}) after the names of both columns, "
        "in the table or in --columns"
    )


def _read_leg(row: Row, departure: datetime, arrival: datetime, request: Request) -> Leg:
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


def _window(arrivals: list[datetime], request: Request) -> Window | None:
    """Return the time window, or None if `--date` is needed to choose among several days."""
    first, last = arrivals[0], arrivals[-1]
    if request.day:
        return request.window(request.day)
    if request.minutes:
        days = {at.date() - back * ONE_DAY for at in arrivals for back in (0, 1)}
        windows = map(request.window, days)
        used = [window for window in windows if any(map(window.contains, arrivals))]
        return None if len(used) > 1 else next(iter(used), request.window(first.date()))
    if first.date() == last.date():
        return request.window(first.date())
    return Window(first, last + MINUTE) if last - first < ONE_DAY else None


def _nearby_instants(moment: Moment, day: date, zone: tzinfo) -> list[datetime]:
    """List the instants that a time could mean, on its date or else on those around `day`."""
    days = [moment.day] if moment.day else [day + shift * ONE_DAY for shift in range(-3, 4)]
    return [moment.instant(near, zone, fold) for near in days for fold in (0, 1)]
