"""Flights and capacity at each resource of a network, period by period."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.problem.capacity import resource_capacity
from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.forecast import Ensemble, forecast_leaves
from tfm_sppy.problem.holds import Flown, MemberCost, load_after, planned_load
from tfm_sppy.problem.instance import Instance
from tfm_sppy.report.branch_plans import BranchPlan
from tfm_sppy.report.traffic import Demand


class Loads:
    """Its tables have a row for each resource and a column for each period."""

    def __init__(self, instance: Instance, plans: Sequence[BranchPlan]) -> None:
        self._instance, self._plans = instance, plans
        self.periods, self.resources = instance.periods, instance.resources
        self._row = {name: row for row, name in enumerate(self.resources)}
        self._flown = [self._fly(plan.decisions) for plan in plans]
        self._planned = [planned_load(flown) for flown in self._flown]
        scheduled = self._fly(flight.scheduled for flight in instance.flights)
        self._scheduled = self._table(planned_load(scheduled))
        self._capacities = {
            leaf.branch: self._capacity(leaf.weather)
            for leaf in forecast_leaves(instance.forecast)
            if isinstance(leaf.weather, Ensemble)
        }

    def demands(self) -> dict[str, Demand]:
        """The average, given that one of the plans is flown."""
        total = sum(plan.probability for plan in self._plans)
        planned, expected = np.zeros((2, *self._scheduled.shape))
        possible = []
        for plan, load in zip(self._plans, self._planned, strict=True):
            for leaf in plan.leaves:
                if share := leaf.probability / total if total else 1 / len(self._plans):
                    chances, capacities = self._capacities[leaf.branch]
                    planned += share * self._table(load)
                    expected += share * np.tensordot(chances, capacities, 1)
                    possible.append(capacities[chances > 0])
        every = np.concatenate(possible)
        tables = self._scheduled, planned, every.min(axis=0), expected, every.max(axis=0)
        return {name: Demand(*(table[row] for table in tables)) for name, row in self._row.items()}

    def chances_full(self, members: Sequence[MemberCost]) -> dict[str, Floats]:
        """That no slot is left once flights have held, in the periods in which any is wanted."""
        place = {leaf.branch: i for i, plan in enumerate(self._plans) for leaf in plan.leaves}
        full = np.zeros(self._scheduled.shape)
        for member in members:
            own, plan = member.recourse, place[member.recourse.branch]
            load = self._table(load_after(own, self._flown[plan], self._planned[plan]))
            capacity = self._capacities[own.branch][1][own.member]
            full += member.probability * ((load >= capacity) & (load + self._scheduled > 0))
        return dict(zip(self.resources, full.clip(0, 1), strict=True))

    def _fly(self, decisions: Iterable[Decision]) -> Flown:
        decided = zip(self._instance.flights, decisions, strict=True)
        return {flight.id: (flight, flight.stays(trip)) for flight, trip in decided if trip}

    def _table(self, load: Mapping[tuple[str, int], int]) -> Floats:
        table = np.zeros((len(self.resources), len(self.periods)))
        for (name, period), flights in load.items():
            table[self._row[name], period - self.periods.start] = flights
        return table

    def _capacity(self, ensemble: Ensemble) -> tuple[Floats, Floats]:
        """Each member's chance and its table."""
        tables = np.zeros((len(ensemble.members), *self._scheduled.shape))
        for name, row in self._row.items():
            tables[:, row] = resource_capacity(self._instance, ensemble, name, self.periods)
        return np.array([member.probability for member in ensemble.members]), tables
