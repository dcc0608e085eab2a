"""Solves a Pyomo model in HiGHS.

Pyomo's own interfaces take over the process's output while they solve, cannot be stopped, and cost
more than the solve itself on a small model. So Pyomo only compiles the matrices.
"""

import math
import threading
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.highs import Termination, new_highs, run_until

# Pyomo's compiler keeps global state: it sets itself up on first use, and pauses the collector.
_COMPILING = threading.Lock()

_LARGEST_COST = 1e12
"""Costs are capped at this, since HiGHS takes far larger ones for infinite. That only relaxes."""


class Outcome(NamedTuple):
    """A proved bound, and whether the model's variables now hold a solution."""

    bound: float = -math.inf
    solved: bool = False


def solve_model(
    model: Any,
    deadline: Deadline,
    unit: float,
    options: dict[str, Any],
    implied: Iterable[Any] = (),
    added_costs: Iterable[tuple[Any, float]] = (),
    watch: Callable[[Outcome], None] | None = None,
) -> Outcome:
    """Minimise a Pyomo model's objective.

    Args:
        model: A mixed-integer linear model.
        deadline: When to give up.
        unit: HiGHS sees the costs divided by this, since its tolerances are absolute.
        options: HiGHS's options, such as the gap at which to stop.
        implied: Integer variables that are integer at any vertex once the others are. HiGHS is many
            times faster when it does not branch on them.
        added_costs: Variables, each with a cost to add to its coefficient in the objective.
        watch: Called with each better bound or solution during the search.

    Returns:
        The lower bound, which is minus infinity after a failure, and whether the search finished.
    """
    if deadline.passed:
        return Outcome()
    with _COMPILING:
        form = LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.MIXED_STANDARD_FORM
        )
    relaxed = {id(variable) for variable in implied}
    branched = np.array([v.is_integer() and id(v) not in relaxed for v in form.columns], bool)
    highs = new_highs(options)
    highs.passModel(_as_lp(form, unit, branched, {id(v): cost for v, cost in added_costs}))

    def load(values: Iterable[float]) -> None:
        for variable, value in zip(form.columns, values, strict=True):
            variable.set_value(round(value) if variable.is_integer() else value, True)

    def on_poll(event: Any) -> None:
        if watch:
            watch(Outcome(event.data_out.mip_dual_bound * unit))
        event.interrupt(deadline.passed)

    highs.cbMipInterrupt.subscribe(on_poll)
    if watch:

        def on_solution(event: Any) -> None:
            load(event.data_out.mip_solution)
            watch(Outcome(solved=True))

        highs.cbMipImprovingSolution.subscribe(on_solution)
    ending = run_until(highs, deadline)
    # The run already has a feasible plan, so a verdict of infeasible is a failure too.
    if ending in (Termination.INFEASIBLE, Termination.FAILED):
        return Outcome()
    finished = ending is Termination.OPTIMAL
    if branched.any():
        bound = highs.getInfo().mip_dual_bound if highs.getInfo().valid else -math.inf
    else:
        bound = highs.getObjectiveValue() if finished else -math.inf
    if finished and relaxed:
        _fix(highs, np.flatnonzero(branched))
        finished = run_until(highs, deadline) is Termination.OPTIMAL
    if finished:
        load(highs.getSolution().col_value)
    return Outcome(bound * unit, finished)


def _fix(highs: Any, columns: np.ndarray) -> None:
    """Leave a linear program, in which the branched variables keep their values."""
    values = np.array(highs.getSolution().col_value)[columns].round()
    highs.changeColsBounds(len(columns), columns, values, values)
    highs.changeColsIntegrality(len(columns), columns, np.zeros(len(columns), np.uint8))


def _as_lp(form: Any, unit: float, integer: np.ndarray, added: dict[int, float]) -> Any:
    """Turn Pyomo's standard form into HiGHS's model. `added` has costs by each variable's id."""
    lp = highspy.HighsLp()
    matrix = form.A.tocsc()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    costs = form.c.toarray()[0] + [added.get(id(variable), 0) for variable in form.columns]
    lp.col_cost_ = np.minimum(costs / unit, _LARGEST_COST)
    lp.offset_ = float(form.c_offset[0]) / unit
    bounds = np.array([variable.bounds for variable in form.columns], float).reshape(-1, 2)
    lp.col_lower_, lp.col_upper_ = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T.copy()
    sense = np.array([row.bound_type for row in form.rows])
    lp.row_lower_ = np.where(sense <= 0, form.rhs, -np.inf)
    lp.row_upper_ = np.where(sense >= 0, form.rhs, np.inf)
    kinds = highspy.HighsVarType
    lp.integrality_ = [kinds.kInteger if flag else kinds.kContinuous for flag in integer]
    return lp
