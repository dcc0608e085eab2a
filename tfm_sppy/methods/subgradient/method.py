"""The thesis's subgradient method (sections 3.3 and 4.3), for any number of stages."""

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
from tfm_sppy.methods.subgradient.step_rules import Standing, Stride, step_rule
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.bounds import Bounds, Progress, gap_is_closed
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.memory import check_scenarios_fit
from tfm_sppy.runtime.options import Options

NAME = "subgradient"
DEFAULT_ITERATIONS = 6000
MAX_SCENARIOS = 2**21
"""Listing more takes gigabytes, and seconds that no time limit can cut short."""

_NEWSWORTHY = 0.02
"""A bound is recorded at once when it closes this share of the gap, which keeps history short."""
_NEAR_AGREEMENT = 1e-9


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    require_sector(NAME, instance)
    step_rule(options)  # A wrong parameter is refused before any work.
    load_kernel()
    run = begin(NAME, instance, options, progress, rough_cost)
    require_unlinked(NAME, run.program)
    size = bytes_per_scenario(run.program)
    check_scenarios_fit(run.program.scenario_count, f"--method {NAME}", size, MAX_SCENARIOS)
    run.open(rolling.NAME)
    rolling.follow(run)
    run.tracker.iterations = 0  # The windows do not count as this method's iterations.
    _raise_lower_bound(run)
    return run.tracker.result()


def ascend(
    program: Program, options: Options, upper: float, deadline: Deadline
) -> Generator[Bounds, None, None]:
    """Each iteration's own lower bound, until the deadline or until the scenarios agree.

    `upper` is some plan's cost, at which the steps aim. An agreed plan comes with the last bound.
    """
    if deadline.passed:
        return
    rule, stride = step_rule(options), Stride(0.0, 0.0)
    tie = options.tie or ("mean" if options.step_rule == "auto" else "first")
    relaxation = Relaxation(program, tie, deadline.halt)
    with ThreadPoolExecutor(options.thread_count) as pool:
        for iteration in count():
            lower = relaxation.advance(stride, pool if options.thread_count > 1 else None)
            if not math.isfinite(lower):
                return
            disagreement = relaxation.disagreement
            agreed = relaxation.agreed_plan() if disagreement < _NEAR_AGREEMENT else None
            yield Bounds(lower=lower, decisions=agreed)
            if agreed is not None:
                return
            stride = rule(Standing(iteration, lower, upper, max(disagreement, _NEAR_AGREEMENT)))


def _raise_lower_bound(run: Run) -> None:
    tracker, options = run.tracker, run.options
    limit = DEFAULT_ITERATIONS if options.max_iterations is None else options.max_iterations
    best, upper, agreed = -math.inf, tracker.proved.upper, None
    with closing(ascend(run.program, options, upper, run.deadline)) as iterations:
        for found in islice(iterations, limit):
            tracker.iterations += 1
            best, agreed = max(best, found.lower), found.decisions
            if gap_is_closed(best, upper, options.gap):
                break
            if upper - best < (1 - _NEWSWORTHY) * (upper - tracker.proved.lower):
                tracker.record(NAME, Bounds(lower=best))
    tracker.record(NAME, Bounds(lower=best))
    if agreed is not None and not tracker.gap_reached:
        run.close(NAME, agreed, options.gap)
