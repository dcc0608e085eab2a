"""Among plans of equal cost, prefer the one that changes fewer of the orders in force.

A solver may delay either of two flights that are alike. Holding and diverting depend only on where
and when a flight wants slots, and on what waiting in the air costs it. Together these are the
flight's *role* in a plan. Two flights can exchange roles without changing the plan's cost, provided
that their own trips cost the same in total. A local search makes such exchanges for as long as they
restore orders, unless one would break a rotation, a limit or a user's constraint.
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


def with_roles_kept(instance: Instance, result: Result, linked: FirstStage | None = None) -> Result:
    """Exchange roles between flights for as long as that restores orders and costs nothing.

    Args:
        instance: A revised instance.
        result: A result of it.
        linked: The linking rows to obey, as `first_stage_with_rows` returns them.

    Returns:
        A result with the same bounds. In a network, holds and diversions have gone with the roles.
    """
    search = _ExchangeSearch(instance, result, linked)
    while search.restore_orders():
        pass
    new_id = {
        instance.flights[first].id: flight.id
        for flight, first in zip(instance.flights, search.first_holder, strict=True)
    }
    if all(old == new for old, new in new_id.items()):
        return result

    def renamed(scenario: ScenarioRecourse) -> ScenarioRecourse:
        holds = {new_id[flight]: held for flight, held in scenario.holds.items()}
        diverted = tuple(new_id[flight] for flight in scenario.diverted)
        return scenario.model_copy(update={"holds": holds, "diverted": diverted})

    decisions = dict(zip(search.branches, zip(*search.decided, strict=True), strict=True))
    changes = {
        "plans": as_plans(instance.flights, decisions),
        "recourse": result.recourse and tuple(map(renamed, result.recourse)),
    }
    return result.model_copy(update=changes)


def first_stage_with_rows(
    instance: Instance, constraints: UserConstraints | None
) -> FirstStage | None:
    """Return every choice of the flights with all the linking rows, or None if there is no row."""
    if not (instance.rotations or instance.limits or constraints):
        return None
    table = FlightTable(instance.flights)
    choices = table.every_choice()
    rows = linking_rows(instance, table, choices)
    if constraints:
        rows = stacked([rows, constraints.first_stage.rows])
    return FirstStage.of(table, choices, np.zeros_like(choices.flight), rows)


class _ExchangeSearch:
    """The state of the local search. Flights and leaves are known by their positions.

    Attributes:
        branches: The branch of each leaf, or just the empty one if one plan serves them all.
        decided: Each flight's present decisions.
        first_holder: For each flight, the one that the solver gave its present role to.
    """

    def __init__(self, instance: Instance, result: Result, linked: FirstStage | None) -> None:
        self._flights = instance.flights
        self._is_network = instance.is_network
        decisions = as_decisions(instance, result.plans)
        self._leaves = list(forecast_leaves(instance.forecast))
        one_plan = not result.plans[0].branch
        if one_plan:
            decisions = {(): decisions[self._leaves[0].branch]}
            self._leaves = [self._leaves[0]._replace(branch=(), updates=(), probability=1.0)]
        self.branches = [leaf.branch for leaf in self._leaves]
        plans = [decisions[branch] for branch in self.branches]
        orders = orders_in_force(instance, ignore_updates=one_plan)
        plans_in_force = [orders[branch] for branch in self.branches]
        self._orders: list[_ByLeaf] = list(zip(*plans_in_force, strict=True))
        self.decided: list[_ByLeaf] = list(zip(*plans, strict=True))
        self.first_holder = list(range(len(instance.flights)))
        self._cheapest: dict[tuple[int, int], dict[Hashable, Decision]] = {}
        self._slacks = None if linked is None else _RowSlacks(linked, plans)

    def restore_orders(self) -> bool:
        """Offer each changed flight an exchange with the flights that have the role that it lost.

        Returns:
            Whether any exchange was made.
        """
        changed = [i for i, decided in enumerate(self.decided) if self._count_changes(i, decided)]
        holders = defaultdict(list)
        for i in changed:
            for leaf, decision in enumerate(self.decided[i]):
                holders[leaf, self._role(i, leaf, decision)].append(i)
        exchanged = False
        for i in changed:
            partners = (
                other
                for leaf, order in enumerate(self._orders[i])
                if order != self.decided[i][leaf] and self._flights[i].allows(order)
                for other in holders[leaf, self._role(i, leaf, order)]
            )
            exchanged |= any(self._try_exchange(i, other) for other in partners)
        return exchanged

    def _try_exchange(self, one: int, other: int) -> bool:
        """Exchange two flights' roles if that leaves fewer changes at the same cost."""
        before = {one: self.decided[one], other: self.decided[other]}
        after = {}
        for taker, giver in ((one, other), (other, one)):
            if (decided := self._in_place_of(taker, giver)) is None:
                return False
            after[taker] = decided
        changes_before, changes_after = (
            sum(self._count_changes(i, side[i]) for i in side) for side in (before, after)
        )
        if changes_after >= changes_before:
            return False
        cost_before, cost_after = (
            sum(self._cost(i, side[i]) for i in side) for side in (before, after)
        )
        if not math.isclose(cost_before, cost_after, rel_tol=1e-12):
            return False
        if self._slacks and not self._slacks.try_change(before, after):
            return False
        self.decided[one], self.decided[other] = after[one], after[other]
        holder = self.first_holder
        holder[one], holder[other] = holder[other], holder[one]
        return True

    def _in_place_of(self, taker: int, giver: int) -> _ByLeaf | None:
        """Return the decisions that give one flight the other's role at every leaf, if it can."""
        decided = []
        for leaf, decision in enumerate(self.decided[giver]):
            role = self._role(giver, leaf, decision)
            by_role = self._cheapest_by_role(taker, leaf)
            if role not in by_role:
                return None
            decided.append(by_role[role])
        return tuple(decided)

    def _cheapest_by_role(self, i: int, leaf: int) -> dict[Hashable, Decision]:
        """Return a flight's cheapest decision for each role. Its orders in force win a tie."""
        if (i, leaf) not in self._cheapest:
            flight = self._flights[i]

            def rank(decision: Decision) -> tuple[float, bool]:
                return flight.cost(decision), decision not in self._orders[i]

            # The best come last, and so replace the others in the dictionary.
            allowed = sorted(filter(flight.allows, (*flight.trips(), None)), key=rank, reverse=True)
            self._cheapest[i, leaf] = {self._role(i, leaf, option): option for option in allowed}
        return self._cheapest[i, leaf]

    def _role(self, i: int, leaf: int, decision: Decision) -> Hashable:
        """Return all that matters of a flight's decision, apart from its own cost.

        That includes the updates that come before it, so that no exchange looks into the future.
        """
        if decision is None:
            return None
        flight = self._flights[i]
        slots = tuple(flight.stays(decision)) if self._is_network else decision.arrival
        stage = bisect_right(self._leaves[leaf].updates, decision.departure)
        return slots, flight.hold_costs, flight.divert_cost, stage

    def _count_changes(self, i: int, decided: _ByLeaf) -> int:
        """Count the leaves at which a flight's decisions differ from its orders in force."""
        return sum(new != old for new, old in zip(decided, self._orders[i], strict=True))

    def _cost(self, i: int, decided: _ByLeaf) -> float:
        """Return the expected first-stage cost of a flight's decisions."""
        return sum(
            leaf.probability * self._flights[i].cost(decision)
            for leaf, decision in zip(self._leaves, decided, strict=True)
        )


