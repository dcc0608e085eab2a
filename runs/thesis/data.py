"""Generated data with the flight counts, periods and scenarios of the thesis's Tables 7 and 25.

As there, an instance is the next smaller one plus the flights of one more departure period, and
data sets share the flights but differ in their bounds and their weather.
"""

from functools import cache
from itertools import accumulate
from random import Random
from typing import NamedTuple

from tfm_sppy import Flight, Independent, Instance
from tfm_sppy.generation.random_sector import (
    ENROUTE,
    LongestWaits,
    draw_bounds,
    draw_flight,
    draw_weather,
    either,
)
from tfm_sppy.problem.flight import Trip


class Wave(NamedTuple):
    """The flights that are scheduled to leave in one period."""

    flights: int
    last_arrival: int
    """As scheduled. It gives the rolling horizon the iterations of Tables 13 to 15."""
    last_entry: int


_WAVES = (
    Wave(22, 9, 13),
    Wave(5, 9, 13),
    Wave(1, 11, 14),
    Wave(3, 12, 16),
    Wave(4, 13, 17),
    Wave(9, 14, 17),
    Wave(8, 14, 18),
    Wave(8, 16, 19),
)
_WAVE_ENDING_AT = dict(zip(accumulate(wave.flights for wave in _WAVES), _WAVES, strict=True))
_FIRST_ENTRY = 4
_LONGEST = LongestWaits(ground_delay=2, hold=2)
# The thesis mixes high and low congestion. Its first data set is a congested one.
_CONGESTION = (0.9, 0.6, 0.3, 0.2, 1.0, 0.95, 0.1, 0.4, 0.7, 0.8)


class Case(NamedTuple):
    """Names an instance."""

    flights: int
    data_set: int = 1
    update_period: int | None = None

    @classmethod
    def of(cls, flights: int, stages: int) -> "Case":
        """The first data set. In the thesis's three stages the update comes in period 1."""
        return cls(flights, update_period=1 if stages == 3 else None)

    @property
    def name(self) -> str:
        update = f"-update{self.update_period}" if self.update_period else ""
        return f"{self.flights}flights-set{self.data_set}{update}"


@cache
def instance_of(case: Case) -> Instance:
    periods = _WAVE_ENDING_AT[case.flights].last_entry - _FIRST_ENTRY + 1
    first, second = (_weather(case.data_set, branch, periods) for branch in (1, 2))
    return Instance(
        name=case.name,
        flights=_flights(case.data_set)[: case.flights],
        forecast=either(case.update_period, first, second) if case.update_period else first,
    )


def _flights(data_set: int) -> tuple[Flight, ...]:
    schedule, aircraft, limits = Random("schedule"), Random("aircraft"), Random(data_set)
    flights: list[Flight] = []
    for departure, wave in enumerate(_WAVES, 1):
        arrivals = range(departure + ENROUTE.start, wave.last_arrival + 1)
        drawn = [
            (schedule.choice(arrivals), draw_bounds(_LONGEST, limits)) for _ in range(wave.flights)
        ]
        # One flight at each edge makes the periods exactly the thesis's.
        drawn[0] = arrivals[0], drawn[0][1]
        drawn[-1] = arrivals[-1], _LONGEST
        periods = range(_FIRST_ENTRY, wave.last_entry + 1)
        for arrival, bounds in drawn:
            trip = Trip(departure, arrival)
            flights.append(draw_flight(len(flights), trip, bounds, periods, aircraft))
    return tuple(flights)


def _weather(data_set: int, branch: int, periods: int) -> Independent:
    """The first periods of the largest instance's forecast."""
    horizon = range(_FIRST_ENTRY, _WAVES[-1].last_entry + 1)
    flights, congestion = _flights(data_set), _CONGESTION[data_set - 1]
    rng = Random(f"{data_set} weather {branch}")
    # In Table 7 the first 22 flights bear most of the cost, so the worst weather comes first.
    early = draw_weather(flights[: _WAVES[0].flights], horizon, horizon, congestion, rng).periods
    late = draw_weather(flights, horizon, horizon, congestion / 2, rng).periods
    turn = horizon.index(_WAVES[0].last_arrival) + 1
    return Independent(first_period=_FIRST_ENTRY, periods=(early[:turn] + late[turn:])[:periods])
