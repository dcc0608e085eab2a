"""What a revised instance remembers: the plan in force and the original schedule.

`revise` makes a new instance from the flights that remain part of the way through a plan. The plan
in force is what the earlier plan still tells those flights to do, and a flight's orders are its
part of that plan.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
from typing import TYPE_CHECKING, Annotated

from pydantic import FailFast, Field

from tfm_sppy.errors import InputError
from tfm_sppy.problem.forecast import forecast_leaves
from tfm_sppy.problem.plan import Decisions, FlightPlan, Plan, as_plans, check_nonanticipativity
from tfm_sppy.problem.record import Name, Period, Record, at_most
from tfm_sppy.problem.result import Result
from tfm_sppy.problem.size_limits import MAX_LEAVES

if TYPE_CHECKING:
    from tfm_sppy.problem.instance import Instance


class OriginalFlight(Record):
    """A flight's schedule as it was before any plan changed it.

    Attributes:
        id: The flight's id.
        departure: The period in which it was first scheduled to leave.
        arrival: The period in which it was first scheduled to arrive.
        speed_change: If it has left, the periods that its plan then had it lose in the air.
        route: If it has left, the name of any reroute that it took.
    """

    id: Name
    departure: Period
    arrival: Period
    speed_change: Period = 0
    route: Name | None = None


class Revision(Record):
    """What a revised instance remembers. All periods are counted from its own period 1.

    Attributes:
        source: A fingerprint of the result that was revised.
        plan_in_force: What is left of that result's plans, with the likeliest branch first.
        original_schedule: The first schedule of each flight that earlier plans have moved.
    """

    source: str
    plan_in_force: Annotated[
        tuple[Plan, ...], FailFast(), Field(min_length=1), at_most(MAX_LEAVES, "branch ends")
    ]
    original_schedule: Annotated[tuple[OriginalFlight, ...], FailFast()] = ()

    def periods(self) -> set[int]:
        """Return every period of departure or arrival that the revision mentions."""
        ordered = (flight for plan in self.plan_in_force for flight in plan.flights)
        trips: list[FlightPlan | OriginalFlight] = [*ordered, *self.original_schedule]
        return {t for trip in trips for t in (trip.departure, trip.arrival) if t is not None}


def fingerprint(result: Result) -> str:
    """Return a digest that identifies a result, and survives writing and reading it."""
    # The plans alone would not do, as a new plan may have the same numbers as the old one.
    plans = [
        (plan.branch, [(f.id, *(f.decision or ())) for f in plan.flights]) for plan in result.plans
    ]
    text = json.dumps([float(result.upper_bound), float(result.seconds), plans], default=int)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def original_flights(instance: Instance) -> dict[str, OriginalFlight]:
    """Return, by id, the original schedule of each flight that earlier plans have moved."""
    moved = instance.revision.original_schedule if instance.revision else ()
    return {flight.id: flight for flight in moved}


def orders_in_force(instance: Instance, ignore_updates: bool = False) -> Decisions:
    """Return the orders that the flights of a revised instance have been given.

    A flight that was added since the revision has its schedule as its orders. If the plans in force
    do not fit the updates that the forecast now has, the likeliest of them serves every leaf.

    Args:
        instance: A revised instance.
        ignore_updates: Whether to return only the likeliest plan, for the empty branch.

    Returns:
        The orders at each leaf. They may break bounds that have been edited since.
    """
    assert instance.revision
    orders = {}
    for plan in instance.revision.plan_in_force:
        by_id = {entry.id: entry.decision for entry in plan.flights}
        orders[plan.branch] = [by_id.get(f.id, f.scheduled) for f in instance.flights]
    likeliest = next(iter(orders.values()))
    if ignore_updates:
        return {(): likeliest}
    branches = [leaf.branch for leaf in forecast_leaves(instance.forecast)]
    if sorted(orders) == branches:
        with contextlib.suppress(InputError):
            check_nonanticipativity(instance, orders)
            return {branch: orders[branch] for branch in branches}
    return dict.fromkeys(branches, likeliest)


def decisions_in_force(instance: Instance, ignore_updates: bool = False) -> Decisions:
    """Return the orders in force, changed where necessary to be within the flights' bounds.

    Args:
        instance: A revised instance.
        ignore_updates: Whether to return only the likeliest plan, for the empty branch.

    Returns:
        The decisions at each leaf. A flight whose bounds forbid its orders at any leaf flies as
        scheduled at all of them.
    """
    orders = orders_in_force(instance, ignore_updates)
    decisions = {branch: list(ordered) for branch, ordered in orders.items()}
    for i, flight in enumerate(instance.flights):
        if not all(flight.allows(ordered[i]) for ordered in orders.values()):
            for decided in decisions.values():
                decided[i] = flight.scheduled
    return decisions


def plans_in_force(instance: Instance, ignore_updates: bool = False) -> tuple[Plan, ...]:
    """Return `decisions_in_force` as the plans that a result holds."""
    return as_plans(instance.flights, decisions_in_force(instance, ignore_updates))


def carried_over(instance: Instance, result: Result) -> Result:
    """Make an earlier result usable with the instance that was revised from it.

    Args:
        instance: Any instance.
        result: Any result.

    Returns:
        If the instance was revised from this result, a copy that has the plans in force and no
        recourse. Its bounds are still those of the earlier instance. Otherwise, the result itself.
    """
    if instance.revision is None or instance.revision.source != fingerprint(result):
        return result
    plans = plans_in_force(instance, ignore_updates=result.stages == 2)
    return result.model_copy(update={"plans": plans, "recourse": None})
