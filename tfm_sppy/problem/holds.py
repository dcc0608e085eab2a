"""Check a network's stated holds and diversions against its capacities, and cost them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tfm_sppy.problem.capacity import resource_capacity
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Ensemble, forecast_leaves
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.problem.result import ScenarioRecourse
from tfm_sppy.problem.route import Stay

Flown = Mapping[str, tuple[Flight, list[Stay]]]


class MemberCost(NamedTuple):
    """What the plan costs in one member that can come true."""

    recourse: ScenarioRecourse
    chance: float
    """Given its branch."""
    probability: float
    planned: float
    holding: float
    diversion: float

    @property
    def total(self) -> float:
        return self.planned + self.holding + self.diversion


def member_costs(
    instance: Instance, decisions: Decisions, stated: Iterable[ScenarioRecourse]
) -> list[MemberCost] | None:
    """Cost each member, or return None if the holds are not for this plan or do not fit."""
    by_member, costs = {(held.branch, held.member): held for held in stated}, []
    periods = instance.periods
    for branch, _, probability, ensemble in forecast_leaves(instance.forecast):
        assert isinstance(ensemble, Ensemble)
        decided = list(zip(instance.flights, decisions[branch], strict=True))
        flown = {flight.id: (flight, flight.stays(trip)) for flight, trip in decided if trip}
        planned = sum(flight.cost(trip) for flight, trip in decided)
        load = planned_load(flown)
        wanted = defaultdict(list)
        for (name, period), flights in load.items():
            wanted[name].append((period - periods.start, flights))
        capacities = {name: resource_capacity(instance, ensemble, name, periods) for name in wanted}
        overfull = np.zeros(len(ensemble.members), np.int64)
        for name, cells in wanted.items():
            columns, loads = np.array(cells).T
            overfull += (capacities[name][:, columns] < loads).sum(axis=1)
        for number, member in enumerate(ensemble.members):
            if not probability * member.probability:
                continue
            held = by_member.get((branch, number)) or ScenarioRecourse(branch=branch, member=number)
            if not _is_legal(held, flown):
                return None
            # Only the cells whose load changes need a look, and every overfull one must be such.
            for (name, period), change in load_changes(held, flown).items():
                room = capacities[name].item(number, period - periods.start) - load[name, period]
                if change > room:
                    return None
                overfull[number] -= room < 0
            if overfull[number]:
                return None
            holding = sum((0, *flown[f][0].hold_costs)[by[-1]] for f, by in held.holds.items())
            diversion = sum(flown[name][0].divert_cost for name in held.diverted)
            chance = member.probability
            costs.append(
                MemberCost(held, chance, probability * chance, planned, holding, diversion)
            )
    return costs


def expected_cost(costs: Iterable[MemberCost]) -> float:
    return sum(member.probability * member.total for member in costs)


def _is_legal(own: ScenarioRecourse, flown: Flown) -> bool:
    named = [*own.holds, *own.diverted]
    if len(set(named)) < len(named) or not all(name in flown for name in named):
        return False
    return all(
        0 < len(held) == len(flown[name][1])
        and list(held) == sorted(held)
        and held[-1] <= len(flown[name][0].hold_costs)
        for name, held in own.holds.items()
    )


def planned_load(flown: Flown) -> Counter[tuple[str, int]]:
    """The flights at each resource in each period, before any holding."""
    return Counter(cell for _, stays in flown.values() for cell in _cells(stays))


def load_changes(recourse: ScenarioRecourse, flown: Flown) -> Counter[tuple[str, int]]:
    """Return what a scenario's holds and diversions add to the planned load, or take from it."""
    changes: Counter[tuple[str, int]] = Counter()
    for name in recourse.diverted:
        changes.subtract(_cells(flown[name][1]))
    for name, held in recourse.holds.items():
        for (resource, first, periods), wait in zip(flown[name][1], held, strict=True):
            # The middle of a long stay is taken either way.
            for i in range(min(wait, periods)):
                changes[resource, first + i] -= 1
                changes[resource, first + wait + periods - 1 - i] += 1
    return changes


def _cells(stays: Iterable[Stay]) -> Iterator[tuple[str, int]]:
    return ((name, first + i) for name, first, periods in stays for i in range(periods))
