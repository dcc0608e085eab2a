"""The times in a plain table: with dates, with a date column, or with no date at all."""

from datetime import date, datetime, tzinfo
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from tfm_sppy.importing.account import Account
from tfm_sppy.importing.schedules.day_order import settle_order
from tfm_sppy.importing.schedules.local_times import LONGEST_FLIGHT
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.survey import DATE_PARTS, date_text
from tfm_sppy.importing.tables.clocks import DAY, show_clock, written_as_hhmm
from tfm_sppy.importing.tables.dates import parse_date
from tfm_sppy.importing.tables.moments import Moment, parse_moment
from tfm_sppy.importing.tables.row import Row
from tfm_sppy.importing.tables.stand_in import STAND_IN_DAY, warn_if_season_matters
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.timeline import ONE_DAY, Window

_SUSPICIOUS_LULL_MINUTES = 16 * 60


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


def read_entries(table: Table, rows: list[Row], request: Request, account: Account) -> list[Entry]:
    times = {row.text(key) for row in rows for key in ("departure", "arrival")}
    order = settle_order(table, times | {row.text("date") for row in rows}, request, account)
    moment = partial(parse_moment, order=order, hhmm=written_as_hhmm(times))
    entries = []
    for row in rows:
        departure, arrival = row.require("departure", moment), row.require("arrival", moment)
        day = departure.day or row.read("date", partial(parse_date, order=order)) or _in_parts(row)
        entries.append(Entry(row, departure._replace(day=day), arrival))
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
    entries = [e._replace(arrival=_on_the_date(e.arrival, zone, request)) for e in entries]
    if not request.minutes:
        arrivals = (entry.arrival.shown_in(zone, entry.day) for entry in entries)
        _check_not_one_night(entries[0].row.table, [at.hour * 60 + at.minute for at in arrivals])
    return entries


def _in_parts(row: Row) -> date | None:
    text = date_text(tuple(map(row.text, DATE_PARTS)))
    return parse_date(text) if text else None


def _on_the_date(arrival: Moment, zone: tzinfo, request: Request) -> Moment:
    """The date is the sector's. The small hours are on the next if the window runs into them."""
    day = request.day or STAND_IN_DAY
    overrun = max(request.minutes[1] - DAY, 0) if request.minutes else 0
    return arrival.first_from(Window.on(day, overrun, DAY).opens, zone)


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
    days = (day + shift * ONE_DAY for shift in range(-3, 4))
    return [moment.instant(near, zone, fold) for near in days for fold in (0, 1)]
