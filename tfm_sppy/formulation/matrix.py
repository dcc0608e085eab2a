"""The first stage as the first columns and rows of a matrix for HiGHS.

The L-shaped master and the grouped extensive form both begin with this matrix, and add their own
form of the recourse. At each node of the tree, for each pool and group with a choice due there,

    (the pool's choices due here) + waiting[node, pool] = waiting[parent, pool]
    count[node, group] = count[parent, group] + (the group's choices due here)

Above the root, all of a pool's flights are waiting and every count is 0. A leaf counts every group,
and adds its fixed flights. The matrix thus grows with the nodes of the tree, and not with the paths
to its leaves. Only the linking rows are repeated for each leaf.
"""

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Node, Program
from tfm_sppy.formulation.scale import cost_ceiling
from tfm_sppy.runtime.highs import Rows

_NO_COLUMN = -1


class FirstStageMatrix:
    """Columns for the choices, numbered as in `Program.columns`, and then for sums of them.

    Attributes:
        rows: The constraints, to which the caller may add more.
        width: The number of columns so far.
        count_column: For each leaf and group, the column that counts the group's flights.
        count_row: The row that defines each of those columns.
        first_linking_row: Where the linking rows begin. Each leaf has a copy of them.
        ceilings: For each leaf, the largest cost that HiGHS should be shown.
    """

    def __init__(self, program: Program) -> None:
        self._program, self._stage = program, program.first_stage
        self.rows = Rows()
        self.width = program.column_count
        self.count_column, self.count_row = np.zeros((2, *program.fixed_counts.shape), np.int64)
        self.ceilings = np.array([cost_ceiling(program, p) for p in program.probabilities])
        self._add_tree()
        self.first_linking_row = self.rows.count
        linking = self._stage.rows
        for columns in program.columns:
            entries = linking.row, columns[linking.choice], linking.value
            self.rows.add(linking.upper - np.inf, linking.upper, entries)

    @property
    def max_flights(self) -> float:
        """An upper bound on every column that counts flights."""
        return len(self._program.flights) + float(self._program.fixed_counts.sum(axis=1).max())

    def new_columns(self, *shape: int) -> Ints:
        """Add columns, and return their numbers in an array of this shape."""
        columns = self.width + np.arange(np.prod(shape, dtype=np.int64)).reshape(shape)
        self.width += columns.size
        return columns

    def column_bounds(self) -> Floats:
        """Return each column's upper bound: its pool's size for a choice, and else infinity."""
        upper = np.full(self.width, np.inf)
        upper[self._program.columns] = self._stage.sizes[self._stage.pool_of]
        return upper

    def choice_costs(self, costs: Floats) -> Floats:
        """Return the expected cost of each choice's column, given the cost of each choice."""
        weighted = self._program.probabilities[:, None] * np.minimum(costs, self.ceilings[:, None])
        return np.bincount(self._program.columns.ravel(), weighted.ravel()).astype(float)

    def _add_tree(self) -> None:
        """Add the rows of the pools and the groups at every node."""
        program = self._program
        all_groups = np.arange(len(program.groups))
        parents = {node.parent for node in program.nodes}
        # For each node, these hold the latest column of each pool and group on its path.
        waiting = {-1: np.full(len(self._stage.sizes), _NO_COLUMN)}
        counted = {-1: np.full(len(program.groups), _NO_COLUMN)}
        for number, node in enumerate(program.nodes):
            waiting[number] = self._add_pool_rows(node, waiting[node.parent])
            above = counted[node.parent]
            if number in parents:
                groups = np.unique(self._stage.group_of[node.choices])
                groups = groups[groups >= 0]
                counted[number] = above.copy()
                counted[number][groups] = self._add_counts(node, above, groups, 0 * groups)
            else:
                for leaf in node.leaves:
                    fixed = program.fixed_counts[leaf]
                    self.count_row[leaf] = self.rows.count + all_groups
                    self.count_column[leaf] = self._add_counts(node, above, all_groups, fixed)

    def _add_pool_rows(self, node: Node, above: Ints) -> Ints:
        """Add a node's row for each pool.

        Args:
            node: The node.
            above: For each pool, the column of its flights that waited at the nodes above.

        Returns:
            For each pool, the column of its flights that still wait after this node.
        """
        pools, row = np.unique(self._stage.pool_of[node.choices], return_inverse=True)
        may_wait = np.flatnonzero(np.isin(pools, self._stage.pool_of[node.later]))
        has_waited = np.flatnonzero(above[pools] != _NO_COLUMN)
        waiting = above.copy()
        waiting[pools[may_wait]] = self.new_columns(len(may_wait))
        supply = np.where(above[pools] == _NO_COLUMN, self._stage.sizes[pools], 0.0)
        self.rows.add(
            supply,
            supply,
            (row, self._columns_at(node), 1),
            (may_wait, waiting[pools[may_wait]], 1),
            (has_waited, above[pools[has_waited]], -1),
        )
        return waiting

    def _add_counts(self, node: Node, above: Ints, groups: Ints, fixed: Floats | Ints) -> Ints:
        """Add a running total of the flights in some groups.

        Args:
            node: The node whose choices are added to the totals.
            above: For every group, the column of its total at the nodes above.
            groups: The groups to count, in order.
            fixed: The number of fixed flights to add to each of them.

        Returns:
            The new columns.
        """
        totals = self.new_columns(len(groups))
        group_of = self._stage.group_of[node.choices]
        flown = group_of >= 0
        continued = np.flatnonzero(above[groups] != _NO_COLUMN)
        self.rows.add(
            fixed,
            fixed,
            (np.arange(len(groups)), totals, 1),
            (np.searchsorted(groups, group_of[flown]), self._columns_at(node)[flown], -1),
            (continued, above[groups[continued]], -1),
        )
        return totals

    def _columns_at(self, node: Node) -> Ints:
        """Return the columns of the choices that are due at a node."""
        columns: Ints = self._program.columns[node.leaves.start, node.choices]
        return columns
