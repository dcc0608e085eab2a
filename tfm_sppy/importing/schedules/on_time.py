"""Read the flights from a download of the US on-time data.

A row gives the date of the departure, local times at each airport, and perhaps the duration. Any
two of departure, arrival and duration fix the flight. The arrival's date is never given, so it is
worked out. A month has some 600,000 rows, and only the few that may be wanted are kept.
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, tzinfo
from functools import cache, partial
from operator import itemgetter
from typing import NamedTuple

from tfm_sppy.importing.account import Account, at_lines
from tfm_sppy.importing.schedules.airports import (
    airport_in,
    airport_in_cell,
    airport_zone,
    miles_between,
)
from tfm_sppy.importing.schedules.date_order import format_dates, settle_order
from tfm_sppy.importing.schedules.layouts import (
    has_download_names,
    name_download_columns,
    title_airport,
)
from tfm_sppy.importing.schedules.leg import DAYS_AROUND, LONGEST_FLIGHT, Leg, Schedule, terms_in
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.time_columns import Clocks, stated_clocks
from tfm_sppy.importing.tables.cells import parse_number
from tfm_sppy.importing.tables.header import DISTANCE, DURATION
from tfm_sppy.importing.tables.moments import (
    DATE_PARTS,
    MINUTES_PER_DAY,
    Moment,
    date_text,
    parse_moment,
    possible_dates,
)
from tfm_sppy.importing.tables.table import Row, Table
from tfm_sppy.importing.tables.zones import LOCAL
from tfm_sppy.importing.timeline import MINUTE, ONE_DAY
from tfm_sppy.wording import counted, listed

_TAXI_MINUTES, _MILES_PER_MINUTE = 35, 8
"""These give a rough duration, which only chooses between the two times of an hour that repeats."""
_LONGEST_ROUTE_MILES = 13_000
"""No two airports are further apart, so a greater distance is an error."""
_OVERNIGHT_FLIGHTS_LAND_BY = 9
"""A window that opens before this hour needs the departures of the day before."""


def read_on_time(table: Table, request: Request, account: Account) -> Schedule:
    """Read the flights of a download that may arrive on the requested day.

    Args:
        table: The download, with its rows still unread.
        request: Gives the airport and the day. Either may be missing if the table has only one.
        account: Receives notes on what was read, and warnings about the rows that were skipped.

    Returns:
        The flights to the airport, or in a network to any, within two days of the requested one.

    Raises:
        InputError: A column or a value cannot be read, or the airport or the day is unclear.
    """
    name_download_columns(table, account)
    survey = _take_survey(table, request)
    if not survey.row_counts or not survey.airport:
        detail = f" with a destination and a date ({at_lines(survey.unreadable_lines)})"
        raise table.fault(f"it has no flights{detail if survey.unreadable_lines else ''}")
    stated = stated_clocks(table, request.zone or airport_zone(survey.airport))
    clocks = Clocks(stated.departure or LOCAL, stated.arrival or LOCAL)
    rows = counted(survey.row_counts.total(), "row")
    account.notes.insert(0, f"Read {rows} of {table.name} as US on-time data, with {clocks}.")
    account.warn_skipped(survey.unreadable_lines, "with no readable destination or date")

    date_texts = {text for _, text in survey.row_counts}
    order = settle_order(table, date_texts, request, account)
    dates = {text: possible_dates(text)[order] for text in date_texts}
    airport = None if request.network else survey.airport
    day, contents = _choose_day(table, survey, dates, request)
    zone = _airport_clock(table, airport, day, request) if airport else request.zone
    window = request.window(day)
    if window.opens.hour < _OVERNIGHT_FLIGHTS_LAND_BY and day - ONE_DAY not in dates.values():
        account.warnings.append(
            f"the file has no departures on {day - ONE_DAY}, so overnight flights are missing"
        )

    legs, unusable = [], defaultdict(list)
    # Times under names like CRSDepTime are local by definition, whatever the date says.
    dates_give_clock = not has_download_names(table)
    for text, row in survey.kept_rows:
        offset = None
        if dates_give_clock:
            origin_zone = airport_zone(_airport(row, "origin"))
            offset = row.offset_of_date(dates[text], stated.departure, origin_zone)
        row_clocks = Clocks(offset, stated.arrival or offset) if offset else clocks
        try:
            legs.append(_read_leg(row, dates[text], airport, zone if airport else None, row_clocks))
        except _UnusableTimesError as why:
            unusable[str(why)].append(row.line)
    for reason, lines in unusable.items():
        account.warn_skipped(lines, reason)
    return Schedule(legs, airport, zone, window, contents)


@dataclass
class _Survey:
    """What one pass over a download finds.

    Attributes:
        airport: The airport that was asked for, or else the first destination in the file.
        row_counts: The number of rows for each destination and text of a date.
        kept_rows: The rows that may be wanted, each with the text of its date.
        unreadable_lines: The lines with no destination or no date.
    """

    airport: str | None
    row_counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    kept_rows: list[tuple[str, Row]] = field(default_factory=list)
    unreadable_lines: list[int] = field(default_factory=list)


def _take_survey(table: Table, request: Request) -> _Survey:
    """Count all the rows, and keep those that are near the requested airport and day."""
    survey, day = _Survey(request.airport), request.day
    only_destination = title_airport(table, "destination") or ""
    destination_column = table.columns.get("destination")
    date_cells = itemgetter(*(table.columns[key] for key in _date_columns(table)))
    date_in = cache(date_text)

    @cache
    def may_be_wanted(text: str) -> bool:
        dates = set(possible_dates(text).values())
        if day:
            return any((found - day).days in DAYS_AROUND for found in dates)
        # Without --date, only a file of one date can be used, so keep the first date's rows.
        if not survey.kept_rows:
            return True
        first_date, _ = survey.kept_rows[0]
        return not dates.isdisjoint(possible_dates(first_date).values())

    for line, cells in table.lines():
        destination = only_destination
        if destination_column is not None:
            destination = airport_in_cell(cells[destination_column])
        row_date = date_in(date_cells(cells))
        if not (destination and row_date):
            survey.unreadable_lines.append(line)
            continue
        survey.row_counts[destination, row_date] += 1
        survey.airport = survey.airport or destination
        if (request.network or destination == survey.airport) and may_be_wanted(row_date):
            survey.kept_rows.append((row_date, Row(table, line, cells)))
    return survey


def _date_columns(table: Table) -> tuple[str, ...]:
    """Prefer separate columns for a date's parts, which leave no doubt about the month."""
    return DATE_PARTS if table.columns.keys() >= set(DATE_PARTS) else ("date",)


