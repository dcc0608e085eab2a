"""Follow a plan up to some period, and work out what is left to decide for each flight."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from tfm_sppy.errors import InputError
from tfm_sppy.problem.capacity import Slot
from tfm_sppy.problem.flight import AnyTrip, Decision, Flight, Trip
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import Links, require_links_kept
from tfm_sppy.problem.plan import BranchPath, Decisions, Plan, as_decisions
from tfm_sppy.problem.route import Crossing


@dataclass
class Remainder:
    """The flights that remain at a revision, and what became of the others.

    The attributes from `cancelled` on are lists of flights' ids, for the notes and warnings.

    Attributes:
        period: The old number of the new period 1.
        followed: The plans of the branches that can still come true, in the old periods. In them,
            flights wait for any aircraft that is holding.
        flights: The remaining flights, with their periods counted from the new period 1.
        settled: For each old flight, as much of its decision as can no longer be undone.
        under_way: The remaining slots of the stays that have begun. No plan can move these, so
            they are to be reserved.
        spent_cost: The cost of all that is settled, and of the holding so far.
        cancelled: The flights whose cancellation is final.
        arrived: The flights that need no more slots.
        may_be_holding: The flights that are taken to have entered, but could still be holding.
        not_refunded: The flights for which a longer wait would cost less than is already spent.
            That remaining cost is raised to zero.
        kept_for_turn: The flights that remain only because their aircraft is not yet ready for its
            next one.
        passed_on: The flights that are now delayed or cancelled because their aircraft is holding.
        past_bound: Those of them that may not be cancelled, and whose bound on ground delay had to
            be widened.
    """

    period: int
    followed: Decisions
    flights: list[Flight] = field(default_factory=list)
    settled: list[Decision] = field(default_factory=list)
    under_way: Counter[Slot] = field(default_factory=Counter)
    spent_cost: float = 0.0
    cancelled: list[str] = field(default_factory=list)
    arrived: list[str] = field(default_factory=list)
    may_be_holding: list[str] = field(default_factory=list)
    not_refunded: list[str] = field(default_factory=list)
    kept_for_turn: list[str] = field(default_factory=list)
    passed_on: list[str] = field(default_factory=list)
    past_bound: list[str] = field(default_factory=list)

    def add_cancelled(self, flight: Flight) -> None:
        """Settle a flight's cancellation."""
        self.spent_cost += flight.cost(None)
        self.cancelled.append(flight.id)
        self.settled.append(None)

    def add_grounded(self, flight: Flight) -> None:
        """Keep a flight that is still on the ground, and settle its delay so far."""
        waited = max(self.period - flight.departure, 0)
        self.settled.append(Trip(flight.departure + waited, flight.arrival + waited))
        changes = {
            "departure": flight.departure + waited - self.period + 1,
            "ground_costs": self._spend(flight, flight.ground_costs, waited),
        }
        # These cannot make a flight invalid, and checking it again would slow a replay down.
        self.flights.append(flight.model_copy(update=changes))

    def add_departed(self, flight: Flight, trip: AnyTrip, held: int, turn: int | None) -> None:
        """Settle a flight's trip, and keep the flight if it needs a slot or its aircraft is busy.

        Args:
            flight: A flight that has left.
            trip: The trip that it is flying or has flown.
            held: The periods for which it has been holding.
            turn: The periods that its aircraft needs after arriving, if a flight that is still on
                the ground is to use that aircraft next.
        """
        self.spent_cost += flight.cost(trip)
        self.settled.append(trip)
        crossings = self._crossings_ahead(flight, trip, held)
        arrival = trip.arrival + held
        if not crossings and (flight.stays(trip) or arrival < self.period):
            if turn is None or arrival + turn <= self.period:
                self.arrived.append(flight.id)
                return
            self.kept_for_turn.append(flight.id)
        changes = {
            "departure": trip.departure - self.period + 1,
            "enroute": arrival - trip.departure,
            "hold_costs": self._spend(flight, flight.hold_costs, held),
            "crossings": crossings,
            "reroutes": (),
            "ground_costs": (),
            "early_costs": (),
            "late_costs": (),
            "cancel_cost": None,
        }
        self.flights.append(Flight.model_validate(dict(flight) | changes))

    def _crossings_ahead(self, flight: Flight, trip: AnyTrip, held: int) -> list[Crossing]:
        """Return a trip's crossings that have not begun, and add the others to `under_way`."""
        holds_from = _last_due(flight, trip, self.period)
        crossings = []
        for resource, planned, periods in flight.stays(trip):
            entry = planned + held if planned >= holds_from else planned
            if entry >= self.period:
                after = entry - trip.departure
                crossings.append(Crossing(resource=resource, after=after, periods=periods))
            else:
                periods_left = entry + periods - self.period
                self.under_way.update((resource, period) for period in range(1, periods_left + 1))
        return crossings

    def _spend(self, flight: Flight, totals: tuple[float, ...], waited: int) -> tuple[float, ...]:
        """Pay for the periods waited, and return what each further wait adds to that."""
        paid = totals[waited - 1] if waited else 0.0
        self.spent_cost += paid
        if any(total < paid for total in totals[waited:]):
            self.not_refunded.append(flight.id)
        return tuple(max(total - paid, 0.0) for total in totals[waited:])


