"""Check the holds and diversions that a network's result states, and add up their cost.

A result lists its recourse in every scenario, so its upper bound can be confirmed here without
solving anything. A cell is one resource in one period, and its load is the number of flights there.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Ints
from tfm_sppy.problem.capacity import resource_capacity
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Ensemble, forecast_leaves
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.problem.result import ScenarioRecourse
from tfm_sppy.problem.route import Stay

Flown = Mapping[str, tuple[Flight, list[Stay]]]
"""This maps the id of each flight that is not cancelled to the flight and its planned stays."""


class MemberCost(NamedTuple):
    """What a plan costs in one member of a network's forecast.

    Attributes:
        recourse: The member's holds and diversions, with its branch and its number.
        chance: The member's conditional probability, given its branch.
        probability: The member's probability in the whole forecast.
        planned: The cost of the branch's ground delays, speed changes, reroutes and cancellations.
        holding: The cost of the holds.
        diversion: The cost of the diversions.
    """

    recourse: ScenarioRecourse
    chance: float
    probability: float
    planned: float
    holding: float
    diversion: float

    @property
    def total(self) -> float:
        """The first-stage cost plus the recourse cost."""
        return self.planned + self.holding + self.diversion


def member_costs(
    instance: Instance, decisions: Decisions, stated: Iterable[ScenarioRecourse]
) -> list[MemberCost] | None:
    """Cost a plan in each member of a network's forecast, with the recourse that is stated.

    Args:
        instance: The network.
        decisions: The plan at each leaf of its forecast.
        stated: The holds and diversions. A member that is not listed has none.

    Returns:
        The cost in each member of positive probability. It is None if the recourse is not for this
        plan, or if it leaves some cell over its capacity.
    """
    by_member = {(recourse.branch, recourse.member): recourse for recourse in stated}
    periods = instance.periods
    costs = []
    for branch, _, leaf_probability, ensemble in forecast_leaves(instance.forecast):
        assert isinstance(ensemble, Ensemble)
        decided = list(zip(instance.flights, decisions[branch], strict=True))
        flown = {flight.id: (flight, flight.stays(trip)) for flight, trip in decided if trip}
        planned = sum(flight.cost(trip) for flight, trip in decided)
        capacity_check = _CapacityCheck(instance, ensemble, periods, planned_load(flown))
        for number, member in enumerate(ensemble.members):
            probability = leaf_probability * member.probability
            if not probability:
                continue
            recourse = by_member.get((branch, number))
            if recourse is None:
                recourse = ScenarioRecourse(branch=branch, member=number)
            if not _is_allowed(recourse, flown):
                return None
            if not capacity_check.passes(number, load_changes(recourse, flown)):
                return None
            holding = _holding_cost(recourse, flown)
            diversion = sum(flown[name][0].divert_cost for name in recourse.diverted)
            costs.append(
                MemberCost(recourse, member.probability, probability, planned, holding, diversion)
            )
    return costs


def expected_cost(costs: Iterable[MemberCost]) -> float:
    """Return the mean of the members' total costs, weighted by their probabilities."""
    return sum(member.probability * member.total for member in costs)


def planned_load(flown: Flown) -> Counter[tuple[str, int]]:
    """Count the flights at each resource in each period, before any holding."""
    return Counter(cell for _, stays in flown.values() for cell in _cells(stays))


def load_changes(recourse: ScenarioRecourse, flown: Flown) -> dict[tuple[str, int], int]:
    """Return what a scenario's holds and diversions add to the planned load, or take from it."""
    changes: dict[tuple[str, int], int] = defaultdict(int)
    for name in recourse.diverted:
        for resource, first, periods in flown[name][1]:
            for period in range(first, first + periods):
                changes[resource, period] -= 1
    for name, held in recourse.holds.items():
        for (resource, first, periods), wait in zip(flown[name][1], held, strict=True):
            # Only the ends of a long stay change. Its middle is occupied with or without the hold.
            for i in range(min(wait, periods)):
                changes[resource, first + i] -= 1
                changes[resource, first + wait + periods - 1 - i] += 1
    return changes


class _CapacityCheck:
    """Tests whether changes to one planned load bring it within a member's capacities.

    The cells that the plan overloads are counted once, for all members. After that, a member's test
    looks only at the cells whose load changes, because every overloaded cell must be among them.
    """

    def __init__(
        self, instance: Instance, ensemble: Ensemble, periods: range, load: Counter[tuple[str, int]]
    ) -> None:
        self._load = load
        self._first_period = periods.start
        cells_by_resource = defaultdict(list)
        for (resource, period), flights in load.items():
            cells_by_resource[resource].append((period - periods.start, flights))
        self._capacities: dict[str, Ints] = {}
        self._overloaded_cells = np.zeros(len(ensemble.members), np.int64)
        for resource, cells in cells_by_resource.items():
            capacity = resource_capacity(instance, ensemble, resource, periods)
            columns, loads = np.array(cells).T
            self._capacities[resource] = capacity
            self._overloaded_cells += (capacity[:, columns] < loads).sum(axis=1)

    def passes(self, member: int, changes: Mapping[tuple[str, int], int]) -> bool:
        """Return whether every cell is within this member's capacity after the changes."""
        relieved_cells = 0
        for (resource, period), change in changes.items():
            capacity = self._capacities[resource].item(member, period - self._first_period)
            room = capacity - self._load.get((resource, period), 0)
            if change > room:
                return False
            relieved_cells += room < 0
        return relieved_cells == self._overloaded_cells.item(member)


def _is_allowed(recourse: ScenarioRecourse, flown: Flown) -> bool:
    """Return whether each flight that is named flies, is named once, and holds as it may."""
    named = [*recourse.holds, *recourse.diverted]
    if len(set(named)) < len(named) or not all(name in flown for name in named):
        return False
    for name, held in recourse.holds.items():
        flight, stays = flown[name]
        # There is a running total for each crossing, so the totals never fall.
        if not held or len(held) != len(stays) or list(held) != sorted(held):
            return False
        if held[-1] > len(flight.hold_costs):
            return False
    return True


def _holding_cost(recourse: ScenarioRecourse, flown: Flown) -> float:
    total_holds = ((flown[name][0], held[-1]) for name, held in recourse.holds.items())
    return sum(flight.hold_costs[periods - 1] for flight, periods in total_holds if periods)


def _cells(stays: Iterable[Stay]) -> Iterator[tuple[str, int]]:
    return ((name, first + i) for name, first, periods in stays for i in range(periods))
