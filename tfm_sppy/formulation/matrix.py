"""The first stage as the opening columns and rows of a matrix for HiGHS.

The L-shaped master and the grouped extensive form both begin with this, and add their own view of
the recourse. Its size follows the tree's nodes. A pool's row at a node says that the flights still
on the ground either take a choice that is due there or wait, and each group's count is a running
total down the tree.
"""

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Node, Program
from tfm_sppy.formulation.scale import cost_ceiling
from tfm_sppy.runtime.highs import Rows

_NONE = -1


class FirstStageMatrix:
    """Columns for the choices, numbered as in `Program.columns`, and then for sums of them.

    Attributes:
        rows: The constraints, to which the caller may add more.
        width: The number of columns so far.
        count: For each leaf and group, the column that counts the group's flights.
        count_row: The row that defines each of those columns.
        first_linking_row: Where the linking rows begin. Each leaf has a copy of them.
        ceilings: For each leaf, the largest cost that HiGHS should be shown.
    """

    def __init__(self, program: Program) -> None:
        self._program, self._stage = program, program.first_stage
        self.rows, self.width = Rows(), program.column_count
        self.count, self.count_row = np.zeros((2, *program.fixed_counts.shape), np.int64)
        self.ceilings = np.array([cost_ceiling(program, p) for p in program.probabilities])
        waiting = {-1: np.full(len(self._stage.sizes), _NONE)}
        counted = {-1: np.full(len(program.groups), _NONE)}
        parents = {node.parent for node in program.nodes}
        for number, node in enumerate(program.nodes):
            columns = program.columns[node.leaves.start, node.choices]
            waiting[number] = self._choose_once(node, columns, waiting[node.parent])
            if number in parents:
                due = np.unique(self._stage.group_of[node.choices])
                due, counted[number] = due[due >= 0], counted[node.parent].copy()
                counted[number][due] = self._tally(
                    node, columns, counted[node.parent], due, 0 * due
                )
                continue
            every = np.arange(len(program.groups))
            for leaf in node.leaves:
                self.count_row[leaf], fixed = self.rows.count + every, program.fixed_counts[leaf]
                self.count[leaf] = self._tally(node, columns, counted[node.parent], every, fixed)
        linking, self.first_linking_row = self._stage.rows, self.rows.count
        for columns in program.columns:
            entries = linking.row, columns[linking.choice], linking.value
            self.rows.add(linking.upper - np.inf, linking.upper, entries)

    @property
    def most_flights(self) -> float:
        """No column that counts flights can be larger than this."""
        return len(self._program.flights) + float(self._program.fixed_counts.sum(axis=1).max())

    def new_columns(self, *shape: int) -> Ints:
        """Number some more columns."""
        columns = self.width + np.arange(np.prod(shape, dtype=np.int64)).reshape(shape)
        self.width += columns.size
        return columns

    def choice_limits(self) -> Floats:
        """Return the upper limit of each choice's column, which is the size of its pool."""
        limits = np.zeros(self._program.column_count)
        limits[self._program.columns] = self._stage.sizes[self._stage.pool_of]
        return limits

    def choice_costs(self, costs: Floats) -> Floats:
        """Return the expected cost of each choice's column, given the cost of each choice."""
        weighted = self._program.probabilities[:, None] * np.minimum(costs, self.ceilings[:, None])
        return np.bincount(self._program.columns.ravel(), weighted.ravel()).astype(float)

    def _choose_once(self, node: Node, columns: Ints, earlier: Ints) -> Ints:
        """Add the node's row for each pool, and return the columns of the flights that wait."""
        pools, row = np.unique(self._stage.pool_of[node.choices], return_inverse=True)
        waits = np.flatnonzero(np.isin(pools, self._stage.pool_of[node.later]))
        waited, waiting = np.flatnonzero(earlier[pools] != _NONE), earlier.copy()
        waiting[pools[waits]] = self.new_columns(len(waits))
        arriving = np.where(earlier[pools] == _NONE, self._stage.sizes[pools], 0.0)
        terms = (waits, waiting[pools[waits]], 1), (waited, earlier[pools[waited]], -1)
        self.rows.add(arriving, arriving, (row, columns, 1), *terms)
        return waiting

    def _tally(
        self, node: Node, columns: Ints, earlier: Ints, groups: Ints, fixed: Floats | Ints
    ) -> Ints:
        """Add a running total for each of these groups, and return the new columns."""
        totals, group_of = self.new_columns(len(groups)), self._stage.group_of[node.choices]
        flown, continued = group_of >= 0, np.flatnonzero(earlier[groups] != _NONE)
        self.rows.add(
            fixed,
            fixed,
            (np.arange(len(groups)), totals, 1),
            (np.searchsorted(groups, group_of[flown]), columns[flown], -1),
            (continued, earlier[groups[continued]], -1),
        )
        return totals
