"""Turn what stock mpi-sppy found into a result folder, with only the bounds that hold for it.

Record the plans and lower bounds that stock mpi-sppy's cylinders find, and who found each.

mpi-sppy keeps only the best bounds, and leaves each spoke's plan in its ranks' models.
"""

import math
import time
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpisppy import MPI
from mpisppy.extensions.extension import EFExtension

from scenario_creators.mpisppy_adapter import last_solve_failed, scenarios_in
from scenario_creators.tree import NodeTree
from tfm_sppy.arrays import Floats
from tfm_sppy.cli.earlier_run import EarlierRun
from tfm_sppy.cli.report import report
from tfm_sppy.cli.terminal import note, say
from tfm_sppy.files.documents import write_instance, write_result
from tfm_sppy.files.folder import ResultFolder
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.run import Run, begin, evaluate_plan
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result, Status
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.options import Options

_SOURCES = {
    "PHHub": "ph",
    "PHPrimalHub": "ph",
    "FWPHHub": "fwph",
    "LShapedHub": "lshaped",
    "SubgradientHub": "subgradient",
    "FrankWolfeOuterBound": "fwph",
    "LagrangianOuterBound": "lagrangian",
    "SubgradientOuterBound": "subgradient",
    "RollingHorizonInnerBound": "rolling",
    "XhatLShapedInnerBound": "xhatlshaped",
    "XhatShuffleInnerBound": "xhatshuffle",
    "XhatXbarInnerBound": "xhatxbar",
}
"""What a result's history calls each cylinder. Any other goes by the name of its class."""


class LowerBound(NamedTuple):
    """A cylinder's bound on its models' objective. It is -inf if a solve behind it failed."""

    seconds: float
    source: str
    value: float


class Solution(NamedTuple):
    """A cylinder's first-stage values.

    Attributes:
        seconds: When it was found.
        source: The cylinder.
        objective: Its value in mpi-sppy's models, or inf if the scenarios need not agree on it.
        rows: Leaves, each with some of its scenarios' values by choice, summed by probability.
    """

    seconds: float
    source: str
    objective: float
    rows: list[tuple[int, Floats]]


@dataclass
class Findings:
    """What a run found, with the hub's iterations and the seconds that it took."""

    lower_bounds: list[LowerBound] = field(default_factory=list)
    solutions: list[Solution] = field(default_factory=list)
    iterations: int = 0
    seconds: float = 0.0


class Recorder:
    """Keeps the findings of the one cylinder that runs on this rank."""

    def __init__(self) -> None:
        self._started = time.perf_counter()
        self._findings = Findings()
        self._cylinder, self._last_bound = 0, math.nan

    def watch_cylinder(self, description: dict[str, Any]) -> None:
        """Replace the classes in a hub's or spoke's description by subclasses that report here."""
        key = "hub_class" if "hub_class" in description else "spoke_class"
        cylinder_class, opt_class, recorder = description[key], description["opt_class"], self
        source = _SOURCES.get(cylinder_class.__name__, cylinder_class.__name__)
        tree = description["opt_kwargs"]["scenario_creator_kwargs"]["scenarios"].tree

        class Cylinder(cylinder_class):  # type: ignore[misc,valid-type]
            def OuterBoundUpdate(self, bound: float, cls: Any = None, *rest: Any) -> Any:  # noqa: N802
                if cls is None:  # Otherwise it is another cylinder's bound.
                    recorder._note_cylinder_bound(source, float(bound), self)
                return super().OuterBoundUpdate(bound, cls, *rest)

            def finalize(self) -> Any:
                recorder._cylinder = self.strata_rank
                if key == "hub_class":
                    recorder._findings.iterations = self.current_iteration()
                    recorder._note_solution(source, math.inf, self.opt, tree)
                return super().finalize()

        class Opt(opt_class):  # type: ignore[misc,valid-type]
            def update_best_solution_if_improving(self, objective: float | None) -> bool:
                improved: bool = super().update_best_solution_if_improving(objective)
                if improved and objective is not None:
                    recorder._note_solution(source, objective, self, tree)
                return improved

        # mpi-sppy prints these names, and names its trace files by them.
        Cylinder.__name__, Opt.__name__ = cylinder_class.__name__, opt_class.__name__
        description[key], description["opt_class"] = Cylinder, Opt

    def watch_extensive_form(self, description: dict[str, Any]) -> None:
        """Give the extensive form an extension that reports here."""
        recorder, tree = self, description["scenario_creator_kwargs"]["scenarios"].tree

        class Watcher(EFExtension):
            def post_solve(self, results: Any) -> Any:
                recorder._findings.iterations = 1
                if self.ef.tree_solution_available:
                    recorder._note_solution("ef", self.ef.get_objective_value(), self.ef, tree)
                    # The objective is no lower bound, since the solver stops within a gap.
                    if (bound := results.problem[0].lower_bound) is not None:
                        recorder._note_bound("ef", float(bound))
                return results

        description["extensions"] = Watcher

    def gathered(self) -> Findings | None:
        """Return every cylinder's findings on rank 0, and None elsewhere. Each rank must call."""
        everyone = MPI.COMM_WORLD.gather((self._cylinder, self._findings))
        if MPI.COMM_WORLD.rank:
            return None
        ranks_of = defaultdict(list)
        for cylinder, findings in everyone:
            ranks_of[cylinder].append(findings)
        merged = Findings(iterations=self._findings.iterations, seconds=self._elapsed)
        # A cylinder's ranks find everything together, and each has some of the scenarios.
        for ranks in ranks_of.values():
            for bounds in zip(*(rank.lower_bounds for rank in ranks), strict=True):
                merged.lower_bounds.append(min(bounds, key=lambda bound: bound.value))
            for parts in zip(*(rank.solutions for rank in ranks), strict=True):
                rows = [row for part in parts for row in part.rows]
                merged.solutions.append(parts[0]._replace(rows=rows))
        return merged

    @property
    def _elapsed(self) -> float:
        return time.perf_counter() - self._started

    def _note_cylinder_bound(self, source: str, bound: float, cylinder: Any) -> None:
        # A hub repeats its bound at every iteration, long after the solves that gave it.
        if bound != self._last_bound:
            self._last_bound = bound
            # A failed solve keeps its last bound, which was for other weights.
            failed = any(map(last_solve_failed, cylinder.opt.local_scenarios.values()))
            self._note_bound(source, -math.inf if failed else bound)

    def _note_bound(self, source: str, bound: float) -> None:
        self._findings.lower_bounds.append(LowerBound(self._elapsed, source, bound))

    def _note_solution(self, source: str, objective: float, opt: Any, tree: NodeTree) -> None:
        flown = tree.program.first_stage.choices.flown
        sums: dict[int, Floats] = defaultdict(lambda: np.zeros(len(flown)))
        for subproblem in opt.local_scenarios.items():
            for name, model in scenarios_in(*subproblem).items():
                # CVaR and bundles change the nonanticipative variables, but not x and y.
                taken = np.empty(len(flown))
                taken[flown] = [variable.value or 0 for variable in model.x.values()]
                taken[~flown] = [variable.value or 0 for variable in model.y.values()]
                sums[tree.locate(name)[0]] += tree.probabilities[tree.number(name)] * taken
        rows = list(sums.items())
        self._findings.solutions.append(Solution(self._elapsed, source, objective, rows))


