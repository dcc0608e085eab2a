"""What a plan means for each flight, in a traffic manager's terms."""

from typing import NamedTuple

from tfm_sppy.analysis.evaluation import Evaluation, Risk
from tfm_sppy.problem.flight import Decision, Flight
from tfm_sppy.problem.instance import Instance
from tfm_sppy.report.branch_plans import BranchPlan


class FlightRow(NamedTuple):
    """One flight under one plan."""

    flight: Flight
    trip: Decision
    risk: Risk | None
    """None in a branch that cannot come true."""
    period_minutes: int

    @property
    def changed(self) -> bool:
        return self.trip != self.flight.scheduled

    @property
    def ground_minutes(self) -> int:
        return self.flight.ground_delay(self.trip) * self.period_minutes if self.trip else 0

    @property
    def speed_minutes(self) -> int:
        """Lost in the air; negative when the flight speeds up."""
        return self.flight.speed_change(self.trip) * self.period_minutes if self.trip else 0

    @property
    def delay_minutes(self) -> int:
        """On arriving, before any holding."""
        return (self.trip.arrival - self.flight.arrival) * self.period_minutes if self.trip else 0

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
        if self.trip.route is not None:
            actions.append("reroute")
        return " and ".join(actions) or "as scheduled"


def flight_rows(instance: Instance, plan: BranchPlan, evaluation: Evaluation) -> list[FlightRow]:
    risks = _risks(plan, evaluation)
    return [
        FlightRow(flight, trip, risks.get(flight.id), instance.period_minutes)
        for flight, trip in zip(instance.flights, plan.decisions, strict=True)
    ]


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
