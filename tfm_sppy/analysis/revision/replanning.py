"""Run any method, and on a revised instance change the plan in force only for a reason.

The plan in force stands if it is proved to be within the gap of the best. Otherwise a cheaper plan
replaces it, with ties broken in favour of the orders in force. The methods know nothing of this.
They are started from the plan in force, and these rules are then applied to each result that they
report. A plan in force that breaks a new limit or constraint never stands.
"""

import contextlib
import logging
import time
from dataclasses import dataclass
from itertools import zip_longest
from typing import TypeVar

from tfm_sppy.analysis.revision.tie_breaking import first_stage_with_rows, with_roles_kept
from tfm_sppy.errors import InputError
from tfm_sppy.formulation.first_stage import FirstStage
from tfm_sppy.formulation.user_constraints import UserConstraints, translate_constraints
from tfm_sppy.methods.registry import find_job, find_method
from tfm_sppy.methods.row_check import broken_row, with_rows_checked
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import idle_limits
from tfm_sppy.problem.plan import as_decisions
from tfm_sppy.problem.result import Improvement, Iteration, Result, Status, relative_gap
from tfm_sppy.problem.revision import carried_over, decisions_in_force, plans_in_force
from tfm_sppy.runtime.bounds import OPTIMAL_GAP, Progress, gap_is_closed, require_uncrossed
from tfm_sppy.runtime.launch import Job, launched
from tfm_sppy.runtime.options import SINGLE_PLAN_METHODS, Options

_IN_FORCE = "plan in force"
"""A result's history gives this as the source of that plan's cost."""
_MAX_WARNINGS = 5
"""At most this many limits are warned of."""

_Entry = TypeVar("_Entry", Improvement, Iteration)


@dataclass(frozen=True)
class ReplanningParams:
    """Settings of how much effort goes into keeping the plan in force.

    A rough evaluation of that plan overstates its cost, and would let a more expensive plan replace
    it. So a smaller gap or more time makes the plan steadier, and the solve slower.

    Attributes:
        evaluation_gap: The plan in force is evaluated to this gap, or to the solve's if that is
            smaller.
        evaluation_share: The share of the time limit that the evaluation may take.
        min_evaluation_seconds: What the evaluation may take however short the time limit is.
        default_evaluation_seconds: What it may take if there is no time limit.
        proof_factor: A solve may reach the gap with a cheaper plan before it is known whether the
            plan in force is within the gap too. It then goes on for up to this many times as long.
        min_proof_seconds: It may go on for this long in any case, if the time limit allows.
    """

    evaluation_gap: float = 0.01
    evaluation_share: float = 0.5
    min_evaluation_seconds: float = 3.0
    default_evaluation_seconds: float = 60.0
    proof_factor: float = 3.0
    min_proof_seconds: float = 10.0


def replan(
    instance: Instance,
    method: str,
    options: Options,
    progress: Progress | None = None,
    params: ReplanningParams = ReplanningParams(),
) -> Result:
    """Run a method and, if the instance is a revised one, respect its plan in force.

    Args:
        instance: The problem to solve.
        method: The method's name. If it runs on several ranks, each must make this call.
        options: The method's options.
        progress: A function that is called with each result so far, which obeys the same rules as
            the last.
        params: How much effort goes into keeping the plan in force.

    Returns:
        The method's result, with the plan in force in place of its plan if that stands.

    Raises:
        SolverError: The method's lower bound is above the cost of the plan in force.
    """
    solver = with_rows_checked(method, find_method(method))
    constraints = translate_constraints(options.constraints, instance)
    start = options.start_from and carried_over(instance, options.start_from)
    resolved = {"constraints": constraints, "start_from": start}
    options = options.model_copy(update={name: value for name, value in resolved.items() if value})
    _warn_of_constraints(instance, constraints, start)
    if instance.revision is None or method in SINGLE_PLAN_METHODS:
        return solver(instance, options, progress)

    linked = first_stage_with_rows(instance, constraints)
    orders = decisions_in_force(instance, ignore_updates=options.stages == 2)
    if broken := broken_row(instance, constraints, orders):
        _warn(f"the plan in force cannot stand, as it breaks {broken}")
        return with_roles_kept(instance, solver(instance, options, progress), linked)
    gap = options.gap_for(method)
    # The evaluation depends on the clock, and every rank must come to the same decisions.
    job = find_job(method) or Job()
    in_force = job.on_leader(lambda: _evaluate_plan_in_force(instance, gap, options, params))
    rules = _Rules(instance, in_force, gap, linked)

    def solve_after(so_far: Result, **changes: object) -> Result:
        """Run the method with some options changed, and join its result to that so far."""

        def report(latest: Result) -> None:
            assert progress
            result = rules.apply(_joined(so_far, latest))
            progress(result.model_copy(update={"status": latest.status}))

        last = solver(instance, options.model_copy(update=changes), progress and report)
        return _joined(so_far, last)

    time_limit = options.time_limit and max(options.time_limit - in_force.seconds, 0.0)
    result = solve_after(in_force, start_from=start or in_force, time_limit=time_limit)

    # The method may have stopped before it is known whether the plan in force stands.
    end = result.seconds + max(params.proof_factor * result.seconds, params.min_proof_seconds)
    if options.time_limit is not None:
        end = min(end, options.time_limit)
    max_iterations = options.max_iterations
    while (closer_gap := rules.deciding_gap(result)) is not None and result.seconds < end:
        extended = solve_after(
            result,
            start_from=result,
            gap=closer_gap,
            time_limit=end - result.seconds,
            max_iterations=max_iterations and max(max_iterations - (result.iterations or 0), 0),
        )
        if extended.status not in (Status.OPTIMAL, Status.GAP_REACHED):
            # The gap that the user asked for had been reached already.
            earlier_status = {"status": result.status, "reason": None}
            return rules.apply(extended.model_copy(update=earlier_status))
        result = extended
    return rules.apply(result)


