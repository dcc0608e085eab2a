"""The capacity dual of a whole program, which proves a network's lower bound.

Give each cell k a price mu[k, s] >= 0 in each scenario s, and each linking row a price lambda >= 0.
The flights then decide alone, and by weak duality

    L(mu, lambda) = sum over flights of the least priced cost of any choice
                    - sum of p[s] mu[k, s] capacity[k, s]  -  lambda b

is a lower bound at any prices. Its maximum is the value of the linear relaxation.

`recourse/network/dual.py` evaluates and maximises L. It knows a flight only as *choice sets* of
*options*: at each node of the tree of updates, the choices that are due there and the option of
waiting. This module states a `Program` in those terms, and lets cylinders exchange their prices.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.first_stage import LinkingRows
from tfm_sppy.formulation.program import Program
from tfm_sppy.recourse.network.dual import OptionRows, SmoothedDual
from tfm_sppy.recourse.network.sweeps import WAIT, ChoiceSets, PaddedScenarios, Sweeps
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool


class DualScope(NamedTuple):
    """Says which of a program's scenarios and linking rows a dual covers.

    Attributes:
        program: The program.
        scenarios: The number of each of the dual's scenarios, counted through all the program's
            leaves, or -1 for one that is only padding.
        leaves: The leaf of each of the dual's copies of the linking rows.
    """

    program: Program
    scenarios: Ints
    leaves: Ints


class CapacityDual(SmoothedDual):
    """The capacity dual over all of a program's scenarios, which must be few enough to list.

    Attributes:
        program: The program, with each flight in a pool of its own.
        tree: Converts between the dual's options and the program's choices.
        scope: Says that the dual covers every scenario and every leaf.
    """

    def __init__(
        self, program: Program, deadline: Deadline, workers: WorkerPool | None = None
    ) -> None:
        by_leaf = []
        for leaf in program.leaves:
            probabilities, capacities = leaf.weather.scenarios()
            by_leaf.append((leaf.probability * probabilities, capacities))
        scenarios = PaddedScenarios.of(by_leaf)
        self.program = program
        self.tree = tree = ChoiceTree(program, scenarios.first)
        self.scope = DualScope(program, scenarios.numbered(), np.arange(len(program.leaves)))

        stage, trajectories = program.first_stage, program.groups.trajectories
        workers = workers or WorkerPool()
        sweeps = Sweeps(trajectories, tree.choice_sets, scenarios, workers, deadline)
        rows = option_rows(stage.rows, tree.options, program.probabilities, tree.choice_sets)
        super().__init__(sweeps, tree.costs(stage.costs), rows)


class DualPrices(NamedTuple):
    """A dual's positive prices, in a form that the dual of any cylinder can take.

    Attributes:
        cell: The cell of each capacity price.
        scenario: The scenario of each capacity price, counted through all the leaves.
        value: The capacity prices.
        row_prices: For each leaf, the linking rows' prices times the leaf's probability.
        tau: The smoothing parameter at which the prices were found.
        smoothing_error: About how far that smoothing keeps the bound under the relaxation's.
    """

    cell: Ints
    scenario: Ints
    value: Floats
    row_prices: Floats
    tau: float
    smoothing_error: float

    @classmethod
    def of(cls, dual: SmoothedDual, scope: DualScope) -> "DualPrices":
        """Read a dual's prices."""
        positive = np.flatnonzero(dual.prices > 0)
        cell, position = np.divmod(positive, len(scope.scenarios))
        by_copy = dual.row_prices.reshape(len(scope.leaves), -1)
        by_leaf = np.zeros((len(scope.program.leaves), by_copy.shape[1]))
        if dual.rows:
            np.add.at(by_leaf, scope.leaves, by_copy * dual.rows.weight.reshape(by_copy.shape))
        scenario = scope.scenarios[position]
        return cls(cell, scenario, dual.prices[positive], by_leaf, dual.tau, dual.smoothing_error)

    @classmethod
    def joined(cls, parts: Sequence["DualPrices"]) -> "DualPrices":
        """Put together the prices of duals that cover different scenarios."""
        return cls(
            cell=np.concatenate([part.cell for part in parts]),
            scenario=np.concatenate([part.scenario for part in parts]),
            value=np.concatenate([part.value for part in parts]),
            row_prices=np.sum([part.row_prices for part in parts], axis=0),
            tau=max(part.tau for part in parts),
            smoothing_error=sum(part.smoothing_error for part in parts),
        )

    def load_into(self, dual: SmoothedDual, scope: DualScope) -> None:
        """Replace a dual's prices and tau by these, as far as they lie within its scope."""
        scenarios = scope.scenarios
        # The spare entry at the end takes the padding, whose number is -1.
        position = np.full(max(scenarios.max(), self.scenario.max(initial=0)) + 2, -1)
        position[scenarios] = np.arange(len(scenarios))
        in_scope = position[self.scenario] >= 0
        entries = self.cell[in_scope] * len(scenarios) + position[self.scenario[in_scope]]
        dual.prices[:] = 0
        dual.prices[entries] = self.value[in_scope]
        by_leaf = self.row_prices / scope.program.probabilities[:, None]
        dual.row_prices = by_leaf[scope.leaves].ravel()
        dual.tau = self.tau
        dual.renew_active_set_next()


