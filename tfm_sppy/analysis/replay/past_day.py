"""One past day: its flights, what could be foreseen at each time, and what really came."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cached_property

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.importing.forecasts.spans import slots
from tfm_sppy.importing.timeline import Timeline
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Ensemble, Member
from tfm_sppy.weather.history import QUARTER, QUARTER_MINUTES, History
from tfm_sppy.weather.like_days import HORIZON, Likeness, like_days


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

    def forecast(self, period: int, members: int, likeness: Likeness) -> Ensemble:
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
