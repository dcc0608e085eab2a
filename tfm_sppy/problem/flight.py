"""A flight, and what may be decided about it before the weather is known."""

from collections.abc import Iterable, Iterator
from typing import Annotated, NamedTuple, Self

from pydantic import FailFast, model_validator

from tfm_sppy.problem.record import Cost, Count, Name, Period, Record, at_most
from tfm_sppy.problem.route import Crossings, Reroute, Stay, check_crossings, stays
from tfm_sppy.problem.size_limits import MAX_COST_LIST, MAX_REROUTES

CostList = Annotated[tuple[Cost, ...], at_most(MAX_COST_LIST, "entries in a cost list")]


class Trip(NamedTuple):
    """The periods in which a flight leaves and arrives, when it flies its scheduled route."""

    departure: int
    arrival: int

    @property
    def route(self) -> None:
        """The name of the reroute, which is None because the trip takes none."""
        return None


class ReroutedTrip(NamedTuple):
    """The periods in which a flight leaves and arrives, and the name of the reroute it takes."""

    departure: int
    arrival: int
    route: str


AnyTrip = Trip | ReroutedTrip
Decision = AnyTrip | None
"""A flight's first-stage decision is a trip, or None for a cancellation."""


class Flight(Record):
    """A scheduled flight, with the cost of each action that it may take.

    Each list of costs gives the total cost of 1, 2, ... periods of its action. Its length is
    therefore the bound on that action, and an empty list forbids it. Costs are not negative, but
    need not rise or be convex.

    Attributes:
        id: A name that no other flight of the instance has.
        carrier: The airline, if it is known.
        departure: The scheduled period of departure. If it is below 1 the flight is airborne, and
            may have no `ground_costs`, `cancel_cost` or `reroutes`.
        enroute: The scheduled number of periods from departure to arrival. In a single sector,
            to arrive is to reach the sector.
        ground_costs: The costs of leaving later.
        early_costs: The costs of gaining time by flying faster. No more than `enroute` periods can
            be gained.
        late_costs: The costs of losing time by flying slower.
        hold_costs: The costs of holding in the air, once the weather is known.
        cancel_cost: The cost of cancelling, or None if the flight may not be cancelled.
        divert_cost: The cost of diverting, once the weather is known. This is always allowed.
        crossings: In a network, the resources on the scheduled route, in order.
        reroutes: In a network, the other routes that the flight may take.
        origin: In a network, the code of the airport that it leaves from. This places the flight
            on the report's map, and a flight in a rotation needs it.
        destination: In a network, the code of the airport that it flies to, for the same purposes.
        departure_minute: The minutes from the start of the period `departure` to the scheduled
            departure. This only refines the clock times that are shown.
        arrival_minute: The minutes from the start of the period of arrival to the scheduled
            arrival. This too only refines the clock times.
    """

    id: Name
    carrier: str | None = None
    departure: Period
    enroute: Count
    ground_costs: CostList = ()
    early_costs: CostList = ()
    late_costs: CostList = ()
    hold_costs: CostList = ()
    cancel_cost: Cost | None = None
    divert_cost: Cost
    crossings: Crossings = ()
    reroutes: Annotated[tuple[Reroute, ...], FailFast(), at_most(MAX_REROUTES, "reroutes")] = ()
    origin: Name | None = None
    destination: Name | None = None
    departure_minute: Count = 0
    arrival_minute: Count = 0

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.airborne and (self.ground_costs or self.cancel_cost is not None):
            raise ValueError(
                f"it left in period {self.departure}, before period 1, "
                "so it may have no ground_costs or cancel_cost"
            )
        shortest = min(route.enroute for route in self.routes)
        if len(self.early_costs) > shortest:
            whose = "" if shortest == self.enroute else "a reroute's "
            raise ValueError(
                f"early_costs has {len(self.early_costs)} entries, "
                f"but {whose}enroute is only {shortest}"
            )
        return self

    @model_validator(mode="after")
    def _check_routes(self) -> Self:
        check_crossings(self.crossings, self.enroute)
        names = [route.name for route in self.reroutes]
        if names and self.airborne:
            raise ValueError(f"it left in period {self.departure}, so it may have no reroutes")
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two reroutes have the name {repeated[0]!r}")
        return self

    @property
    def airborne(self) -> bool:
        """Whether the flight left before period 1."""
        return self.departure < 1

    @property
    def arrival(self) -> int:
        """The scheduled period of arrival."""
        return self.departure + self.enroute

    @property
    def scheduled(self) -> Trip:
        """The trip that the flight makes if nothing is changed."""
        return Trip(self.departure, self.arrival)

    @property
    def arrivals(self) -> range:
        """The periods in which the flight could arrive by its scheduled route, before holding."""
        latest = self.arrival + len(self.ground_costs) + len(self.late_costs)
        return range(self.arrival - len(self.early_costs), latest + 1)

    @property
    def entries(self) -> range:
        """The periods in which the flight could enter a single sector, after any holding."""
        return range(self.arrivals.start, self.arrivals.stop + len(self.hold_costs))

    @property
    def routes(self) -> "tuple[Flight | Reroute, ...]":
        """The flight itself, which stands for its scheduled route, and then its reroutes."""
        return self, *self.reroutes

    @property
    def trip_count(self) -> int:
        """The number of trips that the flight may make."""
        speeds = 1 + len(self.early_costs) + len(self.late_costs)
        return (1 + len(self.ground_costs)) * speeds * len(self.routes)

    def trips(self) -> Iterator[AnyTrip]:
        """Yield every combination of ground delay, speed and route that the flight may take."""
        for departure in range(self.departure, self.departure + len(self.ground_costs) + 1):
            for change in range(-len(self.early_costs), len(self.late_costs) + 1):
                yield Trip(departure, departure + self.enroute + change)
                for route in self.reroutes:
                    yield ReroutedTrip(departure, departure + route.enroute + change, route.name)

    def ground_delay(self, trip: AnyTrip) -> int:
        """Return the number of periods by which a trip leaves later than scheduled."""
        return trip.departure - self.departure

    def speed_change(self, trip: AnyTrip) -> int:
        """Return the periods that a trip loses in the air, which are negative if it is faster."""
        return trip.arrival - trip.departure - (self.reroute(trip) or self).enroute

    def reroute(self, trip: AnyTrip) -> Reroute | None:
        """Return the reroute that a trip takes, or None if it names none of this flight's."""
        if trip.route is None:
            return None
        return next((route for route in self.reroutes if route.name == trip.route), None)

    def stays(self, trip: AnyTrip) -> list[Stay]:
        """Return the resources that a trip crosses, with the periods planned at each."""
        route = self.reroute(trip) or self
        return list(stays(route.crossings, route.enroute, trip.departure, self.speed_change(trip)))

    def allows(self, decision: Decision) -> bool:
        """Return whether a trip, or None for a cancellation, is within the flight's bounds."""
        if decision is None:
            return self.cancel_cost is not None
        if decision.route is not None and not self.reroute(decision):
            return False
        if not 0 <= self.ground_delay(decision) <= len(self.ground_costs):
            return False
        return -len(self.early_costs) <= self.speed_change(decision) <= len(self.late_costs)

    def ground_cost(self, trip: AnyTrip) -> float:
        """Return the cost of an allowed trip's ground delay."""
        delay = self.ground_delay(trip)
        return self.ground_costs[delay - 1] if delay else 0.0

    def speed_cost(self, trip: AnyTrip) -> float:
        """Return the cost of an allowed trip's change of speed."""
        change = self.speed_change(trip)
        costs = self.late_costs if change > 0 else self.early_costs
        return costs[abs(change) - 1] if change else 0.0

    def route_cost(self, trip: AnyTrip) -> float:
        """Return the cost of a trip's reroute, or 0 if it takes none."""
        route = self.reroute(trip)
        return route.cost if route else 0.0

    def cost(self, decision: Decision) -> float:
        """Return what an allowed decision costs before any holding or diversion."""
        if decision is None:
            assert self.cancel_cost is not None
            return self.cancel_cost
        return self.ground_cost(decision) + self.speed_cost(decision) + self.route_cost(decision)


def periods_of_entry(flights: Iterable[Flight]) -> range:
    """Return the periods from the first to the last in which any flight could enter a sector."""
    entries = [flight.entries for flight in flights]
    start = min((periods.start for periods in entries), default=1)
    stop = max((periods.stop for periods in entries), default=1)
    return range(start, stop)