def _choose_day(
    table: Table, survey: _Survey, dates: dict[str, date], request: Request
) -> tuple[date, str]:
    """Return the day to import, and a description of what else the file holds."""
    arrivals: Counter[str] = Counter()
    for (airport, _), count in survey.row_counts.items():
        arrivals[airport] += count
    airports = listed([f"{code} ({count:,})" for code, count in arrivals.most_common()], 30)
    everything = f"it has flights to {airports}, dated {format_dates(dates.values())}"
    if not (request.airport or request.network) and len(arrivals) > 1:
        raise table.fault(f"choose an --airport: {everything}")
    days = {
        dates[text] for code, text in survey.row_counts if request.network or code == survey.airport
    }
    if not days:
        raise table.fault(f"no flight goes to {survey.airport}: {everything}")
    to_airport = "" if request.network else f" to {survey.airport}"
    contents = f"its flights{to_airport} are dated {format_dates(days)}"
    if not request.day and len(days) > 1:
        raise table.fault(f"choose a --date: {contents}")
    others = f"; it has flights to {airports}" if len(arrivals) > 1 else ""
    return request.day or days.pop(), contents + others


def _airport_clock(table: Table, airport: str, day: date, request: Request) -> tzinfo:
    """Return the airport's zone. `--timezone` may supply it, but may not contradict it."""
    known, given = airport_zone(airport), request.zone
    opens = request.window(day).opens
    if known and given and known.utcoffset(opens) != given.utcoffset(opens):
        raise table.fault(f"its times at {airport} are in {known}, so leave out --timezone {given}")
    if zone := known or given:
        return zone
    raise table.fault(f"the time zone of airport {airport} is unknown; give --timezone")


