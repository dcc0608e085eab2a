"""One scenario's holding and diverting as a flow of each group's flights, for a matrix model.

A column counts the flights of a group that enter a crossing having held for h periods so far.
Between two crossings a flight may hold for more periods, one at a time. The size grows only with
crossings times periods, though the holding patterns may be past counting. A single sector is the
case of one crossing.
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
    """The columns and rows of some groups' flows. They are the same in every scenario.

    Attributes:
        groups: The groups that take some cell. The others have no recourse.
        costs: The cost of each column.
        held: The periods that each column's flights have held, and 0 for a diversion.
        whole: Whether a column must be whole. The others are whole once these are.
    """

    def __init__(self, trajectories: Trajectories, groups: Ints) -> None:
        self.groups = groups = groups[np.diff(trajectories.first_step)[groups] > 0]
        step_counts = np.diff(trajectories.first_step)[groups]
        steps = ranges(trajectories.first_step[groups], step_counts)
        crossing_of_step = np.cumsum(trajectories.may_hold[steps]) - 1
        owner = np.repeat(np.arange(len(groups)), step_counts)[trajectories.may_hold[steps]]
        self._first_crossing = np.searchsorted(owner, np.arange(len(groups) + 1))
        holds = np.diff(trajectories.first_cost)[groups][owner] - 1
        self._first_entry = starts(holds)

        # The columns are the entries, then the diversions, then the holds between crossings.
        crossing, held = np.repeat(np.arange(len(owner)), holds), ranges(0 * holds, holds)
        first = np.flatnonzero(crossing == self._first_crossing[owner[crossing]])
        later = np.flatnonzero(crossing != self._first_crossing[owner[crossing]])
        last = crossing + 1 == self._first_crossing[owner[crossing] + 1]
        longer = np.flatnonzero(held[later] > 0)
        diversions = len(held) + np.arange(len(groups))
        more_holding = len(held) + len(groups) + np.arange(len(longer))
        holding_costs = (
            trajectories.cost[trajectories.first_cost[groups][owner[crossing]] + held] * last
        )
        diversion_costs = trajectories.cost[trajectories.first_cost[groups + 1] - 1]
        self.costs = np.concatenate([holding_costs, diversion_costs, 0.0 * longer])
        self.held = np.concatenate([held, 0 * diversions, held[later[longer]]])
        self.whole = np.arange(len(self.costs)) < len(held) + len(groups)

        self._leaving = (
            np.concatenate([owner[crossing[first]], np.arange(len(groups))]),
            np.concatenate([first, diversions]),
        )
        every = np.arange(len(later))
        self._balance = [
            (every, later, 1),
            (every, later - holds[crossing[later]], -1),
            (longer, more_holding, -1),
            (longer - 1, more_holding, 1),
        ]
        self._taking = (
            ranges(trajectories.cell[steps], holds[crossing_of_step]),
            ranges(self._first_entry[crossing_of_step], holds[crossing_of_step]),
        )

    def add_rows(
        self, rows: Rows, first_column: int, capacity: Ints, counts: Ints | Floats
    ) -> None:
        """State one scenario, whose columns begin at `first_column`.

        Args:
            rows: The matrix's rows, which get the scenario's.
            first_column: The number of the scenario's first column.
            capacity: Each cell's capacity.
            counts: For all groups, either the flights in each as floats, or else the columns
                that count them as integers.
        """
        (row, column), every = self._leaving, np.arange(len(self.groups))
        leaving, counts = (row, first_column + column, 1), counts[self.groups]
        if counts.dtype == np.int64:
            rows.add(0 * every, 0 * every, leaving, (every, counts.astype(np.int64), -1))
        else:
            rows.add(counts, counts, leaving)
        nothing = np.zeros(len(self._balance[0][0]))
        rows.add(nothing, nothing, *((r, first_column + c, sign) for r, c, sign in self._balance))
        cell, column = self._taking
        rows.add(capacity - np.inf, capacity, (cell, first_column + column, 1))

    def patterns(self, flights: Ints) -> list[HoldingPattern]:
        """Split a whole flow into the flights that hold or divert."""
        patterns, entries = [], self._first_entry
        for i, group in enumerate(self.groups.tolist()):
            crossings = range(self._first_crossing[i], self._first_crossing[i + 1])
            counts = [flights[entries[k] : entries[k + 1]] for k in crossings]
            # Holds only grow along a route, so the flights keep their order from one to the next.
            by_crossing = [np.repeat(np.arange(len(count)), count).tolist() for count in counts]
            patterns += [
                HoldingPattern(group, held) for held in zip(*by_crossing, strict=True) if held[-1]
            ]
            patterns += [HoldingPattern(group, None)] * int(flights[entries[-1] + i])
        return patterns
