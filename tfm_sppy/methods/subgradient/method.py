"""The thesis's subgradient method (sections 3.3 and 4.3), for any number of stages.

The rolling horizon gives the plan and the upper bound. Then, from multipliers of zero:

    repeat:
        solve every scenario alone, with its multipliers added to the costs of its choices
        the sum of their costs is a lower bound
        if they all agree, their plan is optimal, so stop
        raise each scenario's multipliers for the choices that it took and the others did not
"""

import math
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count, islice

from tfm_sppy.formulation.program import Program
from tfm_sppy.methods import rolling
from tfm_sppy.methods.lshaped.method import rough_cost
from tfm_sppy.methods.run import Run, begin, require_sector, require_unlinked
from tfm_sppy.methods.subgradient.relaxation import Relaxation, bytes_per_scenario, load_kernel
from tfm_sppy.methods.subgradient.step_rules import Iterate, Step, step_rule
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.bounds import Bounds, Progress, gap_is_closed
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.memory import check_scenarios_fit
from tfm_sppy.runtime.options import Options

NAME = "subgradient"

DEFAULT_ITERATIONS = 6000
"""This is the default of `--max-iterations`."""

MAX_SCENARIOS = 2**21
"""Listing more takes gigabytes, and seconds that no time limit can cut short."""

_LEAST_RECORDED_GAIN = 0.02
"""A bound is recorded only once it closes this share of the gap, which keeps the history short."""

_NEAR_AGREEMENT = 1e-9
"""A disagreement that is smaller than this may be nothing but rounding."""


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    """Run `--method subgradient`, which takes a single sector with no linking rows."""
    require_sector(NAME, instance)
    step_rule(options)  # A wrong parameter is refused before any work.
    load_kernel()
    run = begin(NAME, instance, options, progress, rough_cost)
    require_unlinked(NAME, run.program)
    size = bytes_per_scenario(run.program)
    check_scenarios_fit(run.program.scenario_count, f"--method {NAME}", size, MAX_SCENARIOS)
    run.record_first_plan(rolling.NAME)
    rolling.roll_and_record(run)
    run.tracker.iterations = 0  # The windows do not count as this method's iterations.
    _ascend_and_record(run)
    return run.tracker.result()


def ascend(
    program: Program, options: Options, upper: float, deadline: Deadline
) -> Generator[Bounds, None, None]:
    """Take subgradient steps, until the deadline or until the scenarios agree.

    Args:
        program: A single sector's program, with no linking rows.
        options: These give the step rule, its parameters and the number of threads.
        upper: The cost of some plan, at which Polyak's steps aim.
        deadline: When to stop. An iteration that it cuts short gives no bound.

    Yields:
        Each iteration's lower bound, which may be below an earlier one. If the scenarios agree, the
        last bound comes with their plan.
    """
    if deadline.passed:
        return
    rule, step = step_rule(options), Step(0.0, 0.0)
    tie = options.tie or ("mean" if options.step_rule == "auto" else "first")
    relaxation = Relaxation(program, tie, deadline.halt)
    with ThreadPoolExecutor(options.thread_count) as threads:
        for iteration in count():
            lower = relaxation.advance(step, threads if options.thread_count > 1 else None)
            if not math.isfinite(lower):
                return
            disagreement = relaxation.disagreement
            agreed_plan = relaxation.agreed_plan() if disagreement < _NEAR_AGREEMENT else None
            yield Bounds(lower=lower, decisions=agreed_plan)
            if agreed_plan is not None:
                return
            step = rule(Iterate(iteration, lower, upper, max(disagreement, _NEAR_AGREEMENT)))


def _ascend_and_record(run: Run) -> None:
    """Ascend until the gap or a limit is reached, and record the bounds and any agreed plan."""
    tracker, options = run.tracker, run.options
    limit = DEFAULT_ITERATIONS if options.max_iterations is None else options.max_iterations
    lower, upper = -math.inf, tracker.proved.upper
    agreed_plan = None
    with closing(ascend(run.program, options, upper, run.deadline)) as iterations:
        for bounds in islice(iterations, limit):
            tracker.iterations += 1
            lower, agreed_plan = max(lower, bounds.lower), bounds.decisions
            if gap_is_closed(lower, upper, options.gap):
                break
            if upper - lower < (1 - _LEAST_RECORDED_GAIN) * (upper - tracker.proved.lower):
                tracker.record(NAME, Bounds(lower=lower))
    tracker.record(NAME, Bounds(lower=lower))
    if agreed_plan is not None and not tracker.gap_reached:
        run.record_plan(NAME, agreed_plan, options.gap)
