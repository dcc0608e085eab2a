"""Turn what stock mpi-sppy found into a result folder, with only the bounds that hold for it."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from scenario_creators.stock_recorder import Findings, LowerBound, Solution
from tfm_sppy.cli.earlier_run import EarlierRun
from tfm_sppy.cli.report import report
from tfm_sppy.cli.solve_run import save_result
from tfm_sppy.cli.terminal import say, warn
from tfm_sppy.files.folder import ResultFolder
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.run import Run, begin, evaluate_plan
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result, Status
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.options import Options

METHOD = "generic_cylinders"

_OTHER_PROBLEMS = {
    "cvar": "--cvar changes the objective",
    "cc_indicator_var": "--cc-indicator-var adds a constraint",
}
"""With these options, the user wants the best plan for another problem than the instance's."""

_UNPROVED = {
    "reduced_costs": "--reduced-costs takes choices out of the models",
    "user_defined_extensions": "an extension may change the models or the weights",
    "init_W_fname": "the weights in --init-W-fname need not average to zero",
}
"""With these options, mpi-sppy's lower bounds need not hold for the instance."""

_LEAST_COST, _GREATEST_COST, _WIDEST_RATIO = 1e-4, 1e12, 1e6
"""The driver does not scale the costs, and beyond these limits a solver's bounds may be wrong."""

_CROSSING_TOLERANCE = 1e-7
"""Rounding may put a true lower bound above a plan's cost by this share of it."""


def write_result_folder(instance: Instance, findings: Findings, cfg: Any) -> None:
    """Write the folder that `solve` would, and keep an earlier result there as `solve` does.

    Args:
        instance: The instance that was solved.
        findings: What the cylinders or the extensive form found.
        cfg: The driver's options, with the folder as `result_dir`.

    Raises:
        InputError: The folder cannot be written.
    """
    result, folder = result_of(instance, findings, cfg), ResultFolder(Path(cfg.result_dir))
    save_result(instance, result, folder, EarlierRun(folder, None))
    say(str(result))
    report([folder.path])


def result_of(instance: Instance, findings: Findings, cfg: Any) -> Result:
    """Evaluate the plans afresh, and keep the lower bounds that are valid for the instance.

    Args:
        instance: The instance that was solved.
        findings: What the cylinders or the extensive form found.
        cfg: The driver's options.

    Returns:
        The cheapest plan that obeys every row. A warning says why any bound is left out.
    """
    options = Options(gap=min(max(cfg.rel_gap, 0), 1))
    run = begin(METHOD, instance, options, None, None, every_choice=True)
    other_problem = next((why for name, why in _OTHER_PROBLEMS.items() if cfg.get(name)), None)
    events = _upper_bounds(run, findings, only_incumbent=other_problem is not None)
    if why_no_bound := other_problem or _why_unproved(run.program, cfg):
        warn(f"the result has no lower bound, because {why_no_bound}")
    else:
        upper = min(bounds.upper for _, _, bounds in events)
        valid = _not_refuted(findings.lower_bounds, upper)
        events += [(bound.seconds, bound.source, Bounds(lower=bound.value)) for bound in valid]
    # Replay the run in order. The tracker dates each entry of the history by the run's clock.
    for seconds, source, bounds in sorted(events, key=lambda event: event[0]):
        run.deadline.backdate(seconds - run.deadline.elapsed)
        run.tracker.record(source, bounds)
    run.deadline.backdate(findings.seconds - run.deadline.elapsed)
    run.tracker.iterations = findings.iterations
    if run.tracker.gap_reached:
        return run.tracker.result()
    if why_no_bound:
        return run.tracker.result(Status.HEURISTIC)
    if cfg.time_limit is not None and findings.seconds >= cfg.time_limit and not cfg.EF:
        return run.tracker.result(Status.TIME_LIMIT)
    if cfg.EF or findings.iterations < cfg.max_iterations:
        run.tracker.reason = "mpi-sppy stopped by a rule of its own, which its output names."
    return run.tracker.result()


def _upper_bounds(
    run: Run, findings: Findings, only_incumbent: bool
) -> list[tuple[float, str, Bounds]]:
    """Evaluate the incumbents or, if there are none, the hub's last iterate after rounding."""
    incumbents = [s for s in findings.solutions if s.objective < math.inf]
    iterates = [s for s in findings.solutions if s.objective == math.inf]
    if only_incumbent:
        incumbents = sorted(incumbents, key=lambda solution: solution.objective)[:1]
    for solutions in (incumbents, iterates):
        evaluated = [(s.seconds, s.source, _evaluate_rounded(run, s)) for s in solutions]
        if feasible := [event for event in evaluated if event[2].decisions is not None]:
            return feasible
    warn("mpi-sppy found no legal plan, so the result's is only the nearest to schedule")
    return [(0.0, "schedule", evaluate_plan(run.evaluator, run.first_plan, 0, math.inf))]


def _evaluate_rounded(run: Run, solution: Solution) -> Bounds:
    program = run.program
    shares = np.zeros(program.columns.shape)
    for leaf, row in solution.rows:
        shares[leaf] += row / program.probabilities[leaf]
    return evaluate_plan(run.evaluator, program.decisions(program.rounded(shares)), 0, math.inf)


def _why_unproved(program: Program, cfg: Any) -> str | None:
    costs = program.positive_costs
    least, greatest = costs.min(initial=math.inf), costs.max(initial=0)
    if least < _LEAST_COST or greatest > min(_GREATEST_COST, _WIDEST_RATIO * least):
        return (
            f"costs from {least:g} to {greatest:g} are beyond a solver's tolerances; "
            "`tfm-sppy solve` scales them"
        )
    return next((why for name, why in _UNPROVED.items() if cfg.get(name)), None)


def _not_refuted(bounds: list[LowerBound], upper: float) -> list[LowerBound]:
    """Drop every bound of a cylinder that has put one above the cost of a real plan."""
    finite = [bound for bound in bounds if math.isfinite(bound.value)]
    highest = upper * (1 + _CROSSING_TOLERANCE) + _CROSSING_TOLERANCE * _LEAST_COST
    refuted = {bound.source for bound in finite if bound.value > highest}
    for source in sorted(refuted):
        warn(f"a lower bound from {source} is above a plan's cost, so none is kept")
    return [bound for bound in finite if bound.source not in refuted]
