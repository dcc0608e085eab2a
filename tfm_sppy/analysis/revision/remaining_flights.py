"""What is left to decide once a plan has been followed up to some period."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from tfm_sppy.errors import InputError
from tfm_sppy.problem.capacity import Slot
from tfm_sppy.problem.flight import AnyTrip, Flight
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import BranchPath, Plan, as_decisions
from tfm_sppy.problem.route import Crossing


@dataclass
class Remainder:
    """Flights with periods counted from the new period 1, and what became of the others."""

    period: int
    """The old number of the new period 1."""
    flights: list[Flight] = field(default_factory=list)
    under_way: Counter[Slot] = field(default_factory=Counter)
    """The slots of stays that have begun. No plan can move them, so they are to be reserved."""
    spent_cost: float = 0.0
    cancelled: list[str] = field(default_factory=list)
    arrived: list[str] = field(default_factory=list)
    may_be_holding: list[str] = field(default_factory=list)
    """Those taken to have entered that are still within their bound on holding."""
    levelled: list[str] = field(default_factory=list)
    """Flights with a remaining cost that was raised to zero, since nothing is refunded."""

    def add_cancelled(self, flight: Flight) -> None:
        self.spent_cost += flight.cost(None)
        self.cancelled.append(flight.id)

    def add_grounded(self, flight: Flight) -> None:
        waited = max(self.period - flight.departure, 0)
        self._keep(
            flight,
            departure=flight.departure + waited - self.period + 1,
            ground_costs=self._spend(flight, flight.ground_costs, waited),
        )

    def add_departed(self, flight: Flight, trip: AnyTrip, holding: bool) -> None:
        self.spent_cost += flight.cost(trip)
        stays = flight.stays(trip)
        # In a network, a flight that is holding waits for the last crossing that was due.
        due = [stay.period for stay in stays if stay.period < self.period]
        reached = max(due, default=self.period) if stays else trip.arrival
        held = self.period - reached
        could_hold = 0 < held <= len(flight.hold_costs)
        if holding and not could_hold:
            raise InputError(
                f"--holding: flight {flight.id!r} reaches the sector in period {reached}, "
                f"so it cannot have been holding until period {self.period}"
            )
        self.may_be_holding += [flight.id] if could_hold and not holding else []
        held = held if holding else 0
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
            self.arrived.append(flight.id)
            return
        self._keep(
            flight,
            departure=trip.departure - self.period + 1,
            enroute=max(trip.arrival + held, self.period) - trip.departure,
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


def remainder(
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
    `reopen_cancellations`, so is that of any flight not yet due to have left.
    """
    if period < 1:
        raise InputError(f"--period: should be 1 or later, but is {period}")
    decisions = as_decisions(instance, plans)
    possible = [plan for path, plan in decisions.items() if path[: len(branch)] == branch]
    left = Remainder(period)
    departed = set()
    for flight, *planned in zip(instance.flights, *possible, strict=True):
        trip = next((trip for trip in planned if trip), None)
        if trip is None and not (reopen_cancellations and flight.departure >= period):
            left.add_cancelled(flight)
        elif trip is None or trip.departure >= period:
            left.add_grounded(flight)
        else:
            left.add_departed(flight, trip, flight.id in holding)
            departed.add(flight.id)
    if strangers := sorted(set(holding) - departed):
        raise InputError(f"--holding: no flight {strangers[0]!r} has left")
    if not left.flights:
        raise InputError(f"no flight is left to plan in period {period}")
    return left
