"""Among plans of equal cost, prefer the one that changes fewer of the orders in force.

A solver may delay either of two flights that are alike. Holding and diverting depend only on where
and when flights want slots, and on what waiting costs them. So two flights can exchange these roles
without changing any plan's cost, provided that their own trips cost the same in total. They do not
if that would break a rotation, a limit or a user's constraint.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from tfm_sppy.formulation.first_stage import FirstStage
from tfm_sppy.formulation.linking_rows import linking_rows, stacked
from tfm_sppy.formulation.user_constraints import UserConstraints
from tfm_sppy.problem.choices import FlightTable
from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.forecast import forecast_leaves
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import LIMIT_TOLERANCE
from tfm_sppy.problem.plan import as_decisions, as_plans
from tfm_sppy.problem.result import Result, ScenarioRecourse
from tfm_sppy.problem.revision import orders_in_force

_ByLeaf = tuple[Decision, ...]
"""One flight's decision at each leaf of the forecast."""


def first_stage_with_rows(
    instance: Instance, constraints: UserConstraints | None
) -> FirstStage | None:
    """Return every choice of the flights with all the linking rows, or None if there is no row."""
    if not (instance.rotations or instance.limits or constraints):
        return None
    table = FlightTable(instance.flights)
    choices = table.every_choice()
    rows = linking_rows(instance, table, choices)
    rows = stacked([rows, constraints.first_stage.rows]) if constraints else rows
    return FirstStage.of(table, choices, np.zeros_like(choices.flight), rows)


def with_roles_kept(instance: Instance, result: Result, linked: FirstStage | None = None) -> Result:
    """Exchange roles between flights for as long as that restores orders and costs nothing.

    Args:
        instance: A revised instance.
        result: A result of it.
        linked: What `first_stage_with_rows` returns.

    Returns:
        A result with the same bounds. Holds and diversions have gone with the roles.
    """
    exchange = _Exchange(instance, result, linked)
    while exchange.restore_orders():
        pass
    names = {
        instance.flights[first].id: flight.id
        for flight, first in zip(instance.flights, exchange.first_holder, strict=True)
    }
    if all(old == new for old, new in names.items()):
        return result

    def renamed(scenario: ScenarioRecourse) -> ScenarioRecourse:
        holds = {names[flight]: held for flight, held in scenario.holds.items()}
        diverted = tuple(names[flight] for flight in scenario.diverted)
        return scenario.model_copy(update={"holds": holds, "diverted": diverted})

    decisions = dict(zip(exchange.branches, zip(*exchange.decided, strict=True), strict=True))
    changes = {
        "plans": as_plans(instance.flights, decisions),
        "recourse": result.recourse and tuple(map(renamed, result.recourse)),
    }
    return result.model_copy(update=changes)


