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
    even_update,
)
from tfm_sppy.problem.flight import Trip


class Departures(NamedTuple):
    """The flights that are scheduled to leave in one period.

    Attributes:
        flights: Their number.
        last_arrival: Their latest scheduled arrival, chosen so that the rolling horizon has the
            iterations of Tables 13 to 15.
        last_entry: The last period in which any of them may enter the sector.
    """

    flights: int
    last_arrival: int
    last_entry: int


_DEPARTURES = (
    Departures(22, 9, 13),
    Departures(5, 9, 13),
    Departures(1, 11, 14),
    Departures(3, 12, 16),
    Departures(4, 13, 17),
    Departures(9, 14, 17),
    Departures(8, 14, 18),
    Departures(8, 16, 19),
)
_LAST_DEPARTURES = dict(zip(accumulate(d.flights for d in _DEPARTURES), _DEPARTURES, strict=True))
"""For each instance's number of flights, the last departures that it includes."""

_FIRST_ENTRY = 4
_LONGEST = LongestWaits(ground_delay=2, hold=2)
# Each data set's congestion. The thesis mixes high and low, and its first is congested.
_CONGESTION = (0.9, 0.6, 0.3, 0.2, 1.0, 0.95, 0.1, 0.4, 0.7, 0.8)


class Case(NamedTuple):
    """Identifies an instance by its size, its data set, and the period of its update, if any."""

    flights: int
    data_set: int = 1
    update_period: int | None = None

    @classmethod
    def of(cls, flights: int, stages: int) -> "Case":
        """Return a case of the first data set. Three stages have an update in period 1."""
        return cls(flights, update_period=1 if stages == 3 else None)

    @property
    def name(self) -> str:
        """The instance's name, with which its measurements' files begin."""
        update = f"-update{self.update_period}" if self.update_period else ""
        return f"{self.flights}flights-set{self.data_set}{update}"


@cache
def instance_of(case: Case) -> Instance:
    """Generate the instance of a case."""
    periods = _LAST_DEPARTURES[case.flights].last_entry - _FIRST_ENTRY + 1
    first, second = (_weather(case.data_set, branch, periods) for branch in (1, 2))
    return Instance(
        name=case.name,
        flights=_flights(case.data_set)[: case.flights],
        forecast=even_update(case.update_period, first, second) if case.update_period else first,
    )


def _flights(data_set: int) -> tuple[Flight, ...]:
    schedule_rng, aircraft_rng = Random("schedule"), Random("aircraft")
    bounds_rng = Random(data_set)
    flights: list[Flight] = []
    for departure, departures in enumerate(_DEPARTURES, 1):
        arrivals = range(departure + ENROUTE.start, departures.last_arrival + 1)
        drawn = [
            (schedule_rng.choice(arrivals), draw_bounds(_LONGEST, bounds_rng))
            for _ in range(departures.flights)
        ]
        # One flight at each edge makes the periods exactly the thesis's.
        drawn[0] = arrivals[0], drawn[0][1]
        drawn[-1] = arrivals[-1], _LONGEST
        periods = range(_FIRST_ENTRY, departures.last_entry + 1)
        for arrival, bounds in drawn:
            trip = Trip(departure, arrival)
            flights.append(draw_flight(len(flights), trip, bounds, periods, aircraft_rng))
    return tuple(flights)


def _weather(data_set: int, branch: int, periods: int) -> Independent:
    """Return the first periods of the largest instance's forecast."""
    horizon = range(_FIRST_ENTRY, _DEPARTURES[-1].last_entry + 1)
    flights, congestion = _flights(data_set), _CONGESTION[data_set - 1]
    rng = Random(f"{data_set} weather {branch}")
    # In Table 7 the first 22 flights bear most of the cost, so the worst weather comes first.
    first_flights = flights[: _DEPARTURES[0].flights]
    early = draw_weather(first_flights, horizon, horizon, congestion, rng).periods
    late = draw_weather(flights, horizon, horizon, congestion / 2, rng).periods
    split = horizon.index(_DEPARTURES[0].last_arrival) + 1
    return Independent(first_period=_FIRST_ENTRY, periods=(early[:split] + late[split:])[:periods])
