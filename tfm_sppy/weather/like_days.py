"""A forecast by analogy: what followed on the earlier days that were most like today so far."""

from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.errors import InputError
from tfm_sppy.weather.history import QUARTERS_A_DAY, History

MEMBERS = 30
HORIZON = timedelta(hours=30)
"""From the day's first midnight. The last flights may be delayed far into the night."""

_DAYS_A_YEAR = 365.25


class LikenessParams(NamedTuple):
    """What adds to two days' distance, beyond their latest rates' difference over the mean rate."""

    past_day: float = 0.3
    """For the same difference, averaged over the last 24 hours."""
    season: float = 0.015
    """For being half a year apart in the calendar."""
    age: float = 0.01
    """For each year gone by, as runways and procedures change."""
    bandwidth: float = 0.02
    """A member's weight falls by a factor of e over this distance."""


TUNED = LikenessParams()


class LikeDays(NamedTuple):
    """The members of a forecast, likeliest first."""

    days: list[date]
    probabilities: Floats
    start: datetime
    rates: Floats
    """Each member's hourly rate in each quarter hour from `start`."""
    informed: bool
    """Whether the history gave the rate at the time of the forecast."""


def check_members(members: int) -> None:
    if members < 1:
        raise InputError(f"--members: should be 1 or more, but is {members}")


def like_days(
    history: History,
    day: date,
    now: datetime,
    members: int = MEMBERS,
    likeness: LikenessParams = TUNED,
    horizon: timedelta = HORIZON,
) -> LikeDays:
    """The forecast for `day`, as it could be made `now`. What is known by then holds for all."""
    known, midnight = history.until(now), datetime.combine(day, time())
    start = datetime.combine(min(day, now.date()), time())
    quarters = np.arange(known.quarter(start), known.quarter(midnight + horizon))
    present = known.quarter(now)
    days_back = _whole_days_before(known, quarters, present)
    if not len(days_back):
        raise InputError(f"it has no whole day before {now:%Y-%m-%d %H:%M}")

    distances = _distances(known, present, days_back, likeness)
    nearest = np.argsort(distances, kind="stable")[:members]
    weights = np.exp((distances.min() - distances[nearest]) / likeness.bandwidth)
    rates = known.rates(quarters - QUARTERS_A_DAY * days_back[nearest, None])
    today = known.rates(quarters)
    settled = ~np.isnan(today) & (quarters // known.row_quarters <= present // known.row_quarters)
    rates[:, settled] = today[settled]
    days = [day - timedelta(days=back) for back in days_back[nearest].tolist()]
    return LikeDays(
        days, weights / weights.sum(), start, rates, bool(settled[present - quarters[0]])
    )


def _whole_days_before(known: History, quarters: Ints, present: int) -> Ints:
    """How many days back the same quarters were all over, and all reported. Latest first."""
    back = np.arange(1, quarters[0] // QUARTERS_A_DAY + 1)
    back = back[quarters[-1] - QUARTERS_A_DAY * back <= present]
    rates = known.rates(quarters - QUARTERS_A_DAY * back[:, None])
    return np.asarray(back[~np.isnan(rates).any(axis=1)])


def _distances(known: History, present: int, days_back: Ints, likeness: LikenessParams) -> Floats:
    recent = present - np.arange(QUARTERS_A_DAY)
    theirs = known.rates(recent - QUARTERS_A_DAY * days_back[:, None])
    usual = np.nanmean(known.reported) or 1
    differences = _with_gaps_filled(np.abs(theirs - known.rates(recent)) / usual)
    years = days_back / _DAYS_A_YEAR
    return np.asarray(
        differences[:, 0]
        + likeness.past_day * differences.mean(axis=1)
        + likeness.season * np.sin(np.pi * years) ** 2
        + likeness.age * years
    )


def _with_gaps_filled(differences: Floats) -> Floats:
    """An unknown difference is that quarter's mean over the days, so a gap is no advantage."""
    unknown = np.isnan(differences)
    typical = np.nansum(differences, axis=0) / np.maximum((~unknown).sum(axis=0), 1)
    return np.where(unknown, typical, differences)
