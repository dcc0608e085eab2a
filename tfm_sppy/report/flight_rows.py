"""What a plan means for each flight in a traffic manager's terms, and the totals over flights."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from tfm_sppy.analysis.evaluation import Evaluation, Risk
from tfm_sppy.problem.flight import Decision, Flight, Trip
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.revision import OriginalFlight, orders_in_force, original_flights
from tfm_sppy.report.branch_plans import BranchPlan

_NO_CARRIER = "(no carrier)"


class Aircraft(NamedTuple):
    """A flight's aircraft under one plan.

    Attributes:
        name: The aircraft's name.
        earlier_flight: The id of the last flight that it flies before this one, if there is one.
        ready: The period from which it can leave after that flight.
    """

    name: str
    earlier_flight: str | None = None
    ready: int | None = None


class FlightRow(NamedTuple):
    """One flight under one plan. Delays count from the original schedule, through any revisions.

    Attributes:
        flight: The flight, as the instance has it now.
        scheduled: Its trip in the original schedule.
        trip: Its trip in the plan, or None if it is cancelled.
        risk: Its chances of holding and diverting. They are None in a branch of probability zero,
            or if no evaluation was given.
        period_minutes: The length of a period.
        original: The flight before any revision, if an earlier plan has moved it.
        aircraft: Its aircraft, if it is in a rotation.
    """

    flight: Flight
    scheduled: Trip
    trip: Decision
    risk: Risk | None
    period_minutes: int
    original: OriginalFlight | None
    aircraft: Aircraft | None

    @property
    def route(self) -> str | None:
        """The reroute that this plan or an earlier one has given the flight, if any."""
        if self.trip is None:
            return None
        return self.trip.route or (self.original.route if self.original else None)

    @property
    def changed(self) -> bool:
        """Whether the flight departs from the original schedule in any way."""
        return self.trip != self.scheduled or self.route is not None

    @property
    def ground_minutes(self) -> int:
        """The ground delay."""
        periods = self.trip.departure - self.scheduled.departure if self.trip else 0
        return periods * self.period_minutes

    @property
    def passed_on_minutes(self) -> int | None:
        """The part of the ground delay until the aircraft is ready, if it has an earlier flight."""
        if not (self.trip and self.aircraft) or self.aircraft.ready is None:
            return None
        return max(self.aircraft.ready - self.scheduled.departure, 0) * self.period_minutes

    @property
    def speed_minutes(self) -> int:
        """The time that is lost by flying slower. It is negative if the flight speeds up."""
        earlier_change = self.original.speed_change if self.original else 0
        periods = earlier_change + self.flight.speed_change(self.trip) if self.trip else 0
        return periods * self.period_minutes

    @property
    def delay_minutes(self) -> int:
        """The delay on arrival, before any holding that is still to come."""
        periods = self.trip.arrival - self.scheduled.arrival if self.trip else 0
        return periods * self.period_minutes

    @property
    def cost(self) -> float:
        """The first-stage cost that is still to be paid."""
        return self.flight.cost(self.trip)

    @property
    def action(self) -> str:
        """What the flight is told to do, in words."""
        if self.trip is None:
            return "cancel"
        actions = ["ground delay"] if self.ground_minutes else []
        if speed_minutes := self.speed_minutes:
            actions.append("slow down" if speed_minutes > 0 else "speed up")
        if self.route is not None:
            actions.append("reroute")
        return " and ".join(actions) or "as scheduled"


def flight_rows(
    instance: Instance, plan: BranchPlan, evaluation: Evaluation | None = None
) -> list[FlightRow]:
    """Return a row for each flight, in the instance's order. An evaluation adds their risks."""
    risks = _risks(plan, evaluation) if evaluation else {}
    originals = original_flights(instance)
    aircraft = _aircraft(instance, plan)
    minutes = instance.period_minutes
    rows = []
    for flight, trip in zip(instance.flights, plan.decisions, strict=True):
        original, risk = originals.get(flight.id), risks.get(flight.id)
        scheduled = Trip(original.departure, original.arrival) if original else flight.scheduled
        rows.append(
            FlightRow(flight, scheduled, trip, risk, minutes, original, aircraft.get(flight.id))
        )
    return rows


def _aircraft(instance: Instance, plan: BranchPlan) -> dict[str, Aircraft]:
    """Return the aircraft of each flight that is in a rotation, by the flight's id."""
    if not instance.rotations:
        return {}
    trips = {flight.id: trip for flight, trip in zip(instance.flights, plan.decisions, strict=True)}
    by_flight = {}
    for rotation in instance.rotations:
        aircraft = Aircraft(rotation.aircraft)
        for flight_id, turn in zip(rotation.flights, (*rotation.turns, 0), strict=True):
            by_flight[flight_id] = aircraft
            if trip := trips[flight_id]:
                aircraft = Aircraft(rotation.aircraft, flight_id, trip.arrival + turn)
    return by_flight