class DualBound(NamedTuple):
    """A proved lower bound, and the prices that prove it."""

    value: float
    prices: DualPrices


class DualAscent:
    """Maximises the capacity dual a stage at a time, so that a spoke can report between stages.

    At any capacity prices, this bound is at least the Lagrangian bound of any weights at the same
    prices, because it holds each flight to one decision in all the scenarios.
    """

    def __init__(
        self, program: Program, deadline: Deadline, workers: WorkerPool, gap: float
    ) -> None:
        """Prepare to ascend as far as a run with this target gap needs."""
        self._dual = CapacityDual(program, deadline, workers)
        self._stages = self._dual.climb(target_smoothing_error(gap))
        self._best_value = -math.inf

    def next_stage(self) -> DualBound | None:
        """Ascend at the next smaller tau, or return None if the gap needs no smaller one."""
        value = next(self._stages, None)
        return None if value is None else self._record(value)

    def continue_from(self, prices: DualPrices) -> DualBound | None:
        """Ascend a little from another cylinder's prices, or return None if they are no better."""
        dual = self._dual
        prices.load_into(dual, dual.scope)
        if (value := dual.bound()) <= self._best_value:
            return None
        at_start = self._record(value)
        dual.ascend(dual.shares, dual.tau / 2)
        return self._record(higher) if (higher := dual.bound()) > value else at_start

    def _record(self, value: float) -> DualBound:
        self._best_value = max(self._best_value, value)
        return DualBound(value, DualPrices.of(self._dual, self._dual.scope))


def target_smoothing_error(gap: float) -> float:
    """Return the smoothing error, as a share of the bound, that is negligible beside this gap."""
    return min(max(gap, 1e-5) / 8, 0.01)