METHOD = "generic_cylinders"

_OTHER_PROBLEMS = {
    "cvar": "--cvar changes the objective",
    "cc_indicator_var": "--cc-indicator-var adds a constraint",
}
"""With these, the user wants the best plan for another problem than the instance's."""
_UNPROVED = {
    "reduced_costs": "--reduced-costs takes choices out of the models",
    "user_defined_extensions": "an extension may change the models or the weights",
    "init_W_fname": "the weights in --init-W-fname need not average to zero",
}
_LEAST_COST, _GREATEST_COST, _WIDEST_RATIO = 1e-4, 1e12, 1e6
"""The driver does not scale the costs, and beyond these limits a solver's bounds may be wrong."""
_ROUNDING = 1e-7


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
    earlier = EarlierRun(folder, None)
    earlier.set_aside()
    write_result(result, folder.result)
    for outdated in (folder.checkpoint, *folder.derived):
        outdated.unlink(missing_ok=True)
    write_instance(instance, folder.instance)
    if kept := earlier.settle(result):
        note(f"warning: {kept}")
    say(str(result))
    report([folder.path])


def result_of(instance: Instance, findings: Findings, cfg: Any) -> Result:
    """Price the plans afresh, and keep the lower bounds that are valid for the instance.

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
    if why := other_problem or _why_unproved(run.program, cfg):
        note(f"warning: the result has no lower bound, because {why}")
    else:
        upper = min(found.upper for _, _, found in events)
        valid = _not_refuted(findings.lower_bounds, upper)
        events += [(bound.seconds, bound.source, Bounds(lower=bound.value)) for bound in valid]
    for seconds, source, found in sorted(events, key=lambda event: event[0]):
        run.deadline.backdate(seconds - run.deadline.elapsed)  # The ledger reads this clock.
        run.tracker.record(source, found)
    run.deadline.backdate(findings.seconds - run.deadline.elapsed)
    run.tracker.iterations = findings.iterations
    if run.tracker.gap_reached:
        return run.tracker.result()
    if why:
        return run.tracker.result(Status.HEURISTIC)
    if cfg.time_limit is not None and findings.seconds >= cfg.time_limit and not cfg.EF:
        return run.tracker.result(Status.TIME_LIMIT)
    if cfg.EF or findings.iterations < cfg.max_iterations:
        run.tracker.reason = "mpi-sppy stopped by a rule of its own, which its output names."
    return run.tracker.result()


def _upper_bounds(
    run: Run, findings: Findings, only_incumbent: bool
) -> list[tuple[float, str, Bounds]]:
    """Price the incumbents or, if there are none, the hub's last iterate after rounding."""
    incumbents = [found for found in findings.solutions if found.objective < math.inf]
    iterates = [found for found in findings.solutions if found.objective == math.inf]
    if only_incumbent:
        incumbents = sorted(incumbents, key=lambda found: found.objective)[:1]
    for solutions in (incumbents, iterates):
        priced = [(found.seconds, found.source, _priced(run, found)) for found in solutions]
        if legal := [event for event in priced if event[2].decisions is not None]:
            return legal
    note("warning: mpi-sppy found no legal plan, so the result's is only the nearest to schedule")
    return [(0.0, "schedule", evaluate_plan(run.evaluator, run.first_plan, 0, math.inf))]


def _priced(run: Run, solution: Solution) -> Bounds:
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
    highest = upper * (1 + _ROUNDING) + _ROUNDING * _LEAST_COST
    refuted = {bound.source for bound in finite if bound.value > highest}
    for source in sorted(refuted):
        note(f"warning: a lower bound from {source} is above a plan's cost, so none is kept")
    return [bound for bound in finite if bound.source not in refuted]
