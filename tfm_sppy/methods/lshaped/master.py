"""The L-shaped method's master problem, as a linear program in HiGHS.

    minimise    cost x + sum over the leaves and the slots t of θ[t]
    subject to  the first stage's rows, which also count the flights of x in each group
                sum of θ[t] over a cut's slots >= intercept + prices @ counts    for each cut
                a flow y lets those flights enter, hold or divert, within the mean capacities
                θ[t] >= the cost in y of the flights that arrive in slot t

Each leaf has its own counts, cuts, y and θ. θ[t] stands for the expected recourse cost of the
flights that arrive in slot t. The expected flow obeys the mean capacities, so y bounds θ from below
before there is any cut, and exactly where the weather is certain. In the matrix, θ includes its
leaf's probability, so that a rare leaf's large costs stay in scale.

There is also a column for each leaf's total arrivals in each slot, on which the search branches.
"""

import math
from collections.abc import Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.matrix import FirstStageMatrix
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.scale import cost_unit
from tfm_sppy.methods.lshaped.params import PARAMS
from tfm_sppy.recourse.engine import Cut
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.highs import LinearProgram, Rows, Solution, Termination

_INTEGRALITY_TOLERANCE = 1e-8
"""Even a millionth of a flight matters, where it avoids a very costly diversion."""

_HIGHS_OPTIONS = {"simplex_dual_edge_weight_strategy": 1}
"""This asks for Devex weights. Steepest-edge weights would be worked out afresh after every cut."""

ColumnBounds = dict[int, tuple[float, float]]
"""Narrower lower and upper bounds for some of the master's columns."""

LeafCut = tuple[int, Cut]
"""A cut, after the number of its leaf."""


class Point(NamedTuple):
    """A solution of the master.

    Attributes:
        bound: A proved lower bound on the master's optimum.
        taken: How much each leaf takes of each choice.
        theta: The value of θ for each leaf and slot, given that the leaf is reached.
        fractions: The columns on which to branch, with their values. A plan has none.
    """

    bound: float
    taken: Floats
    theta: Floats
    fractions: dict[int, float]