class ChoiceTree:
    """A program's choices as choice sets, one for each flight at each node where it can decide.

    An option's *share* is the part of the flight that takes it, given that the flight is still on
    the ground at the option's node. So the shares of a choice set add up to 1.

    Attributes:
        choice_sets: The choice sets, as the kernel takes them.
        flight: Each choice set's flight.
        choice_set_of: Each option's choice set.
        options: For each leaf, the option that stands for each choice.
    """

    def __init__(self, program: Program, first_scenario: Ints) -> None:
        """List the options, given where each leaf's scenarios begin in the kernel's table."""
        stage, nodes = program.first_stage, program.nodes
        self._depth = max(len(leaf.updates) for leaf in program.leaves)
        sweep_order = in_sweep_order(program)
        turn, node_of, self._choice = _sorted_options(program, sweep_order)
        # The options of one choice set have the same key, and the keys never fall.
        key = turn * len(nodes) - node_of
        first_option = np.flatnonzero(np.diff(key, prepend=key[:1] - 1))
        self.flight: Ints = sweep_order[turn[first_option]]
        self.choice_set_of: Ints = np.searchsorted(key[first_option], key)

        # A choice set's parent is the same flight's option of waiting at the node above.
        waiting = np.flatnonzero(self._choice < 0)
        node_above = np.array([node.parent for node in nodes])[node_of[first_option]]
        parent = np.searchsorted(key[waiting], turn[first_option] * len(nodes) - node_above)
        first_leaf = np.array([node.leaves.start for node in nodes])
        self.choice_sets = ChoiceSets(
            first_option=np.append(first_option, len(key)),
            node=node_of[first_option],
            parent=np.append(waiting, -1)[np.where(node_above < 0, -1, parent)],
            group=np.append(stage.group_of, WAIT)[self._choice],
            first_scenario=first_scenario[first_leaf],
            stop_scenario=first_scenario[[node.leaves.stop for node in nodes]],
            probability=np.array([node.probability for node in nodes]),
        )

        self._leaf = first_leaf[node_of]
        deciding = np.flatnonzero(self._choice >= 0)
        option_of_column = np.empty(len(deciding), np.int64)
        option_of_column[program.columns[self._leaf[deciding], self._choice[deciding]]] = deciding
        self.options: Ints = option_of_column[program.columns]

    def costs(self, choice_costs: Floats) -> Floats:
        """Return each option's cost, given each choice's. Waiting costs nothing in itself."""
        return np.where(self._choice < 0, 0.0, choice_costs[self._choice])

    def largest(self, shares: Floats) -> Ints:
        """Return the option with the largest share in each choice set."""
        first = self.choice_sets.first_option[:-1]
        tied = np.flatnonzero(shares == np.maximum.reduceat(shares, first)[self.choice_set_of])
        return tied[np.searchsorted(tied, first)]

    def shares(self, taken: Floats) -> Floats:
        """Return each option's share, given how much each leaf takes of each choice."""
        parent = self.choice_sets.parent
        amount: Floats = np.where(self._choice < 0, 0.0, taken[self._leaf, self._choice])
        for _ in range(self._depth):  # What waits at a node is what is decided below it.
            amount[parent[parent >= 0]] = np.bincount(self.choice_set_of, amount)[parent >= 0]
        if self._depth:
            amount /= np.bincount(self.choice_set_of, amount).clip(1e-300)[self.choice_set_of]
        return amount

    def taken(self, shares: Floats) -> Floats:
        """Return how much each leaf takes of each choice. This is the reverse of `shares`."""
        amount: Floats = shares
        for _ in range(self._depth):
            amount = shares * np.append(amount, 1.0)[self.choice_sets.parent][self.choice_set_of]
        taken: Floats = amount[self.options]
        return taken


def _sorted_options(program: Program, sweep_order: Ints) -> tuple[Ints, Ints, Ints]:
    """Return each option's flight as a position in the sweep, its node, and its choice or -1."""
    stage, by_node = program.first_stage, []
    for number, node in enumerate(program.nodes):
        can_wait = np.unique(stage.pool_of[node.later])
        flight = np.concatenate([stage.pool_of[node.choices], can_wait])
        choice = np.concatenate([node.choices, np.full(len(can_wait), -1)])
        by_node.append(np.stack([flight, np.full(len(flight), number), choice]))
    flight, node_of, choice = np.concatenate(by_node, axis=1)
    turn = np.argsort(sweep_order)[flight]
    # The kernel takes a node before its parent, and skips expensive options that follow cheap ones.
    order = np.lexsort((np.append(stage.costs, 0)[choice], -node_of, turn))
    return turn[order], node_of[order], choice[order]


def in_sweep_order(program: Program) -> Ints:
    """Return the flights in order of their last cell, so that neighbours often share prices."""
    trajectories, stage = program.groups.trajectories, program.first_stage
    last_cell = np.append(trajectories.cell, -1)[trajectories.first_step[1:] - 1]
    first_group = stage.group_of[stage.first_choice[:-1]]
    return np.argsort(np.append(last_cell, -1)[first_group], kind="stable")


def option_rows(
    rows: LinkingRows, options: Ints, probabilities: Floats, choice_sets: ChoiceSets
) -> OptionRows | None:
    """State the linking rows over the options, with a copy for each leaf or bundle.

    Args:
        rows: The rows, over the choices.
        options: For each leaf or bundle, the option that stands for each choice.
        probabilities: The probability of each leaf or bundle.
        choice_sets: The choice sets that the options belong to.

    Returns:
        The copies one below another, or None if no row has any entry.
    """
    if not len(rows.row):
        return None
    copies, count = len(options), len(rows.upper)
    row = (count * np.arange(copies)[:, None] + rows.row).ravel()
    entries = row, options[:, rows.choice].ravel(), np.tile(rows.value, copies)
    upper = np.tile(rows.upper, copies)
    return OptionRows.of(entries, upper, probabilities.repeat(count), choice_sets)
