"""A flight, and what may be decided about it before the weather is known."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple, Self

from pydantic import FailFast, model_validator

from tfm_sppy.problem.record import Cost, Count, Name, Period, Record, at_most
from tfm_sppy.problem.route import Crossings, Reroute, Stay, check_crossings, stays
from tfm_sppy.problem.size_limits import MAX_COST_LIST, MAX_REROUTES

CostList = Annotated[tuple[Cost, ...], at_most(MAX_COST_LIST, "entries in a cost list")]


class Trip(NamedTuple):
    """The periods in which a flight leaves and arrives, by its scheduled route."""

    departure: int
    arrival: int

    @property
    def route(self) -> None:
        return None


class ReroutedTrip(NamedTuple):
    """The same, by the reroute of this name."""

    departure: int
    arrival: int
    route: str


AnyTrip = Trip | ReroutedTrip
Decision = AnyTrip | None
"""What a flight does. None is a cancellation."""


class Flight(Record):
    """A scheduled flight. A cost list gives totals for 1, 2, ... periods and so sets the bound."""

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
    # In a network only.
    crossings: Crossings = ()
    reroutes: Annotated[tuple[Reroute, ...], FailFast(), at_most(MAX_REROUTES, "reroutes")] = ()
    # Airports' codes. They place the flight on the report's map, and a rotation needs them.
    origin: Name | None = None
    destination: Name | None = None
    # Minutes past the start of the scheduled periods. They only refine the clock times shown.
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
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two reroutes have the name {twice[0]!r}")
        return self

    @property
    def airborne(self) -> bool:
        return self.departure < 1

    @property
    def arrival(self) -> int:
        return self.departure + self.enroute

    @property
    def scheduled(self) -> Trip:
        return Trip(self.departure, self.arrival)

    @property
    def arrivals(self) -> range:
        """The periods in which it could reach the sector."""
        latest = self.arrival + len(self.ground_costs) + len(self.late_costs)
        return range(self.arrival - len(self.early_costs), latest + 1)

    @property
    def entries(self) -> range:
        """The periods in which it could enter the sector, after any holding."""
        return range(self.arrivals.start, self.arrivals.stop + len(self.hold_costs))

    @property
    def routes(self) -> "tuple[Flight | Reroute, ...]":
        """Each has its `enroute` and its `crossings`."""
        return self, *self.reroutes

    @property
    def trip_count(self) -> int:
        speeds = 1 + len(self.early_costs) + len(self.late_costs)
        return (1 + len(self.ground_costs)) * speeds * len(self.routes)

    def trips(self) -> Iterator[AnyTrip]:
        """Every combination of ground delay, speed and route within its bounds."""
        for departure in range(self.departure, self.departure + len(self.ground_costs) + 1):
            for change in range(-len(self.early_costs), len(self.late_costs) + 1):
                yield Trip(departure, departure + self.enroute + change)
                for route in self.reroutes:
                    yield ReroutedTrip(departure, departure + route.enroute + change, route.name)

    def ground_delay(self, trip: AnyTrip) -> int:
        return trip.departure - self.departure

    def speed_change(self, trip: AnyTrip) -> int:
        """Periods lost in the air; negative when it flies faster."""
        return trip.arrival - trip.departure - (self.reroute(trip) or self).enroute

    def reroute(self, trip: AnyTrip) -> Reroute | None:
        if trip.route is None:
            return None
        return next((route for route in self.reroutes if route.name == trip.route), None)

    def stays(self, trip: AnyTrip) -> list[Stay]:
        route = self.reroute(trip) or self
        return list(stays(route.crossings, route.enroute, trip.departure, self.speed_change(trip)))

    def allows(self, decision: Decision) -> bool:
        if decision is None:
            return self.cancel_cost is not None
        if decision.route is not None and not self.reroute(decision):
            return False
        return 0 <= self.ground_delay(decision) <= len(self.ground_costs) and (
            -len(self.early_costs) <= self.speed_change(decision) <= len(self.late_costs)
        )

    def ground_cost(self, trip: AnyTrip) -> float:
        delay = self.ground_delay(trip)
        return self.ground_costs[delay - 1] if delay else 0.0

    def speed_cost(self, trip: AnyTrip) -> float:
        change = self.speed_change(trip)
        costs = self.late_costs if change > 0 else self.early_costs
        return costs[abs(change) - 1] if change else 0.0

    def route_cost(self, trip: AnyTrip) -> float:
        route = self.reroute(trip)
        return route.cost if route else 0.0

    def cost(self, decision: Decision) -> float:
        """What an allowed decision costs before any holding or diversion."""
        if decision is None:
            assert self.cancel_cost is not None
            return self.cancel_cost
        return self.ground_cost(decision) + self.speed_cost(decision) + self.route_cost(decision)
