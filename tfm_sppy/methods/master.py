"""The L-shaped master problem, in HiGHS.

Besides the choices, each end has a count for each group, the expected cost θ of the flights that
arrive in each period, and a copy of the flow. The expected flow obeys the mean capacities, so the
copy bounds θ from below before there is any cut, and exactly where the weather is certain.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.methods.deadline import Deadline
from tfm_sppy.methods.highs import LEAN_SEARCH, Rows, cost_unit, new_highs, run_until
from tfm_sppy.methods.program import Program
from tfm_sppy.recourse.expectation import Cut

_WHOLE = 1e-6
_STOPPED = (highspy.HighsModelStatus.kTimeLimit, highspy.HighsModelStatus.kInterrupt)


class Point(NamedTuple):
    """A solution of the master. Each array has a row for each end."""

    objective: float
    taken: Floats
    theta: Floats


class Master:
    """A relaxation of the program that cuts make ever tighter."""

    def __init__(self, program: Program, deadline: Deadline) -> None:
        self._program, self._deadline = program, deadline
        self.unit = cost_unit(program)
        self._choice_count = int(program.columns.max(initial=-1)) + 1
        sizes = len(program.groups), len(program.periods), len(program.groups.network.slot)
        own = self._choice_count + np.arange(len(program.ends) * sum(sizes))
        by_end = own.reshape(len(program.ends), -1)
        self._count, self._theta, self._flow = np.split(by_end, np.cumsum(sizes[:2]), axis=1)
        self.cuts: list[tuple[int, Cut]] = []
        self._idle = np.zeros(0, np.int64)
        self._highs = new_highs()
        self._build(self._choice_count + len(own))
        self._first_cut_row = self._highs.getNumRow()
        self.set_costs(program.costs)

    def set_costs(self, costs: Floats) -> None:
        """Give the choices other costs, as progressive hedging does."""
        weighted = np.outer(self._program.probabilities, costs / self.unit)
        merged = np.bincount(self._program.columns.ravel(), weighted.ravel())
        self._highs.changeColsCost(len(merged), np.arange(len(merged)), merged)

    def add(self, cuts: Sequence[tuple[int, Cut]]) -> None:
        """Add cuts, each with the number of its end."""
        rows = Rows()
        for end, cut in cuts:
            theta = self._theta[end, cut.slots.start : cut.slots.stop]
            columns = np.concatenate([theta, self._count[end, cut.groups]])
            values = np.concatenate([np.ones(len(theta)), cut.prices / -self.unit])
            rows.add_one(columns, values, -cut.rent / self.unit)
        rows.send(self._highs)
        self.cuts += cuts
        self._idle = np.concatenate([self._idle, np.zeros(len(cuts), np.int64)])

    def drop_idle_cuts(self, solves: int) -> None:
        """Remove the cuts that have been slack in this many relaxations running."""
        idle = self._idle >= solves
        rows = self._first_cut_row + np.flatnonzero(idle)
        self._highs.deleteRows(len(rows), rows)
        self.cuts = [cut for cut, gone in zip(self.cuts, idle, strict=True) if not gone]
        self._idle = self._idle[~idle]

    def relax(self) -> Point | None:
        """Solve the linear relaxation. None means that time ran out."""
        if not self._run(self._highs):
            return None
        solution = self._highs.getSolution()
        binding = np.array(solution.row_dual[self._first_cut_row :]) != 0
        self._idle = np.where(binding, 0, self._idle + 1)
        return self._point(self._highs.getObjectiveValue(), solution.col_value)

    def marginal_costs(self) -> Floats:
        """For each end, what the relaxation says each choice adds at the sector, less its flight's
        least total cost. Zero if time has run out."""
        program = self._program
        if not self._run(self._highs):
            return np.zeros(program.columns.shape)
        duals = np.array(self._highs.getSolution().row_dual[: self._first_cut_row])
        by_end = duals.reshape(len(program.ends), -1) / program.probabilities[:, None] * self.unit
        # An end's first rows are its flights', then its groups'.
        at_sector = by_end[:, len(program.flights) + program.group_of] * (program.group_of >= 0)
        return at_sector - by_end[:, program.flight_of]

    def dive(self) -> Point | None:
        """A good plan soon: take the most nearly whole choice, solve again, and so on."""
        fixed: list[int] = []
        point = None
        while not point and self._run(self._highs):
            values = self._highs.getSolution().col_value
            taken = np.array(values[: self._choice_count])
            taken[taken > 1 - _WHOLE] = 0
            if taken.max(initial=0) < _WHOLE:
                point = self._point(self._highs.getObjectiveValue(), values, whole=True)
            else:
                fixed.append(int(taken.argmax()))
                self._highs.changeColBounds(fixed[-1], 1, 1)
        for column in fixed:
            self._highs.changeColBounds(column, 0, 1)
        return point

    def branch(self, cutoff: float, absolute_gap: float) -> tuple[float, list[Point]]:
        """Solve in whole numbers, for a bound and the plans found under `cutoff`, best first."""
        root = self.relax()
        if root is None:
            return -np.inf, []
        model = self._highs.getLp()
        whole = np.zeros(model.num_col_, bool)
        whole[: self._choice_count] = whole[self._count] = True
        kinds = highspy.HighsVarType
        model.integrality_ = [kinds.kInteger if w else kinds.kContinuous for w in whole]
        # No plan under the cutoff takes a choice whose reduced cost alone would pass it.
        reduced = np.array(self._highs.getSolution().col_dual[: self._choice_count]) * self.unit
        lower, upper = np.array(model.col_lower_), np.array(model.col_upper_)
        room = cutoff - root.objective + _WHOLE * self.unit
        upper[np.flatnonzero(reduced > room)] = 0
        lower[np.flatnonzero(-reduced > room)] = 1
        model.col_lower_, model.col_upper_ = lower, upper
        options = {"mip_abs_gap": absolute_gap / self.unit, "mip_improving_solution_save": True}
        search = new_highs(LEAN_SEARCH | options | {"mip_rel_gap": 0.0})
        search.passModel(model)
        search.cbMipInterrupt.subscribe(lambda event: event.interrupt(self._deadline.passed))
        self._run(search, may_be_infeasible=True)
        if search.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return cutoff, []
        found = [(s.objective, s.col_value) for s in search.getSavedMipSolutions()]
        if search.getSolution().value_valid:
            found.append((search.getObjectiveValue(), search.getSolution().col_value))
        points = [self._point(*solution, whole=True) for solution in dict(found).items()]
        bound = search.getInfo().mip_dual_bound * self.unit if points else root.objective
        return min(bound, cutoff), [p for p in reversed(points) if p.objective < cutoff]

    def _run(self, highs: Any, may_be_infeasible: bool = False) -> bool:
        return run_until(highs, self._deadline, "the master problem") is not None

    def _point(self, objective: float, values: Sequence[float], whole: bool = False) -> Point:
        solution = np.array(values)
        taken = solution[self._program.columns].clip(0, 1)
        return Point(
            objective * self.unit,
            taken.round() if whole else taken,
            solution[self._theta] * self.unit,
        )

    def _build(self, column_count: int) -> None:
        program, network = self._program, self._program.groups.network
        upper = np.where(np.arange(column_count) < self._choice_count, 1, np.inf)
        self._highs.addVars(column_count, np.zeros(column_count), upper)
        shares = np.repeat(program.probabilities, len(program.periods))
        self._highs.changeColsCost(len(shares), self._theta.ravel(), shares)
        flown, enters = program.group_of >= 0, network.slot < len(program.periods)
        groups: Ints = np.arange(len(program.groups))
        slots: Ints = np.arange(len(program.periods))
        rows = Rows()
        for e, end in enumerate(program.ends):
            taken, count, flow = program.columns[e], self._count[e], self._flow[e]
            once = np.ones(len(program.flights))
            rows.add(once, once, (program.flight_of, taken, 1))
            fixed = program.fixed_counts[e]
            rows.add(fixed, fixed, (groups, count, 1), (program.group_of[flown], taken[flown], -1))
            rows.add(0 * fixed, 0 * fixed, (groups, count, -1), (network.group, flow, 1))
            mean = end.weather.mean_capacity
            rows.add(mean - np.inf, mean, (network.slot[enters], flow[enters], 1))
            paid = (program.groups.slot[network.group], flow, network.cost / -self.unit)
            rows.add(0 * mean, mean + np.inf, (slots, self._theta[e], 1), paid)
        rows.send(self._highs)
