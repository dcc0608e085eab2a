"""What is left to decide once a plan has been followed up to some period."""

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
    """Flights with periods counted from the new period 1, and what became of the others."""

    period: int
    """The old number of the new period 1."""
    followed: Decisions
    """In old periods, the plans that are still possible, once flights wait for late aircraft."""
    flights: list[Flight] = field(default_factory=list)
    settled: list[Decision] = field(default_factory=list)
    """For each old flight, as much of its decision as can no longer be undone."""
    under_way: Counter[Slot] = field(default_factory=Counter)
    """The slots of stays that have begun. No plan can move them, so they are to be reserved."""
    spent_cost: float = 0.0
    cancelled: list[str] = field(default_factory=list)
    arrived: list[str] = field(default_factory=list)
    may_be_holding: list[str] = field(default_factory=list)
    """Those taken to have entered that are still within their bound on holding."""
    levelled: list[str] = field(default_factory=list)
    """Flights with a remaining cost that was raised to zero, since nothing is refunded."""
    awaited: list[str] = field(default_factory=list)
    """Flights that are kept only because their aircraft is not yet ready for its next one."""
    passed_on: list[str] = field(default_factory=list)
    """Flights that are now delayed or cancelled because their aircraft is holding."""
    past_bound: list[str] = field(default_factory=list)
    """Those of them that may not be cancelled, and whose bound on delay had to be widened."""

    def add_cancelled(self, flight: Flight) -> None:
        self.spent_cost += flight.cost(None)
        self.cancelled.append(flight.id)
        self.settled.append(None)

    def add_grounded(self, flight: Flight) -> None:
        waited = max(self.period - flight.departure, 0)
        self.settled.append(Trip(flight.departure + waited, flight.arrival + waited))
        changes = {
            "departure": flight.departure + waited - self.period + 1,
            "ground_costs": self._spend(flight, flight.ground_costs, waited),
        }
        # These cannot make a flight invalid, and checking it again would slow a replay down.
        self.flights.append(flight.model_copy(update=changes))

    def add_departed(self, flight: Flight, trip: AnyTrip, held: int, turn: int | None) -> None:
        """`turn` is given if a flight that is still on the ground needs this one's aircraft."""
        self.spent_cost += flight.cost(trip)
        self.settled.append(trip)
        stays, reached = flight.stays(trip), _last_reached(flight, trip, self.period)
        crossings = []
        for name, planned, periods in stays:
            first = planned + held if planned >= reached else planned
            if first >= self.period:
                crossings.append(
                    Crossing(resource=name, after=first - trip.departure, periods=periods)
                )
            else:
                self.under_way.update(
                    (name, at) for at in range(1, first + periods - self.period + 1)
                )
        if not crossings and (stays or trip.arrival + held < self.period):
            if turn is None or trip.arrival + held + turn <= self.period:
                self.arrived.append(flight.id)
                return
            self.awaited.append(flight.id)
        self._keep(
            flight,
            departure=trip.departure - self.period + 1,
            enroute=trip.arrival + held - trip.departure,
            hold_costs=self._spend(flight, flight.hold_costs, held),
            crossings=crossings,
            reroutes=(),
            ground_costs=(),
            early_costs=(),
            late_costs=(),
            cancel_cost=None,
        )

    def _spend(self, flight: Flight, totals: tuple[float, ...], waited: int) -> tuple[float, ...]:
        """Pay for the periods waited, and return what each further wait adds."""
        paid = totals[waited - 1] if waited else 0.0
        self.spent_cost += paid
        if any(total < paid for total in totals[waited:]):
            self.levelled.append(flight.id)
        return tuple(max(total - paid, 0.0) for total in totals[waited:])

    def _keep(self, flight: Flight, **changes: object) -> None:
        self.flights.append(Flight.model_validate(dict(flight) | changes))


