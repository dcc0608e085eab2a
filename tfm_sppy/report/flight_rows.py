"""What a plan means for each flight, in a traffic manager's terms.

Totals over flights, for a whole plan or for one carrier.
"""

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
    """One flight under one plan. Delays count from the original schedule, through any revisions."""

    flight: Flight
    trip: Decision
    risk: Risk | None
    """None in a branch that cannot come true, or where risks are not wanted."""
    period_minutes: int
    original: OriginalFlight | None
    """Given if an earlier plan has moved the flight."""
    aircraft: Aircraft | None
    """Given if the flight is in a rotation."""

    @property
    def scheduled(self) -> Trip:
        original = self.original
        return Trip(original.departure, original.arrival) if original else self.flight.scheduled

    @property
    def route(self) -> str | None:
        flown = self.original.route if self.original else None
        return (self.trip.route or flown) if self.trip else None

    @property
    def changed(self) -> bool:
        return self.trip != self.scheduled or self.route is not None

    @property
    def ground_minutes(self) -> int:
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
        """Lost in the air; negative when the flight speeds up."""
        earlier = self.original.speed_change if self.original else 0
        periods = earlier + self.flight.speed_change(self.trip) if self.trip else 0
        return periods * self.period_minutes

    @property
    def delay_minutes(self) -> int:
        """On arriving, before any holding that is still to come."""
        periods = self.trip.arrival - self.scheduled.arrival if self.trip else 0
        return periods * self.period_minutes

    @property
    def cost(self) -> float:
        return self.flight.cost(self.trip)

    @property
    def action(self) -> str:
        if self.trip is None:
            return "cancel"
        actions = ["ground delay"] if self.ground_minutes else []
        if self.speed_minutes:
            actions.append("slow down" if self.speed_minutes > 0 else "speed up")
        if self.route is not None:
            actions.append("reroute")
        return " and ".join(actions) or "as scheduled"


class Change(NamedTuple):
    """A flight whose orders in one plan differ from those in force."""

    plan: BranchPlan
    old: FlightRow
    new: FlightRow


def flight_rows(
    instance: Instance, plan: BranchPlan, evaluation: Evaluation | None = None
) -> list[FlightRow]:
    risks = _risks(plan, evaluation) if evaluation else {}
    originals, aircraft = original_flights(instance), _aircraft(instance, plan)
    return [
        FlightRow(
            flight,
            trip,
            risks.get(flight.id),
            instance.period_minutes,
            originals.get(flight.id),
            aircraft.get(flight.id),
        )
        for flight, trip in zip(instance.flights, plan.decisions, strict=True)
    ]


def changes_of(instance: Instance, plans: Sequence[BranchPlan]) -> list[Change]:
    """The changes to a revised instance's plan in force, with the most urgent first."""
    if instance.revision is None:
        return []
    orders = orders_in_force(instance, ignore_updates=not plans[0].branch)
    changes = [
        Change(plan, row._replace(trip=order), row)
        for plan in plans
        for row, order in zip(flight_rows(instance, plan), orders[plan.branch], strict=True)
        if row.trip != order
    ]

    def urgency(change: Change) -> tuple[int, int]:
        departures = (row.trip.departure for row in (change.old, change.new) if row.trip)
        return min(departures), change.new.flight.departure_minute

    return sorted(changes, key=urgency)


def changed_flights(changes: Iterable[Change]) -> int:
    """The number of flights whose orders change in some branch."""
    return len({change.new.flight.id for change in changes})


def _aircraft(instance: Instance, plan: BranchPlan) -> dict[str, Aircraft]:
    """Return the aircraft of each flight that is in a rotation, by the flight's id."""
    trips = {flight.id: trip for flight, trip in zip(instance.flights, plan.decisions, strict=True)}
    by_flight = {}
    for rotation in instance.rotations:
        aircraft = Aircraft(rotation.aircraft)
        for name, turn in zip(rotation.flights, (*rotation.turns, 0), strict=True):
            by_flight[name] = aircraft
            if trip := trips[name]:
                aircraft = Aircraft(rotation.aircraft, name, trip.arrival + turn)
    return by_flight


def _risks(plan: BranchPlan, evaluation: Evaluation) -> dict[str, Risk]:
    if len(plan.leaves) == 1:
        return evaluation.risks.get(plan.leaves[0].branch, {})
    leaves = [
        (leaf.probability, evaluation.risks[leaf.branch])
        for leaf in plan.leaves
        if leaf.probability
    ]
    return {
        flight_id: Risk(
            holding=sum(share * risks[flight_id].holding for share, risks in leaves),
            diversion=sum(share * risks[flight_id].diversion for share, risks in leaves),
        )
        for flight_id in leaves[0][1]
    }


NO_CARRIER = "(no carrier)"


@dataclass
class Tally:
    """Expected counts and minutes."""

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
        self.flights += probability
        if row.risk:
            self.holding += probability * row.risk.holding
            self.diverted += probability * row.risk.diversion
        if row.changed:
            ground, speed = row.ground_minutes, row.speed_minutes
            self.delayed += probability * (ground > 0)
            self.ground_minutes += probability * ground
            self.waiting_for_aircraft += probability * bool(row.passed_on_minutes)
            self.passed_on_minutes += probability * (row.passed_on_minutes or 0)
            self.slowed += probability * (speed > 0)
            self.slowed_minutes += probability * max(speed, 0)
            self.sped_up += probability * (speed < 0)
            self.cancelled += probability * (row.trip is None)
            self.rerouted += probability * (row.route is not None)


def tally(rows: Iterable[FlightRow]) -> Tally:
    total = Tally()
    for row in rows:
        total.add(row, 1.0)
    return total


def average(tallies: Sequence[Tally], probabilities: Sequence[float]) -> Tally:
    return Tally(*(np.array(probabilities) @ [astuple(each) for each in tallies]).tolist())


def tally_by_carrier(
    instance: Instance, plans: Sequence[BranchPlan], most: int
) -> dict[str, Tally]:
    """Planned actions, the largest carrier first. Past `most`, the smallest share one entry."""
    sizes = Counter(flight.carrier or NO_CARRIER for flight in instance.flights)
    names = sorted(sizes, key=lambda name: (-sizes[name], name))
    if len(names) > most:
        names[most - 1 :] = [f"{len(names) - most + 1:,} others"]
    tallies = {name: Tally() for name in names}
    for plan in plans:
        for row in flight_rows(instance, plan):
            carrier = tallies.get(row.flight.carrier or NO_CARRIER) or tallies[names[-1]]
            carrier.add(row, plan.probability)
    return tallies
