"""The L-shaped master problem, in HiGHS.

Besides the first stage, each leaf counts the flights that arrive in each period, and has the
expected cost θ of each period's arrivals and a copy of the flow. The expected flow obeys the mean
capacities, so the copy bounds θ from below before there is any cut, and exactly where the weather
is certain. θ includes its leaf's probability, so that a rare leaf's dear costs stay in scale.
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
from tfm_sppy.recourse.engine import Cut
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.highs import LinearProgram, Rows, Solution, Termination

_WHOLE = 1e-8
"""Even a millionth of a flight matters, where it avoids a very dear diversion."""
_NEARLY_WHOLE = 0.15
_SIMPLEX = {"simplex_dual_edge_weight_strategy": 1}
"""Devex pricing: steepest-edge weights would be worked out afresh after every cut."""

Limits = dict[int, tuple[float, float]]
"""Narrower bounds for some of the master's columns."""


class Point(NamedTuple):
    """A solution of the master. Each array has a row for each leaf."""

    bound: float
    taken: Floats
    theta: Floats
    fractions: dict[int, float]
    """The columns to branch on, with their values. A plan has none."""


def sides(limits: Limits, column: int, value: float) -> list[tuple[float, float]]:
    """A column's bounds below and above a fractional value."""
    low, high = limits.get(column, (0, math.inf))
    return [(low, math.floor(value)), (math.ceil(value), high)]


def _identity(leaf: int, cut: Cut) -> int:
    return hash((leaf, cut.slots, cut.intercept, cut.prices.tobytes()))


