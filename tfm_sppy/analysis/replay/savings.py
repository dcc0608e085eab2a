"""What the stochastic plan saved against a rival, with a confidence interval for the mean."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.analysis.replay.simulation import DayCosts
from tfm_sppy.arrays import Floats

CONFIDENCE = 0.95
"""The confidence level of the interval."""
FEWEST_DAYS = 10
"""With fewer days than this, resampling says too little to give an interval."""

_RESAMPLES = 10_000
"""The bootstrap draws this many resamples."""


class Saving(NamedTuple):
    """A rival's cost less the stochastic plan's, over the days of a replay.

    Attributes:
        mean: The saving on the mean day.
        interval: A 95% confidence interval for that mean, or None with fewer than ten days.
        days_won: The days on which the stochastic plan cost less.
        days_lost: The days on which it cost more.
    """

    mean: float
    interval: tuple[float, float] | None
    days_won: int
    days_lost: int

    @property
    def in_doubt(self) -> bool:
        """Whether the interval includes zero."""
        return self.interval is not None and self.interval[0] <= 0 <= self.interval[1]


def saving_against(rival: str, days: Sequence[DayCosts]) -> Saving:
    """Return the saving against the rival with this key, over days that are in order of date."""
    saved = np.array([getattr(day, rival) - day.stochastic for day in days])
    interval = _bootstrap_interval(saved) if len(saved) >= FEWEST_DAYS else None
    return Saving(float(saved.mean()), interval, int((saved > 0).sum()), int((saved < 0).sum()))


def _bootstrap_interval(saved: Floats) -> tuple[float, float]:
    """Find an interval for the mean by the circular block bootstrap (Politis and Romano, 1992)."""
    # A few bad days make most of the saving, and they often follow one another. So blocks of
    # consecutive days are resampled, rather than single days.
    days = len(saved)
    block_length = round(math.cbrt(days))
    blocks = math.ceil(days / block_length)
    starts = np.random.default_rng(0).integers(days, size=(_RESAMPLES, blocks, 1))
    resamples = (starts + np.arange(block_length)).reshape(_RESAMPLES, -1)[:, :days] % days
    means = saved[resamples].mean(axis=1)
    low, high = np.quantile(means, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(low), float(high)
