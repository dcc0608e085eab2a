"""Draw flights and a single sector's weather at random, as the thesis does.

The flights have the costs and bounds of its sections 3.1.3.2 and 3.1.3.3. In the forecasts, which
follow sections 3.1.3.4 and 4.1.2, each period is independently good or bad.
"""

from collections import Counter
from collections.abc import Sequence
from random import Random
from statistics import fmean
from typing import NamedTuple

from tfm_sppy.problem.flight import Flight, Trip
from tfm_sppy.problem.forecast import Branch, Independent, IndependentPeriod, Update, Weather
from tfm_sppy.problem.thesis_costs import (
    DIVERT_COST,
    NARROW_GROUND,
    NARROW_HOLD,
    WIDE_GROUND,
    WIDE_HOLD,
)


class AircraftClass(NamedTuple):
    """The costs of one class of aircraft.

    The delay costs are those of the thesis's Tables 4 and 5. It gives no figures for the rest.

    Attributes:
        ground_costs: The total cost of a ground delay of 1, 2 and more periods.
        hold_costs: The same for holding in the air.
        seats: The seats, from which the passengers' part of a cancellation's cost follows.
        crew_cost: The crew's part of a cancellation's cost.
        speed_cost: The extra fuel for arriving one period late, on a flight of one period.
    """

    ground_costs: tuple[int, ...]
    hold_costs: tuple[int, ...]
    seats: int
    crew_cost: int
    speed_cost: int


NARROW_BODY = AircraftClass(
    ground_costs=NARROW_GROUND,
    hold_costs=NARROW_HOLD,
    seats=150,
    crew_cost=2000,
    speed_cost=240,
)
WIDE_BODY = AircraftClass(
    ground_costs=WIDE_GROUND,
    hold_costs=WIDE_HOLD,
    seats=260,
    crew_cost=4500,
    speed_cost=500,
)
ENROUTE = range(3, 9)
"""The periods from departure to the sector, which come to two hours at most."""

_WIDE_BODY_SHARE = 0.2

_MEAL_COST, _HOTEL_COST = 10, 70
"""A cancellation costs a meal for each passenger, and a hotel for each one who connects."""

_SPEED_UP_FUEL = 4
"""Gaining a period burns this many times the fuel of losing one."""


_NEIGHBOURS = 2
"""Capacity follows the demand of this many periods on either side."""


class LongestWaits(NamedTuple):
    """The most periods for which a flight may wait on the ground and hold in the air."""

    ground_delay: int
    hold: int


def draw_bounds(longest: LongestWaits, rng: Random) -> LongestWaits:
    """Draw a flight's longest waits, each uniformly from 0 to the given one."""
    return LongestWaits(rng.randint(0, longest.ground_delay), rng.randint(0, longest.hold))


def draw_flight(
    number: int, trip: Trip, bounds: LongestWaits, periods: range, rng: Random
) -> Flight:
    """Draw a flight's aircraft class, carrier and costs.

    Args:
        number: The flight's position in the schedule, from which its id is made.
        trip: Its scheduled departure and arrival.
        bounds: Its longest waits. They are cut so that it always enters within `periods`.
        periods: The periods of the forecast.
        rng: The source of random numbers.

    Returns:
        The flight.
    """
    aircraft = WIDE_BODY if rng.random() < _WIDE_BODY_SHARE else NARROW_BODY
    carrier = "DL" if rng.random() < 0.8 else "AA"
    passengers, connecting = aircraft.seats * rng.uniform(0.65, 0.95), rng.uniform(0.3, 0.7)
    enroute, spare_periods = trip.arrival - trip.departure, periods[-1] - trip.arrival
    hold = min(bounds.hold, spare_periods)
    ground = min(bounds.ground_delay, spare_periods - hold)
    # A longer flight has more time in which to gain or lose a period.
    late = min(enroute // 4, spare_periods - hold - ground)
    early = min(enroute // 7, trip.arrival - periods[0])
    fuel = aircraft.speed_cost * rng.uniform(0.8, 1.2) / enroute
    return Flight(
        id=f"{carrier}{100 + number}",
        carrier=carrier,
        departure=trip.departure,
        enroute=enroute,
        ground_costs=_extrapolated(aircraft.ground_costs, ground),
        early_costs=tuple(round(_SPEED_UP_FUEL * fuel * k**2) for k in range(1, early + 1)),
        late_costs=tuple(round(fuel * k**2) for k in range(1, late + 1)),
        hold_costs=_extrapolated(aircraft.hold_costs, hold),
        cancel_cost=round(
            aircraft.crew_cost + passengers * (_MEAL_COST + connecting * _HOTEL_COST)
        ),
        divert_cost=DIVERT_COST,
    )


def with_distinct_costs(flight: Flight, rng: Random) -> Flight:
    """Return the flight with its delay and diversion costs each changed by up to a fifth."""

    def perturbed(*costs: float) -> tuple[float, ...]:
        factor = rng.uniform(0.8, 1.2)
        return tuple(round(cost * factor, 2) for cost in costs)

    changes = {
        "ground_costs": perturbed(*flight.ground_costs),
        "hold_costs": perturbed(*flight.hold_costs),
        "divert_cost": perturbed(flight.divert_cost)[0],
    }
    return flight.model_copy(update=changes)


def draw_weather(
    flights: Sequence[Flight], periods: range, storm: range, congestion: float, rng: Random
) -> Independent:
    """Draw a good and a bad capacity for each period, in proportion to the demand.

    Args:
        flights: The flights, whose scheduled arrivals are the demand.
        periods: The periods of the forecast.
        storm: The periods that may be bad. The others are certain to be good.
        congestion: The load, from 0 to 1, as `generate` describes it.
        rng: The source of random numbers.

    Returns:
        A forecast whose periods are independent.
    """
    drawn = []
    for period, demand in zip(periods, _demand(flights, periods), strict=True):
        good = max(round(demand * (2 - congestion) * rng.uniform(0.85, 1.15)), 1)
        bad = min(round(good * (0.7 - 0.35 * congestion) * rng.uniform(0.8, 1.2)), good - 1)
        percent_bad = rng.randint(5, 50)
        drawn.append(
            IndependentPeriod(
                capacity=(good, bad), probability=((100 - percent_bad) / 100, percent_bad / 100)
            )
            if period in storm
            else IndependentPeriod(capacity=(good,), probability=(1.0,))
        )
    return Independent(first_period=periods.start, periods=tuple(drawn))


def even_update(period: int, one: Weather, other: Weather) -> Update:
    """Return an update that brings either of two forecasts, with equal probability."""
    branches = (Branch(probability=0.5, forecast=weather) for weather in (one, other))
    return Update(period=period, branches=tuple(branches))


def _extrapolated(table: tuple[int, ...], length: int) -> tuple[int, ...]:
    """Return a table's first entries, continued by the parabola through its last three."""
    costs = list(table)
    while len(costs) < length:
        costs.append(3 * costs[-1] - 3 * costs[-2] + costs[-3])
    return tuple(costs[:length])


def _demand(flights: Sequence[Flight], periods: range) -> list[float]:
    """Return the smoothed arrivals in each period, kept up after the last for late flights."""
    arrivals = Counter(flight.arrival for flight in flights)
    first, last = min(arrivals, default=0), max(arrivals, default=0)
    nearest = (min(max(period, first), last) for period in periods)
    return [
        fmean(
            arrivals[t] for t in range(max(p - _NEIGHBOURS, first), min(p + _NEIGHBOURS, last) + 1)
        )
        for p in nearest
    ]
