"""What the stochastic plan saved against a rival, and how sure the mean of that is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.analysis.replay.simulation import DayCosts
from tfm_sppy.arrays import Floats

CONFIDENCE = 0.95
FEWEST_DAYS = 10
"""With fewer, resampling says too little to give an interval."""

_RESAMPLES = 10_000


class Saving(NamedTuple):
    """The rival's cost less the stochastic plan's, over the days of a replay."""

    mean: float
    interval: tuple[float, float] | None
    """For the mean, with 95% confidence."""
    days_won: int
    days_lost: int

    @property
    def in_doubt(self) -> bool:
        """Whether the interval includes no saving at all."""
        return self.interval is not None and self.interval[0] <= 0 <= self.interval[1]


def saving_against(rival: str, days: Sequence[DayCosts]) -> Saving:
    saved = np.array([getattr(day, rival) - day.stochastic for day in days])
    interval = _interval(saved) if len(saved) >= FEWEST_DAYS else None
    return Saving(float(saved.mean()), interval, int((saved > 0).sum()), int((saved < 0).sum()))


def _interval(saved: Floats) -> tuple[float, float]:
    """The circular block bootstrap (Politis and Romano, 1992).

    A few bad days make most of the saving, and they come in spells, so runs of days are resampled.
    """
    count = len(saved)
    run = round(math.cbrt(count))
    starts = np.random.default_rng(0).integers(count, size=(_RESAMPLES, math.ceil(count / run), 1))
    drawn = (starts + np.arange(run)).reshape(_RESAMPLES, -1)[:, :count] % count
    low, high = np.quantile(saved[drawn].mean(axis=1), [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(low), float(high)
