"""Read the days of a replay from a schedule, a history of arrival rates and a policy of costs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.columns import HISTORY, chosen_columns
from tfm_sppy.importing.costs.flights import flights_with_costs
from tfm_sppy.importing.costs.policy import Policy, read_policy
from tfm_sppy.importing.forecasts.by_period import slots
from tfm_sppy.importing.histories.past_rates import read_history
from tfm_sppy.importing.schedules.airports import airport_position, airport_zone
from tfm_sppy.importing.schedules.date_order import format_dates
from tfm_sppy.importing.schedules.first_period import timeline_for
from tfm_sppy.importing.schedules.leg import Schedule
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.selection import daily_schedules
from tfm_sppy.importing.tables.moments import DateOrder, moment_option, parse_date
from tfm_sppy.importing.tables.reader import TableSource, source_name
from tfm_sppy.importing.timeline import Timeline
from tfm_sppy.problem.flight import Flight, periods_of_entry
from tfm_sppy.problem.forecast import Ensemble, Member
from tfm_sppy.weather.history import QUARTER, QUARTER_MINUTES, History
from tfm_sppy.weather.like_days import HORIZON, LikenessParams, like_days
from tfm_sppy.wording import counted, listed

Dates = str | tuple[str | date, str | date]
"""The first and the last date, as a pair or as text like "2017-01-01:2017-01-31"."""


@dataclass(frozen=True)
class PastDay:
    """One past day, with its flights, its real rates, and the forecasts that could have been made.

    Attributes:
        date: The day.
        flights: Its flights, in order of scheduled arrival.
        timeline: The clock time of each period. Periods are quarter hours, and the first plan is
            made as period 1 begins.
        history: The airport's rates, which include this day's and any later ones.
    """

    date: date
    flights: tuple[Flight, ...]
    timeline: Timeline
    history: History

    @cached_property
    def periods(self) -> range:
        """The periods from the first plan or arrival to the last in which a flight could enter."""
        entries = periods_of_entry(self.flights)
        return range(min(entries.start, 1), entries.stop)

    def real_rates(self, periods: range) -> Floats:
        """Return the hourly rate that each period really had, or NaN in a gap of the history."""
        quarters = [self.history.quarter(self.timeline.wall_clock(period)) for period in periods]
        return self.history.rates(np.array(quarters, np.int64))

    def real_slots(self, periods: range) -> tuple[int, ...]:
        """Return the slots that each period really had."""
        return _slots(self.real_rates(periods), map(self.timeline.wall_clock, periods))

    def forecast(self, period: int, members: int, likeness: LikenessParams) -> Ensemble:
        """Forecast the rest of the day from the history as it stood when a period began.

        Args:
            period: The period in which the forecast is made, which becomes its period 1.
            members: How many earlier days to take.
            likeness: How those days are chosen and weighted.

        Returns:
            An ensemble with a member for each of those days.
        """
        starts = [self.timeline.wall_clock(later) for later in range(period, self.periods.stop)]
        horizon = max(HORIZON, starts[-1] + QUARTER - datetime.combine(self.date, time()))
        analogues = like_days(self.history, self.date, starts[0], members, likeness, horizon)
        rates = analogues.rates[:, [(start - analogues.start) // QUARTER for start in starts]]
        return Ensemble(
            first_period=1,
            members=tuple(
                Member(probability=probability, capacity=_slots(row, starts))
                for probability, row in zip(analogues.probabilities.tolist(), rates, strict=True)
            ),
        )


def parse_dates(dates: Dates, step_days: int, order: DateOrder | None) -> list[date]:
    """List the dates that `--dates` and `--step-days` ask for.

    Args:
        dates: The first and the last date, or one date alone.
        step_days: The days from each date to the next.
        order: How to read a date like 01/02/2017, if that is known.

    Returns:
        The dates, in order.

    Raises:
        InputError: The dates cannot be read or are the wrong way round, or the step is below 1.
    """
    ends = [str(end).strip() for end in (dates.split(":") if isinstance(dates, str) else dates)]
    if len(ends) not in (1, 2):
        raise InputError(f"--dates: {dates!r} is not a range like 2017-01-01:2017-01-31")
    first, last = _parse_end(ends[0], order), _parse_end(ends[-1], order)
    if last < first:
        raise InputError(f"--dates: the last, {last}, is before the first, {first}")
    if step_days < 1:
        raise InputError(f"--step-days: should be 1 or more, but is {step_days}")
    return [first + timedelta(days=n) for n in range(0, (last - first).days + 1, step_days)]


def read_days(
    schedule: TableSource,
    history: TableSource,
    request: Request,
    dates: Sequence[date],
    now: str | time,
    policy: AnyPath | None,
    account: Account,
    history_columns: str | Mapping[str, str] = "",
) -> list[PastDay]:
    """Read the days that can be replayed.

    Args:
        schedule: The table of flights.
        history: The table of past arrival rates.
        request: Which flights to take, and how to read their table.
        dates: The days that are asked for.
        now: The time of each day's first plan.
        policy: A file of costs and bounds, or None for the default ones.
        account: Where notes and warnings are added.
        history_columns: The history's own names for its columns.

    Returns:
        Those days that have flights, real rates, and an earlier day to forecast from.

    Raises:
        InputError: An input is faulty, the two tables do not belong together, or no day is left.
    """
    moment = moment_option("--now", now)
    if moment.day or moment.offset or moment.minutes % QUARTER_MINUTES:
        raise InputError(f"--now: should be a quarter hour like 04:00 or 04:15, but is {now}")
    cost_policy = read_policy(Path(policy)) if policy else Policy()
    if cost_policy.limits:
        account.warnings.append("a replay ignores the policy's limits")
    column_names = chosen_columns(history_columns, HISTORY, "--history-columns")
    rates, airport = read_history(history, request, column_names, account)
    history_name = source_name(history)
    # The notes on each day's costs would be too many to read, so only the warnings are kept.
    warnings_only = Account(warnings=account.warnings)
    days = []
    for day_schedule in daily_schedules(schedule, request, dates, account):
        _check_same_airport(day_schedule, airport, history_name)
        if not request.sector_zone:
            _check_same_clock(day_schedule, airport, history_name)
        timeline = timeline_for(day_schedule, now, QUARTER_MINUTES)
        flights = flights_with_costs(day_schedule.legs, cost_policy, timeline, warnings_only)
        days.append(PastDay(day_schedule.window.opens.date(), flights, timeline, rates))
    days = _keep_days(days, _has_real_rates, f"{history_name} lacks the real rates of", account)
    return _keep_days(days, _can_forecast, f"{history_name} lacks a whole day before", account)


def _slots(rates: Floats, starts: Iterable[datetime]) -> tuple[int, ...]:
    """Turn the hourly rates of the quarter hours that begin at `starts` into slots."""
    pairs = zip(rates.tolist(), starts, strict=True)
    return tuple(slots(rate, start, QUARTER_MINUTES) for rate, start in pairs)


def _parse_end(text: str, order: DateOrder | None) -> date:
    try:
        return parse_date(text, order)
    except ValueError as error:
        raise InputError(f"--dates: {text!r} {error}") from None


def _check_same_airport(schedule: Schedule, airport: str | None, history_name: str) -> None:
    """Refuse flights to another airport than the history's."""
    destinations = {leg.destination for leg in schedule.legs if leg.destination}
    others = sorted(code for code in destinations - {airport} if airport_position(code))
    # A history whose code is no airport's may be a sector's, whose flights go to many.
    if others and airport_position(airport):
        advice = f"give --airport {airport}" if airport in destinations else "give their history"
        raise InputError(
            f"{history_name} has the rates of {airport}, but flights of "
            f"{schedule.legs[0].row.table.name} go to {listed(others)}; {advice}"
        )