def follow_plan(
    instance: Instance,
    plans: Sequence[Plan],
    period: int,
    branch: BranchPath = (),
    holding: Collection[str] = (),
    reopen_cancellations: bool = False,
) -> Remainder:
    """Follow a plan to the start of a period.

    A cancellation is final, unless it depends on a later update, or a holding aircraft forces it
    only now, or it is reopened.

    Args:
        instance: The instance that was solved.
        plans: Its plans. Those below `branch` must agree on every flight that has left, as they do
            if `branch` settles every earlier update.
        period: The period that begins now.
        branch: How the updates of the forecast so far came out.
        holding: The ids of the flights that are holding.
        reopen_cancellations: Whether a cancelled flight that is not yet overdue may still fly.

    Returns:
        The remaining flights, and what became of the others.

    Raises:
        InputError: The plans or the other arguments do not fit the instance, or no flight is left.
    """
    if period < 1:
        raise InputError(f"--period: should be 1 or later, but is {period}")
    decisions = as_decisions(instance, plans)
    require_links_kept(instance, decisions)
    possible = {path: plan for path, plan in decisions.items() if path[: len(branch)] == branch}
    remainder = Remainder(period, possible)
    flights = list(instance.flights)
    held = _periods_held(instance, possible, period, holding)
    links = Links(instance)
    if held and instance.rotations:
        _pass_holding_on(remainder, links, flights, held)
    # A flight counts as cancelled only if no possible branch gives it a trip.
    by_flight = zip(*remainder.followed.values(), strict=True)
    trips = [next(filter(None, by_branch), None) for by_branch in by_flight]
    departed = [trip is not None and trip.departure < period for trip in trips]
    passed_on = set(remainder.passed_on)

    def may_still_fly(cancelled: Flight) -> bool:
        if cancelled.id in passed_on:
            return cancelled.departure + len(cancelled.ground_costs) >= period
        return reopen_cancellations and cancelled.departure >= period

    grounded = [
        not has_left and (trip is not None or may_still_fly(flight))
        for flight, trip, has_left in zip(flights, trips, departed, strict=True)
    ]
    turns = _follow_aircraft(instance, links, departed, grounded)
    for i, (flight, trip) in enumerate(zip(flights, trips, strict=True)):
        if grounded[i]:
            remainder.add_grounded(flight)
        elif trip is None:
            remainder.add_cancelled(flight)
        else:
            remainder.add_departed(flight, trip, held.get(i, 0), turns.get(i))
            uses_slots = flight.stays(trip) or not instance.is_network
            if uses_slots and i not in held and _could_be_holding(flight, trip, period):
                remainder.may_be_holding.append(flight.id)
    if not remainder.flights:
        raise InputError(f"no flight is left to plan in period {period}")
    return remainder


