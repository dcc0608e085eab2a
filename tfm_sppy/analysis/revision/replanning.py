"""Solve a revised instance by any method, and change the plan in force only for a reason.

The plan in force stands if it is proved to be within the gap of the best. Otherwise a cheaper plan
replaces it, and flights that are alike keep their roles. The methods know nothing of this: they are
started from the plan in force, and each result that they report is then put to these rules. A
plan in force that breaks a new limit or constraint has no such claim.
"""

import contextlib
import logging
import time
from dataclasses import dataclass
from itertools import zip_longest

from tfm_sppy.analysis.revision.tie_breaking import first_stage_with_rows, with_roles_kept
from tfm_sppy.errors import InputError, SolverError
from tfm_sppy.formulation.first_stage import FirstStage
from tfm_sppy.formulation.user_constraints import UserConstraints, translated
from tfm_sppy.methods.registry import find_job, find_method
from tfm_sppy.methods.row_check import broken_row, with_rows_checked
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import idle_limits
from tfm_sppy.problem.plan import as_decisions
from tfm_sppy.problem.result import Improvement, Result, Status, relative_gap
from tfm_sppy.problem.revision import carried_over, decisions_in_force, plans_in_force
from tfm_sppy.runtime.bounds import OPTIMAL_GAP, Progress, gap_is_closed
from tfm_sppy.runtime.launch import Job, launched
from tfm_sppy.runtime.options import SINGLE_PLAN_METHODS, Options

IN_FORCE = "plan in force"
"""The source of its cost in a result's history."""

_ROUNDING = 1e-6


@dataclass(frozen=True)
class ReplanningParams:
    """How much effort goes into keeping the plan in force.

    Attributes:
        pricing_gap: The plan in force is priced as `evaluate` would with this gap, or with the
            solve's if that is smaller.
        pricing_share: The share of the time limit that pricing may take.
        pricing_grace: What pricing may take however short the time limit. A rough price is too
            high, and would let a dearer plan replace the plan in force.
        pricing_seconds: What pricing may take if there is no time limit.
        proof_factor: A solve may reach the gap with a cheaper plan before it is known whether the
            plan in force is within the gap too. It then goes on for up to this many times as long.
        proof_seconds: It may go on for this long in any case, if the time limit allows.
    """

    pricing_gap: float = 0.01
    pricing_share: float = 0.5
    pricing_grace: float = 3.0
    pricing_seconds: float = 60.0
    proof_factor: float = 3.0
    proof_seconds: float = 10.0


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
        progress: Called with each result so far, which obeys the same rules as the last.
        params: How much effort goes into keeping the plan in force.

    Returns:
        The method's result, with the plan in force in place of its plan if that stands.

    Raises:
        SolverError: The method's lower bound is above the cost of the plan in force.
    """
    solver = with_rows_checked(method, find_method(method))
    constraints = translated(options.constraints, instance)
    start = options.start_from and carried_over(instance, options.start_from)
    given = {"constraints": constraints, "start_from": start}
    options = options.model_copy(update={name: value for name, value in given.items() if value})
    _warn_of_rows(instance, constraints, start)
    if instance.revision is None or method in SINGLE_PLAN_METHODS:
        return solver(instance, options, progress)
    linked = first_stage_with_rows(instance, constraints)
    orders = decisions_in_force(instance, ignore_updates=options.stages == 2)
    if broken := broken_row(instance, constraints, orders):
        _warn(f"the plan in force cannot stand, as it breaks {broken}")
        return with_roles_kept(instance, solver(instance, options, progress), linked)
    gap = options.gap_for(method)
    # Pricing depends on the clock, and every rank must come to the same decisions.
    in_force = (find_job(method) or Job()).on_leader(
        lambda: _priced(instance, gap, options, params)
    )
    rules = _Rules(instance, in_force, gap, linked)

    def run(so_far: Result, **changes: object) -> Result:
        def report(found: Result) -> None:
            assert progress
            result = rules.apply(_continued(so_far, found))
            progress(result.model_copy(update={"status": found.status}))

        found = solver(instance, options.model_copy(update=changes), progress and report)
        return _continued(so_far, found)

    limit = options.time_limit
    result = run(
        in_force,
        start_from=start or in_force,
        time_limit=limit and max(limit - in_force.seconds, 0.0),
    )
    end = result.seconds + max(params.proof_factor * result.seconds, params.proof_seconds)
    end = end if limit is None else min(end, limit)
    while (closer := rules.gap_that_decides(result)) is not None and result.seconds < end:
        iterations = options.max_iterations
        longer = run(
            result,
            start_from=result,
            gap=closer,
            time_limit=end - result.seconds,
            max_iterations=iterations and max(iterations - (result.iterations or 0), 0),
        )
        if longer.status not in (Status.OPTIMAL, Status.GAP_REACHED):
            # The gap that the user asked for had been reached already.
            return rules.apply(longer.model_copy(update={"status": result.status, "reason": None}))
        result = longer
    return rules.apply(result)


def _warn_of_rows(
    instance: Instance, constraints: UserConstraints | None, start: Result | None
) -> None:
    # In a revised instance, a limit's flights may all have landed.
    for warning in idle_limits(instance)[:5] if instance.revision is None else ():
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


def _priced(instance: Instance, gap: float, options: Options, params: ReplanningParams) -> Result:
    """The plan in force, as the result of a run that has only priced it."""
    # This loads the kernels' compiler, for which a refusal of bad input should not wait.
    from tfm_sppy.analysis.evaluation import evaluate

    plans = plans_in_force(instance, ignore_updates=options.stages == 2)
    limit = options.time_limit
    allowed = params.pricing_seconds if limit is None else params.pricing_share * limit
    allowed = max(allowed, params.pricing_grace)
    started = time.perf_counter()
    evaluation = evaluate(
        instance,
        plans,
        gap=min(gap, params.pricing_gap),
        time_limit=allowed,
        seed=options.seed,
        proved=options.proved,
    )
    # Any time beyond that went on loading the kernels, which no run's clock counts.
    seconds = round(min(time.perf_counter() - started, allowed), 4)
    cost, confidence = float(evaluation.upper_limit), evaluation.confidence
    scenarios = (member.recourse for member in evaluation.members)
    recourse = tuple(scenario for scenario in scenarios if scenario.holds or scenario.diverted)
    return Result(
        method=IN_FORCE,
        status=Status.HEURISTIC,
        upper_bound=cost,
        confidence=confidence,
        seconds=seconds,
        plans=plans,
        history=(
            Improvement(seconds=seconds, source=IN_FORCE, upper_bound=cost, confidence=confidence),
        ),
        recourse=recourse if instance.is_network else None,
    )


class _Rules:
    """Chooses between the plan in force and a method's."""

    def __init__(
        self, instance: Instance, in_force: Result, gap: float, linked: FirstStage | None
    ) -> None:
        self._linked = linked
        self._instance, self._in_force, self._gap = instance, in_force, gap
        self._last_seen = self._with_roles_kept = in_force
        self._unchanged = True

    def apply(self, found: Result) -> Result:
        """The result to report in place of a method's."""
        cost = self._in_force.upper_bound
        if found.upper_bound < cost * (1 - OPTIMAL_GAP):
            self._keep_roles(found)
            # In a network, a method may find better holds for the very same plan.
            if self._unchanged or not self._stands(found):
                kept = self._with_roles_kept
                return found.model_copy(update={"plans": kept.plans, "recourse": kept.recourse})
        history = (
            step.model_copy(update={"upper_bound": None})
            if (step.upper_bound or 0) < cost
            else step
            for step in found.history
        )
        changes: dict[str, object] = {
            "history": tuple(s for s in history if (s.lower_bound, s.upper_bound) != (None, None))
        }
        result = _bracketed(found, self._in_force, found)
        if self._stands(found):
            proved_best = (
                result.gap is not None and result.gap <= OPTIMAL_GAP and not result.confidence
            )
            changes |= {
                "status": Status.OPTIMAL if proved_best else Status.GAP_REACHED,
                "reason": None,
            }
        return result.model_copy(update=changes)

    def gap_that_decides(self, found: Result) -> float | None:
        """A gap that would show whether the plan in force stands, if that is still open."""
        needed = self._in_force.upper_bound * (1 - self._gap)
        if found.status != Status.GAP_REACHED or self._stands(found) or found.upper_bound <= needed:
            return None
        self._keep_roles(found)
        # Half leaves room for the cheaper plans that will be found on the way.
        return None if self._unchanged else relative_gap(needed, found.upper_bound) / 2

    def _stands(self, found: Result) -> bool:
        lower = found.lower_bound
        return lower is not None and gap_is_closed(lower, self._in_force.upper_bound, self._gap)

    def _keep_roles(self, found: Result) -> None:
        """Most reports bring only a better lower bound, and need no new exchanges."""
        if (
            found.plans is not self._last_seen.plans
            or found.recourse is not self._last_seen.recourse
        ):
            self._last_seen = found
            self._with_roles_kept = with_roles_kept(self._instance, found, self._linked)
            self._unchanged = self._with_roles_kept.plans == self._in_force.plans


