"""Flights and capacity, period by period.

Flights and capacity at each resource of a network, period by period.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.problem.capacity import resource_capacity, sector_weather
from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.forecast import Ensemble, forecast_leaves
from tfm_sppy.problem.holds import Flown, MemberCost, load_changes, planned_load
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import BranchPath
from tfm_sppy.report.branch_plans import BranchPlan
from tfm_sppy.weather import chain


class Demand(NamedTuple):
    """Each array has an entry for each of the instance's periods."""

    scheduled: Floats
    planned: Floats
    lowest_capacity: Floats
    expected_capacity: Floats
    highest_capacity: Floats


def demand_under(instance: Instance, plans: Sequence[BranchPlan]) -> Demand:
    """The average, given that one of these plans is flown."""
    periods = instance.periods
    total = sum(plan.probability for plan in plans)
    planned, expected = np.zeros(len(periods)), np.zeros(len(periods))
    lowest, highest = np.full(len(periods), np.inf), np.zeros(len(periods))
    for plan in plans:
        arrivals = _arrivals(plan.decisions, periods)
        for leaf in plan.leaves:
            # A branch that cannot come true can still be drawn on its own.
            if share := leaf.probability / total if total else 1 / len(plans):
                weather = chain.of_weather(sector_weather(instance, leaf.weather), periods)
                planned += share * arrivals
                expected += share * weather.mean_capacity
                lowest = np.minimum(lowest, [layer.capacity.min() for layer in weather.layers])
                highest = np.maximum(highest, [layer.capacity.max() for layer in weather.layers])
    scheduled = _arrivals((flight.scheduled for flight in instance.flights), periods)
    return Demand(scheduled, planned, lowest, expected, highest)


def _arrivals(decisions: Iterable[Decision], periods: range) -> Floats:
    slots = np.array([trip.arrival - periods.start for trip in decisions if trip], np.int64)
    return np.bincount(slots, minlength=len(periods)).astype(float)


class Loads:
    """Its tables have a row for each resource and a column for each period."""

    def __init__(self, instance: Instance, plans: Sequence[BranchPlan]) -> None:
        self._instance, self._plans = instance, plans
        self.periods, self.resources = instance.periods, instance.resources
        self._row = {name: row for row, name in enumerate(self.resources)}
        self._flown = [self._fly(plan.decisions) for plan in plans]
        self._planned = [self._table(planned_load(flown)) for flown in self._flown]
        scheduled = self._fly(flight.scheduled for flight in instance.flights)
        self._scheduled = self._table(planned_load(scheduled))
        self._ensembles = {
            leaf.branch: leaf.weather
            for leaf in forecast_leaves(instance.forecast)
            if isinstance(leaf.weather, Ensemble)
        }

    def demands(self) -> dict[str, Demand]:
        """The average, given that one of the plans is flown."""
        total = sum(plan.probability for plan in self._plans)
        planned, expected, highest = np.zeros((3, *self._scheduled.shape))
        lowest = np.full(self._scheduled.shape, np.inf)
        for plan, load in zip(self._plans, self._planned, strict=True):
            for leaf in plan.leaves:
                if share := leaf.probability / total if total else 1 / len(self._plans):
                    planned += share * load
                    for row, (chances, capacities) in enumerate(self._capacities(leaf.branch)):
                        expected[row] += share * (chances @ capacities)
                        possible = capacities[chances > 0]
                        lowest[row] = np.minimum(lowest[row], possible.min(axis=0))
                        highest[row] = np.maximum(highest[row], possible.max(axis=0))
        tables = self._scheduled, planned, lowest, expected, highest
        return {name: Demand(*(table[row] for table in tables)) for name, row in self._row.items()}

    def chances_full(self, members: Sequence[MemberCost]) -> dict[str, Floats]:
        """That no slot is left once flights have held, in the periods in which any is wanted."""
        place = {leaf.branch: i for i, plan in enumerate(self._plans) for leaf in plan.leaves}
        full = np.zeros(self._scheduled.shape)
        for branch, in_branch in groupby(members, lambda member: member.recourse.branch):
            probability, changes = 0.0, defaultdict(list)
            for member in in_branch:
                probability += member.probability
                moved = load_changes(member.recourse, self._flown[place[branch]])
                for (name, period), change in moved.items():
                    changes[name].append((member, period - self.periods.start, change))
            for row, (chances, capacities) in enumerate(self._capacities(branch)):
                load, scheduled = self._planned[place[branch]][row], self._scheduled[row]
                as_planned = (load >= capacities) & (load + scheduled > 0)
                full[row] += probability * (chances @ as_planned)
                for member, column, change in changes[self.resources[row]]:
                    cell = min(member.recourse.member, len(chances) - 1), column
                    after = load[column] + change
                    is_full = after >= capacities[cell] and after + scheduled[column] > 0
                    full[row, column] += member.probability * (int(is_full) - int(as_planned[cell]))
        return dict(zip(self.resources, full.clip(0, 1), strict=True))

    def _fly(self, decisions: Iterable[Decision]) -> Flown:
        decided = zip(self._instance.flights, decisions, strict=True)
        return {flight.id: (flight, flight.stays(trip)) for flight, trip in decided if trip}

    def _table(self, load: Mapping[tuple[str, int], int]) -> Floats:
        table = np.zeros((len(self.resources), len(self.periods)))
        for (name, period), flights in load.items():
            table[self._row[name], period - self.periods.start] = flights
        return table

    def _capacities(self, branch: BranchPath) -> Iterator[tuple[Floats, Ints]]:
        """Yield each resource's chances and capacities by member. A constant one has one member.

        A table of all members, resources and periods at once could be far larger than memory.
        """
        ensemble = self._ensembles[branch]
        chances = np.array([member.probability for member in ensemble.members])
        for name in self.resources:
            capacities = resource_capacity(self._instance, ensemble, name, self.periods)
            constant = name in (self._instance.capacity or ())
            yield (np.ones(1), capacities[:1]) if constant else (chances, capacities)
