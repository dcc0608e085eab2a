"""Totals over flights, for a whole plan or for one carrier."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from tfm_sppy.problem.instance import Instance
from tfm_sppy.report.branch_plans import BranchPlan
from tfm_sppy.report.flight_rows import FlightRow, flight_rows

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
