"""What a revised instance needs to remember of the plan that was followed."""

from collections.abc import Iterator, Sequence

from tfm_sppy.analysis.revision.remaining_flights import Remainder
from tfm_sppy.problem.flight import Decision, Flight
from tfm_sppy.problem.forecast import forecast_leaves
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import BranchPath, Plan, as_plans
from tfm_sppy.problem.revision import OriginalFlight, Revision, original_flights


def remaining_plan(
    instance: Instance,
    plans: Sequence[Plan],
    source: str,
    branch: BranchPath,
    left: Remainder,
) -> Revision:
    """Count the plans and the original schedule from a later period.

    Args:
        instance: The instance that is being revised.
        plans: The plans that have been followed.
        source: The fingerprint of their result.
        branch: How the updates so far came out.
        left: The flights of the revised instance, and their orders.
    """
    shift, decisions, flights = left.period - 1, left.followed, left.flights
    place = {flight.id: i for i, flight in enumerate(instance.flights)}
    leaves = [
        leaf for leaf in forecast_leaves(instance.forecast) if leaf.branch[: len(branch)] == branch
    ]
    leaves.sort(key=lambda leaf: -leaf.probability)

    def order(flight: Flight, old_plan: Sequence[Decision]) -> Decision:
        if flight.airborne:
            return flight.scheduled
        trip = old_plan[place[flight.id]]
        return trip and trip._replace(
            departure=trip.departure - shift, arrival=trip.arrival - shift
        )

    def moved_flights() -> Iterator[OriginalFlight]:
        originals = original_flights(instance)
        for flight in flights:
            old = instance.flights[place[flight.id]]
            first = originals.get(flight.id) or _as_scheduled(old)
            changes: dict[str, object] = {
                "departure": first.departure - shift,
                "arrival": first.arrival - shift,
            }
            if flight.airborne and (trip := decisions[leaves[0].branch][place[flight.id]]):
                changes["speed_change"] = first.speed_change + old.speed_change(trip)
                changes["route"] = trip.route or first.route
            if (original := first.model_copy(update=changes)) != _as_scheduled(flight):
                yield original

    # One plan that served every branch stays one plan.
    kept = (
        {leaf.branch[len(branch) :]: leaf for leaf in leaves}
        if plans[0].branch
        else {(): leaves[0]}
    )
    in_force = (
        plan
        for path, leaf in kept.items()
        for plan in as_plans(flights, {path: [order(f, decisions[leaf.branch]) for f in flights]})
    )
    return Revision(
        source=source, plan_in_force=tuple(in_force), original_schedule=tuple(moved_flights())
    )


def _as_scheduled(flight: Flight) -> OriginalFlight:
    return OriginalFlight(id=flight.id, departure=flight.departure, arrival=flight.arrival)
