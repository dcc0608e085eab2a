"""Draw a network at random: a grid of sectors, routes across it, and storms over it."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Ensemble, Member
from tfm_sppy.problem.links import Rotation
from tfm_sppy.problem.resources import periods_of_use
from tfm_sppy.problem.route import Crossing, Reroute
from tfm_sppy.problem.size_limits import MAX_ROTATION_FLIGHTS

_LONGEST_LEG = 3
"""A flight goes at most this many rows and this many columns. It crosses a sector in a period."""

_REROUTE_SHARE = 0.4
"""The share of the flights with two possible paths that may take the second as a reroute."""

_DETOUR_COST = 350
"""A reroute costs one, two or three times this."""

_TURN_PERIODS = 2
"""An aircraft stays on the ground for at least this long between two flights."""

_STORM_RADIUS = 1.2
"""A storm covers the sectors whose centres are within this many sectors' widths of its own."""

_SECTORS_PER_STORM = 20

Square = tuple[int, int]
"""A sector's row and column in the grid."""


class _Aircraft(NamedTuple):
    base: Square
    position: Square
    flown: list[str]


class Grid:
    """Sectors in rows, as nearly square as their number allows."""

    def __init__(self, sectors: int) -> None:
        self.side = math.ceil(math.sqrt(sectors))
        self.names = {divmod(i, self.side): f"S{i + 1}" for i in range(sectors)}

    def near(self, origin: Square) -> list[Square]:
        """Return the squares that one flight can reach, including its origin."""
        return [square for square in self.names if _distance(square, origin) <= _LONGEST_LEG]

    def airport(self, square: Square) -> str:
        """Return a name that is no real airport's code, so that no map places it."""
        return f"{self.names[square]} field"

    def path(self, origin: Square, destination: Square, rows_first: bool) -> list[str]:
        """Return the sectors along one side of the squares' rectangle, and then along the other."""
        corner = (destination[0], origin[1]) if rows_first else (origin[0], destination[1])
        squares = [*_line(origin, corner), *_line(corner, destination), destination]
        return [self.names[square] for square in squares if square in self.names]


def with_routes(flight: Flight, grid: Grid, rng: Random) -> Flight:
    """Return the flight with a route between two random sectors that are not far apart."""
    origin = rng.choice(list(grid.names))
    return _routed_between(flight, origin, rng.choice(grid.near(origin)), grid, rng)


def with_rotations(
    flights: Sequence[Flight], grid: Grid, rng: Random
) -> tuple[list[Flight], list[Rotation]]:
    """Give each flight the aircraft that became ready last, or else a new one.

    Each sector has an airport. An aircraft flies out from its base and back, again and again.

    Args:
        flights: The flights, in order of departure.
        grid: The sectors.
        rng: The source of random numbers.

    Returns:
        The flights with their routes, and the rotations of the aircraft that fly several.
    """
    routed: list[Flight] = []
    fleet: list[_Aircraft] = []
    # By period, the aircraft whose turns end then; and those whose turns have ended.
    ready: defaultdict[int, list[int]] = defaultdict(list)
    waiting: list[int] = []
    period = 0
    for flight in flights:
        while period < flight.departure:
            period += 1
            waiting += ready.pop(period, ())
        if not waiting:
            base = rng.choice(list(grid.names))
            fleet.append(_Aircraft(base, base, []))
        number = waiting.pop() if waiting else len(fleet) - 1
        base, origin, flown = fleet[number]
        others = [square for square in grid.near(base) if square != base] or [base]
        destination = rng.choice(others) if origin == base else base
        airports = {"origin": grid.airport(origin), "destination": grid.airport(destination)}
        routed.append(
            _routed_between(flight.model_copy(update=airports), origin, destination, grid, rng)
        )
        fleet[number] = _Aircraft(base, destination, [*flown, flight.id])
        if len(flown) + 1 < MAX_ROTATION_FLIGHTS:
            ready[routed[-1].arrival + _TURN_PERIODS].append(number)
    rotations = [
        Rotation(
            aircraft=f"N{number}", flights=tuple(flown), turns=(_TURN_PERIODS,) * (len(flown) - 1)
        )
        for number, (_, _, flown) in enumerate(fleet, 1)
        if len(flown) > 1
    ]
    return routed, rotations


