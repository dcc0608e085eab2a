"""The L-shaped master problem, in HiGHS.

Besides the choices, each leaf counts the flights of each group and of each period, and has the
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
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.scale import cost_ceiling, cost_unit
from tfm_sppy.recourse.engine import Cut
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.highs import Ending
from tfm_sppy.runtime.linear_program import LinearProgram, Rows, Solution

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
        self.ceilings = np.array(
            [cost_ceiling(program, leaf.probability) for leaf in program.leaves]
        )
        self._choice_count = int(program.columns.max(initial=-1)) + 1
        slots = len(program.periods)
        sizes = slots, len(program.groups), slots, len(program.sector.graph.slot)
        own = self._choice_count + np.arange(len(program.leaves) * sum(sizes))
        by_leaf = np.split(own.reshape(len(program.leaves), -1), np.cumsum(sizes[:-1]), axis=1)
        self._total, self._count, self._theta, self._flow = by_leaf
        # A count of one flight's choices says nothing that the totals and the choices do not.
        flown = program.group_of[program.group_of >= 0]
        shared = np.bincount(flown, minlength=len(program.groups)) > 1
        self._tallies = np.concatenate([self._total, self._count[:, shared]], axis=None)
        self._limits: Limits = {}
        self.cuts: list[tuple[int, Cut]] = []
        self._held: set[int] = set()
        self._idle = np.zeros(0, np.int64)
        self._weights = program.probabilities / self.unit
        self._lp = self._build(self._choice_count + len(own))
        self._first_cut_row = self._lp.shape[0]
        self.set_costs(program.costs)

    def set_costs(self, costs: Floats) -> None:
        """Give the choices other costs, as progressive hedging does."""
        shown = np.minimum(costs, self.ceilings[:, None])
        weighted = self._weights[:, None] * shown
        merged = np.bincount(self._program.columns.ravel(), weighted.ravel()).astype(float)
        self._lp.set_costs(np.arange(len(merged)), merged)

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

    def bound(self, limits: Limits) -> float | Ending:
        """A proved bound on the plans within the limits."""
        solution = self._solve(limits)
        return solution if isinstance(solution, Ending) else solution.bound * self.unit

    def relax(self, limits: Limits) -> Point | Ending:
        """The linear relaxation's solution, or why there is none."""
        solution = self._solve(limits)
        if isinstance(solution, Ending):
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

    def marginal_costs(self) -> Floats:
        """What each choice adds at each leaf, by the relaxation's duals; zero if time ran out."""
        program = self._program
        if isinstance(solution := self._solve({}), Ending):
            return np.zeros(program.columns.shape)
        duals = solution.duals[: self._first_cut_row]
        by_leaf = duals.reshape(len(program.leaves), -1) / self._weights[:, None]
        # A leaf's first rows are its flights', then its groups'.
        at_sector = by_leaf[:, len(program.flights) + program.group_of] * (program.group_of >= 0)
        return np.asarray(at_sector - by_leaf[:, program.flight_of])

    def _solve(self, limits: Limits) -> Solution | Ending:
        for column in self._limits.keys() | limits.keys():
            if self._limits.get(column) != limits.get(column):
                self._lp.limit(column, *limits.get(column, (0, math.inf)))
        self._limits = limits
        return self._lp.solve(self._deadline)

    def _build(self, column_count: int) -> LinearProgram:
        program, graph = self._program, self._program.sector.graph
        upper = np.where(np.arange(column_count) < self._choice_count, 1, np.inf)
        implied = upper.clip(0, len(program.flights) + program.fixed_counts.sum())
        implied[self._theta] = np.inf
        lp = LinearProgram(upper, implied, _SIMPLEX)
        lp.set_costs(self._theta.ravel(), np.ones(self._theta.size))
        flown, enters = program.group_of >= 0, graph.slot < len(program.periods)
        groups: Ints = np.arange(len(program.groups))
        slots: Ints = np.arange(len(program.periods))
        rows = Rows()
        for e, leaf in enumerate(program.leaves):
            taken, count, flow = program.columns[e], self._count[e], self._flow[e]
            once = np.ones(len(program.flights))
            rows.add(once, once, (program.flight_of, taken, 1))
            fixed = program.fixed_counts[e]
            rows.add(fixed, fixed, (groups, count, 1), (program.group_of[flown], taken[flown], -1))
            rows.add(0 * fixed, 0 * fixed, (groups, count, -1), (graph.group, flow, 1))
            mean = leaf.weather.mean_capacity
            rows.add(mean - np.inf, mean, (graph.slot[enters], flow[enters], 1))
            cost = np.minimum(graph.cost, self.ceilings[e])
            paid = (program.sector.slot[graph.group], flow, -self._weights[e] * cost)
            rows.add(0 * mean, mean + np.inf, (slots, self._theta[e], 1), paid)
            arriving = (program.sector.slot, count, -1)
            rows.add(0 * mean, 0 * mean, (slots, self._total[e], 1), arriving)
        lp.add_rows(rows)
        return lp