def follow_plan(
    instance: Instance,
    plans: Sequence[Plan],
    period: int,
    branch: BranchPath = (),
    holding: Collection[str] = (),
    reopen_cancellations: bool = False,
) -> Remainder:
    """Follow the plans down `branch` to the start of `period`.

    The plans below `branch` must agree on all that has left, as they do when it settles every
    earlier update. A cancellation that depends on a later update is still open. With
    `reopen_cancellations`, so is that of any flight not yet due to have left, and in any case
    one that a holding aircraft forces now.
    """
    if period < 1:
        raise InputError(f"--period: should be 1 or later, but is {period}")
    decisions = as_decisions(instance, plans)
    require_links_kept(instance, decisions)
    possible = {path: plan for path, plan in decisions.items() if path[: len(branch)] == branch}
    left = Remainder(period, possible)
    flights, held = list(instance.flights), _periods_held(instance, possible, period, holding)
    links = Links(instance)
    if held and instance.rotations:
        _pass_holding_on(left, links, flights, held)
    trips = [next(filter(None, each), None) for each in zip(*left.followed.values(), strict=True)]
    departed = [trip is not None and trip.departure < period for trip in trips]
    passed_on = set(left.passed_on)

    def may_still_fly(flight: Flight) -> bool:
        if flight.id in passed_on:
            return flight.departure + len(flight.ground_costs) >= period
        return reopen_cancellations and flight.departure >= period

    grounded = [
        not gone and (trip is not None or may_still_fly(flight))
        for flight, trip, gone in zip(flights, trips, departed, strict=True)
    ]
    turns = _follow_aircraft(instance, links, departed, grounded)
    for i, (flight, trip) in enumerate(zip(flights, trips, strict=True)):
        if grounded[i]:
            left.add_grounded(flight)
        elif trip is None:
            left.add_cancelled(flight)
        else:
            left.add_departed(flight, trip, held.get(i, 0), turns.get(i))
            can_wait = flight.stays(trip) or not instance.is_network
            if can_wait and i not in held and _could_hold(flight, trip, period):
                left.may_be_holding.append(flight.id)
    if not left.flights:
        raise InputError(f"no flight is left to plan in period {period}")
    return left


def _last_reached(flight: Flight, trip: AnyTrip, period: int) -> int:
    """In a network, a flight that is holding waits for the last crossing that was due."""
    stays = flight.stays(trip)
    due = [stay.period for stay in stays if stay.period < period]
    return max(due, default=period) if stays else trip.arrival


def _could_hold(flight: Flight, trip: AnyTrip, period: int) -> bool:
    return 0 < period - _last_reached(flight, trip, period) <= len(flight.hold_costs)


def _periods_held(
    instance: Instance, possible: Decisions, period: int, holding: Collection[str]
) -> dict[int, int]:
    """Return how long each flight that is holding has held, by the flight's position."""
    held, plan = {}, next(iter(possible.values()))
    for i, (flight, trip) in enumerate(zip(instance.flights, plan, strict=True)):
        if flight.id in holding and trip and trip.departure < period:
            reached = _last_reached(flight, trip, period)
            if not _could_hold(flight, trip, period):
                raise InputError(
                    f"--holding: flight {flight.id!r} reaches the sector in period {reached}, "
                    f"so it cannot have been holding until period {period}"
                )
            held[i] = period - reached
    if strangers := sorted(set(holding) - {instance.flights[i].id for i in held}):
        raise InputError(f"--holding: no flight {strangers[0]!r} has left")
    return held


def _pass_holding_on(
    left: Remainder, links: Links, flights: list[Flight], held: dict[int, int]
) -> None:
    """Make later flights wait for the aircraft that are holding, even if they were due to leave.

    This changes the plans in `left`, and widens the bounds in `flights` where it must.
    """
    followed, changed, widened = {}, set(), set()
    for branch, plan in left.followed.items():
        late = [
            trip._replace(arrival=trip.arrival + held[i]) if trip and i in held else trip
            for i, trip in enumerate(plan)
        ]
        followed[branch] = waiting = links.with_delays_passed_on(late)
        for i, (flight, trip) in enumerate(zip(flights, waiting, strict=True)):
            if trip == late[i]:
                waiting[i] = plan[i]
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
    left.followed = followed
    left.passed_on = [flights[i].id for i in sorted(changed)]
    left.past_bound = [flights[i].id for i in sorted(widened)]


def _with_longer_wait(flight: Flight, periods: int) -> Flight:
    """Return the flight with its costs of ground delay continued along their last step."""
    before, last = (0.0, 0.0, *flight.ground_costs)[-2:]
    further = range(1, periods - len(flight.ground_costs) + 1)
    costs = (*flight.ground_costs, *(last + n * max(last - before, 0) for n in further))
    return flight.model_copy(update={"ground_costs": costs})


def _follow_aircraft(
    instance: Instance, links: Links, departed: Sequence[bool], grounded: list[bool]
) -> dict[int, int]:
    """Take off `grounded` the cancelled flights that their aircraft can no longer reach.

    Returns:
        By position, the turn after each aircraft's latest flight, if it has another to fly.
    """
    turns = {}
    for rotation, legs in zip(instance.rotations, links.legs, strict=True):
        latest = max((k for k, leg in enumerate(legs) if departed[leg]), default=-1)
        first, last_flown = instance.flights[legs[0]], instance.flights[legs[latest]]
        airports = {first.origin if latest < 0 else last_flown.destination}
        for k, leg in enumerate(legs):
            grounded[leg] &= k > latest and instance.flights[leg].origin in airports
            if grounded[leg]:
                airports.add(instance.flights[leg].destination)
        if latest >= 0 and any(grounded[leg] for leg in legs):
            turns[legs[latest]] = rotation.turns[latest]
    return turns
