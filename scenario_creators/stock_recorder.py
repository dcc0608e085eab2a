"""Record the plans and lower bounds that stock mpi-sppy's cylinders find, and who found each.

mpi-sppy itself keeps only the best bounds, and leaves each spoke's plan in its ranks' models.
"""

import math
import time
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from mpisppy import MPI
from mpisppy.extensions.extension import EFExtension

from scenario_creators.mpisppy_adapter import last_solve_failed, scenarios_in
from scenario_creators.tree import NodeTree
from tfm_sppy.arrays import Floats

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
    """A cylinder's values of the first-stage variables.

    Attributes:
        seconds: When it was found.
        source: The cylinder's name.
        objective: Its value in mpi-sppy's models. It is infinite for the hub's last iterate, on
            which the scenarios need not agree.
        rows: Pairs of a leaf and a value for each choice. The values are those of one rank's
            scenarios at that leaf, weighted by their probabilities and summed.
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
                    recorder._record_cylinder_bound(source, float(bound), self)
                return super().OuterBoundUpdate(bound, cls, *rest)

            def finalize(self) -> Any:
                recorder._cylinder = self.strata_rank
                if key == "hub_class":
                    recorder._findings.iterations = self.current_iteration()
                    recorder._record_solution(source, math.inf, self.opt, tree)
                return super().finalize()

        class Opt(opt_class):  # type: ignore[misc,valid-type]
            def update_best_solution_if_improving(self, objective: float | None) -> bool:
                improved: bool = super().update_best_solution_if_improving(objective)
                if improved and objective is not None:
                    recorder._record_solution(source, objective, self, tree)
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
                    recorder._record_solution("ef", self.ef.get_objective_value(), self.ef, tree)
                    # The objective is no lower bound, since the solver stops within a gap.
                    if (bound := results.problem[0].lower_bound) is not None:
                        recorder._record_bound("ef", float(bound))
                return results

        description["extensions"] = Watcher

    def gathered(self) -> Findings | None:
        """Return all cylinders' findings on rank 0, and None elsewhere. Every rank must call it."""
        by_rank = MPI.COMM_WORLD.gather((self._cylinder, self._findings))
        if MPI.COMM_WORLD.rank:
            return None
        by_cylinder = defaultdict(list)
        for cylinder, findings in by_rank:
            by_cylinder[cylinder].append(findings)
        merged = Findings(iterations=self._findings.iterations, seconds=self._elapsed)
        # A cylinder's ranks find everything together, and each has some of the scenarios.
        for ranks in by_cylinder.values():
            for bounds in zip(*(rank.lower_bounds for rank in ranks), strict=True):
                merged.lower_bounds.append(min(bounds, key=lambda bound: bound.value))
            for parts in zip(*(rank.solutions for rank in ranks), strict=True):
                rows = [row for part in parts for row in part.rows]
                merged.solutions.append(parts[0]._replace(rows=rows))
        return merged

    @property
    def _elapsed(self) -> float:
        return time.perf_counter() - self._started

    def _record_cylinder_bound(self, source: str, bound: float, cylinder: Any) -> None:
        # A hub repeats its bound at every iteration, long after the solves that gave it.
        if bound != self._last_bound:
            self._last_bound = bound
            # A failed solve keeps its last bound, which was for other weights.
            failed = any(map(last_solve_failed, cylinder.opt.local_scenarios.values()))
            self._record_bound(source, -math.inf if failed else bound)

    def _record_bound(self, source: str, bound: float) -> None:
        self._findings.lower_bounds.append(LowerBound(self._elapsed, source, bound))

    def _record_solution(self, source: str, objective: float, opt: Any, tree: NodeTree) -> None:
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