def _continued(earlier: Result, later: Result) -> Result:
    """One result for two runs, of which the `later` began when the `earlier` ended."""
    above = min(later, earlier, key=lambda result: result.upper_bound)
    below = max(later, earlier, key=lambda r: -1 if r.lower_bound is None else r.lower_bound)
    steps = (
        step.model_copy(update={"seconds": round(earlier.seconds + step.seconds, 4)})
        for step in later.history
    )
    totals = {
        "seconds": round(earlier.seconds + later.seconds, 4),
        "iterations": (earlier.iterations or 0) + (later.iterations or 0),
        "work": tuple(map(sum, zip_longest(earlier.work, later.work, fillvalue=0))),
        "history": (*earlier.history, *steps),
    }
    return _bracketed(later, above, below).model_copy(update=totals)


def _bracketed(result: Result, above: Result, below: Result) -> Result:
    """The result with the plan and the cost of `above`, and the lower bound of `below`."""
    upper, lower = above.upper_bound, below.lower_bound
    confidence = above.confidence or below.confidence
    if lower is not None and lower > upper:
        # Only rounding, or chance in a sample, may put the lower bound there.
        if not confidence and lower - upper > _ROUNDING * max(lower, 1):
            raise SolverError(f"the bounds cross: {lower:.10g} is above a plan's {upper:.10g}")
        lower = upper
    bounds = {
        "plans": above.plans,
        "recourse": above.recourse,
        "upper_bound": upper,
        "lower_bound": lower,
        "gap": None if lower is None else relative_gap(lower, upper),
        "confidence": confidence,
    }
    return result.model_copy(update=bounds)