def _warn_of_constraints(
    instance: Instance, constraints: UserConstraints | None, start: Result | None
) -> None:
    """Warn of limits and constraints that do nothing, and of a starting plan that breaks one."""
    # In a revised instance it is no mistake that a limit's flights have all landed.
    if instance.revision is None:
        for warning in idle_limits(instance)[:_MAX_WARNINGS]:
            _warn(warning)
    if constraints and not constraints.names:
        _warn("the function given as constraints adds none")
    if constraints and start:
        # The method refuses a plan that does not fit the flights, and says why.
        with contextlib.suppress(InputError):
            if broken := constraints.broken_by(as_decisions(instance, start.plans)):
                _warn(f"--start-from: that plan breaks {broken}, so it is changed first")


def _warn(message: str) -> None:
    if launched().rank == 0:
        logging.getLogger("tfm_sppy").warning("warning: %s", message)


def _evaluate_plan_in_force(
    instance: Instance, gap: float, options: Options, params: ReplanningParams
) -> Result:
    """Return the plan in force as the result of a run that has done nothing but evaluate it."""
    # This loads the kernels' compiler, for which a refusal of bad input should not wait.
    from tfm_sppy.analysis.evaluation import evaluate

    plans = plans_in_force(instance, ignore_updates=options.stages == 2)
    if options.time_limit is None:
        time_limit = params.default_evaluation_seconds
    else:
        time_limit = params.evaluation_share * options.time_limit
    time_limit = max(time_limit, params.min_evaluation_seconds)
    started = time.perf_counter()
    evaluation = evaluate(
        instance,
        plans,
        gap=min(gap, params.evaluation_gap),
        time_limit=time_limit,
        seed=options.seed,
        proved=options.proved,
    )
    # Any time beyond the limit went on loading the kernels, which no run's clock counts.
    seconds = round(min(time.perf_counter() - started, time_limit), 4)
    cost = float(evaluation.upper_limit)
    confidence = evaluation.confidence
    scenarios = (member.recourse for member in evaluation.members)
    recourse = tuple(scenario for scenario in scenarios if scenario.holds or scenario.diverted)
    return Result(
        method=_IN_FORCE,
        status=Status.HEURISTIC,
        upper_bound=cost,
        confidence=confidence,
        seconds=seconds,
        plans=plans,
        history=(
            Improvement(seconds=seconds, source=_IN_FORCE, upper_bound=cost, confidence=confidence),
        ),
        recourse=recourse if instance.is_network else None,
    )


