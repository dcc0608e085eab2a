"""Plans: a decision for every flight at every leaf of the tree of updates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import FailFast, StrictBool, model_validator

from tfm_sppy.errors import InputError
from tfm_sppy.problem.flight import Decision, Flight, ReroutedTrip, Trip
from tfm_sppy.problem.forecast import forecast_leaves
from tfm_sppy.problem.record import Count, Name, Period, Record

if TYPE_CHECKING:
    from tfm_sppy.problem.instance import Instance

BranchPath = tuple[int, ...]
Decisions = Mapping[BranchPath, Sequence[Decision]]
"""Plans as the methods hold them: for each leaf, decisions in the order of the flights."""


class FlightPlan(Record):
    """One flight's departure and arrival periods and any reroute, or its cancellation."""

    id: str
    departure: Period | None = None
    arrival: Period | None = None
    cancelled: StrictBool = False
    route: Name | None = None

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        if not self.cancelled and (self.departure is None or self.arrival is None):
            raise ValueError("it needs a departure and an arrival, or to be cancelled")
        return self

    @property
    def decision(self) -> Decision:
        if self.cancelled or self.departure is None or self.arrival is None:
            return None
        if self.route is not None:
            return ReroutedTrip(self.departure, self.arrival, self.route)
        return Trip(self.departure, self.arrival)


class Plan(Record):
    """What every flight does if the updates lead down `branch`."""

    branch: tuple[Count, ...]
    flights: Annotated[tuple[FlightPlan, ...], FailFast()]


def as_plans(flights: Sequence[Flight], decisions: Decisions) -> tuple[Plan, ...]:
    def entry(flight: Flight, decision: Decision) -> FlightPlan:
        if decision is None:
            return FlightPlan(id=flight.id, cancelled=True)
        return FlightPlan(id=flight.id, **decision._asdict())

    return tuple(
        Plan(branch=branch, flights=tuple(map(entry, flights, decided)))
        for branch, decided in sorted(decisions.items())
    )


def with_impossible_branches(instance: Instance, decisions: Decisions) -> Decisions:
    """Give each branch of probability zero its nearest relative's plan, which is legal there."""

    def nearest(branch: BranchPath) -> BranchPath:
        def kinship(other: BranchPath) -> int:
            pairs = zip(branch, other, strict=False)
            return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))

        return branch if branch in decisions else max(sorted(decisions), key=kinship)

    if () in decisions:
        return decisions
    return {
        leaf.branch: decisions[nearest(leaf.branch)] for leaf in forecast_leaves(instance.forecast)
    }


def as_decisions(instance: Instance, plans: Sequence[Plan]) -> Decisions:
    """Check that the plans are legal here. One plan with an empty branch serves every branch."""
    decisions = {plan.branch: _decide_each_flight(instance.flights, plan) for plan in plans}
    branches = [leaf.branch for leaf in forecast_leaves(instance.forecast)]
    if [plan.branch for plan in plans] == [()]:
        return dict.fromkeys(branches, decisions[()])
    if sorted(plan.branch for plan in plans) != branches:
        raise InputError(
            f"the plans are for branches {[list(plan.branch) for plan in plans]}, "
            f"but the forecast has {[list(branch) for branch in branches]}"
        )
    check_no_foresight(instance, decisions)
    return decisions


def _decide_each_flight(flights: Sequence[Flight], plan: Plan) -> list[Decision]:
    known = {flight.id for flight in flights}
    by_id: dict[str, Decision] = {}
    for entry in plan.flights:
        if entry.id not in known:
            raise InputError(f"the plan is for another instance: it has flight {entry.id!r}")
        if entry.id in by_id:
            raise InputError(f"the plan decides flight {entry.id!r} twice")
        by_id[entry.id] = entry.decision
    for flight in flights:
        if flight.id not in by_id:
            raise InputError(f"the plan is for another instance: it lacks flight {flight.id!r}")
        if not flight.allows(trip := by_id[flight.id]):
            action = (
                f"leave in period {trip[0]} and arrive in {trip[1]}" if trip else "be cancelled"
            )
            action += f" by the route {trip.route!r}" if trip and trip.route else ""
            raise InputError(f"the plan does not fit: flight {flight.id!r} may not {action}")
    return [by_id[flight.id] for flight in flights]


def check_no_foresight(instance: Instance, decisions: Decisions) -> None:
    """Refuse plans that differ in a flight that leaves before their branches part."""
    first_seen: dict[BranchPath, list[Decision]] = {}
    for leaf in forecast_leaves(instance.forecast):
        for depth, period in enumerate(leaf.updates):
            gone = [d if d and d.departure < period else None for d in decisions[leaf.branch]]
            expected = first_seen.setdefault(leaf.branch[:depth], gone)
            for flight, one, other in zip(instance.flights, gone, expected, strict=True):
                if one != other:
                    raise InputError(
                        f"flight {flight.id!r} leaves before the update in period {period}, "
                        "but its plan differs between the branches"
                    )
