"""One scenario's holds and diversions as a compact integer program: a flow for each group.

For a group of n flights, let e[k, h] count those that enter crossing k having held for h periods so
far, and let d count those that divert. Between two crossings a flight may hold for longer, one
period at a time: w[k, h] counts those that go from a hold of h - 1 to a hold of h before crossing
k. The rows are

    sum_h e[0, h] + d = n,
    e[k, h] = e[k - 1, h] + w[k, h] - w[k, h + 1]    for each later crossing k and each hold h,
    the sum of the e[k, h] that take a cell, over all groups, <= the cell's capacity.

A hold's cost is paid on entering the last crossing. The size grows only with crossings times
periods, although the number of holding patterns is exponential. A single sector is the case of one
crossing.
"""

import numpy as np

from tfm_sppy.arrays import Floats, Ints, ranges, starts
from tfm_sppy.recourse.engine import HoldingPattern
from tfm_sppy.recourse.network.dynamic_program import Trajectories
from tfm_sppy.runtime.highs import Rows


def flow_entries(trajectories: Trajectories) -> Ints:
    """Return about how many matrix entries each group's flow has in one scenario."""
    return np.asarray(2 * np.diff(trajectories.first_step) * np.diff(trajectories.first_cost))


class HoldingFlows:
    """The columns and rows of some groups' flows, which are the same in every scenario.

    The columns are all the e, by group, crossing and hold; then each group's d; then all the w.

    Attributes:
        groups: Those of the given groups that take some cell. The others have no recourse.
        costs: The cost of each column.
        held: Each column's h, which is 0 for a diversion.
        is_integer: Whether a column must be integer. The w are integer once the others are.
    """

    def __init__(self, trajectories: Trajectories, groups: Ints) -> None:
        self.groups = groups = groups[np.diff(trajectories.first_step)[groups] > 0]
        positions = np.arange(len(groups))

        # These arrays describe the crossings. An owner is a position in `groups`.
        step_counts = np.diff(trajectories.first_step)[groups]
        steps = ranges(trajectories.first_step[groups], step_counts)
        begins_crossing = trajectories.may_hold[steps]
        owner_of_crossing = np.repeat(positions, step_counts)[begins_crossing]
        hold_counts = np.diff(trajectories.first_cost)[groups][owner_of_crossing] - 1
        self._first_crossing = np.searchsorted(owner_of_crossing, np.arange(len(groups) + 1))
        self._first_column = starts(hold_counts)

        # These describe the columns e.
        crossing = np.repeat(np.arange(len(hold_counts)), hold_counts)
        held = ranges(np.zeros_like(hold_counts), hold_counts)
        owner = owner_of_crossing[crossing]
        is_first = crossing == self._first_crossing[owner]
        is_last = crossing + 1 == self._first_crossing[owner + 1]
        first_columns, later_columns = np.flatnonzero(is_first), np.flatnonzero(~is_first)

        # Each later column has a balance row. Each of those rows with h > 0 has a column w.
        balance_rows = np.arange(len(later_columns))
        rows_with_w = np.flatnonzero(held[later_columns] > 0)
        d_columns = len(held) + positions
        w_columns = len(held) + len(groups) + np.arange(len(rows_with_w))

        hold_costs = trajectories.cost[trajectories.first_cost[groups][owner] + held] * is_last
        diversion_costs = trajectories.cost[trajectories.first_cost[groups + 1] - 1]
        self.costs = np.concatenate([hold_costs, diversion_costs, np.zeros(len(w_columns))])
        held_by_w = held[later_columns[rows_with_w]]
        self.held = np.concatenate([held, np.zeros_like(d_columns), held_by_w])
        self.is_integer = np.arange(len(self.costs)) < len(held) + len(groups)

        # The matrix is kept as rows and columns, with a sign where it is not always 1.
        self._supply_entries = (
            np.concatenate([owner[first_columns], positions]),
            np.concatenate([first_columns, d_columns]),
        )
        self._balance_count = len(balance_rows)
        self._balance_entries = [
            (balance_rows, later_columns, 1),
            (balance_rows, later_columns - hold_counts[crossing[later_columns]], -1),
            (rows_with_w, w_columns, -1),
            (rows_with_w - 1, w_columns, 1),
        ]
        crossing_of_step = np.cumsum(begins_crossing) - 1
        self._capacity_entries = (
            ranges(trajectories.cell[steps], hold_counts[crossing_of_step]),
            ranges(self._first_column[crossing_of_step], hold_counts[crossing_of_step]),
        )

    def add_rows(
        self, rows: Rows, first_column: int, capacity: Ints, counts: Ints | Floats
    ) -> None:
        """Add one scenario's rows to a matrix.

        Args:
            rows: The matrix's rows so far.
            first_column: The number of the scenario's first column.
            capacity: Each cell's capacity.
            counts: An entry for every group. Floats are the groups' numbers of flights. Integers
                are the columns of the matrix that hold those numbers.
        """
        row, column = self._supply_entries
        supply = row, first_column + column, 1
        counts = counts[self.groups]
        if counts.dtype == np.int64:
            zeros = np.zeros(len(counts))
            rows.add(zeros, zeros, supply, (np.arange(len(counts)), counts.astype(np.int64), -1))
        else:
            rows.add(counts, counts, supply)

        zeros = np.zeros(self._balance_count)
        balance = [(r, first_column + c, sign) for r, c, sign in self._balance_entries]
        rows.add(zeros, zeros, *balance)

        cell, column = self._capacity_entries
        rows.add(capacity - np.inf, capacity, (cell, first_column + column, 1))

    def patterns(self, flights: Ints) -> list[HoldingPattern]:
        """Decompose an integer flow into a pattern for each flight that holds or diverts."""
        first = self._first_column
        patterns = []
        for i, group in enumerate(self.groups.tolist()):
            crossings = range(self._first_crossing[i], self._first_crossing[i + 1])
            counts = [flights[first[k] : first[k + 1]] for k in crossings]
            # Holds only grow along a route, so the flights keep their order from one to the next.
            by_crossing = [np.repeat(np.arange(len(count)), count).tolist() for count in counts]
            by_flight = zip(*by_crossing, strict=True)
            patterns += [HoldingPattern(group, held) for held in by_flight if held[-1]]
            patterns += [HoldingPattern(group, None)] * int(flights[first[-1] + i])
        return patterns