class _Rules:
    """The rules that choose between the plan in force and a method's plan."""

    def __init__(
        self, instance: Instance, in_force: Result, gap: float, linked: FirstStage | None
    ) -> None:
        self._instance = instance
        self._in_force = in_force
        self._gap = gap
        self._linked = linked
        self._last_seen = self._last_tie_broken = in_force

    def apply(self, result: Result) -> Result:
        """Return the result to report in place of a method's."""
        if result.upper_bound < self._in_force.upper_bound * (1 - OPTIMAL_GAP):
            tie_broken = self._break_ties(result)
            # In a network, a method may find better holds for the very same plan.
            if not self._stands(result) or tie_broken.plans == self._in_force.plans:
                changes = {"plans": tie_broken.plans, "recourse": tie_broken.recourse}
                return result.model_copy(update=changes)
        return self._with_plan_in_force(result)

    def deciding_gap(self, result: Result) -> float | None:
        """Return a gap that would show whether the plan in force stands, if that is still open."""
        needed_bound = self._in_force.upper_bound * (1 - self._gap)
        if (
            result.status != Status.GAP_REACHED
            or self._stands(result)
            or result.upper_bound <= needed_bound
            or self._break_ties(result).plans == self._in_force.plans
        ):
            return None
        # Halving leaves room for the cheaper plans that will be found on the way.
        return relative_gap(needed_bound, result.upper_bound) / 2

    def _stands(self, result: Result) -> bool:
        """Say whether a result's lower bound proves the plan in force to be within the gap."""
        lower = result.lower_bound
        return lower is not None and gap_is_closed(lower, self._in_force.upper_bound, self._gap)

    def _with_plan_in_force(self, result: Result) -> Result:
        """Put the plan in force into a result, and take any cheaper plans out of its history."""
        history = []
        for step in result.history:
            is_cheaper = (step.upper_bound or 0) < self._in_force.upper_bound
            if not is_cheaper:
                history.append(step)
            elif step.lower_bound is not None:
                history.append(step.model_copy(update={"upper_bound": None}))
        changes: dict[str, object] = {"history": tuple(history)}
        kept = _with_bounds(result, upper_from=self._in_force, lower_from=result)
        if self._stands(result):
            optimal = kept.gap is not None and kept.gap <= OPTIMAL_GAP and not kept.confidence
            changes |= {"status": Status.OPTIMAL if optimal else Status.GAP_REACHED, "reason": None}
        return kept.model_copy(update=changes)

    def _break_ties(self, result: Result) -> Result:
        """Return a result whose plan is this one's, with as many orders restored as cost nothing.

        The last answer is reused if it can be, since most reports bring only a better lower bound.
        """
        last = self._last_seen
        if result.plans is not last.plans or result.recourse is not last.recourse:
            self._last_seen = result
            self._last_tie_broken = with_roles_kept(self._instance, result, self._linked)
        return self._last_tie_broken


def _joined(earlier: Result, later: Result) -> Result:
    """Return one result for two runs, of which the later began when the earlier ended."""

    def lower_bound(result: Result) -> float:
        return -1 if result.lower_bound is None else result.lower_bound

    def after_earlier(entry: _Entry) -> _Entry:
        changes = {"seconds": round(earlier.seconds + entry.seconds, 4)}
        if entry.iteration is not None:
            changes["iteration"] = (earlier.iterations or 0) + entry.iteration
        return entry.model_copy(update=changes)

    upper_from = min(later, earlier, key=lambda result: result.upper_bound)
    lower_from = max(later, earlier, key=lower_bound)
    trace = (*(earlier.trace or ()), *map(after_earlier, later.trace or ()))
    totals = {
        "seconds": round(earlier.seconds + later.seconds, 4),
        "iterations": (earlier.iterations or 0) + (later.iterations or 0),
        "work": tuple(map(sum, zip_longest(earlier.work, later.work, fillvalue=0))),
        "history": (*earlier.history, *map(after_earlier, later.history)),
        "trace": trace or None,
    }
    return _with_bounds(later, upper_from, lower_from).model_copy(update=totals)


def _with_bounds(result: Result, upper_from: Result, lower_from: Result) -> Result:
    """Give a result the plan and the cost of one result, and the lower bound of another."""
    upper, lower = upper_from.upper_bound, lower_from.lower_bound
    confidence = upper_from.confidence or lower_from.confidence
    if lower is not None and lower > upper:
        # Only rounding, or a sample's error, may put the lower bound there.
        if not confidence:
            require_uncrossed(lower, upper)
        lower = upper
    bounds = {
        "plans": upper_from.plans,
        "recourse": upper_from.recourse,
        "upper_bound": upper,
        "lower_bound": lower,
        "gap": None if lower is None else relative_gap(lower, upper),
        "confidence": confidence,
    }
    return result.model_copy(update=bounds)
