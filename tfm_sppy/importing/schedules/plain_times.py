"""The times in a plain table, with or without dates, and the zones that they are in."""

from datetime import UTC, date, datetime, tzinfo
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from tfm_sppy.importing.account import Account, counted
from tfm_sppy.importing.schedules.airports import airport_in, airport_zone
from tfm_sppy.importing.schedules.day_order import settle_order
from tfm_sppy.importing.schedules.leg import LONGEST_FLIGHT
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.time_columns import Clocks
from tfm_sppy.importing.tables.dates import DATE_PARTS, DateOrder, date_text, parse_date
from tfm_sppy.importing.tables.moments import (
    DAY,
    STAND_IN_DAY,
    Moment,
    parse_moment,
    show_clock,
    warn_if_season_matters,
    written_as_hhmm,
)
from tfm_sppy.importing.tables.row import Row
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.tables.zones import LOCAL
from tfm_sppy.importing.timeline import ONE_DAY, Window

_SUSPICIOUS_LULL_MINUTES = 16 * 60

_FLIGHT_PLAN_TIMES = {"eobt", "iobt", "etot", "sobt"}


class Entry(NamedTuple):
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
) -> list[Entry]:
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
                departure = departure.by_default_in(offset)
                arrival = arrival.by_default_in(None if clocks.arrival else offset)
        if arrival.days_later:  # 07:10+1 counts its days from the departure's date.
            arrival = arrival._replace(day=departure.day)
        entries.append(Entry(row, departure, arrival))
    if all(entry.departure.days_later for entry in entries):
        raise table.fault(
            f"every departure has a mark, as in {rows[0].text('departure')!r}, which could be "
            "days or an offset from UTC; write an offset like +01:00, or the later date"
        )
    return entries


def with_dates(
    entries: list[Entry], zone: tzinfo, request: Request, account: Account
) -> list[Entry]:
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


def _on_the_date(entry: Entry, zone: tzinfo, request: Request) -> Entry:
    """The date is the sector's. The small hours are on the next if the window runs into them."""
    row, departure, arrival = entry
    overrun = max(request.minutes[1] - DAY, 0) if request.minutes else 0
    dated = arrival.first_from(Window.on(request.day or STAND_IN_DAY, overrun, DAY).opens, zone)
    if dated.day and arrival.days_later:
        departure = departure._replace(day=dated.day - arrival.days_later * ONE_DAY)
    return Entry(row, departure, dated)


def _check_not_one_night(table: Table, arrival_minutes: list[int]) -> None:
    for early, late in pairwise(sorted(arrival_minutes)):
        if late - early > _SUSPICIOUS_LULL_MINUTES:
            morning, evening = show_clock(early), show_clock(late)
            raise table.fault(
                f"the arrival at {morning} could be before or after the one at {evening}; add a "
                f"date column, or give --from 00:00 for one day or --from {evening} --to "
                f"{show_clock(early + 1)} for one night"
            )


def _around(moment: Moment, day: date, zone: tzinfo) -> list[datetime]:
    days = [moment.day] if moment.day else [day + shift * ONE_DAY for shift in range(-3, 4)]
    return [moment.instant(near, zone, fold) for near in days for fold in (0, 1)]


def on_clocks(entry: Entry, clocks: Clocks, request: Request) -> Entry:
    row, departure, arrival = entry
    here = _zone_of(row, "destination") or airport_zone(request.airport)
    if clocks.departure == LOCAL and "origin" in row.table.columns and not departure.offset:
        departure = departure.by_default_in(_origin_zone(row))
    leaves_in, arrives_in = (here if clock == LOCAL else clock for clock in clocks)
    return Entry(row, departure.by_default_in(leaves_in), arrival.by_default_in(arrives_in))


def sector_zone(entries: list[Entry], request: Request) -> tzinfo | None:
    """The zone that was named. The first arrival's stands in for it, if the times have one."""
    if named := request.sector_zone:
        return named
    moments = [(m, entry.row) for entry in entries for m in (entry.arrival, entry.departure)]
    if not any(moment.offset for moment, _ in moments):
        return None
    if bare := next((row for moment, row in moments if not moment.offset), None):
        raise bare.fault("a time here has no offset from UTC, though others do; give --timezone")
    return min(entries, key=lambda e: e.arrival.instant(e.day, UTC)).arrival.offset


def clocks_in_words(as_written: list[Entry], clocks: Clocks) -> str:
    offsets = [moment.offset for e in as_written for moment in (e.departure, e.arrival)]
    if all(offsets):
        return "times that give their own offset from UTC"
    return f"{clocks}, but for those that give an offset from UTC" if any(offsets) else str(clocks)


def warn_of_likelier_clock(
    table: Table, entries: list[Entry], zone: tzinfo | None, account: Account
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
