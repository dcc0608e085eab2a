"""Run HiGHS, and prove the bounds of linear programs independently of its tolerances.

Every use of HiGHS goes through `new_highs` and `run_until`. `LinearProgram` builds on them, and
computes its own lower bound from the duals that HiGHS suggests. Any duals of the right signs give
a bound, so HiGHS's tolerances can weaken it but cannot make it wrong (Neumaier and Shcherbina,
2004).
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
"""Options for a model whose relaxation is nearly integer, where these steps would take longest."""

_FEASIBILITY_TOLERANCE = 1e-9
"""A solution may break a row by this share of the row's value, or of 1 if that is larger."""

_FARKAS_TOLERANCE = 1e-9
"""To prove infeasibility, a dual ray whose largest entry is 1 must give a bound above this."""

_RUNNING = ContextVar("running", default=False)
"""Whether this thread is inside a run of HiGHS."""


class Termination(Enum):
    """How a solve ended. Only `OPTIMAL` and `INFEASIBLE` say anything about the model."""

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
    """Return an empty HiGHS model that is silent and uses one thread, unless `options` differ."""
    highs = highspy.Highs()
    # Ranks must not fight over the cores.
    for name, value in ({"output_flag": False, "threads": 1} | (options or {})).items():
        highs.setOptionValue(name, value)
    return highs


def run_until(highs: Any, deadline: Deadline) -> Termination:
    """Run HiGHS until the deadline. If it fails, retry without its basis, then without presolve."""
    for next_presolve in ("choose", "off", "choose"):
        if deadline.passed:
            return Termination.STOPPED
        # HiGHS counts its time limit over all runs of one model.
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining)
        with _fresh_scheduler():
            highs.run()
        if termination := _TERMINATIONS.get(highs.getModelStatus()):
            return termination
        # The last basis may be to blame, or else presolve.
        highs.clearSolver()
        highs.setOptionValue("presolve", next_presolve)
    return Termination.FAILED


@contextlib.contextmanager
def _fresh_scheduler() -> Iterator[None]:
    """Reset HiGHS's scheduler around a run, or it would refuse a model with other `threads`."""
    if _RUNNING.get():  # We are in another solve's callback, which a reset would crash.
        yield
        return
    token = _RUNNING.set(True)
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)
        _RUNNING.reset(token)


class Rows:
    """A batch of constraints, gathered so that one call adds them all to HiGHS.

    Attributes:
        limits: The lower and upper sides of each block of rows.
        entries: The matrix, as arrays of rows, columns and coefficients.
        count: The number of rows so far.
    """

    def __init__(self) -> None:
        self.limits: list[tuple[ArrayLike, ArrayLike]] = []
        self.entries: list[tuple[Ints, Ints, Floats]] = []
        self.count = 0

    def add(
        self, lower: NDArray[Any], upper: NDArray[Any], *terms: tuple[Ints, Ints, ArrayLike]
    ) -> None:
        """Add a block of rows.

        Args:
            lower: Each row's lower side.
            upper: Each row's upper side.
            *terms: Entries of the matrix, as rows counted from the block's first, columns and
                coefficients. One coefficient may stand for all of a term's.
        """
        for rows, columns, values in terms:
            self.entries.append((rows + self.count, columns, np.full(len(rows), values, float)))
        self.limits.append((lower, upper))
        self.count += len(lower)

    def add_one(self, columns: Ints, values: Floats, lower: float) -> None:
        """Add the row `values @ x[columns] >= lower`."""
        self.entries.append((np.full(len(columns), self.count), columns, values))
        self.limits.append(([lower], [np.inf]))
        self.count += 1


class Solution(NamedTuple):
    """A proved lower bound on a linear program, and the duals of the rows from which it comes."""

    bound: float
    duals: Floats


