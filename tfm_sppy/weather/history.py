"""An airport's past arrival rates, quarter hour by quarter hour on its own clock."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from tfm_sppy.arrays import Floats, Ints

QUARTER_MINUTES = 15
QUARTER = timedelta(minutes=QUARTER_MINUTES)
QUARTERS_AN_HOUR, QUARTERS_A_DAY = 4, 96

LONGEST_ROW_HOURS = 3
"""A row holds until the next begins, but no longer than this. It bridges the spring's lost hour."""


@dataclass(frozen=True, eq=False)
class History:
    """Every day has 96 quarters, whatever the clocks do, so that days can be laid side by side."""

    start: datetime
    """A midnight."""
    reported: Floats
    """The hourly rate of the row that begins in each quarter, or NaN where none does."""

    def quarter(self, wall: datetime) -> int:
        return (wall - self.start) // QUARTER

    def until(self, now: datetime) -> "History":
        """What was known then: no row that begins later."""
        return History(self.start, self.reported[: max(self.quarter(now) + 1, 0)])

    @cached_property
    def row_quarters(self) -> int:
        """How long a row is meant to last: an hour, if all begin on the hour."""
        on_the_hour = (self._rows % QUARTERS_AN_HOUR == 0).all()
        return QUARTERS_AN_HOUR if on_the_hour else 1

    def rates(self, quarters: Ints) -> Floats:
        """The hourly rate in force in each of these quarters, or NaN in a gap."""
        if not len(self._rows):
            return np.full(quarters.shape, np.nan)
        latest = self._rows[np.searchsorted(self._rows, quarters, "right") - 1]
        in_force = (latest <= quarters) & (quarters < latest + LONGEST_ROW_HOURS * QUARTERS_AN_HOUR)
        return np.where(in_force, self.reported[latest], np.nan)

    @cached_property
    def _rows(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.reported))
