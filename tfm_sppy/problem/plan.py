"""A plan gives a first-stage decision for every flight, at one leaf of the tree of updates.

Results and files hold `Plan` objects, which name each flight. The methods hold the lighter
`Decisions`. `as_plans` and `as_decisions` convert between the two.
"""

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
"""A node of the tree is named by the index of the branch that each update before it takes."""
Decisions = Mapping[BranchPath, Sequence[Decision]]
"""The methods hold plans in this form: for each leaf, decisions in the order of the flights."""


class FlightPlan(Record):
    """What a plan tells one flight to do.

    Attributes:
        id: The flight's id.
        departure: The period in which it leaves. A cancelled flight needs none.
        arrival: The period in which it arrives, before any holding. A cancelled flight needs none.
        cancelled: Whether it is cancelled.
        route: The name of the reroute that it takes, or None for its scheduled route.
    """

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
        """The flight's trip, or None if it is cancelled."""
        if self.cancelled or self.departure is None or self.arrival is None:
            return None
        if self.route is not None:
            return ReroutedTrip(self.departure, self.arrival, self.route)
        return Trip(self.departure, self.arrival)


class Plan(Record):
    """What every flight does at one leaf of the forecast's tree of updates.

    Attributes:
        branch: The index of the branch that each update takes on the way to the leaf. It is empty
            in a two-stage problem.
        flights: The decision for each flight.
    """

    branch: tuple[Count, ...]
    flights: Annotated[tuple[FlightPlan, ...], FailFast()]


def as_plans(flights: Sequence[Flight], decisions: Decisions) -> tuple[Plan, ...]:
    """Convert decisions to the plans that a result holds, in the order of their branches."""

    def entry(flight: Flight, decision: Decision) -> FlightPlan:
        if decision is None:
            return FlightPlan(id=flight.id, cancelled=True)
        return FlightPlan(id=flight.id, **decision._asdict())

    return tuple(
        Plan(branch=branch, flights=tuple(map(entry, flights, decided)))
        for branch, decided in sorted(decisions.items())
    )


def as_decisions(instance: Instance, plans: Sequence[Plan]) -> Decisions:
    """Check that plans are allowed in an instance, and convert them to decisions.

    Rotations and limits are not checked here; `links.require_links_kept` does that.

    Args:
        instance: The flights and the forecast.
        plans: A plan for each leaf, or one plan with an empty branch, which then serves every leaf.

    Returns:
        The decisions at each leaf of the forecast.

    Raises:
        InputError: The plans are for other flights or branches, break a flight's bounds, or
            violate nonanticipativity.
    """
    decisions = {plan.branch: _decide_each_flight(instance.flights, plan) for plan in plans}
    branches = [leaf.branch for leaf in forecast_leaves(instance.forecast)]
    if [plan.branch for plan in plans] == [()]:
        return dict.fromkeys(branches, decisions[()])
    if sorted(plan.branch for plan in plans) != branches:
        raise InputError(
            f"the plans are for branches {[list(plan.branch) for plan in plans]}, "
            f"but the forecast has {[list(branch) for branch in branches]}"
        )
    check_nonanticipativity(instance, decisions)
    return decisions


def check_nonanticipativity(instance: Instance, decisions: Decisions) -> None:
    """Raise `InputError` if a flight leaves before an update but differs between its branches."""
    departed_by_node: dict[BranchPath, list[Decision]] = {}
    for leaf in forecast_leaves(instance.forecast):
        for depth, period in enumerate(leaf.updates):
            plan = decisions[leaf.branch]
            departed = [trip if trip and trip.departure < period else None for trip in plan]
            expected = departed_by_node.setdefault(leaf.branch[:depth], departed)
            for flight, one, other in zip(instance.flights, departed, expected, strict=True):
                if one != other:
                    raise InputError(
                        f"flight {flight.id!r} leaves before the update in period {period}, "
                        "but its plan differs between the branches"
                    )


def with_impossible_branches(instance: Instance, decisions: Decisions) -> Decisions:
    """Add a plan for each leaf that the methods left out because its probability is zero.

    Such a leaf copies the leaf whose path it shares for longest, which keeps nonanticipativity.

    Args:
        instance: Gives the tree of updates.
        decisions: The plans of some leaves, or one plan for the empty branch.

    Returns:
        A plan for every leaf. One plan for the empty branch is returned as it is.
    """

    def nearest(branch: BranchPath) -> BranchPath:
        def shared_depth(other: BranchPath) -> int:
            pairs = zip(branch, other, strict=False)
            return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))

        return branch if branch in decisions else max(sorted(decisions), key=shared_depth)

    if () in decisions:
        return decisions
    return {
        leaf.branch: decisions[nearest(leaf.branch)] for leaf in forecast_leaves(instance.forecast)
    }


def _decide_each_flight(flights: Sequence[Flight], plan: Plan) -> list[Decision]:
    """Check one plan, and return its decisions in the order of the flights."""
    ids = {flight.id for flight in flights}
    by_id: dict[str, Decision] = {}
    for entry in plan.flights:
        if entry.id not in ids:
            raise InputError(f"the plan is for another instance: it has flight {entry.id!r}")
        if entry.id in by_id:
            raise InputError(f"the plan decides flight {entry.id!r} twice")
        by_id[entry.id] = entry.decision
    for flight in flights:
        if flight.id not in by_id:
            raise InputError(f"the plan is for another instance: it lacks flight {flight.id!r}")
        if not flight.allows(by_id[flight.id]):
            action = _describe(by_id[flight.id])
            raise InputError(f"the plan does not fit: flight {flight.id!r} may not {action}")
    return [by_id[flight.id] for flight in flights]


def _describe(decision: Decision) -> str:
    """Return a decision in words that can follow "may not"."""
    if decision is None:
        return "be cancelled"
    by_route = f" by the route {decision.route!r}" if decision.route else ""
    return f"leave in period {decision.departure} and arrive in {decision.arrival}{by_route}"
