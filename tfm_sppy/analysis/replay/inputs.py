"""The days to replay, from a schedule, a history and a policy.

One past day: its flights, what could be foreseen at each time, and what really came.
"""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cached_property
from pathlib import Path

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.importing.account import Account, counted, listed
from tfm_sppy.importing.columns import HISTORY, chosen_columns
from tfm_sppy.importing.costs.flights import priced_flights
from tfm_sppy.importing.costs.policy import Policy, read_policy
from tfm_sppy.importing.forecasts.by_period import slots
from tfm_sppy.importing.histories.past_rates import read_history
from tfm_sppy.importing.schedules.airports import airport_position, airport_zone
from tfm_sppy.importing.schedules.day_order import show_dates
from tfm_sppy.importing.schedules.first_period import timeline_for
from tfm_sppy.importing.schedules.leg import Schedule
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.selection import daily_schedules
from tfm_sppy.importing.tables.moments import DateOrder, moment_option, parse_date
from tfm_sppy.importing.tables.reader import TableSource, source_name
from tfm_sppy.importing.timeline import Timeline
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Ensemble, Member
from tfm_sppy.weather.history import QUARTER, QUARTER_MINUTES, History
from tfm_sppy.weather.like_days import HORIZON, TUNED, LikenessParams, like_days


@dataclass(frozen=True)
class PastDay:
    """Periods are quarter hours, and the first plan is made as period 1 begins."""

    date: date
    flights: tuple[Flight, ...]
    """In order of scheduled arrival."""
    timeline: Timeline
    history: History

    @cached_property
    def periods(self) -> range:
        """From the first plan or arrival to the last period in which a flight could enter."""
        entries = [flight.entries for flight in self.flights]
        return range(min(1, *(e.start for e in entries)), max(e.stop for e in entries))

    def real_rates(self, periods: range) -> Floats:
        """NaN where the history has a gap."""
        quarters = [self.history.quarter(self.timeline.wall(period)) for period in periods]
        return self.history.rates(np.array(quarters, np.int64))

    def real_slots(self, periods: range) -> tuple[int, ...]:
        return _slots(self.real_rates(periods), map(self.timeline.wall, periods))

    def forecast(self, period: int, members: int, likeness: LikenessParams) -> Ensemble:
        """From the history as it stood when `period` began. That is its period 1."""
        walls = [self.timeline.wall(later) for later in range(period, self.periods.stop)]
        horizon = max(HORIZON, walls[-1] + QUARTER - datetime.combine(self.date, time()))
        found = like_days(self.history, self.date, walls[0], members, likeness, horizon)
        rates = found.rates[:, [(wall - found.start) // QUARTER for wall in walls]]
        return Ensemble(
            first_period=1,
            members=tuple(
                Member(probability=chance, capacity=_slots(row, walls))
                for chance, row in zip(found.probabilities.tolist(), rates, strict=True)
            ),
        )


def _slots(rates: Floats, walls: Iterable[datetime]) -> tuple[int, ...]:
    pairs = zip(rates.tolist(), walls, strict=True)
    return tuple(slots(rate, wall, QUARTER_MINUTES) for rate, wall in pairs)


Dates = str | tuple[str | dt.date, str | dt.date]


def parse_dates(dates: Dates, step_days: int, order: DateOrder | None) -> list[dt.date]:
    ends = [str(end).strip() for end in (dates.split(":") if isinstance(dates, str) else dates)]
    if len(ends) not in (1, 2):
        raise InputError(f"--dates: {dates!r} is not a range like 2017-01-01:2017-01-31")
    first, last = _date(ends[0], order), _date(ends[-1], order)
    if last < first:
        raise InputError(f"--dates: the last, {last}, is before the first, {first}")
    if step_days < 1:
        raise InputError(f"--step-days: should be 1 or more, but is {step_days}")
    return [first + dt.timedelta(days=n) for n in range(0, (last - first).days + 1, step_days)]


def read_days(
    schedule: TableSource,
    history: TableSource,
    request: Request,
    dates: Sequence[dt.date],
    now: str | dt.time,
    policy: AnyPath | None,
    account: Account,
    history_columns: str | Mapping[str, str] = "",
) -> list[PastDay]:
    """The days that have flights, their own real rates, and an earlier day to forecast from."""
    moment = moment_option("--now", now)
    if moment.day or moment.offset or moment.minutes % QUARTER_MINUTES:
        raise InputError(f"--now: should be a quarter hour like 04:00 or 04:15, but is {now}")
    rules = read_policy(Path(policy)) if policy else Policy()
    if rules.limits:
        account.warnings.append("a replay ignores the policy's limits")
    choice = chosen_columns(history_columns, HISTORY, "--history-columns")
    rates, airport = read_history(history, request, choice, account)
    days, pricing = [], Account(warnings=account.warnings)
    for selected in daily_schedules(schedule, request, dates, account):
        _check_same_airport(selected, airport, source_name(history))
        if not request.sector_zone:
            _check_same_clock(selected, airport, source_name(history))
        timeline = timeline_for(selected, now, QUARTER_MINUTES)
        flights = priced_flights(selected.legs, rules, timeline, pricing)
        days.append(PastDay(selected.window.opens.date(), flights, timeline, rates))
    for can_do, lack in ((_can_pay, "the real rates of"), (_can_forecast, "a whole day before")):
        unfit = {day.date for day in days if not can_do(day)}
        cause = f"{source_name(history)} lacks {lack} {show_dates(unfit)}"
        if len(unfit) == len(days):
            raise InputError(cause)
        if unfit:
            account.warnings.append(f"left out {counted(len(unfit), 'day')}, as {cause}")
        days = [day for day in days if day.date not in unfit]
    return days


def _date(text: str, order: DateOrder | None) -> dt.date:
    try:
        return parse_date(text, order)
    except ValueError as error:
        raise InputError(f"--dates: {text!r} {error}") from None


def _check_same_airport(selected: Schedule, airport: str | None, history_name: str) -> None:
    """A history whose code is no airport's may be a sector's, whose flights go to many."""
    destinations = {leg.destination for leg in selected.legs if leg.destination}
    others = sorted(code for code in destinations - {airport} if airport_position(code))
    if others and airport_position(airport):
        advice = f"give --airport {airport}" if airport in destinations else "give their history"
        raise InputError(
            f"{history_name} has the rates of {airport}, but flights of "
            f"{selected.legs[0].row.table.name} go to {listed(others)}; {advice}"
        )


def _check_same_clock(selected: Schedule, airport: str | None, history_name: str) -> None:
    """Where no option gives a zone, a schedule in UTC stays in UTC, but a history does not."""
    zone, noon = airport_zone(airport), selected.window.opens.replace(hour=12)
    if zone and selected.zone and zone.utcoffset(noon) != selected.zone.utcoffset(noon):
        raise InputError(
            f"{history_name} is on the clock of {airport}, but the flights are in "
            f"{selected.zone}; give --airport {airport}"
        )


def _can_pay(day: PastDay) -> bool:
    return not np.isnan(day.real_rates(day.periods)).any()


def _can_forecast(day: PastDay) -> bool:
    """The history only grows, so if the first forecast can be made, so can the others."""
    try:
        if 1 in day.periods:
            day.forecast(period=1, members=1, likeness=TUNED)
    except InputError:
        return False
    return True
