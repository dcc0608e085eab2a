"""What every use of HiGHS shares: its options, and how a solve is run and may end.

A linear program in HiGHS, whose bounds are proved here from the duals that HiGHS suggests.

Any duals of the right signs give a bound, so none of HiGHS's tolerances can make one wrong; they
can only make it weaker (Neumaier and Shcherbina, 2004).
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from enum import Enum, auto
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.errors import SolverError
from tfm_sppy.runtime.deadline import Deadline

LEAN_SEARCH: dict[str, Any] = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
"""For models that are nearly whole at the root, where these would take most of the time."""

_RUNNING = ContextVar("running", default=False)


class Termination(Enum):
    """How a solve ended. Only the first two say anything about the model."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    STOPPED = auto()
    FAILED = auto()


_TERMINATIONS = {
    highspy.HighsModelStatus.kOptimal: Termination.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Termination.INFEASIBLE,
    highspy.HighsModelStatus.kTimeLimit: Termination.STOPPED,
    highspy.HighsModelStatus.kSolutionLimit: Termination.STOPPED,
    highspy.HighsModelStatus.kInterrupt: Termination.STOPPED,
}


def new_highs(options: dict[str, Any] | None = None) -> Any:
    highs = highspy.Highs()
    # Ranks must not fight over the cores.
    for name, value in ({"output_flag": False, "threads": 1} | (options or {})).items():
        highs.setOptionValue(name, value)
    return highs


def run_until(highs: Any, deadline: Deadline) -> Termination:
    for presolve in ("choose", "off", None):
        if deadline.passed:
            return Termination.STOPPED
        # HiGHS counts its time limit over all runs of one model.
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining)
        with _own_scheduler():
            highs.run()
        if ending := _TERMINATIONS.get(highs.getModelStatus()):
            return ending
        # The last basis may be to blame, or else presolve.
        highs.clearSolver()
        highs.setOptionValue("presolve", presolve or "choose")
    return Termination.FAILED


@contextlib.contextmanager
def _own_scheduler() -> Iterator[None]:
    """HiGHS keeps a thread's first `threads`, and refuses models that ask for another number."""
    if _RUNNING.get():  # We are in another solve's callback, which a reset would crash.
        yield
        return
    before = _RUNNING.set(True)
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)
        _RUNNING.reset(before)


_ROUNDING = 1e-9
_CONTRADICTION = 1e-9
"""A ray whose largest entry is 1 must prove more than this."""


class Rows:
    """Constraints gathered for one call into HiGHS."""

    def __init__(self) -> None:
        self.limits: list[tuple[ArrayLike, ArrayLike]] = []
        self.entries: list[tuple[Ints, Ints, Floats]] = []
        self.count = 0

    def add(
        self, lower: NDArray[Any], upper: NDArray[Any], *terms: tuple[Ints, Ints, ArrayLike]
    ) -> None:
        """Add a block of rows. A term gives rows in the block, columns and coefficients."""
        for rows, columns, values in terms:
            self.entries.append((rows + self.count, columns, np.full(len(rows), values, float)))
        self.limits.append((lower, upper))
        self.count += len(lower)

    def add_one(self, columns: Ints, values: Floats, lower: float) -> None:
        self.entries.append((np.full(len(columns), self.count), columns, values))
        self.limits.append(([lower], [np.inf]))
        self.count += 1


class Solution(NamedTuple):
    """A proved lower bound, and the duals that prove it."""

    bound: float
    duals: Floats


