"""The first stage: pools of flights, their choices and costs, and the linking rows.

A choice is a trip that a flight may make, or its cancellation. A pool is a set of flights that are
alike, and x[c] is the number of a pool's flights that take choice c. The problem is

    minimise    sum of cost[c] x[c], plus the expected cost of holding and diverting
    subject to  sum of x[c] over the choices c of pool f = size[f]    for each pool f
                A x <= b                                              the linking rows
                x integer and not negative

In the code, x is called `taken`. Every method reads this description. It holds in the plan of each
leaf of the tree of updates, and `Program` says which variables the leaves share.
"""

from collections.abc import Iterable, Sequence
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
        """Return the rows that are broken, given how much of each choice is taken."""
        slack = LIMIT_TOLERANCE * np.abs(self.upper).clip(1)
        return np.flatnonzero(self.activity(taken) > self.upper + slack)

    def subset(self, kept: np.ndarray) -> "LinkingRows":
        """Return the rows that a mask keeps, numbered from 0 in the same order."""
        entries = kept[self.row]
        return LinkingRows(
            (np.cumsum(kept) - 1)[self.row[entries]],
            self.choice[entries],
            self.value[entries],
            self.upper[kept],
            [self.names[row] for row in np.flatnonzero(kept).tolist()],
        )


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
        group_of: Each choice's group, or `CANCELLED`. A group is a set of trips that the recourse
            cannot tell apart.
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
        """Return the first stage of these choices, with each flight in a pool of its own."""
        pools = np.arange(len(table.flights))
        return cls(table, pools, choices, table.costs(choices), group_of, rows or LinkingRows())

    def __len__(self) -> int:
        return len(self.costs)

    @cached_property
    def pool_of(self) -> Ints:
        """The pool to which each choice belongs."""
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

        Adding a flight never lowers the cost of holding and diverting, so a trip is dominated if it
        costs more than a cancellation. It is also dominated by a trip of the same flight and group
        that costs no more and can wait for as many updates. Neither argument holds for a flight in
        a linking row, which keeps all its choices.

        Args:
            updates: The periods in which the forecast is updated, in order.

        Returns:
            The first stage with the remaining choices.
        """
        flight, stage = self.choices.flight, self._stages(updates)
        # Within a flight's group, the latest stage comes first, and in it the cheapest choice.
        order = np.lexsort((self.due, self.costs, -stage, self.group_of, flight))
        begins_group = _begins_run(flight[order]) | _begins_run(self.group_of[order])
        begins_stage = begins_group | _begins_run(stage[order])
        cost_rank = np.unique(self.costs, return_inverse=True)[1][order]
        # Lowering the ranks group by group makes one running minimum start afresh in each.
        cost_rank = cost_rank - len(self) * np.cumsum(begins_group)
        useful = np.empty(len(self), bool)
        useful[order] = begins_stage & (cost_rank == np.minimum.accumulate(cost_rank))
        # The comparison is false where the flight may not be cancelled, since that cost is NaN.
        useful &= ~(self.costs > self.table.cancel_cost[flight])
        return self.restricted(useful | np.isin(flight, flight[self.rows.choice]))

    def pooled(self, updates: Sequence[int]) -> "FirstStage":
        """Merge the flights whose choices have the same costs, groups, stages and rows."""
        stages, columns = self._stages(updates), self._first_equal_column()
        traits = (*self.choices[1:], self.costs, self.group_of, stages, columns)
        first_alike = first_equal_slices(np.stack(traits, axis=1), self.first_choice)
        representatives, new_pool = np.unique(first_alike, return_inverse=True)
        merged = self.restricted(np.isin(self.pool_of, representatives))
        return replace(merged, pool_of_flight=new_pool[self.pool_of_flight])

    def restricted(self, kept: np.ndarray) -> "FirstStage":
        """Return the same first stage with only the choices that a mask keeps."""
        entries = kept[self.rows.choice]
        rows = self.rows._replace(
            row=self.rows.row[entries],
            choice=(np.cumsum(kept) - 1)[self.rows.choice[entries]],
            value=self.rows.value[entries],
        )
        return replace(
            self,
            choices=self.choices.at(kept),
            costs=self.costs[kept],
            group_of=self.group_of[kept],
            rows=rows,
        )

    def decisions(self, taken: Floats) -> list[Decision]:
        """Give each flight a decision.

        A pool's flights take its earliest choices in order of schedule. Two leaves that agree on
        the choices before some period therefore agree on those flights too.

        Args:
            taken: The number of flights that take each choice, which must be an integer.

        Returns:
            Each flight's trip, or None for its cancellation.
        """
        amounts = taken.round().astype(np.int64)
        chosen = np.flatnonzero(amounts)
        chosen = chosen[np.lexsort((self.due[chosen], self.pool_of[chosen]))]
        choice_of_flight = np.empty(len(self.pool_of_flight), np.int64)
        choice_of_flight[self._flights_by_pool] = np.repeat(chosen, amounts[chosen])
        flights = np.arange(len(choice_of_flight))
        return self.table.decisions(self.choices.at(choice_of_flight)._replace(flight=flights))

    def taken(self, decisions: Sequence[Decision]) -> Floats:
        """Count the flights that take each choice. A choice that was dropped is not counted."""
        representatives = self.choices.flight[self.first_choice[self.pool_of_flight]]
        decided = self._keys(self.table.choices(decisions)._replace(flight=representatives))
        keys = self._keys(self.choices)
        choice = np.searchsorted(keys, decided).clip(0, len(keys) - 1)
        return np.bincount(choice[keys[choice] == decided], minlength=len(self)).astype(float)

    def broken_row(self, plans: Iterable[Sequence[Decision]]) -> str | None:
        """Name a linking row that one of these plans breaks, if there is one."""
        for decisions in plans if len(self.rows.upper) else ():
            if len(broken := self.rows.broken(self.taken(decisions))):
                return self.rows.names[int(broken[0])]
        return None

    @cached_property
    def _flights_by_pool(self) -> Ints:
        """The flights, sorted by pool and then by scheduled arrival."""
        minutes = np.array([flight.arrival_minute for flight in self.table.flights])
        return np.lexsort((minutes, self.pool_of_flight))

    def _keys(self, choices: Choices) -> Ints:
        """Return each choice's position in the list of all choices, before any was dropped."""
        return starts(self.table.trip_counts + 1)[choices.flight] + self.table.positions(choices)

    def _stages(self, updates: Sequence[int]) -> Ints:
        """Count the updates that each choice can wait for."""
        return np.searchsorted(updates, self.due, side="right")

    def _first_equal_column(self) -> Ints:
        """Return, for each choice, the first choice that has the same column of A."""
        rows = self.rows
        if not len(rows.upper):
            return np.zeros(len(self), np.int64)
        order = np.lexsort((rows.row, rows.choice))
        entries = np.stack([rows.row, rows.value], axis=1)[order]
        first_entry = np.searchsorted(rows.choice[order], np.arange(len(self) + 1))
        return first_equal_slices(entries, first_entry)


def _begins_run(values: Ints) -> np.ndarray:
    """Return a mask of the values that begin a run of equal values."""
    return np.asarray(np.diff(values, prepend=values[:1] - 1) != 0)
