"""Demand and capacity in each period, at a single sector or at each resource of a network."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.problem.capacity import resource_capacity, sector_weather
from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.forecast import Ensemble, ForecastLeaf
from tfm_sppy.problem.holds import Flown, MemberCost, load_changes, planned_load
from tfm_sppy.problem.instance import Instance
from tfm_sppy.report.branch_plans import BranchPlan
from tfm_sppy.weather import chain


class Demand(NamedTuple):
    """Demand and capacity at one place. Each array has an entry for each of the instance's periods.

    Attributes:
        scheduled: The flights that the schedule puts there.
        planned: The expected number of flights that the plans put there, before any holding.
        lowest_capacity: The least capacity in any scenario.
        expected_capacity: The mean capacity.
        highest_capacity: The greatest capacity in any scenario.
    """

    scheduled: Floats
    planned: Floats
    lowest_capacity: Floats
    expected_capacity: Floats
    highest_capacity: Floats


def sector_demand(instance: Instance, plans: Sequence[BranchPlan]) -> Demand:
    """Return a single sector's demand and capacity, given that one of these plans is flown."""
    periods = instance.periods
    planned, expected, highest = np.zeros((3, len(periods)))
    lowest = np.full(len(periods), np.inf)
    arrivals_by_plan = [_arrivals(plan.decisions, periods) for plan in plans]
    for plan_number, leaf, probability in _conditional_leaves(plans):
        weather = chain.of_weather(sector_weather(instance, leaf.weather), periods)
        planned += probability * arrivals_by_plan[plan_number]
        expected += probability * weather.mean_capacity
        lowest = np.minimum(lowest, [layer.capacity.min() for layer in weather.layers])
        highest = np.maximum(highest, [layer.capacity.max() for layer in weather.layers])
    scheduled = _arrivals((flight.scheduled for flight in instance.flights), periods)
    return Demand(scheduled, planned, lowest, expected, highest)


def _arrivals(decisions: Iterable[Decision], periods: range) -> Floats:
    columns = np.array([trip.arrival - periods.start for trip in decisions if trip], np.int64)
    return np.bincount(columns, minlength=len(periods)).astype(float)


def _conditional_leaves(plans: Sequence[BranchPlan]) -> Iterator[tuple[int, ForecastLeaf, float]]:
    """Yield (plan's number, leaf, probability), given that one of the plans is flown."""
    total = sum(plan.probability for plan in plans)
    for plan_number, plan in enumerate(plans):
        for leaf in plan.leaves:
            # Branches that cannot come true can still be drawn, and then count equally.
            if probability := leaf.probability / total if total else 1 / len(plans):
                yield plan_number, leaf, probability


