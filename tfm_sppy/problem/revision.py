"""What a revised instance remembers: the plan in force and the original schedule."""

from __future__ import annotations

import contextlib
import hashlib
import json
from typing import TYPE_CHECKING, Annotated

from pydantic import FailFast, Field

from tfm_sppy.errors import InputError
from tfm_sppy.problem.forecast import forecast_leaves
from tfm_sppy.problem.plan import Decisions, FlightPlan, Plan, as_plans, check_no_foresight
from tfm_sppy.problem.record import Name, Period, Record, at_most
from tfm_sppy.problem.result import Result
from tfm_sppy.problem.size_limits import MAX_LEAVES

if TYPE_CHECKING:
    from tfm_sppy.problem.instance import Instance


class OriginalFlight(Record):
    """A flight's first scheduled periods, and the speed change and reroute that it left with."""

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
        original_schedule: The flights that earlier plans have already moved.
    """

    source: str
    plan_in_force: Annotated[
        tuple[Plan, ...], FailFast(), Field(min_length=1), at_most(MAX_LEAVES, "branch ends")
    ]
    original_schedule: Annotated[tuple[OriginalFlight, ...], FailFast()] = ()

    def periods(self) -> set[int]:
        """Every period that it names."""
        ordered = (flight for plan in self.plan_in_force for flight in plan.flights)
        trips: list[FlightPlan | OriginalFlight] = [*ordered, *self.original_schedule]
        return {at for trip in trips for at in (trip.departure, trip.arrival) if at is not None}


def fingerprint(result: Result) -> str:
    """A digest that tells a result from any other, whether or not it has been through a file.

    The plans alone would not do: a new plan may have the same numbers as the old one.
    """
    plans = [
        (plan.branch, [(f.id, *(f.decision or ())) for f in plan.flights]) for plan in result.plans
    ]
    text = json.dumps([float(result.upper_bound), float(result.seconds), plans], default=int)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def original_flights(instance: Instance) -> dict[str, OriginalFlight]:
    """By id, the flights whose schedule in this instance is no longer the original one."""
    moved = instance.revision.original_schedule if instance.revision else ()
    return {flight.id: flight for flight in moved}


def orders_in_force(instance: Instance, ignore_updates: bool = False) -> Decisions:
    """The orders that the flights of a revised instance have been given.

    A flight that was added since has its schedule. Plans that were made for other updates than
    the forecast now has give way to the likeliest of them, as they do with `ignore_updates`.

    Returns:
        A list for each leaf of the forecast or, with `ignore_updates`, one for the empty branch.
    """
    assert instance.revision
    orders = {}
    for plan in instance.revision.plan_in_force:
        given = {entry.id: entry.decision for entry in plan.flights}
        orders[plan.branch] = [given.get(f.id, f.scheduled) for f in instance.flights]
    likeliest = next(iter(orders.values()))
    if ignore_updates:
        return {(): likeliest}
    branches = [leaf.branch for leaf in forecast_leaves(instance.forecast)]
    if sorted(orders) == branches:
        with contextlib.suppress(InputError):
            check_no_foresight(instance, orders)
            return {branch: orders[branch] for branch in branches}
    return dict.fromkeys(branches, likeliest)


def decisions_in_force(instance: Instance, ignore_updates: bool = False) -> Decisions:
    """The orders in force, within the flights' bounds.

    If a flight's bounds have been edited so that they forbid its orders, it flies as scheduled.
    """
    orders = orders_in_force(instance, ignore_updates)
    decisions = {branch: list(ordered) for branch, ordered in orders.items()}
    for i, flight in enumerate(instance.flights):
        if not all(flight.allows(ordered[i]) for ordered in orders.values()):
            for decided in decisions.values():
                decided[i] = flight.scheduled
    return decisions


def plans_in_force(instance: Instance, ignore_updates: bool = False) -> tuple[Plan, ...]:
    """The same as `decisions_in_force`, in the form that a result has."""
    return as_plans(instance.flights, decisions_in_force(instance, ignore_updates))


def carried_over(instance: Instance, result: Result) -> Result:
    """The result as it is or, if the instance was revised from it, with what is left of its plans.

    The bounds stay those of the earlier instance.
    """
    if instance.revision is None or instance.revision.source != fingerprint(result):
        return result
    plans = plans_in_force(instance, ignore_updates=result.stages == 2)
    return result.model_copy(update={"plans": plans, "recourse": None})