class LinearProgram:
    """Minimises over columns that are not negative."""

    def __init__(self, upper: Floats, implied: Floats, options: dict[str, Any]) -> None:
        """`implied` are upper limits that the rows enforce. A column with none must have a cost."""
        self._highs = new_highs(options)
        self._highs.addVars(len(upper), np.zeros(len(upper)), upper)
        self._most, self._implied = upper, implied
        self._cost, self._lower = np.zeros((2, len(upper)))
        self._open = np.isinf(implied)
        self._upper = np.where(self._open, 0, implied)
        # Plain arrays of entries: importing scipy's matrices takes as long as a small solve.
        self._row, self._column = np.zeros((2, 0), np.int64)
        self._value = np.zeros(0)
        self._row_limits = np.zeros((2, 0))

    @property
    def shape(self) -> tuple[int, int]:
        return self._row_limits.shape[1], len(self._cost)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._cost[columns] = costs
        self._highs.changeColsCost(len(columns), columns, costs)

    def limit(self, column: int, low: float, high: float) -> None:
        self._lower[column], self._upper[column] = low, min(high, self._implied[column])
        self._highs.changeColBounds(column, low, min(high, self._most[column]))

    def add_rows(self, rows: Rows) -> None:
        if not rows.count:
            return
        limits = np.array([np.concatenate(side) for side in zip(*rows.limits, strict=True)])
        row, column, value = map(np.concatenate, zip(*rows.entries, strict=True))
        order = np.argsort(row, kind="stable")
        order = order[value[order] != 0]
        row, column, value = row[order], column[order], value[order]
        entries = len(row), np.searchsorted(row, np.arange(rows.count)), column, value
        if self._highs.addRows(rows.count, *limits, *entries).name == "kError":
            raise SolverError("HiGHS refused a constraint: the costs span too wide a range")
        self._row = np.append(self._row, self.shape[0] + row)
        self._column, self._value = np.append(self._column, column), np.append(self._value, value)
        self._row_limits = np.hstack([self._row_limits, limits])

    def delete_rows(self, rows: Ints) -> None:
        self._highs.deleteRows(len(rows), rows)
        kept = np.ones(self.shape[0], bool)
        kept[rows] = False
        entries, self._row_limits = kept[self._row], self._row_limits[:, kept]
        self._row = (np.cumsum(kept) - 1)[self._row[entries]]
        self._column, self._value = self._column[entries], self._value[entries]

    def solve(self, deadline: Deadline) -> Solution | Termination:
        """An ending comes only without a solution, and `INFEASIBLE` only if that is proved."""
        ending = run_until(self._highs, deadline)
        if ending is Termination.INFEASIBLE and not self._proved_infeasible():
            return Termination.FAILED
        if ending is not Termination.OPTIMAL:
            return ending
        duals = self._usable(np.array(self._highs.getSolution().row_dual))
        earned = self._earned(duals)
        # An unlimited column that earns more than it costs would spoil any bound.
        scale = float((earned[self._open] / self._cost[self._open]).max(initial=1))
        return Solution(self._bound(duals / scale, self._cost - earned / scale), duals)

    def values(self) -> Floats:
        """Of the latest solution. HiGHS may overstep a limit, and branching there goes nowhere."""
        upper = np.where(self._open, np.inf, self._upper)
        return np.array(self._highs.getSolution().col_value).clip(self._lower, upper)

    def search(
        self,
        whole: Ints,
        gap: float,
        start: Floats | None,
        deadline: Deadline,
        on_solution: Callable[[Floats], None],
        on_bound: Callable[[float], None],
    ) -> Termination:
        """Make some columns whole for good, and run HiGHS's branch and cut.

        Args:
            whole: The columns that must be whole.
            gap: The relative gap at which to stop.
            start: Values of the first columns, which are completed to the first solution.
            deadline: When to give up.
            on_solution: Hears of each better solution.
            on_bound: Hears of the lower bound now and then. This bound is HiGHS's own.
        """
        highs = self._highs
        highs.clearSolver()  # Or else HiGHS would take the relaxation's solution for a start.
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_abs_gap", 0.0)
        highs.setOptionValue("presolve", "choose")
        if start is not None:
            # HiGHS could complete the start itself, but would report that search's bounds as ours.
            fixed = np.arange(len(start))
            highs.changeColsBounds(len(start), fixed, start, start)
            completed = run_until(highs, deadline) is Termination.OPTIMAL
            solution = highs.getSolution()
            highs.changeColsBounds(len(start), fixed, self._lower[fixed], self._most[fixed])
            highs.clearSolver()
            if completed:
                highs.setSolution(solution)

        def on_poll(event: Any) -> None:
            on_bound(event.data_out.mip_dual_bound)
            event.interrupt(deadline.passed)

        highs.cbMipInterrupt.subscribe(on_poll)
        highs.cbMipImprovingSolution.subscribe(
            lambda event: on_solution(np.array(event.data_out.mip_solution))
        )
        ending = run_until(highs, deadline)
        if ending in (Termination.OPTIMAL, Termination.STOPPED) and highs.getInfo().valid:
            if highs.getSolution().value_valid:
                on_solution(np.array(highs.getSolution().col_value))
            on_bound(highs.getInfo().mip_dual_bound)
        return ending

    def satisfied_by(self, values: Floats) -> bool:
        """Check a solution against the rows in our own arithmetic."""
        sums = np.bincount(self._row, self._value * values[self._column], self.shape[0])
        slack = _ROUNDING * np.abs(sums).clip(1)
        return bool(
            ((self._row_limits[0] - slack <= sums) & (sums <= self._row_limits[1] + slack)).all()
        )

    def _proved_infeasible(self) -> bool:
        """Farkas's lemma: with no costs at all, some duals still prove a bound above zero."""
        _, found, ray = self._highs.getDualRay()
        if not (found and ray.any()):
            return False
        duals = self._usable(ray / np.abs(ray).max())
        duals[self._row[self._open[self._column]]] = 0
        return self._bound(duals, -self._earned(duals)) > _CONTRADICTION

    def _earned(self, duals: Floats) -> Floats:
        earned = np.bincount(self._column, duals[self._row] * self._value, len(self._cost))
        return earned.astype(float, copy=False)

    def _usable(self, duals: Floats) -> Floats:
        return np.where(np.isinf(np.where(duals > 0, *self._row_limits)), 0, duals)

    def _bound(self, duals: Floats, reduced_costs: Floats) -> float:
        used = duals != 0
        sides = np.where(duals > 0, *self._row_limits)[used]
        cheapest = np.where(reduced_costs > 0, self._lower, self._upper)
        return float(duals[used] @ sides + reduced_costs @ cheapest)