def _last_due(flight: Flight, trip: AnyTrip, period: int) -> int:
    """Return the period since which a flight has waited, if it is holding as `period` begins.

    In a sector that is its arrival. In a network it waits for the last crossing that was due.
    """
    stays = flight.stays(trip)
    due = [stay.period for stay in stays if stay.period < period]
    return max(due, default=period) if stays else trip.arrival


def _could_be_holding(flight: Flight, trip: AnyTrip, period: int) -> bool:
    return 0 < period - _last_due(flight, trip, period) <= len(flight.hold_costs)


def _periods_held(
    instance: Instance, possible: Decisions, period: int, holding: Collection[str]
) -> dict[int, int]:
    """Return how long each flight that is holding has held, by the flight's position."""
    plan = next(iter(possible.values()))
    held = {}
    for i, (flight, trip) in enumerate(zip(instance.flights, plan, strict=True)):
        if flight.id in holding and trip and trip.departure < period:
            due = _last_due(flight, trip, period)
            if not _could_be_holding(flight, trip, period):
                raise InputError(
                    f"--holding: flight {flight.id!r} reaches the sector in period {due}, "
                    f"so it cannot have been holding until period {period}"
                )
            held[i] = period - due
    if unknown := sorted(set(holding) - {instance.flights[i].id for i in held}):
        raise InputError(f"--holding: no flight {unknown[0]!r} has left")
    return held


def _pass_holding_on(
    remainder: Remainder, links: Links, flights: list[Flight], held: dict[int, int]
) -> None:
    """Delay the holding aircraft's later flights in `remainder`, widening bounds in `flights`."""
    followed = {}
    changed, widened = set(), set()
    for branch, plan in remainder.followed.items():
        with_holding = [
            trip._replace(arrival=trip.arrival + held[i]) if trip and i in held else trip
            for i, trip in enumerate(plan)
        ]
        followed[branch] = new_plan = links.with_delays_passed_on(with_holding)
        for i, (flight, trip) in enumerate(zip(flights, new_plan, strict=True)):
            if trip == with_holding[i]:
                new_plan[i] = plan[i]  # Holding is no part of a flight's own trip.
                continue
            if i in held:
                raise InputError(
                    f"--holding: flight {flight.id!r} cannot have left, "
                    "as its aircraft is holding on an earlier flight"
                )
            changed.add(i)
            if trip and not flight.allows(trip):
                flights[i] = _with_longer_wait(flight, flight.ground_delay(trip))
                widened.add(i)
    remainder.followed = followed
    remainder.passed_on = [flights[i].id for i in sorted(changed)]
    remainder.past_bound = [flights[i].id for i in sorted(widened)]


def _with_longer_wait(flight: Flight, periods: int) -> Flight:
    """Extend a flight's costs of ground delay to so many periods, by repeating their last step."""
    before_last, last = (0.0, 0.0, *flight.ground_costs)[-2:]
    step = max(last - before_last, 0)
    further = range(1, periods - len(flight.ground_costs) + 1)
    costs = (*flight.ground_costs, *(last + n * step for n in further))
    return flight.model_copy(update={"ground_costs": costs})


def _follow_aircraft(
    instance: Instance, links: Links, departed: Sequence[bool], grounded: list[bool]
) -> dict[int, int]:
    """Clear `grounded` for the cancelled flights that their aircraft can no longer reach.

    Returns:
        By position, the turn after each aircraft's latest flight, if it has another to fly.
    """
    turns = {}
    for rotation, legs in zip(instance.rotations, links.legs, strict=True):
        latest = max((k for k, leg in enumerate(legs) if departed[leg]), default=-1)
        if latest < 0:
            reachable = {instance.flights[legs[0]].origin}
        else:
            reachable = {instance.flights[legs[latest]].destination}
        for k, leg in enumerate(legs):
            grounded[leg] &= k > latest and instance.flights[leg].origin in reachable
            if grounded[leg]:
                reachable.add(instance.flights[leg].destination)
        if latest >= 0 and any(grounded[leg] for leg in legs):
            turns[legs[latest]] = rotation.turns[latest]
    return turns