def _check_same_clock(schedule: Schedule, airport: str | None, history_name: str) -> None:
    """Refuse flights on another clock than the history's."""
    # Where no option gives a zone, a schedule in UTC stays in UTC, but a history does not.
    zone = airport_zone(airport)
    noon = schedule.window.opens.replace(hour=12)
    if zone and schedule.zone and zone.utcoffset(noon) != schedule.zone.utcoffset(noon):
        raise InputError(
            f"{history_name} is on the clock of {airport}, but the flights are in "
            f"{schedule.zone}; give --airport {airport}"
        )


def _keep_days(
    days: Sequence[PastDay], is_usable: Callable[[PastDay], bool], lack: str, account: Account
) -> list[PastDay]:
    """Leave out the days that are not usable, with a warning that puts `lack` before the dates."""
    unusable = {day.date for day in days if not is_usable(day)}
    cause = f"{lack} {format_dates(unusable)}"
    if len(unusable) == len(days):
        raise InputError(cause)
    if unusable:
        account.warnings.append(f"left out {counted(len(unusable), 'day')}, as {cause}")
    return [day for day in days if day.date not in unusable]


def _has_real_rates(day: PastDay) -> bool:
    return not np.isnan(day.real_rates(day.periods)).any()


def _can_forecast(day: PastDay) -> bool:
    """Try the day's first forecast. The history only grows, so the later ones cannot then fail."""
    try:
        if 1 in day.periods:
            day.forecast(period=1, members=1, likeness=LikenessParams())
    except InputError:
        return False
    return True