class _RowSlacks:
    """The slack of each linking row at each leaf, kept up to date as decisions change."""

    def __init__(self, stage: FirstStage, plans: Sequence[Sequence[Decision]]) -> None:
        self._stage = stage
        rows = stage.rows
        # Half of the tolerance is left for the rounding of the running sums.
        upper = rows.upper + LIMIT_TOLERANCE / 2 * np.abs(rows.upper).clip(1)
        self._slack = [upper - rows.activity(stage.taken(plan)) for plan in plans]
        # The rows' entries for choice c are `_entries[_starts[c] : _starts[c + 1]]`.
        self._entries = np.argsort(rows.choice, kind="stable")
        self._starts = np.searchsorted(rows.choice[self._entries], np.arange(len(stage) + 1))

    def try_change(self, before: Mapping[int, _ByLeaf], after: Mapping[int, _ByLeaf]) -> bool:
        """Count some flights' new decisions in place of their old, unless that breaks a row."""
        rows = self._stage.rows
        increases: defaultdict[tuple[int, int], float] = defaultdict(float)
        for sign, side in ((-1, before), (1, after)):
            for flight, decided in side.items():
                for leaf, decision in enumerate(decided):
                    choice = self._choice_number(flight, decision)
                    for entry in self._entries[self._starts[choice] : self._starts[choice + 1]]:
                        increases[leaf, rows.row[entry]] += sign * rows.value[entry]
        for (leaf, row), increase in increases.items():
            if increase > max(self._slack[leaf][row], 0):
                return False
        for (leaf, row), increase in increases.items():
            self._slack[leaf][row] -= increase
        return True

    def _choice_number(self, flight: int, decision: Decision) -> int:
        stage = self._stage
        first, stop = stage.first_choice[flight : flight + 2].tolist()
        decisions = stage.table.decisions(stage.choices.at(slice(first, stop)))
        return int(first) + decisions.index(decision)
