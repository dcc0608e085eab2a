"""The first stage, stated once: pools of flights, their choices and costs, and linking rows.

    minimise    sum of cost[c] x[c], plus the expected cost of holding and diverting
    subject to  sum of x[c] over the choices c of pool f = size[f]    for each pool f
                A x <= b                                              the linking rows
                x whole and not negative

Every method reads this description. It holds in the plan of each leaf of the tree of updates, and
`Program` says which variables the leaves share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, first_equal_slices, starts
from tfm_sppy.problem.choices import Choices, FlightTable
from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.links import LIMIT_TOLERANCE


class LinkingRows(NamedTuple):
    """Constraints A x <= b that tie flights together.

    Attributes:
        row: The row of each entry of A. No two entries share both a row and a choice.
        choice: The column of each entry.
        value: The value of each entry.
        upper: The right-hand side b.
        names: What a message calls each row.
    """

    row: Ints = np.zeros(0, np.int64)
    choice: Ints = np.zeros(0, np.int64)
    value: Floats = np.zeros(0)
    upper: Floats = np.zeros(0)
    names: Sequence[str] = ()

    def activity(self, taken: Floats) -> Floats:
        """Return A x, given how much of each choice is taken."""
        sums = np.bincount(self.row, self.value * taken[self.choice], len(self.upper))
        return sums.astype(float, copy=False)

    def broken(self, taken: Floats) -> Ints:
        """Return the rows that these amounts break."""
        slack = LIMIT_TOLERANCE * np.abs(self.upper).clip(1)
        return np.flatnonzero(self.activity(taken) > self.upper + slack)


@dataclass(frozen=True, eq=False)
class FirstStage:
    """The decisions that are made before the weather is known.

    A pool is a set of flights that no cost, row or recourse can tell apart. Until `pooled` is
    called, each flight is a pool of its own, with the flight's number, and each x is 0 or 1.

    Attributes:
        table: The flights.
        pool_of_flight: Each flight's pool.
        choices: The choices, sorted by pool. Each is stated for its pool's first flight.
        costs: What each choice costs before any holding or diverting.
        group_of: The group in which the recourse sees each choice, or `CANCELLED`.
        rows: The linking rows.
    """

    table: FlightTable
    pool_of_flight: Ints
    choices: Choices
    costs: Floats
    group_of: Ints
    rows: LinkingRows

    @classmethod
    def of(
        cls, table: FlightTable, choices: Choices, group_of: Ints, rows: LinkingRows | None = None
    ) -> "FirstStage":
        """Describe these choices, with each flight in a pool of its own."""
        alone = np.arange(len(table.flights))
        return cls(table, alone, choices, table.costs(choices), group_of, rows or LinkingRows())

    def __len__(self) -> int:
        return len(self.costs)

    @cached_property
    def pool_of(self) -> Ints:
        """Each choice's pool."""
        return self.pool_of_flight[self.choices.flight]

    @cached_property
    def sizes(self) -> Ints:
        """The number of flights in each pool."""
        return np.bincount(self.pool_of_flight)

    @cached_property
    def first_choice(self) -> Ints:
        """Pool f has the choices from `first_choice[f]` to `first_choice[f + 1]`."""
        return np.searchsorted(self.pool_of, np.arange(len(self.sizes) + 1))

    @cached_property
    def due(self) -> Floats:
        """The period by which each choice must be made. A cancellation can wait for ever."""
        return np.where(self.choices.flown, self.table.departures(self.choices), np.inf)

    def without_dominated(self, updates: Sequence[int]) -> "FirstStage":
        """Drop the choices that another can replace in any plan at no loss.

        A flight never lowers the cost of holding and diverting, so no trip should cost more than a
        cancellation. Of a flight's trips in one group, one that leaves later can wait for more of
        the updates. Neither holds for a flight in a linking row, which keeps all its choices.
        """
        flight, stage = self.choices.flight, self._stages(updates)
        order = np.lexsort((self.due, self.costs, -stage, self.group_of, flight))
        new_group = _changes(flight[order]) | _changes(self.group_of[order])
        # Lowering the ranks group by group makes one running minimum start afresh in each.
        rank = np.unique(self.costs, return_inverse=True)[1][order] - len(self) * np.cumsum(
            new_group
        )
        useful = np.empty(len(self), bool)
        useful[order] = (new_group | _changes(stage[order])) & (rank == np.minimum.accumulate(rank))
        useful &= ~(self.costs > self.table.cancel_cost[flight])
        return self.restricted(useful | np.isin(flight, flight[self.rows.choice]))

    def pooled(self, updates: Sequence[int]) -> "FirstStage":
        """Merge the flights whose choices have the same costs, groups, stages and rows."""
        rows = self.rows
        columns: Ints = np.zeros(len(self), np.int64)
        if len(rows.upper):
            order = np.lexsort((rows.row, rows.choice))
            entries = np.stack([rows.row, rows.value], axis=1)[order]
            first = np.searchsorted(rows.choice[order], np.arange(len(self) + 1))
            columns = first_equal_slices(entries, first)
        traits = (*self.choices[1:], self.costs, self.group_of, self._stages(updates), columns)
        alike = first_equal_slices(np.stack(traits, axis=1), self.first_choice)
        leaders, pool = np.unique(alike, return_inverse=True)
        merged = self.restricted(np.isin(self.pool_of, leaders))
        return replace(merged, pool_of_flight=pool[self.pool_of_flight])

    def restricted(self, kept: np.ndarray) -> "FirstStage":
        """Return the same first stage with only the choices that a mask keeps."""
        rows, entries = self.rows, kept[self.rows.choice]
        rows = rows._replace(
            row=rows.row[entries],
            choice=(np.cumsum(kept) - 1)[rows.choice[entries]],
            value=rows.value[entries],
        )
        choices, costs, group_of = self.choices.at(kept), self.costs[kept], self.group_of[kept]
        return replace(self, choices=choices, costs=costs, group_of=group_of, rows=rows)

    def decisions(self, taken: Floats) -> list[Decision]:
        """Give each flight a decision, given the whole number of flights that take each choice.

        A pool's flights take its earliest choices in order of schedule. Two leaves that agree on
        the choices before some period therefore agree on those flights too.
        """
        amounts = taken.round().astype(np.int64)
        chosen = np.flatnonzero(amounts)
        chosen = chosen[np.lexsort((self.due[chosen], self.pool_of[chosen]))]
        choice_of_flight = np.empty(len(self.pool_of_flight), np.int64)
        choice_of_flight[self._queue] = np.repeat(chosen, amounts[chosen])
        everyone = np.arange(len(choice_of_flight))
        return self.table.decisions(self.choices.at(choice_of_flight)._replace(flight=everyone))

    def taken(self, decisions: Sequence[Decision]) -> Floats:
        """Count the flights that take each choice. A decision that was dropped is not counted."""
        made = self.table.choices(decisions)
        leaders = self.choices.flight[self.first_choice[self.pool_of_flight]]
        wanted = self._keys(made._replace(flight=leaders))
        keys = self._keys(self.choices)
        found = np.searchsorted(keys, wanted).clip(0, len(keys) - 1)
        return np.bincount(found[keys[found] == wanted], minlength=len(self)).astype(float)

    @cached_property
    def _queue(self) -> Ints:
        minutes = np.array([flight.arrival_minute for flight in self.table.flights])
        return np.lexsort((minutes, self.pool_of_flight))

    def _keys(self, choices: Choices) -> Ints:
        return starts(self.table.trip_counts + 1)[choices.flight] + self.table.positions(choices)

    def _stages(self, updates: Sequence[int]) -> Ints:
        """Count the updates that each choice can wait for."""
        return np.searchsorted(updates, self.due, side="right")


def _changes(values: Ints) -> np.ndarray:
    return np.asarray(np.diff(values, prepend=values[:1] - 1) != 0)
