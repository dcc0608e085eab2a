"""Generate seeded instances of any size, after section 3.1.3 of the thesis."""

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
    even_update,
    with_distinct_costs,
)
from tfm_sppy.problem.flight import Trip
from tfm_sppy.problem.forecast import Weather
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import Rotation
from tfm_sppy.problem.size_limits import (
    MAX_COST_LIST,
    MAX_FLIGHTS,
    MAX_MEMBERS,
    MAX_NETWORK_FLIGHTS,
    MAX_PERIODS,
    MAX_RESOURCES,
)

_MAX_CAPACITIES = 10_000_000
"""An ensemble with more capacities than this would not fit in an instance file."""

_LONGEST_OVERRUN = 3 * MAX_COST_LIST
"""A network's forecast may run this many periods past `periods`, to cover the latest flights."""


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
    """Make up an instance. The same arguments always give the same one.

    Args:
        flights: The number of flights. Their arrivals are spread at random, and capacity follows
            them.
        periods: The length of the forecast, within which every flight enters the sector.
        storm_periods: The number of periods, in the middle, that may be good or bad. By default
            all may. Each branch has 2 to this power scenarios.
        congestion: The load. At 0, good weather has room for twice the demand. At 1, it has room
            for just the demand, and bad weather has room for about a third.
        update_period: The period in which the planner learns which of two forecasts holds, which
            makes three stages. The first forecast is the one that two stages would have.
        longest_ground_delay: Each flight's longest ground delay, in periods, is drawn from 0 to
            this.
        longest_hold: Each flight's longest hold, in periods, is drawn from 0 to this.
        distinct_costs: Whether each flight's delay and diversion costs differ from its class's.
        seed: The seed of the random numbers. Another seed gives another instance.
        sectors: The number of sectors in a grid, which makes a network. Storms then take up to
            `congestion` of a sector's capacity, and `storm_periods` is not used.
        members: The number of members in each of a network's forecasts.
        rotations: Whether a network's flights get aircraft, which fly round trips. More `periods`
            make longer rotations.

    Returns:
        The instance.

    Raises:
        InputError: An argument is out of range, which the message names by its flag.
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
        """Return one part's random numbers, so that changing a part leaves the others alone."""
        return Random(f"{seed} {purpose}")

    longest = LongestWaits(longest_ground_delay, longest_hold)
    bounds_rng, aircraft_rng, costs_rng = stream("bounds"), stream("aircraft"), stream("costs")
    schedule = [
        draw_flight(number, trip, draw_bounds(longest, bounds_rng), horizon, aircraft_rng)
        for number, trip in enumerate(_draw_trips(flights, horizon, stream("schedule")))
    ]
    if distinct_costs:
        schedule = [with_distinct_costs(flight, costs_rng) for flight in schedule]
    aircraft_rotations: list[Rotation] = []
    if sectors is not None:
        _check("sectors", sectors, 1, MAX_RESOURCES)
        _check("members", members, 1, min(MAX_MEMBERS, _MAX_CAPACITIES // (sectors * periods)))
        _check("periods", periods, 1, MAX_PERIODS - _LONGEST_OVERRUN)
        grid, routes_rng = Grid(sectors), stream("routes")
        if rotations:
            schedule, aircraft_rotations = with_rotations(schedule, grid, routes_rng)
        else:
            schedule = [with_routes(flight, grid, routes_rng) for flight in schedule]

    def weather(branch: int) -> Weather:
        if sectors is not None:
            return draw_storms(schedule, grid, members, congestion, stream(f"storm {branch}"))
        storm = horizon[(periods - stormy) // 2 :][:stormy]
        return draw_weather(schedule, horizon, storm, congestion, stream(f"weather {branch}"))

    first = weather(1)
    return Instance(
        name=f"generated-{flights}-{seed}",
        flights=tuple(schedule),
        rotations=tuple(aircraft_rotations),
        forecast=first if update_period is None else even_update(update_period, first, weather(2)),
    )


def _draw_trips(count: int, horizon: range, rng: Random) -> list[Trip]:
    # The last periods are left for flights that are late.
    scheduled = horizon[: len(horizon) - min(len(horizon) // 4, 2)]
    arrivals = (rng.choice(scheduled) for _ in range(count))
    return sorted(Trip(max(arrival - rng.choice(ENROUTE), 1), arrival) for arrival in arrivals)


def _check(flag: str, value: float, least: int, most: int, kind: type = Integral) -> None:
    if not (isinstance(value, kind) and least <= value <= most):
        what = "a whole number" if kind is Integral else "a number"
        raise InputError(f"--{flag}: should be {what} from {least} to {most:,}, but is {value!r}")
