"""A flight, and what may be decided about it before the weather is known."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from tfm_sppy.problem.limits import MAX_COST_LIST
from tfm_sppy.problem.record import Cost, Count, Period, Record, at_most

CostList = Annotated[tuple[Cost, ...], at_most(MAX_COST_LIST, "entries in a cost list")]


class Trip(NamedTuple):
    """The periods in which a flight leaves and reaches the sector."""

    departure: int
    arrival: int


Decision = Trip | None
"""What a flight does. None is a cancellation."""


class Flight(Record):
    """A scheduled flight. A cost list gives totals for 1, 2, ... periods and so sets the bound."""

    id: Annotated[str, Field(min_length=1)]
    carrier: str | None = None
    departure: Period
    enroute: Count
    ground_costs: CostList = ()
    early_costs: CostList = ()
    late_costs: CostList = ()
    hold_costs: CostList = ()
    cancel_cost: Cost | None = None
    divert_cost: Cost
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
        if len(self.early_costs) > self.enroute:
            raise ValueError(
                f"early_costs has {len(self.early_costs)} entries, "
                f"but enroute is only {self.enroute}"
            )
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

    def trips(self) -> Iterator[Trip]:
        """Every combination of ground delay and speed within its bounds."""
        for departure in range(self.departure, self.departure + len(self.ground_costs) + 1):
            for change in range(-len(self.early_costs), len(self.late_costs) + 1):
                yield Trip(departure, departure + self.enroute + change)

    def ground_delay(self, trip: Trip) -> int:
        return trip.departure - self.departure

    def speed_change(self, trip: Trip) -> int:
        """Periods lost in the air; negative when it flies faster."""
        return trip.arrival - trip.departure - self.enroute

    def allows(self, decision: Decision) -> bool:
        if decision is None:
            return self.cancel_cost is not None
        return 0 <= self.ground_delay(decision) <= len(self.ground_costs) and (
            -len(self.early_costs) <= self.speed_change(decision) <= len(self.late_costs)
        )

    def ground_cost(self, trip: Trip) -> float:
        delay = self.ground_delay(trip)
        return self.ground_costs[delay - 1] if delay else 0.0

    def speed_cost(self, trip: Trip) -> float:
        change = self.speed_change(trip)
        costs = self.late_costs if change > 0 else self.early_costs
        return costs[abs(change) - 1] if change else 0.0

    def cost(self, decision: Decision) -> float:
        """What an allowed decision costs before any holding or diversion."""
        if decision is None:
            assert self.cancel_cost is not None
            return self.cancel_cost
        return self.ground_cost(decision) + self.speed_cost(decision)
