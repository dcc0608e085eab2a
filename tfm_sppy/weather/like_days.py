"""An analogue forecast: what followed on the earlier days that were most like today so far."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.errors import InputError
from tfm_sppy.weather.history import QUARTERS_A_DAY, History

MEMBERS = 30
"""A forecast has this many members, unless the user asks for another number."""
HORIZON = timedelta(hours=30)
"""A forecast ends this long after its day begins, as flights may be delayed far into the night."""

_DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class LikenessParams:
    """Settings of the distance between today and an earlier day, and of the members' weights.

    The distance starts from the difference between the two days' rates at the time of the forecast,
    as a share of the history's mean rate. The first three settings add terms to that.

    Attributes:
        past_day: The factor on the same difference, averaged over the last 24 hours. A larger one
            favours days that reached the present rate in the same way.
        season: The distance for being half a year apart in the calendar. A larger one favours
            days of the same season.
        age: The distance for each year gone by, since runways and procedures change. A larger one
            favours recent days.
        bandwidth: The distance over which a member's weight falls by a factor of e. A larger one
            makes the weights more equal.
    """

    past_day: float = 0.3
    season: float = 0.015
    age: float = 0.01
    bandwidth: float = 0.02


class LikeDays(NamedTuple):
    """The members of a forecast, with the likeliest first.

    Attributes:
        days: The earlier day that each member is taken from.
        probabilities: Each member's probability.
        start: The midnight at which the forecast begins.
        rates: Each member's hourly rate in each quarter hour from `start`.
        informed: Whether the history gave the rate at the time of the forecast.
    """

    days: list[date]
    probabilities: Floats
    start: datetime
    rates: Floats
    informed: bool


def like_days(
    history: History,
    day: date,
    now: datetime,
    members: int = MEMBERS,
    likeness: LikenessParams = LikenessParams(),
    horizon: timedelta = HORIZON,
) -> LikeDays:
    """Forecast a day's rates from the earlier days that were most like it.

    Args:
        history: The airport's rates. No row that begins after `now` is used.
        day: The day to forecast.
        now: The time at which the forecast is made, which may be on the day before.
        members: How many earlier days to take, if there are so many.
        likeness: How those days are chosen and weighted.
        horizon: How long after the start of `day` the forecast ends.

    Returns:
        The members. Each has today's rates as far as they are known, and then its own day's.

    Raises:
        InputError: The history has no complete day before `now`.
    """
    known = history.until(now)
    start = datetime.combine(min(day, now.date()), time())
    end = datetime.combine(day, time()) + horizon
    quarters = np.arange(known.quarter(start), known.quarter(end))
    present = known.quarter(now)
    days_back = _complete_days_before(known, quarters, present)
    if not len(days_back):
        raise InputError(f"it has no whole day before {now:%Y-%m-%d %H:%M}")

    distances = _distances(known, present, days_back, likeness)
    nearest = np.argsort(distances, kind="stable")[:members]
    weights = np.exp((distances.min() - distances[nearest]) / likeness.bandwidth)
    rates = known.rates(quarters - QUARTERS_A_DAY * days_back[nearest, None])

    # Today's rates are known up to the end of the row that is in force now.
    today = known.rates(quarters)
    observed = ~np.isnan(today) & (quarters // known.row_quarters <= present // known.row_quarters)
    rates[:, observed] = today[observed]
    return LikeDays(
        days=[day - timedelta(days=back) for back in days_back[nearest].tolist()],
        probabilities=weights / weights.sum(),
        start=start,
        rates=rates,
        informed=bool(observed[present - quarters[0]]),
    )


def check_members(members: int) -> None:
    """Raise `InputError` unless a forecast can have this many members."""
    if members < 1:
        raise InputError(f"--members: should be 1 or more, but is {members}")


def _complete_days_before(known: History, quarters: Ints, present: int) -> Ints:
    """Return each number of days back at which the same quarters are all past and all reported."""
    days_back = np.arange(1, quarters[0] // QUARTERS_A_DAY + 1)
    days_back = days_back[quarters[-1] - QUARTERS_A_DAY * days_back <= present]
    rates = known.rates(quarters - QUARTERS_A_DAY * days_back[:, None])
    return np.asarray(days_back[~np.isnan(rates).any(axis=1)])


def _distances(known: History, present: int, days_back: Ints, likeness: LikenessParams) -> Floats:
    """Return each earlier day's distance from today, as `LikenessParams` defines it."""
    last_24_hours = present - np.arange(QUARTERS_A_DAY)
    earlier_rates = known.rates(last_24_hours - QUARTERS_A_DAY * days_back[:, None])
    mean_rate = np.nanmean(known.reported) or 1
    differences = _with_gaps_filled(np.abs(earlier_rates - known.rates(last_24_hours)) / mean_rate)
    years = days_back / _DAYS_A_YEAR
    return np.asarray(
        differences[:, 0]
        + likeness.past_day * differences.mean(axis=1)
        + likeness.season * np.sin(np.pi * years) ** 2
        + likeness.age * years
    )


def _with_gaps_filled(differences: Floats) -> Floats:
    """Replace each NaN by its quarter's mean over the days, so that a gap is no advantage."""
    unknown = np.isnan(differences)
    quarter_means = np.nansum(differences, axis=0) / np.maximum((~unknown).sum(axis=0), 1)
    return np.where(unknown, quarter_means, differences)
