"""Flights from a download of the US on-time data, in any of its layouts."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, tzinfo
from functools import cache, partial
from operator import itemgetter
from typing import NamedTuple

from tfm_sppy.importing.account import Account, at_lines, counted, listed
from tfm_sppy.importing.schedules.airports import (
    airport_code,
    airport_in,
    airport_zone,
    miles_between,
)
from tfm_sppy.importing.schedules.day_order import settle_dates, show_dates
from tfm_sppy.importing.schedules.layouts import (
    has_download_names,
    name_download_columns,
    title_airport,
)
from tfm_sppy.importing.schedules.leg import LONGEST_FLIGHT, Leg, Schedule, terms_in
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.time_columns import Clocks, stated_clocks
from tfm_sppy.importing.tables.cells import clean_code, parse_number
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

# A rough flight time. It only chooses between the two possible_dates of an hour that repeats.
_TAXI_MINUTES, _MILES_PER_MINUTE = 35, 8

_LONGEST_ROUTE_MILES = 13_000
_RED_EYES_LAND_BY = 9


# A flight can arrive two dates after it left, or one before, across the date line.
_DAYS_AROUND = 2


@dataclass
class _Survey:
    airport: str | None
    """The one asked for, or else the first in the file."""
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Rows, by destination and the text of their date."""
    kept: list[tuple[str, Row]] = field(default_factory=list)
    unplaced: list[int] = field(default_factory=list)
    """Lines with no destination or no date."""


class UnusableTimesError(Exception):
    """The row does not fix its flight's times. The message reads on from "skipped 3 lines"."""


class Times(NamedTuple):
    departure: datetime
    arrival: datetime
    derived: str | None


