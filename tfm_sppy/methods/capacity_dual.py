"""The capacity-price dual of a program whose scenarios are listed.

A program's choices as the capacity-price kernel takes them: a menu for each flight and node.
"""

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.first_stage import LinkingRows
from tfm_sppy.formulation.program import Program
from tfm_sppy.recourse.network.dual import OptionRows, SmoothedDual
from tfm_sppy.recourse.network.sweeps import WAIT, ChoiceSets, PaddedScenarios, Sweeps
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool


def in_sweep_order(program: Program) -> Ints:
    """Sort the flights by their last cell, so that neighbours often share their prices."""
    trajectories, stage = program.groups.trajectories, program.first_stage
    last_cell = np.append(trajectories.cell, -1)[trajectories.first_step[1:] - 1]
    return np.argsort(
        np.append(last_cell, -1)[stage.group_of[stage.first_choice[:-1]]], kind="stable"
    )


def option_rows(
    rows: LinkingRows, options: Ints, probabilities: Floats, choice_sets: ChoiceSets
) -> OptionRows | None:
    """State the linking rows over the options, once for each leaf or bundle, if there are any.

    Args:
        rows: The rows, over the choices.
        options: For each leaf or bundle, the option that stands for each choice.
        probabilities: The probability of each leaf or bundle.
        menus: The menus.
    """
    copies, count = len(options), len(rows.upper)
    if not len(rows.row):
        return None
    row = (count * np.arange(copies)[:, None] + rows.row).ravel()
    entries = row, options[:, rows.choice].ravel(), np.tile(rows.value, copies)
    return OptionRows.of(
        entries, np.tile(rows.upper, copies), probabilities.repeat(count), choice_sets
    )


class ChoiceTree:
    """Turns values for each leaf and choice into values for each option, and back."""

    def __init__(self, program: Program, first_member: Ints) -> None:
        """Leaf e's members begin at `first_member[e]`."""
        nodes = program.nodes
        self._depth = max(len(leaf.updates) for leaf in program.leaves)
        parts = []
        for number, node in enumerate(nodes):
            waiting = np.unique(program.first_stage.pool_of[node.later])
            flight = np.concatenate([program.first_stage.pool_of[node.choices], waiting])
            choice = np.concatenate([node.choices, np.full(len(waiting), -1)])
            parts.append(np.stack([flight, np.full(len(flight), number), choice]))
        flight, node_of, choice = table = np.concatenate(parts, axis=1)
        sweep_order = in_sweep_order(program)
        flight = table[0] = np.argsort(sweep_order)[flight]
        # Cheap options come first, so that the kernel can pass over the dear ones.
        order = np.lexsort((np.append(program.first_stage.costs, 0)[choice], -node_of, flight))
        flight, node_of, self.choice = table[:, order]
        key = flight * len(nodes) - node_of
        first = np.flatnonzero(np.diff(key, prepend=key[:1] - 1))
        self.flight: Ints = sweep_order[flight[first]]
        """Of each menu."""
        self.choice_set_of: Ints = np.searchsorted(key[first], key)
        waits = np.flatnonzero(self.choice < 0)
        above = np.array([node.parent for node in nodes])[node_of[first]]
        found = np.searchsorted(key[waits], flight[first] * len(nodes) - above)
        self.choice_sets = ChoiceSets(
            first_option=np.append(first, len(key)),
            node=node_of[first],
            parent=np.append(waits, -1)[np.where(above < 0, -1, found)],
            group=np.append(program.first_stage.group_of, WAIT)[self.choice],
            first_member=first_member[[node.leaves.start for node in nodes]],
            stop_member=first_member[[node.leaves.stop for node in nodes]],
            chance=np.array([node.probability for node in nodes]),
        )
        self._leaf = np.array([node.leaves.start for node in nodes])[node_of]
        chosen = np.flatnonzero(self.choice >= 0)
        by_column = np.empty(len(chosen), np.int64)
        by_column[program.columns[self._leaf[chosen], self.choice[chosen]]] = chosen
        self.options: Ints = by_column[program.columns]
        """For each leaf, the option that stands for each choice."""

    def costs(self, by_choice: Floats) -> Floats:
        return np.where(self.choice < 0, 0.0, by_choice[self.choice])

    def largest(self, shares: Floats) -> Ints:
        """Each menu's option with the largest share."""
        first = self.choice_sets.first_option[:-1]
        top = np.flatnonzero(shares == np.maximum.reduceat(shares, first)[self.choice_set_of])
        return top[np.searchsorted(top, first)]

    def shares(self, taken: Floats) -> Floats:
        """Each option's share of its menu, given how much each leaf takes of each choice."""
        amount: Floats = np.where(self.choice < 0, 0.0, taken[self._leaf, self.choice])
        below = self.choice_sets.parent >= 0
        for _ in range(self._depth):
            amount[self.choice_sets.parent[below]] = np.bincount(self.choice_set_of, amount)[below]
        if self._depth:
            amount /= np.bincount(self.choice_set_of, amount).clip(1e-300)[self.choice_set_of]
        return amount

    def taken(self, shares: Floats) -> Floats:
        """The reverse of `shares`."""
        amount: Floats = shares
        for _ in range(self._depth):
            amount = shares * np.append(amount, 1.0)[self.choice_sets.parent][self.choice_set_of]
        taken: Floats = amount[self.options]
        return taken


class CapacityDual(SmoothedDual):
    """`tree` turns the shares of its options into those of the program's choices."""

    def __init__(
        self, program: Program, deadline: Deadline, workers: WorkerPool | None = None
    ) -> None:
        listed = [(leaf.probability, *leaf.weather.scenarios()) for leaf in program.leaves]
        members = PaddedScenarios.of([(share * chances, rows) for share, chances, rows in listed])
        self.program, self.tree = program, ChoiceTree(program, members.first)
        sweeps = Sweeps(
            program.groups.trajectories,
            self.tree.choice_sets,
            members,
            workers or WorkerPool(),
            deadline,
        )
        stage, tree = program.first_stage, self.tree
        rows = option_rows(stage.rows, tree.options, program.probabilities, tree.choice_sets)
        super().__init__(sweeps, tree.costs(stage.costs), rows)