class Master:
    """A relaxation of a single sector's program, which cuts make ever tighter.

    Attributes:
        unit: The unit in which HiGHS sees the costs. Arguments and results are not scaled by it.
        ceilings: For each leaf, the largest cost that HiGHS is shown.
        cuts: The cuts that the master has now, in the order of their rows.
    """

    def __init__(self, program: Program, deadline: Deadline) -> None:
        self._program, self._deadline = program, deadline
        self.unit = cost_unit(program)
        self._leaf_weights = program.probabilities / self.unit

        self._matrix = matrix = FirstStageMatrix(program)
        self.ceilings = matrix.ceilings
        leaf_count, slot_count = len(program.leaves), len(program.periods)
        self._choice_count = program.column_count
        self._count_column = matrix.count_column
        self._arrivals_column, self._theta_column = matrix.new_columns(2, leaf_count, slot_count)
        self._flow_column = matrix.new_columns(leaf_count, len(program.sector.graph.slot))
        # The count of a group with a single choice says nothing that the choice does not.
        group_of = program.first_stage.group_of
        several_choices = np.bincount(group_of[group_of >= 0], minlength=len(program.groups)) > 1
        self._branching_columns = np.concatenate(
            [self._arrivals_column, self._count_column[:, several_choices]], axis=None
        )

        self._lp = self._build()
        self._column_bounds: ColumnBounds = {}
        self._first_cut_row = self._lp.shape[0]
        self.cuts: list[LeafCut] = []
        self._cut_hashes: set[int] = set()
        self._idle_solves = np.zeros(0, np.int64)
        self.set_costs(program.first_stage.costs)

    def relax(self, column_bounds: ColumnBounds) -> Point | Termination:
        """Solve the master within these bounds, and return its solution or why there is none."""
        solution = self._solve(column_bounds)
        if isinstance(solution, Termination):
            return solution
        is_binding = solution.duals[self._first_cut_row :] != 0
        self._idle_solves = np.where(is_binding, 0, self._idle_solves + 1)

        values, bound = self._lp.values(), solution.bound * self.unit
        taken = values[self._program.columns]
        theta = values[self._theta_column] / self._leaf_weights[:, None]
        is_fractional = np.abs(values - values.round()) > _INTEGRALITY_TOLERANCE
        fractional_choices = np.flatnonzero(is_fractional[: self._choice_count])
        if not len(fractional_choices):
            return Point(bound, taken.round(), theta, {})
        fractional_counts = self._branching_columns[is_fractional[self._branching_columns]]
        columns = fractional_counts if len(fractional_counts) else fractional_choices
        return Point(bound, taken, theta, {c: float(values[c]) for c in columns.tolist()})

    def bound(self, column_bounds: ColumnBounds) -> float | Termination:
        """Return a proved lower bound on the plans within these bounds, or why there is none."""
        solution = self._solve(column_bounds)
        return solution if isinstance(solution, Termination) else solution.bound * self.unit

    def add(self, cuts: Sequence[LeafCut]) -> None:
        """Add a row for each cut."""
        rows = Rows()
        for leaf, cut in cuts:
            theta = self._theta_column[leaf, cut.slots.start : cut.slots.stop]
            columns = np.concatenate([theta, self._count_column[leaf, cut.groups]])
            values = np.concatenate([np.ones(len(theta)), -self._leaf_weights[leaf] * cut.prices])
            rows.add_one(columns, values, self._leaf_weights[leaf] * cut.intercept)
        self._lp.add_rows(rows)
        self.cuts += cuts
        self._cut_hashes.update(starmap(_cut_hash, cuts))
        self._idle_solves = np.concatenate([self._idle_solves, np.zeros(len(cuts), np.int64)])

    def has(self, leaf: int, cut: Cut) -> bool:
        """Say whether the master has this cut already."""
        return _cut_hash(leaf, cut) in self._cut_hashes

    def drop_idle_cuts(self, solves: int) -> None:
        """Remove the cuts that have been slack in this many consecutive calls of `relax`."""
        is_idle = self._idle_solves >= solves
        self._lp.delete_rows(self._first_cut_row + np.flatnonzero(is_idle))
        self.cuts = [cut for cut, idle in zip(self.cuts, is_idle, strict=True) if not idle]
        self._cut_hashes = set(starmap(_cut_hash, self.cuts))
        self._idle_solves = self._idle_solves[~is_idle]

    def set_costs(self, costs: Floats) -> None:
        """Give the choices other costs, as progressive hedging does."""
        scaled = self._matrix.choice_costs(costs) / self.unit
        self._lp.set_costs(np.arange(self._choice_count), scaled)

    def dive(self, column_bounds: ColumnBounds) -> Point | None:
        """Find a plan within these bounds by rounding and solving again, or return None."""
        point = self.relax(column_bounds)
        while isinstance(point, Point):
            if not point.fractions:
                return point
            for rounding in _roundings(point, column_bounds):
                if isinstance(point := self.relax(column_bounds | rounding), Point):
                    column_bounds = column_bounds | rounding
                    break
        return None

    def dive_near(self, taken: Floats) -> Point | None:
        """Dive for a plan whose counts are near this point's, where the cuts are most accurate."""
        counts = self._program.counts(taken)
        values = np.zeros(self._lp.shape[1])
        values[self._count_column] = counts
        np.add.at(values, self._arrivals_column[:, self._program.sector.slot], counts)
        # The first try fixes the nearly integer counts. The second lets them go either way.
        for near in (PARAMS.nearly_integer, _INTEGRALITY_TOLERANCE):
            box = {
                column: (float(math.floor(values[column] + near)), math.ceil(values[column] - near))
                for column in self._branching_columns.tolist()
            }
            if plan := self.dive(box):
                return plan
        return None

    def group_prices(self) -> Floats:
        """Return what one more flight in each group adds at each leaf, or zeros if time ran out."""
        if isinstance(solution := self._solve({}), Termination):
            return np.zeros(self._count_column.shape)
        return np.asarray(solution.duals[self._matrix.count_row] / self._leaf_weights[:, None])

    def _solve(self, column_bounds: ColumnBounds) -> Solution | Termination:
        """Solve from the last basis, after changing only the bounds that differ from the last."""
        for column in self._column_bounds.keys() | column_bounds.keys():
            if self._column_bounds.get(column) != column_bounds.get(column):
                self._lp.limit(column, *column_bounds.get(column, (0, math.inf)))
        self._column_bounds = column_bounds
        return self._lp.solve(self._deadline)

    def _build(self) -> LinearProgram:
        """State the master without any cut, and without the choices' costs."""
        program, graph, rows = self._program, self._program.sector.graph, self._matrix.rows
        upper = self._matrix.column_bounds()
        implied_upper = upper.clip(0, self._matrix.max_flights)
        implied_upper[self._theta_column] = np.inf
        lp = LinearProgram(upper, implied_upper, _HIGHS_OPTIONS)
        lp.set_costs(self._theta_column.ravel(), np.ones(self._theta_column.size))

        groups: Ints = np.arange(len(program.groups))
        slots: Ints = np.arange(len(program.periods))
        for_groups, for_slots = np.zeros(len(groups)), np.zeros(len(slots))
        slot_of_group = program.sector.slot
        enters = graph.slot < len(slots)
        for number, leaf in enumerate(program.leaves):
            count, flow = self._count_column[number], self._flow_column[number]
            theta, arrivals = self._theta_column[number], self._arrivals_column[number]
            # Each group's flights all enter, hold or divert.
            rows.add(for_groups, for_groups, (groups, count, -1), (graph.group, flow, 1))
            # The flights that enter are within the mean capacities.
            mean_capacity = leaf.weather.mean_capacity
            rows.add(for_slots - np.inf, mean_capacity, (graph.slot[enters], flow[enters], 1))
            # θ is at least the cost of the slot's arrivals in that flow.
            arc_costs = self._leaf_weights[number] * np.minimum(graph.cost, self.ceilings[number])
            flow_cost = slot_of_group[graph.group], flow, -arc_costs
            rows.add(for_slots, for_slots + np.inf, (slots, theta, 1), flow_cost)
            # A slot's arrivals are the sum of its groups' counts.
            rows.add(for_slots, for_slots, (slots, arrivals, 1), (slot_of_group, count, -1))
        lp.add_rows(rows)
        return lp


def branches(column_bounds: ColumnBounds, column: int, value: float) -> list[tuple[float, float]]:
    """Return a column's bounds in the branch below a fractional value, and in the one above."""
    low, high = column_bounds.get(column, (0, math.inf))
    return [(low, math.floor(value)), (math.ceil(value), high)]


def _roundings(point: Point, column_bounds: ColumnBounds) -> list[ColumnBounds]:
    """List a dive's next steps: round all nearly integer columns, or the nearest one either way."""
    by_distance = sorted(point.fractions.items(), key=lambda item: abs(item[1] - round(item[1])))
    all_near = {
        column: branches(column_bounds, column, value)[value % 1 > 0.5]
        for column, value in by_distance
        if abs(value - round(value)) < PARAMS.nearly_integer
    }
    column, value = by_distance[0]
    down, up = ({column: branch} for branch in branches(column_bounds, column, value))
    nearest = [down, up] if value % 1 < 0.5 else [up, down]
    return [all_near, *nearest] if all_near else nearest


def _cut_hash(leaf: int, cut: Cut) -> int:
    return hash((leaf, cut.slots, cut.intercept, cut.prices.tobytes()))