class Loads:
    """The number of flights that some plans put at each resource of a network in each period.

    Attributes:
        resources: The names of the resources, which are the rows of the tables within.
        periods: The periods, which are their columns.
    """

    def __init__(self, instance: Instance, plans: Sequence[BranchPlan]) -> None:
        self._instance = instance
        self._plans = plans
        self.resources = instance.resources
        self.periods = instance.periods
        self._row_of = {name: row for row, name in enumerate(self.resources)}
        schedule = [flight.scheduled for flight in instance.flights]
        as_scheduled = {
            flight.id: (flight, flight.stays(trip))
            for flight, trip in zip(instance.flights, schedule, strict=True)
        }
        self._scheduled = self._table(planned_load(as_scheduled))
        self._flown: list[Flown] = []
        self._planned: list[Floats] = []
        for plan in plans:
            # A plan leaves most flights alone, so only the others are followed along their routes.
            removed, added = {}, {}
            for flight, scheduled, trip in zip(
                instance.flights, schedule, plan.decisions, strict=True
            ):
                if trip != scheduled:
                    removed[flight.id] = as_scheduled[flight.id]
                    if trip:
                        added[flight.id] = flight, flight.stays(trip)
            unchanged = {key: value for key, value in as_scheduled.items() if key not in removed}
            self._flown.append(unchanged | added)
            change = self._table(planned_load(added)) - self._table(planned_load(removed))
            self._planned.append(self._scheduled + change)

    def demands(self) -> dict[str, Demand]:
        """Return each resource's demand and capacity, given that one of the plans is flown."""
        planned, expected, highest = np.zeros((3, *self._scheduled.shape))
        lowest = np.full(self._scheduled.shape, np.inf)
        for plan_number, leaf, probability in _conditional_leaves(self._plans):
            planned += probability * self._planned[plan_number]
            for row, (member_probabilities, capacities) in enumerate(self._capacities(leaf)):
                expected[row] += probability * (member_probabilities @ capacities)
                possible = capacities[member_probabilities > 0]
                lowest[row] = np.minimum(lowest[row], possible.min(axis=0))
                highest[row] = np.maximum(highest[row], possible.max(axis=0))
        tables = self._scheduled, planned, lowest, expected, highest
        return {
            name: Demand(*(table[row] for table in tables)) for name, row in self._row_of.items()
        }

    def chances_full(self, members: Sequence[MemberCost]) -> dict[str, Floats]:
        """Work out the probability that no slot is left once flights have held or diverted.

        A cell that no flight is scheduled or planned to use does not count as full, even if its
        capacity is zero.

        Args:
            members: The holds and diversions in each member, as an `Evaluation` has them.

        Returns:
            For each resource, the probability in each period.
        """
        leaves = {
            leaf.branch: (plan_number, leaf)
            for plan_number, plan in enumerate(self._plans)
            for leaf in plan.leaves
        }
        full = np.zeros(self._scheduled.shape)
        for branch, leaf_members in groupby(members, lambda member: member.recourse.branch):
            plan_number, leaf = leaves[branch]
            full += self._chances_full_at_leaf(plan_number, leaf, list(leaf_members))
        return dict(zip(self.resources, full.clip(0, 1), strict=True))

    def _chances_full_at_leaf(
        self, plan_number: int, leaf: ForecastLeaf, members: Sequence[MemberCost]
    ) -> Floats:
        """Test the planned load in all members at once, then correct for each one's recourse."""
        changes: dict[str, list[int]] = defaultdict(list)
        for position, member in enumerate(members):
            changed_cells = load_changes(member.recourse, self._flown[plan_number])
            for (name, period), change in changed_cells.items():
                changes[name] += position, period, change
        numbers = np.array([member.recourse.member for member in members])
        probabilities = np.array([member.probability for member in members])
        leaf_probability = sum(member.probability for member in members)
        full = np.zeros(self._scheduled.shape)
        for row, (member_probabilities, capacities) in enumerate(self._capacities(leaf)):
            load, scheduled = self._planned[plan_number][row], self._scheduled[row]
            full_as_planned = (load >= capacities) & (load + scheduled > 0)
            full[row] = leaf_probability * (member_probabilities @ full_as_planned)
            changed = np.array(changes[self.resources[row]], np.int64).reshape(-1, 3)
            positions, columns = changed[:, 0], changed[:, 1] - self.periods.start
            entries = np.minimum(numbers[positions], len(capacities) - 1), columns
            new_load = load[columns] + changed[:, 2]
            is_full = (new_load >= capacities[entries]) & (new_load + scheduled[columns] > 0)
            corrections = is_full.astype(int) - full_as_planned[entries]
            np.add.at(full[row], columns, probabilities[positions] * corrections)
        return full

    def _table(self, load: Mapping[tuple[str, int], int]) -> Floats:
        table = np.zeros((len(self.resources), len(self.periods)))
        for (name, period), flights in load.items():
            table[self._row_of[name], period - self.periods.start] = flights
        return table

    def _capacities(self, leaf: ForecastLeaf) -> Iterator[tuple[Floats, Ints]]:
        """Yield each resource's member probabilities, and its capacities by member and period."""
        # A table of all members, resources and periods at once could be far larger than memory.
        ensemble = leaf.weather
        assert isinstance(ensemble, Ensemble)
        probabilities = np.array([member.probability for member in ensemble.members])
        for name in self.resources:
            capacities = resource_capacity(self._instance, ensemble, name, self.periods)
            if name in (self._instance.capacity or ()):  # One member stands for all.
                yield np.ones(1), capacities[:1]
            else:
                yield probabilities, capacities
