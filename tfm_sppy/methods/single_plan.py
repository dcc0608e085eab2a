"""Evaluate the one plan that a rule or a heuristic makes, and report it as a result."""

from collections.abc import Callable, Sequence

from tfm_sppy.errors import InputError
from tfm_sppy.methods.run import Run, begin
from tfm_sppy.methods.sampling.estimates import sampled_upper_bound
from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result, Status
from tfm_sppy.runtime.bounds import Progress
from tfm_sppy.runtime.options import Options


def solve_with_planner(
    method: str,
    planner: Callable[[Run], Sequence[Decision]],
    instance: Instance,
    options: Options,
    progress: Progress | None,
) -> Result:
    """Report a planner's plan, however expensive it is, with its expected cost and no lower bound.

    Args:
        method: The name that the result and any message give.
        planner: A function that returns one decision for each flight, which then holds in every
            branch of the forecast.
        instance: The problem.
        options: The solve's options. A plan to start from is ignored.
        progress: A function that is called with the result as soon as there is one.

    Returns:
        A result whose upper bound is the plan's cost if it is never revised.

    Raises:
        InputError: The plan breaks a rotation, a limit or a user's constraint.
    """
    options = options.model_copy(update={"start_from": None})
    run = begin(method, instance, options, progress, rough_cost=None, every_choice=True)
    plan = dict.fromkeys((leaf.branch for leaf in run.program.leaves), planner(run))
    if row := run.program.broken_row(plan):
        raise InputError(
            f"--method {method} cannot obey {row}, which its plan breaks; "
            "use the default, --method wheel"
        )
    evaluator = run.evaluator_with_grace()
    may_sample = not (run.tracker.needs_proof or instance.is_network)
    # If a sample is to follow, a rough proved bound will do until then.
    cost = evaluator.evaluate(evaluator.tender(plan), 1.0 if may_sample else options.gap)
    run.tracker.record(method, evaluator.upper_bound(plan, cost))
    if may_sample and not (cost.exact or run.deadline.passed):
        run.tracker.record(method, sampled_upper_bound(run.evaluator, plan, options.seed))
    return run.tracker.result(None if run.deadline.passed else Status.HEURISTIC)