class Master:
    """A relaxation of the program that cuts make ever tighter."""

    def __init__(self, program: Program, deadline: Deadline) -> None:
        self._program, self._deadline = program, deadline
        self.unit = cost_unit(program)
        self._matrix = matrix = FirstStageMatrix(program)
        self.ceilings, self._count = matrix.ceilings, matrix.count
        self._choice_count = program.column_count
        leaves, slots = len(program.leaves), len(program.periods)
        self._total, self._theta = matrix.new_columns(2, leaves, slots)
        self._flow = matrix.new_columns(leaves, len(program.sector.graph.slot))
        # A count of a single choice says nothing that the totals and the choices do not.
        flown = program.first_stage.group_of[program.first_stage.group_of >= 0]
        shared = np.bincount(flown, minlength=len(program.groups)) > 1
        self._tallies = np.concatenate([self._total, self._count[:, shared]], axis=None)
        self._limits: Limits = {}
        self.cuts: list[tuple[int, Cut]] = []
        self._held: set[int] = set()
        self._idle = np.zeros(0, np.int64)
        self._weights = program.probabilities / self.unit
        self._lp = self._build()
        self._first_cut_row = self._lp.shape[0]
        self.set_costs(program.first_stage.costs)

    def set_costs(self, costs: Floats) -> None:
        """Give the choices other costs, as progressive hedging does."""
        self._lp.set_costs(
            np.arange(self._choice_count), self._matrix.choice_costs(costs) / self.unit
        )

    def add(self, cuts: Sequence[tuple[int, Cut]]) -> None:
        """Add cuts, each with the number of its leaf."""
        rows = Rows()
        for leaf, cut in cuts:
            theta = self._theta[leaf, cut.slots.start : cut.slots.stop]
            columns = np.concatenate([theta, self._count[leaf, cut.groups]])
            values = np.concatenate([np.ones(len(theta)), -self._weights[leaf] * cut.prices])
            rows.add_one(columns, values, self._weights[leaf] * cut.intercept)
        self._lp.add_rows(rows)
        self.cuts += cuts
        self._held.update(starmap(_identity, cuts))
        self._idle = np.concatenate([self._idle, np.zeros(len(cuts), np.int64)])

    def has(self, leaf: int, cut: Cut) -> bool:
        return _identity(leaf, cut) in self._held

    def drop_idle_cuts(self, solves: int) -> None:
        """Remove the cuts that have been slack in this many relaxations running."""
        idle = self._idle >= solves
        self._lp.delete_rows(self._first_cut_row + np.flatnonzero(idle))
        self.cuts = [cut for cut, gone in zip(self.cuts, idle, strict=True) if not gone]
        self._held = set(starmap(_identity, self.cuts))
        self._idle = self._idle[~idle]

    def bound(self, limits: Limits) -> float | Termination:
        """A proved bound on the plans within the limits."""
        solution = self._solve(limits)
        return solution if isinstance(solution, Termination) else solution.bound * self.unit

    def relax(self, limits: Limits) -> Point | Termination:
        """The linear relaxation's solution, or why there is none."""
        solution = self._solve(limits)
        if isinstance(solution, Termination):
            return solution
        self._idle = np.where(solution.duals[self._first_cut_row :] != 0, 0, self._idle + 1)
        values, bound = self._lp.values(), solution.bound * self.unit
        split = np.abs(values - values.round()) > _WHOLE
        choices = np.flatnonzero(split[: self._choice_count])
        taken, theta = values[self._program.columns], values[self._theta] / self._weights[:, None]
        if not len(choices):
            return Point(bound, taken.round(), theta, {})
        tallies = self._tallies[split[self._tallies]]
        fractions = {int(c): float(values[c]) for c in (tallies if len(tallies) else choices)}
        return Point(bound, taken, theta, fractions)

    def dive(self, limits: Limits) -> Point | None:
        """A good plan soon: round the counts that are nearly whole, solve again, and so on."""
        point = self.relax(limits)
        while isinstance(point, Point):
            if not point.fractions:
                return point
            nearest = sorted(point.fractions.items(), key=lambda f: abs(f[1] - round(f[1])))
            column, value = nearest[0]
            near, far = sides(limits, column, value)[:: 1 if value % 1 < 0.5 else -1]
            many = {
                c: sides(limits, c, v)[v % 1 > 0.5]
                for c, v in nearest
                if abs(v - round(v)) < _NEARLY_WHOLE
            }
            for rounding in filter(None, (many, {column: near}, {column: far})):
                if isinstance(point := self.relax(limits | rounding), Point):
                    limits = limits | rounding
                    break
        return None

    def dive_near(self, taken: Floats) -> Point | None:
        """A plan whose counts are this point's, rounded. The cuts are best where they were made."""
        program, counts = self._program, self._program.counts(taken)
        values = np.zeros(self._lp.shape[1])
        values[self._count] = counts
        np.add.at(values, self._total[:, program.sector.slot], counts)
        for snap in (_NEARLY_WHOLE, _WHOLE):
            box = {
                column: (float(math.floor(values[column] + snap)), math.ceil(values[column] - snap))
                for column in self._tallies.tolist()
            }
            if plan := self.dive(box):
                return plan
        return None

    def group_prices(self) -> Floats:
        """Return what one more flight in each group adds at each leaf, or zeros if time ran out."""
        if isinstance(solution := self._solve({}), Termination):
            return np.zeros(self._count.shape)
        return np.asarray(solution.duals[self._matrix.count_row] / self._weights[:, None])

    def _solve(self, limits: Limits) -> Solution | Termination:
        for column in self._limits.keys() | limits.keys():
            if self._limits.get(column) != limits.get(column):
                self._lp.limit(column, *limits.get(column, (0, math.inf)))
        self._limits = limits
        return self._lp.solve(self._deadline)

    def _build(self) -> LinearProgram:
        program, graph, rows = self._program, self._program.sector.graph, self._matrix.rows
        upper = np.full(self._matrix.width, np.inf)
        upper[: self._choice_count] = self._matrix.choice_limits()
        implied = upper.clip(0, self._matrix.most_flights)
        implied[self._theta] = np.inf
        lp = LinearProgram(upper, implied, _SIMPLEX)
        lp.set_costs(self._theta.ravel(), np.ones(self._theta.size))
        enters = graph.slot < len(program.periods)
        groups: Ints = np.arange(len(program.groups))
        slots: Ints = np.arange(len(program.periods))
        for e, leaf in enumerate(program.leaves):
            count, flow = self._count[e], self._flow[e]
            rows.add(0.0 * groups, 0.0 * groups, (groups, count, -1), (graph.group, flow, 1))
            mean = leaf.weather.mean_capacity
            rows.add(mean - np.inf, mean, (graph.slot[enters], flow[enters], 1))
            cost = np.minimum(graph.cost, self.ceilings[e])
            paid = (program.sector.slot[graph.group], flow, -self._weights[e] * cost)
            rows.add(0 * mean, mean + np.inf, (slots, self._theta[e], 1), paid)
            arriving = (program.sector.slot, count, -1)
            rows.add(0 * mean, 0 * mean, (slots, self._total[e], 1), arriving)
        lp.add_rows(rows)
        return lp
