"""An airport's past arrival rates, quarter hour by quarter hour on its own clock."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from tfm_sppy.arrays import Floats, Ints

QUARTER_MINUTES = 15
QUARTER = timedelta(minutes=QUARTER_MINUTES)
QUARTERS_AN_HOUR = 4
QUARTERS_A_DAY = 96

LONGEST_ROW_HOURS = 3
"""A row's rate holds until the next row begins, but for no longer than this.

That bridges short gaps, and the hour that the clocks skip in spring.
"""


@dataclass(frozen=True, eq=False)
class History:
    """The rows of a table of arrival rates, placed by the quarter hour in which each begins.

    Every day has 96 quarters, even when the clocks change, so that days can be laid side by side.

    Attributes:
        start: The midnight at which quarter 0 begins.
        reported: The hourly rate of the row that begins in each quarter, or NaN where none does.
    """

    start: datetime
    reported: Floats

    def quarter(self, wall: datetime) -> int:
        """Return the number of the quarter that contains a time on the airport's clock."""
        return (wall - self.start) // QUARTER

    def until(self, now: datetime) -> "History":
        """Return the history as it was known at a time, without the rows that begin later."""
        return History(self.start, self.reported[: max(self.quarter(now) + 1, 0)])

    @cached_property
    def row_quarters(self) -> int:
        """The quarters that a row is meant to last: four if all begin on the hour, or else one."""
        on_the_hour = (self._row_starts % QUARTERS_AN_HOUR == 0).all()
        return QUARTERS_AN_HOUR if on_the_hour else 1

    def rates(self, quarters: Ints) -> Floats:
        """Return the hourly rate in force in each of these quarters, or NaN in a gap."""
        if not len(self._row_starts):
            return np.full(quarters.shape, np.nan)
        latest = self._row_starts[np.searchsorted(self._row_starts, quarters, "right") - 1]
        in_force = (latest <= quarters) & (quarters < latest + LONGEST_ROW_HOURS * QUARTERS_AN_HOUR)
        return np.where(in_force, self.reported[latest], np.nan)

    @cached_property
    def _row_starts(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.reported))
