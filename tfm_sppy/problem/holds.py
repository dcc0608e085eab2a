"""Check a network's stated holds and diversions against its capacities, and cost them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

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
    """None if they are not for this plan, or do not fit this forecast."""
    by_member, costs = {(own.branch, own.member): own for own in stated}, []
    periods = instance.periods
    for branch, _, probability, ensemble in forecast_leaves(instance.forecast):
        assert isinstance(ensemble, Ensemble)
        decided = list(zip(instance.flights, decisions[branch], strict=True))
        flown = {flight.id: (flight, flight.stays(trip)) for flight, trip in decided if trip}
        planned = sum(flight.cost(trip) for flight, trip in decided)
        load = planned_load(flown)
        capacities = {
            name: resource_capacity(instance, ensemble, name, periods)
            for name in {name for name, _ in load}
        }
        for number, member in enumerate(ensemble.members):
            if not probability * member.probability:
                continue
            own = by_member.get((branch, number)) or ScenarioRecourse(branch=branch, member=number)
            if not _is_legal(own, flown):
                return None
            for (name, period), flights in load_after(own, flown, load).items():
                if flights > capacities[name].item(number, period - periods.start):
                    return None
            holding = sum((0, *flown[f][0].hold_costs)[held[-1]] for f, held in own.holds.items())
            diversion = sum(flown[name][0].divert_cost for name in own.diverted)
            chance = member.probability
            costs.append(MemberCost(own, chance, probability * chance, planned, holding, diversion))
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


def load_after(
    own: ScenarioRecourse, flown: Flown, planned: Counter[tuple[str, int]]
) -> Counter[tuple[str, int]]:
    load = planned.copy()
    for name in (*own.holds, *own.diverted):
        load.subtract(_cells(flown[name][1]))
    for name, held in own.holds.items():
        waits = zip(flown[name][1], held, strict=True)
        load.update(_cells(stay._replace(period=stay.period + wait) for stay, wait in waits))
    return load


def _cells(stays: Iterable[Stay]) -> Iterator[tuple[str, int]]:
    return ((name, first + i) for name, first, periods in stays for i in range(periods))
