"""Seeded instances of any size, after the thesis's section 3.1.3.

Made-up flights with the costs and bounds of the thesis's sections 3.1.3.2 and 3.1.3.3.

Made-up forecasts after the thesis's sections 3.1.3.4 and 4.1.2: a period is good or bad.
"""

from numbers import Integral, Real
from random import Random

from tfm_sppy.errors import InputError
from tfm_sppy.generation.random_network import Grid, draw_storms, with_rotations, with_routes
from tfm_sppy.generation.random_sector import (
    ENROUTE,
    LongestWaits,
    draw_bounds,
    draw_flight,
    draw_weather,
    either,
    with_own_costs,
)
from tfm_sppy.problem.flight import Trip
from tfm_sppy.problem.forecast import (
    Forecast,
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