def _read_leg(row: Row, day: date, airport: str | None, zone: tzinfo | None, clocks: Clocks) -> Leg:
    """Read one flight. In a network, `airport` and `zone` are None, and the row gives them."""
    airport = airport or _airport(row, "destination")
    if not (zone := zone or airport_zone(airport)):
        raise _UnusableTimesError("whose times need the unknown time zone of the destination")
    origin = _airport(row, "origin")
    miles = row.measure("miles", DISTANCE)
    if not miles or miles > _LONGEST_ROUTE_MILES:
        miles = miles_between(origin, airport)
    # The published files have a few durations that are zero or negative.
    minutes = row.read("duration", partial(parse_number, mark=row.table.decimal_mark)) or 0
    minutes *= row.table.factor("duration", DURATION)
    duration = round(minutes) * MINUTE if 1 <= minutes <= LONGEST_FLIGHT / MINUTE else None
    parse_time = partial(parse_moment, hhmm=True)
    departure = row.read("departure", parse_time)
    arrival = row.read("arrival", partial(parse_time, day_marks=True))
    departure_zone = (
        clocks.departure if isinstance(clocks.departure, tzinfo) else airport_zone(origin)
    )
    arrival_zone = clocks.arrival if isinstance(clocks.arrival, tzinfo) else zone
    local = _LocalTimes(day, departure, arrival, duration, miles, departure_zone, arrival_zone)
    times = local.in_utc()
    carrier = row.text("carrier").upper().rstrip(".")
    number = re.sub(r"^0+(?=\d)|[.,]00?$|[,. ]", "", row.text("flight")).removeprefix(carrier)
    name = "-".join(filter(None, (carrier + number, origin))) or "flight"
    return Leg(
        row,
        name,
        carrier or None,
        origin,
        airport,
        times.departure,
        times.arrival,
        miles,
        terms_in(row),
        times.derived,
    )


def _airport(row: Row, end: str) -> str | None:
    """Return the `origin` or the `destination`, from the row or else from the title."""
    return airport_in(row, end) or title_airport(row.table, end)


class _UnusableTimesError(Exception):
    """A row does not fix its flight's times. The message continues the words "skipped 3 lines"."""


class _UtcTimes(NamedTuple):
    """A flight's times, and which of them was derived, as `Leg` holds them."""

    departure: datetime
    arrival: datetime
    derived: str | None


@dataclass(frozen=True)
class _LocalTimes:
    """The times as a row gives them. `day` is the date of the departure, at the origin."""

    day: date
    departure: Moment | None
    arrival: Moment | None
    duration: timedelta | None
    miles: float | None
    departure_zone: tzinfo | None
    arrival_zone: tzinfo

    def in_utc(self) -> _UtcTimes:
        """Work out the times from any two of departure, arrival and duration."""
        if self.arrival and self.duration:
            return self._back_from_arrival(self.arrival, self.duration)
        if not self.departure or not (self.arrival or self.duration):
            raise _UnusableTimesError("without two of scheduled departure, arrival and duration")
        if not self.departure_zone:
            raise _UnusableTimesError("whose times need the unknown time zone of the origin")
        departure = self.departure.instant(self.day, self.departure_zone)
        if self.duration:
            arrival = departure + self.duration
            return _UtcTimes(departure, arrival, "arrival from departure and duration")
        assert self.arrival
        latest = departure + LONGEST_FLIGHT
        possible = [at for at in self._instants_of(self.arrival) if departure < at <= latest]
        if not possible:
            raise _UnusableTimesError("whose arrival is not after the departure")
        rough_duration = (_TAXI_MINUTES + (self.miles or 0) / _MILES_PER_MINUTE) * MINUTE
        arrival = min(possible, key=lambda at: abs(at - departure - rough_duration))
        return _UtcTimes(departure, arrival, "duration from departure and arrival")

    def _back_from_arrival(self, arrival_time: Moment, duration: timedelta) -> _UtcTimes:
        # The stated departure only picks the arrival's day. So noon is near enough if it is
        # missing, and so is the destination's zone if the origin's is unknown.
        departure_time = self.departure or Moment(None, MINUTES_PER_DAY // 2)
        zone = self.departure_zone or self.arrival_zone
        stated = [departure_time.instant(self.day, zone, fold) for fold in (0, 1)]
        arrival = min(
            self._instants_of(arrival_time),
            key=lambda at: min(abs(at - duration - departure) for departure in stated),
        )
        departure = arrival - duration
        derived = "departure from arrival and duration"
        if not self.departure:
            return _UtcTimes(departure, arrival, derived)
        if self.departure_zone and departure not in stated:
            return _UtcTimes(departure, arrival, f"{derived}, as the three disagree")
        return _UtcTimes(departure, arrival, None)

    def _instants_of(self, arrival_time: Moment) -> list[datetime]:
        """List the instants near the row's date at which the destination's clock shows a time."""
        days = (self.day + shift * ONE_DAY for shift in DAYS_AROUND)
        return [
            arrival_time.instant(day, self.arrival_zone, fold) for day in days for fold in (0, 1)
        ]
