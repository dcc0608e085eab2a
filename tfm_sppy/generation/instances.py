"""Seeded instances of any size, after the thesis's section 3.1.3.

Made-up flights with the costs and bounds of the thesis's sections 3.1.3.2 and 3.1.3.3.

Made-up forecasts after the thesis's sections 3.1.3.4 and 4.1.2: a period is good or bad.
"""

from collections import Counter
from collections.abc import Sequence
from numbers import Integral, Real
from random import Random
from statistics import fmean
from typing import NamedTuple

from tfm_sppy.errors import InputError
from tfm_sppy.generation.random_network import Grid, draw_storms, with_rotations, with_routes
from tfm_sppy.problem.flight import Flight, Trip
from tfm_sppy.problem.forecast import (
    Branch,
    Forecast,
    Independent,
    IndependentPeriod,
    Update,
    Weather,
)
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.size_limits import (
    MAX_COST_LIST,
    MAX_FLIGHTS,
    MAX_MEMBERS,
    MAX_NETWORK_FLIGHTS,
    MAX_PERIODS,
    MAX_RESOURCES,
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


_MOST_CAPACITIES = 10_000_000
"""More would not fit in an instance file."""
_LONGEST_JOURNEY = 3 * MAX_COST_LIST


def generate(
    *,
    flights: int = 30,
    periods: int = 10,
    storm_periods: int | None = None,
    congestion: float = 0.75,
    update_period: int | None = None,
    longest_ground_delay: int = 2,
    longest_hold: int = 2,
    distinct_costs: bool = False,
    seed: int = 0,
    sectors: int | None = None,
    members: int = 16,
    rotations: bool = False,
) -> Instance:
    """Make up an instance. The same arguments give the same one.

    Args:
        flights: How many. Their arrivals are spread at random, and capacity follows them.
        periods: The length of the forecast, within which every flight enters the sector.
        storm_periods: How many periods, in the middle, may be good or bad; by default all.
            There are 2 to this power scenarios for each branch.
        congestion: From 0, where good weather has room for twice the demand, to 1, where it has
            room for just the demand and bad weather for about a third.
        update_period: Makes three stages: in this period the planner learns which of two
            forecasts holds. The first is the one that two stages would have.
        longest_ground_delay: Each flight's bound, in periods, is drawn from 0 to this.
        longest_hold: Likewise for holding.
        distinct_costs: Gives each flight delay and diversion costs of its own, not its class's.
        seed: Another seed gives another instance.
        sectors: Makes a network, with this many sectors in a grid. Storms then take up to
            `congestion` of a sector's capacity, and `storm_periods` is not used.
        members: In each of a network's forecasts.
        rotations: Gives a network's flights aircraft, which fly round trips. More `periods` make
            longer rotations.
    """
    _check("flights", flights, 0, MAX_FLIGHTS if sectors is None else MAX_NETWORK_FLIGHTS)
    if rotations and sectors is None:
        raise InputError("--rotations is for a network; give --sectors too")
    _check("periods", periods, 1, MAX_PERIODS)
    stormy = periods if storm_periods is None else storm_periods
    _check("storm-periods", stormy, 0, periods)
    _check("congestion", congestion, 0, 1, Real)
    _check("longest-ground-delay", longest_ground_delay, 0, MAX_COST_LIST)
    _check("longest-hold", longest_hold, 0, MAX_COST_LIST)
    horizon = range(1 + ENROUTE.start, 1 + ENROUTE.start + periods)
    if update_period is not None:
        _check("update-period", update_period, 1, horizon[-1])

    def stream(purpose: str) -> Random:
        """Each part draws on its own, so that changing one leaves the others as they were."""
        return Random(f"{seed} {purpose}")

    longest = LongestWaits(longest_ground_delay, longest_hold)
    bounds, aircraft, costs = stream("bounds"), stream("aircraft"), stream("costs")
    schedule = [
        draw_flight(number, trip, draw_bounds(longest, bounds), horizon, aircraft)
        for number, trip in enumerate(_draw_trips(flights, horizon, stream("schedule")))
    ]
    if distinct_costs:
        schedule = [with_own_costs(flight, costs) for flight in schedule]
    name = f"generated-{flights}-{seed}"
    if sectors is not None:
        _check("sectors", sectors, 1, MAX_RESOURCES)
        _check("members", members, 1, min(MAX_MEMBERS, _MOST_CAPACITIES // (sectors * periods)))
        _check("periods", periods, 1, MAX_PERIODS - _LONGEST_JOURNEY)
        grid, routes = Grid(sectors), stream("routes")
        if rotations:
            schedule, linked = with_rotations(schedule, grid, routes)
        else:
            schedule, linked = [with_routes(flight, grid, routes) for flight in schedule], []
        storms = (
            draw_storms(schedule, grid, members, congestion, stream(f"storm {i}")) for i in (1, 2)
        )
        drawn = next(storms) if update_period is None else either(update_period, *storms)
        return Instance(name=name, flights=tuple(schedule), rotations=tuple(linked), forecast=drawn)
    storm = horizon[(periods - stormy) // 2 :][:stormy]
    first, second = (
        draw_weather(schedule, horizon, storm, congestion, stream(f"weather {i}")) for i in (1, 2)
    )
    forecast: Forecast = first if update_period is None else either(update_period, first, second)
    return Instance(name=name, flights=tuple(schedule), forecast=forecast)


def _draw_trips(count: int, horizon: range, rng: Random) -> list[Trip]:
    # The last periods are left for flights that are late.
    scheduled = horizon[: len(horizon) - min(len(horizon) // 4, 2)]
    arrivals = (rng.choice(scheduled) for _ in range(count))
    return sorted(Trip(max(arrival - rng.choice(ENROUTE), 1), arrival) for arrival in arrivals)


def _check(flag: str, value: float, least: int, most: int, kind: type = Integral) -> None:
    if not (isinstance(value, kind) and least <= value <= most):
        what = "a whole number" if kind is Integral else "a number"
        raise InputError(f"--{flag}: should be {what} from {least} to {most:,}, but is {value!r}")