def _risks(plan: BranchPlan, evaluation: Evaluation) -> dict[str, Risk]:
    """Return each flight's risks, averaged over the leaves at which the plan is flown."""
    if len(plan.leaves) == 1:
        return evaluation.risks.get(plan.leaves[0].branch, {})
    leaves = [
        (leaf.probability, evaluation.risks[leaf.branch])
        for leaf in plan.leaves
        if leaf.probability
    ]
    _, first_leaf_risks = leaves[0]
    return {
        flight_id: Risk(
            holding=sum(weight * risks[flight_id].holding for weight, risks in leaves),
            diversion=sum(weight * risks[flight_id].diversion for weight, risks in leaves),
        )
        for flight_id in first_leaf_risks
    }


class OrderChange(NamedTuple):
    """A flight whose orders in one plan differ from those in force."""

    plan: BranchPlan
    old: FlightRow
    new: FlightRow


def order_changes(instance: Instance, plans: Sequence[BranchPlan]) -> list[OrderChange]:
    """List the changes to a revised instance's plan in force, with the earliest departure first."""
    if instance.revision is None:
        return []
    orders = orders_in_force(instance, ignore_updates=not plans[0].branch)
    changes = [
        OrderChange(plan, row._replace(trip=order), row)
        for plan in plans
        for row, order in zip(flight_rows(instance, plan), orders[plan.branch], strict=True)
        if row.trip != order
    ]

    def earliest_departure(change: OrderChange) -> tuple[int, int]:
        departures = (row.trip.departure for row in (change.old, change.new) if row.trip)
        return min(departures), change.new.flight.departure_minute

    return sorted(changes, key=earliest_departure)


def count_changed_flights(changes: Iterable[OrderChange]) -> int:
    """Count the flights whose orders change in some branch."""
    return len({change.new.flight.id for change in changes})


@dataclass
class Totals:
    """Expected totals over some flights. A field counts flights unless it is named for minutes."""

    flights: float = 0.0
    delayed: float = 0.0
    ground_minutes: float = 0.0
    waiting_for_aircraft: float = 0.0
    passed_on_minutes: float = 0.0
    slowed: float = 0.0
    slowed_minutes: float = 0.0
    sped_up: float = 0.0
    cancelled: float = 0.0
    rerouted: float = 0.0
    holding: float = 0.0
    diverted: float = 0.0

    def add(self, row: FlightRow, probability: float) -> None:
        """Add one flight, under a plan that is flown with this probability."""
        self.flights += probability
        if row.risk:
            self.holding += probability * row.risk.holding
            self.diverted += probability * row.risk.diversion
        if row.changed:
            ground, speed = row.ground_minutes, row.speed_minutes
            passed_on = row.passed_on_minutes or 0
            self.delayed += probability * (ground > 0)
            self.ground_minutes += probability * ground
            self.waiting_for_aircraft += probability * (passed_on > 0)
            self.passed_on_minutes += probability * passed_on
            self.slowed += probability * (speed > 0)
            self.slowed_minutes += probability * max(speed, 0)
            self.sped_up += probability * (speed < 0)
            self.cancelled += probability * (row.trip is None)
            self.rerouted += probability * (row.route is not None)


def totals_of(rows: Iterable[FlightRow]) -> Totals:
    """Add up the rows of one plan."""
    totals = Totals()
    for row in rows:
        totals.add(row, 1.0)
    return totals


def expected_totals(totals: Sequence[Totals], probabilities: Sequence[float]) -> Totals:
    """Average several plans' totals, weighted by the plans' probabilities."""
    return Totals(*(np.array(probabilities) @ [astuple(each) for each in totals]).tolist())


def totals_by_carrier(
    instance: Instance, plans: Sequence[BranchPlan], max_entries: int
) -> dict[str, Totals]:
    """Add up the planned actions of each carrier's flights.

    Args:
        instance: The flights.
        plans: The plans to average over.
        max_entries: If there are more carriers than this, the smallest share the last entry.

    Returns:
        The totals by the carrier's name, with the carrier that has most flights first.
    """
    sizes = Counter(flight.carrier or _NO_CARRIER for flight in instance.flights)
    names = sorted(sizes, key=lambda name: (-sizes[name], name))
    if len(names) > max_entries:
        names[max_entries - 1 :] = [f"{len(names) - max_entries + 1:,} others"]
    by_carrier = {name: Totals() for name in names}
    for plan in plans:
        for row in flight_rows(instance, plan):
            totals = by_carrier.get(row.flight.carrier or _NO_CARRIER) or by_carrier[names[-1]]
            totals.add(row, plan.probability)
    return by_carrier