@dataclass(frozen=True)
class ScheduledTimes:
    day: date
    """The date of the departure, at the origin."""
    departure: Moment | None
    arrival: Moment | None
    duration: timedelta | None
    miles: float | None
    origin_zone: tzinfo | None
    zone: tzinfo

    def resolve(self) -> Times:
        if self.arrival and self.duration:
            return self._back_from_arrival(self.arrival, self.duration)
        if not self.departure or not (self.arrival or self.duration):
            raise UnusableTimesError("without two of scheduled departure, arrival and duration")
        if not self.origin_zone:
            raise UnusableTimesError("whose times need the unknown time zone of the origin")
        left = self.departure.instant(self.day, self.origin_zone)
        if self.duration:
            return Times(left, left + self.duration, "arrival from departure and duration")
        assert self.arrival
        possible = [at for at in self._arrivals(self.arrival) if left < at <= left + LONGEST_FLIGHT]
        if not possible:
            raise UnusableTimesError("whose arrival is not after the departure")
        usual = (_TAXI_MINUTES + (self.miles or 0) / _MILES_PER_MINUTE) * MINUTE
        arrival = min(possible, key=lambda at: abs(at - left - usual))
        return Times(left, arrival, "duration from departure and arrival")

    def _back_from_arrival(self, clock: Moment, duration: timedelta) -> Times:
        # The departure only picks the arrival's day, so the sector's zone is near enough for an
        # unknown origin, and noon for a departure that is known only to be on this date.
        rough = self.departure or Moment(None, MINUTES_PER_DAY // 2)
        stated = [rough.instant(self.day, self.origin_zone or self.zone, fold) for fold in (0, 1)]
        arrival = min(
            self._arrivals(clock), key=lambda at: min(abs(at - duration - s) for s in stated)
        )
        disagree = self.origin_zone and arrival - duration not in stated
        derived = "departure from arrival and duration"
        if self.departure:
            return Times(
                arrival - duration,
                arrival,
                f"{derived}, as the three disagree" if disagree else None,
            )
        return Times(arrival - duration, arrival, derived)

    def _arrivals(self, clock: Moment) -> list[datetime]:
        """When the sector's clock shows this time, on either side of the date line."""
        days = (self.day + shift * ONE_DAY for shift in range(-2, 3))
        return [clock.instant(day, self.zone, fold) for day in days for fold in (0, 1)]


def read_on_time(table: Table, request: Request, account: Account) -> Schedule:
    name_download_columns(table, account)
    survey = _take_survey(table, request)
    if not survey.counts or not survey.airport:
        unplaced = f" with a destination and a date ({at_lines(survey.unplaced)})"
        raise table.fault(f"it has no flights{unplaced if survey.unplaced else ''}")
    stated = stated_clocks(table, request.zone or airport_zone(survey.airport))
    clocks = Clocks(stated.departure or LOCAL, stated.arrival or LOCAL)
    rows = counted(survey.counts.total(), "row")
    account.notes.insert(0, f"Read {rows} of {table.name} as US on-time data, with {clocks}.")
    account.warn_skipped(survey.unplaced, "with no readable destination or date")

    dates = settle_dates(table, {text for _, text in survey.counts}, request, account)
    airport = None if request.network else survey.airport
    day, contents = _choose_day(table, survey, dates, request)
    zone = _zone(table, airport, day, request) if airport else request.zone
    window = request.window(day)
    if window.opens.hour < _RED_EYES_LAND_BY and day - ONE_DAY not in dates.values():
        account.warnings.append(
            f"the file has no departures on {day - ONE_DAY}, so overnight flights are missing"
        )

    legs, unusable = [], defaultdict(list)
    # Times under a download's own names are local by definition, whatever the date says.
    dates_give_clock = not has_download_names(table)
    for text, row in survey.kept:
        offset = None
        if dates_give_clock:
            origin_zone = airport_zone(_airport(row, "origin"))
            offset = row.offset_of_date(dates[text], stated.departure, origin_zone)
        row_clocks = Clocks(offset, stated.arrival or offset) if offset else clocks
        try:
            legs.append(_leg(row, dates[text], airport, zone if airport else None, row_clocks))
        except UnusableTimesError as why:
            unusable[str(why)].append(row.line)
    for reason, lines in unusable.items():
        account.warn_skipped(lines, reason)
    return Schedule(legs, airport, zone, window, contents)


def _take_survey(table: Table, request: Request) -> _Survey:
    """Without a `day`, only a file of one date can be used, so only the first date is kept."""
    survey, day = _Survey(request.airport), request.day
    only_destination = title_airport(table, "destination") or ""
    destination_at = table.columns.get("destination")
    date_cells = itemgetter(*(table.columns[key] for key in _date_columns(table)))
    destination_in = cache(lambda cell: airport_code(clean_code(cell)))
    date_in = cache(date_text)

    @cache
    def may_be_wanted(text: str) -> bool:
        dates = set(possible_dates(text).values())
        if day:
            return any(abs((found - day).days) <= _DAYS_AROUND for found in dates)
        return not survey.kept or bool(dates & set(possible_dates(survey.kept[0][0]).values()))

    for line, cells in table.lines():
        bound_for = only_destination
        if destination_at is not None:
            bound_for = destination_in(cells[destination_at])
        dated = date_in(date_cells(cells))
        if not (bound_for and dated):
            survey.unplaced.append(line)
            continue
        survey.counts[bound_for, dated] += 1
        survey.airport = survey.airport or bound_for
        if (request.network or bound_for == survey.airport) and may_be_wanted(dated):
            survey.kept.append((dated, Row(table, line, cells)))
    return survey


def _date_columns(table: Table) -> tuple[str, ...]:
    """Separate columns are preferred, since they leave no doubt which is the month."""
    return DATE_PARTS if table.columns.keys() >= set(DATE_PARTS) else ("date",)


def _choose_day(
    table: Table, survey: _Survey, dates: dict[str, date], request: Request
) -> tuple[date, str]:
    """The day to import, and a description of the others that there are."""
    arrivals: Counter[str] = Counter()
    for (airport, _), count in survey.counts.items():
        arrivals[airport] += count
    airports = listed([f"{code} ({count:,})" for code, count in arrivals.most_common()], 30)
    everything = f"it has flights to {airports}, dated {show_dates(dates.values())}"
    if not (request.airport or request.network) and len(arrivals) > 1:
        raise table.fault(f"choose an --airport: {everything}")
    days = {
        dates[text] for code, text in survey.counts if request.network or code == survey.airport
    }
    if not days:
        raise table.fault(f"no flight goes to {survey.airport}: {everything}")
    bound = "" if request.network else f" to {survey.airport}"
    contents = f"its flights{bound} are dated {show_dates(days)}"
    if not request.day and len(days) > 1:
        raise table.fault(f"choose a --date: {contents}")
    others = f"; it has flights to {airports}" if len(arrivals) > 1 else ""
    return request.day or days.pop(), contents + others


def _zone(table: Table, airport: str, day: date, request: Request) -> tzinfo:
    known, given = airport_zone(airport), request.zone
    opens = request.window(day).opens
    if known and given and known.utcoffset(opens) != given.utcoffset(opens):
        raise table.fault(f"its times at {airport} are in {known}, so leave out --timezone {given}")
    if zone := known or given:
        return zone
    raise table.fault(f"the time zone of airport {airport} is unknown; give --timezone")


def _leg(row: Row, day: date, airport: str | None, zone: tzinfo | None, clocks: Clocks) -> Leg:
    """In a network, the `airport` and its `zone` are each row's own."""
    airport = airport or _airport(row, "destination")
    if not (zone := zone or airport_zone(airport)):
        raise UnusableTimesError("whose times need the unknown time zone of the destination")
    origin = _airport(row, "origin")
    miles = row.measure("miles", DISTANCE)
    if not miles or miles > _LONGEST_ROUTE_MILES:
        miles = miles_between(origin, airport)
    # The published files have a few durations that are zero or negative.
    minutes = row.read("duration", partial(parse_number, mark=row.table.decimal_mark)) or 0
    minutes *= row.table.factor("duration", DURATION)
    duration = round(minutes) * MINUTE if 1 <= minutes <= LONGEST_FLIGHT / MINUTE else None
    clock = partial(parse_moment, hhmm=True)
    leaves = row.read("departure", clock)
    arrives = row.read("arrival", partial(clock, day_marks=True))
    leaves_in = clocks.departure if isinstance(clocks.departure, tzinfo) else airport_zone(origin)
    arrives_in = clocks.arrival if isinstance(clocks.arrival, tzinfo) else zone
    times = ScheduledTimes(day, leaves, arrives, duration, miles, leaves_in, arrives_in).resolve()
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
    return airport_in(row, end) or title_airport(row.table, end)