class _Exchange:
    """The flights' decisions, by the flight's number, as roles are exchanged."""

    def __init__(self, instance: Instance, result: Result, linked: FirstStage | None) -> None:
        self._flights, self._is_network = instance.flights, instance.is_network
        decisions = as_decisions(instance, result.plans)
        leaves = list(forecast_leaves(instance.forecast))
        one_plan = not result.plans[0].branch
        if one_plan:
            decisions = {(): decisions[leaves[0].branch]}
            leaves = [leaves[0]._replace(branch=(), updates=(), probability=1.0)]
        orders = orders_in_force(instance, ignore_updates=one_plan)
        self._leaves, self.branches = leaves, [leaf.branch for leaf in leaves]
        self._ordered: list[_ByLeaf] = list(
            zip(*map(orders.__getitem__, self.branches), strict=True)
        )
        self.decided: list[_ByLeaf] = list(
            zip(*map(decisions.__getitem__, self.branches), strict=True)
        )
        self.first_holder = list(range(len(instance.flights)))
        """For each flight, the one that the solver gave its present role to."""
        self._cheapest: dict[tuple[int, int], dict[Hashable, Decision]] = {}
        plans = [decisions[branch] for branch in self.branches]
        self._room = None if linked is None else _RoomInRows(linked, plans)

    def restore_orders(self) -> bool:
        """Offer each changed flight an exchange with those that have the role that it lost."""
        changed = [i for i, decided in enumerate(self.decided) if self._changes(i, decided)]
        holders = defaultdict(list)
        for i in changed:
            for leaf, decision in enumerate(self.decided[i]):
                holders[leaf, self._role(i, leaf, decision)].append(i)
        progress = False
        for i in changed:
            partners = (
                other
                for leaf, order in enumerate(self._ordered[i])
                if order != self.decided[i][leaf] and self._flights[i].allows(order)
                for other in holders[leaf, self._role(i, leaf, order)]
            )
            progress |= any(self._exchange(i, other) for other in partners)
        return progress

    def _exchange(self, one: int, other: int) -> bool:
        """Exchange two flights' roles if that leaves fewer changes at the same cost."""
        before = {one: self.decided[one], other: self.decided[other]}
        after = {}
        for taker, giver in ((one, other), (other, one)):
            if (decided := self._in_place_of(taker, giver)) is None:
                return False
            after[taker] = decided
        changes = [sum(self._changes(*pair) for pair in side.items()) for side in (before, after)]
        costs = [sum(self._cost(*pair) for pair in side.items()) for side in (before, after)]
        if changes[1] >= changes[0] or not math.isclose(*costs, rel_tol=1e-12):
            return False
        if self._room and not self._room.take(before, after):
            return False
        self.decided[one], self.decided[other] = after[one], after[other]
        holder = self.first_holder
        holder[one], holder[other] = holder[other], holder[one]
        return True

    def _in_place_of(self, taker: int, giver: int) -> _ByLeaf | None:
        """The decisions that give one flight the other's role at every leaf, if it has any."""
        decided = []
        for leaf, decision in enumerate(self.decided[giver]):
            role, options = self._role(giver, leaf, decision), self._options(taker, leaf)
            if role not in options:
                return None
            decided.append(options[role])
        return tuple(decided)

    def _options(self, i: int, leaf: int) -> dict[Hashable, Decision]:
        """The cheapest decision for each role that a flight can take. Its orders win a tie."""
        if (i, leaf) not in self._cheapest:
            flight = self._flights[i]
            allowed: list[Decision] = [*filter(flight.allows, (*flight.trips(), None))]
            allowed.sort(key=lambda d: (flight.cost(d), d not in self._ordered[i]), reverse=True)
            self._cheapest[i, leaf] = {self._role(i, leaf, d): d for d in allowed}
        return self._cheapest[i, leaf]

    def _role(self, i: int, leaf: int, decision: Decision) -> Hashable:
        """All that matters of a decision but its own cost.

        That includes the updates that come before it, so that no exchange looks into the future.
        """
        if decision is None:
            return None
        flight = self._flights[i]
        slots = tuple(flight.stays(decision)) if self._is_network else decision.arrival
        stage = bisect_right(self._leaves[leaf].updates, decision.departure)
        return slots, flight.hold_costs, flight.divert_cost, stage

    def _changes(self, i: int, decided: Sequence[Decision]) -> int:
        return sum(new != old for new, old in zip(decided, self._ordered[i], strict=True))

    def _cost(self, i: int, decided: Sequence[Decision]) -> float:
        at_leaves = zip(self._leaves, decided, strict=True)
        return sum(leaf.probability * self._flights[i].cost(d) for leaf, d in at_leaves)


class _RoomInRows:
    """How far each linking row is from being broken at each leaf, as decisions change."""

    def __init__(self, stage: FirstStage, plans: Sequence[Sequence[Decision]]) -> None:
        self._stage, rows = stage, stage.rows
        # Half of the tolerance leaves the rest for the rounding of the running sums.
        allowed = rows.upper + LIMIT_TOLERANCE / 2 * np.abs(rows.upper).clip(1)
        self._room = [allowed - rows.activity(stage.taken(plan)) for plan in plans]
        self._by_choice = np.argsort(rows.choice, kind="stable")
        self._first = np.searchsorted(rows.choice[self._by_choice], np.arange(len(stage) + 1))

    def take(self, before: Mapping[int, _ByLeaf], after: Mapping[int, _ByLeaf]) -> bool:
        """Count some flights' new decisions in place of their old, unless that breaks a row."""
        rows = self._stage.rows
        growth: defaultdict[tuple[int, int], float] = defaultdict(float)
        for sign, side in ((-1, before), (1, after)):
            for flight, decided in side.items():
                for leaf, decision in enumerate(decided):
                    choice = self._choice(flight, decision)
                    for entry in self._by_choice[self._first[choice] : self._first[choice + 1]]:
                        growth[leaf, rows.row[entry]] += sign * rows.value[entry]
        if any(more > max(self._room[leaf][row], 0) for (leaf, row), more in growth.items()):
            return False
        for (leaf, row), more in growth.items():
            self._room[leaf][row] -= more
        return True

    def _choice(self, flight: int, decision: Decision) -> int:
        stage = self._stage
        first, stop = stage.first_choice[flight : flight + 2].tolist()
        options = stage.table.decisions(stage.choices.at(slice(first, stop)))
        return int(first) + options.index(decision)