class LinearProgram:
    """A minimisation over non-negative columns, whose lower bounds are proved by weak duality.

    It starts with no rows and with costs of zero.

    Args:
        upper: The columns' upper bounds, as HiGHS is to see them.
        implied: Upper bounds that every feasible solution obeys, which the proofs use. A column
            whose implied bound is infinite must be given a positive cost.
        options: HiGHS's options.
    """

    def __init__(self, upper: Floats, implied: Floats, options: dict[str, Any]) -> None:
        self._highs = new_highs(options)
        self._highs.addVars(len(upper), np.zeros(len(upper)), upper)
        self._given_upper = upper
        self._implied_upper = implied
        self._cost, self._lower = np.zeros((2, len(upper)))
        self._unbounded = np.isinf(implied)
        # The proofs use these bounds. `solve` makes sure that an unbounded column adds nothing.
        self._upper = np.where(self._unbounded, 0, implied)
        # The matrix is in plain arrays, since importing scipy's takes as long as a small solve.
        self._row, self._column = np.zeros((2, 0), np.int64)
        self._value = np.zeros(0)
        self._row_limits = np.zeros((2, 0))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._row_limits.shape[1], len(self._cost)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        """Set the objective coefficients of some columns."""
        self._cost[columns] = costs
        self._highs.changeColsCost(len(columns), columns, costs)

    def limit(self, column: int, low: float, high: float) -> None:
        """Set a column's bounds, for example to branch. Its original upper bound still holds."""
        self._lower[column], self._upper[column] = low, min(high, self._implied_upper[column])
        self._highs.changeColBounds(column, low, min(high, self._given_upper[column]))

    def add_rows(self, rows: Rows) -> None:
        """Append a batch of rows.

        Raises:
            SolverError: HiGHS refuses their coefficients.
        """
        if not rows.count:
            return
        limits = np.array([np.concatenate(side) for side in zip(*rows.limits, strict=True)])
        row, column, value = map(np.concatenate, zip(*rows.entries, strict=True))
        order = np.argsort(row, kind="stable")
        order = order[value[order] != 0]
        row, column, value = row[order], column[order], value[order]
        row_starts = np.searchsorted(row, np.arange(rows.count))
        status = self._highs.addRows(rows.count, *limits, len(row), row_starts, column, value)
        if status.name == "kError":
            raise SolverError("HiGHS refused a constraint: the costs span too wide a range")
        self._row = np.append(self._row, self.shape[0] + row)
        self._column = np.append(self._column, column)
        self._value = np.append(self._value, value)
        self._row_limits = np.hstack([self._row_limits, limits])

    def delete_rows(self, rows: Ints) -> None:
        """Delete the rows with these numbers. The later rows move up."""
        self._highs.deleteRows(len(rows), rows)
        kept = np.ones(self.shape[0], bool)
        kept[rows] = False
        kept_entries = kept[self._row]
        self._row_limits = self._row_limits[:, kept]
        self._row = (np.cumsum(kept) - 1)[self._row[kept_entries]]
        self._column = self._column[kept_entries]
        self._value = self._value[kept_entries]

    def solve(self, deadline: Deadline) -> Solution | Termination:
        """Solve the linear program.

        Returns:
            The proved bound if HiGHS found an optimum, and otherwise how the solve ended. That is
            `INFEASIBLE` only if a dual ray proves it.
        """
        termination = run_until(self._highs, deadline)
        if termination is Termination.INFEASIBLE and not self._proved_infeasible():
            return Termination.FAILED
        if termination is not Termination.OPTIMAL:
            return termination
        duals = self._with_valid_signs(np.array(self._highs.getSolution().row_dual))
        column_prices = self._column_prices(duals)
        # An unbounded column with a negative reduced cost would make the bound minus infinity, so
        # the duals are scaled down until there is none.
        scale = float((column_prices[self._unbounded] / self._cost[self._unbounded]).max(initial=1))
        return Solution(self._dual_bound(duals / scale, self._cost - column_prices / scale), duals)

    def values(self) -> Floats:
        """Return the latest solution, clipped to the columns' bounds.

        HiGHS may overstep a bound slightly, and branching on such a value would make no progress.
        """
        upper = np.where(self._unbounded, np.inf, self._upper)
        return np.array(self._highs.getSolution().col_value).clip(self._lower, upper)

    def search(
        self,
        integer_columns: Ints,
        gap: float,
        start: Floats | None,
        deadline: Deadline,
        on_solution: Callable[[Floats], None],
        on_bound: Callable[[float], None],
    ) -> Termination:
        """Make some columns integer for good, and run HiGHS's branch and cut.

        Args:
            integer_columns: The columns that must be integer.
            gap: The relative gap at which to stop.
            start: Values of the first columns, which are completed to the first incumbent.
            deadline: When to give up.
            on_solution: A callback for each better solution.
            on_bound: A callback that gets the lower bound now and then. This bound is HiGHS's own,
                and is not proved here.

        Returns:
            How the search ended.
        """
        highs = self._highs
        highs.clearSolver()  # Or else HiGHS would take the relaxation's solution for a start.
        count = len(integer_columns)
        highs.changeColsIntegrality(count, integer_columns, np.ones(count, np.uint8))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_abs_gap", 0.0)
        highs.setOptionValue("presolve", "choose")
        if start is not None:
            self._complete_start(start, deadline)

        def on_poll(event: Any) -> None:
            on_bound(event.data_out.mip_dual_bound)
            event.interrupt(deadline.passed)

        highs.cbMipInterrupt.subscribe(on_poll)
        highs.cbMipImprovingSolution.subscribe(
            lambda event: on_solution(np.array(event.data_out.mip_solution))
        )
        termination = run_until(highs, deadline)
        if termination in (Termination.OPTIMAL, Termination.STOPPED) and highs.getInfo().valid:
            if highs.getSolution().value_valid:
                on_solution(np.array(highs.getSolution().col_value))
            on_bound(highs.getInfo().mip_dual_bound)
        return termination

    def satisfied_by(self, values: Floats) -> bool:
        """Return whether a solution satisfies the rows, in our own arithmetic."""
        sums = np.bincount(self._row, self._value * values[self._column], self.shape[0])
        slack = _FEASIBILITY_TOLERANCE * np.abs(sums).clip(1)
        lower, upper = self._row_limits
        return bool(((lower - slack <= sums) & (sums <= upper + slack)).all())

    def _complete_start(self, start: Floats, deadline: Deadline) -> None:
        """Solve with the first columns fixed, and give HiGHS the solution as its incumbent.

        HiGHS could complete the start itself, but would report that search's bounds as ours.
        """
        highs = self._highs
        fixed = np.arange(len(start))
        highs.changeColsBounds(len(start), fixed, start, start)
        completed = run_until(highs, deadline) is Termination.OPTIMAL
        solution = highs.getSolution()
        highs.changeColsBounds(len(start), fixed, self._lower[fixed], self._given_upper[fixed])
        highs.clearSolver()
        if completed:
            highs.setSolution(solution)

    def _proved_infeasible(self) -> bool:
        """Check HiGHS's dual ray by Farkas's lemma: with zero costs, it proves a positive bound."""
        _, has_ray, ray = self._highs.getDualRay()
        if not (has_ray and ray.any()):
            return False
        duals = self._with_valid_signs(ray / np.abs(ray).max())
        duals[self._row[self._unbounded[self._column]]] = 0
        return self._dual_bound(duals, -self._column_prices(duals)) > _FARKAS_TOLERANCE

    def _column_prices(self, duals: Floats) -> Floats:
        """Return Aᵀy for the duals y. A column's reduced cost is its cost less this."""
        column_prices = np.bincount(self._column, duals[self._row] * self._value, len(self._cost))
        return column_prices.astype(float, copy=False)

    def _with_valid_signs(self, duals: Floats) -> Floats:
        """Set to zero each dual whose sign belongs to an infinite side of its row."""
        return np.where(np.isinf(np.where(duals > 0, *self._row_limits)), 0, duals)

    def _dual_bound(self, duals: Floats, reduced_costs: Floats) -> float:
        """Return the minimum of the Lagrangian over the columns' bounds."""
        used = duals != 0
        sides = np.where(duals > 0, *self._row_limits)[used]
        minimiser = np.where(reduced_costs > 0, self._lower, self._upper)
        return float(duals[used] @ sides + reduced_costs @ minimiser)
