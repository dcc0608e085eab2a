"""Made-up flights and forecasts."""

from collections import Counter
from collections.abc import Sequence
from random import Random
from statistics import fmean
from typing import NamedTuple

from tfm_sppy.problem.flight import Flight, Trip
from tfm_sppy.problem.forecast import (
    Branch,
    Independent,
    IndependentPeriod,
    Update,
    Weather,
)
from tfm_sppy.problem.thesis_costs import (
    DIVERT_COST,
    NARROW_GROUND,
    NARROW_HOLD,
    WIDE_GROUND,
    WIDE_HOLD,
)


class Aircraft(NamedTuple):
    """Delay costs are the thesis's Tables 4 and 5. It gives no figures for the rest."""

    ground_costs: tuple[int, ...]
    hold_costs: tuple[int, ...]
    seats: int
    crew_cost: int
    speed_cost: int
    """The fuel for one period's delay, on a flight of one period."""


NARROW_BODY = Aircraft(
    ground_costs=NARROW_GROUND,
    hold_costs=NARROW_HOLD,
    seats=150,
    crew_cost=2000,
    speed_cost=240,
)
WIDE_BODY = Aircraft(
    ground_costs=WIDE_GROUND,
    hold_costs=WIDE_HOLD,
    seats=260,
    crew_cost=4500,
    speed_cost=500,
)
ENROUTE = range(3, 9)
"""Periods from departure to the sector: up to two hours."""

_WIDE_SHARE = 0.2
_MEAL, _HOTEL = 10, 70
_HURRY = 4
"""Gaining a period burns this many times the fuel of losing one."""


class LongestWaits(NamedTuple):
    """The most periods for which a flight may wait on the ground and hold in the air."""

    ground_delay: int
    hold: int


def draw_bounds(longest: LongestWaits, rng: Random) -> LongestWaits:
    return LongestWaits(rng.randint(0, longest.ground_delay), rng.randint(0, longest.hold))


def draw_flight(
    number: int, trip: Trip, bounds: LongestWaits, periods: range, rng: Random
) -> Flight:
    """A flight scheduled to make this trip, its bounds cut so that it enters within `periods`."""
    aircraft = WIDE_BODY if rng.random() < _WIDE_SHARE else NARROW_BODY
    carrier = "DL" if rng.random() < 0.8 else "AA"
    passengers, connecting = aircraft.seats * rng.uniform(0.65, 0.95), rng.uniform(0.3, 0.7)
    enroute, room = trip.arrival - trip.departure, periods[-1] - trip.arrival
    hold = min(bounds.hold, room)
    ground = min(bounds.ground_delay, room - hold)
    # A longer flight has more time in which to gain or lose a period.
    late = min(enroute // 4, room - hold - ground)
    early = min(enroute // 7, trip.arrival - periods[0])
    fuel = aircraft.speed_cost * rng.uniform(0.8, 1.2) / enroute
    return Flight(
        id=f"{carrier}{100 + number}",
        carrier=carrier,
        departure=trip.departure,
        enroute=enroute,
        ground_costs=_continued(aircraft.ground_costs, ground),
        early_costs=tuple(round(_HURRY * fuel * k**2) for k in range(1, early + 1)),
        late_costs=tuple(round(fuel * k**2) for k in range(1, late + 1)),
        hold_costs=_continued(aircraft.hold_costs, hold),
        cancel_cost=round(aircraft.crew_cost + passengers * (_MEAL + connecting * _HOTEL)),
        divert_cost=DIVERT_COST,
    )


def with_own_costs(flight: Flight, rng: Random) -> Flight:
    """The flight with its delay and diversion costs each moved by up to a fifth."""

    def moved(*costs: float) -> tuple[float, ...]:
        factor = rng.uniform(0.8, 1.2)
        return tuple(round(cost * factor, 2) for cost in costs)

    changes = {
        "ground_costs": moved(*flight.ground_costs),
        "hold_costs": moved(*flight.hold_costs),
        "divert_cost": moved(flight.divert_cost)[0],
    }
    return flight.model_copy(update=changes)


def _continued(table: tuple[int, ...], length: int) -> tuple[int, ...]:
    """The table's first entries. Past its leaf, the parabola through its last three goes on."""
    costs = list(table)
    while len(costs) < length:
        costs.append(3 * costs[-1] - 3 * costs[-2] + costs[-3])
    return tuple(costs[:length])


_NEIGHBOURS = 2
"""Capacity follows the demand of this many periods either side."""


def draw_weather(
    flights: Sequence[Flight], periods: range, storm: range, congestion: float, rng: Random
) -> Independent:
    """Capacities that follow demand. Outside the storm the weather is certain to be good."""
    drawn = []
    for period, demand in zip(periods, _demand(flights, periods), strict=True):
        good = max(round(demand * (2 - congestion) * rng.uniform(0.85, 1.15)), 1)
        bad = min(round(good * (0.7 - 0.35 * congestion) * rng.uniform(0.8, 1.2)), good - 1)
        risk = rng.randint(5, 50)
        drawn.append(
            IndependentPeriod(capacity=(good, bad), probability=((100 - risk) / 100, risk / 100))
            if period in storm
            else IndependentPeriod(capacity=(good,), probability=(1.0,))
        )
    return Independent(first_period=periods.start, periods=tuple(drawn))


def either(period: int, one: Weather, other: Weather) -> Update:
    """An update that brings each forecast with equal chance."""
    branches = (Branch(probability=0.5, forecast=weather) for weather in (one, other))
    return Update(period=period, branches=tuple(branches))


def _demand(flights: Sequence[Flight], periods: range) -> list[float]:
    """Arrivals per period, smoothed. Late flights need slots after the last scheduled one too."""
    arrivals = Counter(flight.arrival for flight in flights)
    first, last = min(arrivals, default=0), max(arrivals, default=0)
    nearest = (min(max(period, first), last) for period in periods)
    return [
        fmean(
            arrivals[t] for t in range(max(p - _NEIGHBOURS, first), min(p + _NEIGHBOURS, last) + 1)
        )
        for p in nearest
    ]
