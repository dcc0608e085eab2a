"""Decide when period 1 begins."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo

from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.schedules.leg import Schedule
from tfm_sppy.importing.tables.moments import (
    MINUTES_PER_DAY,
    AnyTime,
    Moment,
    moment_option,
    wall_clock,
)
from tfm_sppy.importing.timeline import MINUTE, ONE_DAY, Timeline, Window
from tfm_sppy.problem.flight import Flight
from tfm_sppy.wording import counted

_LONGEST_EVENING_LEAD = timedelta(hours=12)
"""`--now` may mean the evening before, if that is at most this long before the window opens."""


def timeline_for(schedule: Schedule, now: AnyTime | None, period_minutes: int) -> Timeline:
    """Lay out the periods for the selected flights.

    Args:
        schedule: The selected flights.
        now: When period 1 begins. By default it is the last period boundary, counted from
            midnight, at or before the first departure.
        period_minutes: The length of a period.

    Returns:
        The periods, on the schedule's clock.

    Raises:
        InputError: The period's length is out of range, or `now` does not fit the schedule.
    """
    if not isinstance(period_minutes, int) or not 1 <= period_minutes <= MINUTES_PER_DAY:
        raise InputError(
            f"--period-minutes: should be 1 to {MINUTES_PER_DAY}, but is {period_minutes!r}"
        )
    zone = schedule.zone or UTC
    if now is None:
        first = min(leg.departure for leg in schedule.legs)
        wall = wall_clock(first, zone)
        start = first - (wall.hour * 60 + wall.minute) % period_minutes * MINUTE
        return Timeline(start, zone, period_minutes)
    moment = moment_option("--now", now)
    if moment.offset and not schedule.zone:
        raise InputError(
            "--now: it has an offset from UTC, but the table has none; give --timezone"
        )
    return Timeline(_instant_of_now(moment, schedule.window, zone), zone, period_minutes)


def note_first_period(timeline: Timeline, flights: Sequence[Flight], account: Account) -> None:
    """Say when period 1 begins, and warn of flights that should have arrived by then."""
    account.notes.append(
        f"Period 1 begins at {timeline.wall_clock(1):%Y-%m-%d %H:%M}, "
        f"with {counted(sum(flight.airborne for flight in flights), 'flight')} already gone."
    )
    if overdue := sum(flight.arrival < 1 for flight in flights):
        account.warnings.append(
            f"--now is after the arrival of {counted(overdue, 'flight')}; "
            "a later --from leaves them out"
        )


def _instant_of_now(now: Moment, window: Window, zone: tzinfo) -> datetime:
    """Put an undated `--now` on the window's day, or the night after, or the evening before."""
    day = window.opens.date()
    wall = wall_clock(now.instant(day, zone), zone)
    if not now.day and wall + ONE_DAY < window.closes:
        day += ONE_DAY
    elif wall >= window.closes:
        if now.day or window.opens - (wall - ONE_DAY) > _LONGEST_EVENING_LEAD:
            raise InputError(f"--now: {wall:%Y-%m-%d %H:%M} is after the arrivals, {window}")
        day -= ONE_DAY
    return now.instant(day, zone)