def draw_storms(
    flights: Sequence[Flight], grid: Grid, members: int, congestion: float, rng: Random
) -> Ensemble:
    """Draw an ensemble whose members have the same storms, at slightly different places and times.

    In clear weather, each sector has room for its busiest period.

    Args:
        flights: The flights, with their routes.
        grid: The sectors.
        members: The number of members, which are equally likely.
        congestion: The largest share of a sector's capacity that a storm may take.
        rng: The source of random numbers.

    Returns:
        The ensemble, over the periods in which any flight can use a sector.
    """
    periods = periods_of_use(flights) or range(1, 2)
    load = Counter(stay[:2] for flight in flights for stay in flight.stays(flight.scheduled))
    busiest = dict.fromkeys(grid.names.values(), 1)
    for (name, _), count in load.items():
        busiest[name] = max(busiest[name], count)
    # A storm has a row, a column, and a time as a share of the day.
    storms = [
        (rng.uniform(0, grid.side - 1), rng.uniform(0, grid.side - 1), rng.uniform(0.3, 0.6))
        for _ in range(math.ceil(len(grid.names) / _SECTORS_PER_STORM))
    ]

    def draw_member() -> Member:
        capacity = {name: [peak] * len(periods) for name, peak in busiest.items()}
        for row, column, when in storms:
            centre = row + rng.gauss(0, 0.6), column + rng.gauss(0, 0.6)
            middle = len(periods) * (when + rng.gauss(0, 0.08))
            half_duration = len(periods) * rng.uniform(0.05, 0.15)
            share_left = 1 - congestion * rng.uniform(0.5, 1)
            for square, name in grid.names.items():
                if math.dist(square, centre) <= _STORM_RADIUS:
                    for t in range(len(periods)):
                        if abs(t - middle) <= half_duration:
                            capacity[name][t] = math.ceil(busiest[name] * share_left)
        return Member(probability=1 / members, capacity={k: tuple(v) for k, v in capacity.items()})

    return Ensemble(
        first_period=periods.start, members=tuple(draw_member() for _ in range(members))
    )


def _routed_between(
    flight: Flight, origin: Square, destination: Square, grid: Grid, rng: Random
) -> Flight:
    """Return the flight with a path between two sectors, and perhaps the other as a reroute."""
    rows_first = rng.random() < 0.5
    path = grid.path(origin, destination, rows_first)
    other = grid.path(origin, destination, not rows_first)
    reroutes = []
    if other != path and rng.random() < _REROUTE_SHARE:
        cost = _DETOUR_COST * rng.randint(1, 3)
        crossings = _crossings(other)
        reroutes.append(Reroute(name="detour", cost=cost, enroute=len(other), crossings=crossings))
    routes = {"enroute": len(path), "crossings": _crossings(path), "reroutes": reroutes}
    return Flight.model_validate(dict(flight) | routes | {"early_costs": flight.early_costs[:1]})


def _crossings(path: Sequence[str]) -> tuple[Crossing, ...]:
    return tuple(Crossing(resource=name, after=after) for after, name in enumerate(path))


def _line(start: Square, stop: Square) -> list[Square]:
    """Return the squares along a row or a column, without the last."""
    length = _distance(start, stop)
    row, column = ((b - a) // max(length, 1) for a, b in zip(start, stop, strict=True))
    return [(start[0] + i * row, start[1] + i * column) for i in range(length)]


def _distance(one: Square, other: Square) -> int:
    return max(abs(one[0] - other[0]), abs(one[1] - other[1]))
