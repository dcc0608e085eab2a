"""Bundles that are solved as integer programs, which is how the wheel takes a single sector.

A bundle's model is in Pyomo, and its recourse is a set of optimality cuts. Its Lagrangian bound can
pass the linear relaxation's.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cylinders.layout import Layout
from cylinders.pyomo_highs import solve_model
from cylinders.wheel.subproblems import Decomposition, StoppingRules, Subproblems
from scenario_creators.per_bundle import Bundles
from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.scale import cost_unit
from tfm_sppy.methods.capacity_dual import DualPrices
from tfm_sppy.methods.hedging.weights import relaxation_weights
from tfm_sppy.methods.lshaped.cutting import CuttingPlanes
from tfm_sppy.methods.lshaped.master import Point
from tfm_sppy.methods.run import Run
from tfm_sppy.runtime.highs import LEAN_SEARCH
from tfm_sppy.runtime.workers import WorkerPool


@dataclass(frozen=True)
class IntegerParams:
    """Settings of progressive hedging on integer bundles. Rho is in units of `cost_unit`.

    Attributes:
        tie_breaking_rho: The penalty that follows the linear relaxation's weights. Those are nearly
            right, so it should only break ties. A larger one makes the bundles agree too early.
        smallest_rho: The penalty never falls below this.
        max_solves: A bundle's model is solved at most this many times in an iteration, with new
            cuts each time. More solves give a tighter bound.
    """

    tie_breaking_rho: float = 0.1
    smallest_rho: float = 1e-6
    max_solves: int = 10


class IntegerDecomposition(Decomposition):
    """Bundles that are integer programs, for a single sector.

    Each has many scenarios and looks like the whole forecast, so they nearly agree from the start.
    """

    stopping_rules = StoppingRules(patience=25, max_iterations=200)
    params = IntegerParams()

    def __init__(self, run: Run, counts: list[int], layout: Layout) -> None:
        """Split the scenarios of each leaf into as many bundles as `counts` says."""
        self._bundles = Bundles(run.program, counts)
        super().__init__(run, self._bundles.tree, layout)
        self._unit = cost_unit(run.program)
        self._step = math.nan
        self._cutting_planes: dict[str, CuttingPlanes] = {}

    def model(self, name: str, with_variables: bool) -> Any:
        """Build the bundle's master problem, which always has its variables."""
        return self._bundles.create(name)

    def solve(self, ph: Subproblems, rho: float | Floats) -> Floats:
        """Return each local bundle's integer solution."""
        # A binary variable is its own square, so the proximal term is linear.
        extra_costs = ph.W + rho * (0.5 - ph.xbar)
        solutions = map(self._solve_bundle, ph.local_scenarios.values(), extra_costs)
        return np.array([x for x, _ in solutions])

    def bound(self, ph: Subproblems, start: DualPrices | None) -> float:
        """Return the expectation of HiGHS's bounds on the local bundles, with their weights."""
        solutions = map(self._solve_bundle, ph.local_scenarios.values(), ph.W)
        return math.fsum(ph.probabilities * [bound for _, bound in solutions])

    def update_weights_and_rho(self, ph: Subproblems, iteration: int, ranks: WorkerPool) -> None:
        """Take half of Polyak's step, which would close the gap if the bound were linear in w.

        Such steps are slow to find good weights, so the first ones come from the duals of the
        linear relaxation instead.
        """
        tracker = self.run.tracker
        gap = ranks.on_leader(lambda: tracker.proved.upper - max(tracker.proved.lower, 0))
        if (spread := ph.mean_square(ph.x - ph.xbar)) < 1e-9:
            # Agreement freezes the weights. A weaker penalty lets the bundles part again.
            self._step = self._unit if math.isnan(self._step) else self._step / 2
        else:
            self._step = float(np.fmin(self._step, gap / spread / 2))
        if iteration == 0:
            ph.W = ranks.on_leader(self._relaxation_weights)[ph.numbers]
            ph.rho = self.params.tie_breaking_rho * self._unit
        else:
            ph.rho = max(self._step, self.params.smallest_rho * self._unit)
            ph.Update_W(ph.rho)

    def _relaxation_weights(self) -> Floats:
        evaluator = self._evaluator(self._bundles.joint_program())
        return relaxation_weights(evaluator, self.run.options.gap / 4)

    def _solve_bundle(self, model: Any, extra_costs: Floats) -> tuple[Floats, float]:
        """Return a solution and a lower bound. The model is solved again while new cuts help."""
        run = self.run
        if not run.deadline.passed:
            self._add_relaxation_cuts(model, run.program.first_stage.costs + extra_costs)
        variables = self.tree.choice_variables(model)
        added_costs = list(zip(variables, extra_costs.tolist(), strict=True))
        options = LEAN_SEARCH | {"mip_rel_gap": run.options.gap / 4}
        bound = -math.inf
        for _ in range(self.params.max_solves):
            outcome = solve_model(model, run.deadline, self._unit, options, variables, added_costs)
            x = np.array([variable.value or 0 for variable in variables], float)
            bound = max(bound, outcome.bound)
            if not (outcome.solved and self._add_cuts_at(model, x, bound)):
                break
        return x, bound

    def _add_relaxation_cuts(self, model: Any, costs: Floats) -> None:
        """Give the model the cuts with which the L-shaped method solves its linear relaxation."""
        run, name = self.run, model.name
        if name not in self._cutting_planes:  # The cylinders in one process pool their cuts.
            evaluator = self._evaluator(self._bundles.program(name))
            self._cutting_planes[name] = CuttingPlanes(evaluator.program, evaluator)
            if run.start is not None:
                leaf, _ = self.tree.locate(name)
                self._cutting_planes[name].start_at(run.program.taken(run.start)[[leaf]])
        planes = self._cutting_planes[name]
        planes.set_costs(costs)
        planes.relax(run.options.gap / 4)
        model.cuts.clear()
        self._bundles.add_cuts(model, (cut for _, cut in planes.master.cuts))

    def _add_cuts_at(self, model: Any, x: Floats, bound: float) -> bool:
        """Add the cuts that a solution violates, and return whether to solve the model again."""
        theta = np.array([variable.value for variable in model.theta.values()]) * self._unit
        point = Point(bound, x[None], theta[None], {})
        cost, cuts = self._cutting_planes[model.name].examine(point)
        self._bundles.add_cuts(model, (cut for _, cut in cuts))
        underestimate = cost.expectations[0].lower - theta.sum()
        return bool(cuts and underestimate > self.run.options.gap / 4 * abs(bound))

    def _evaluator(self, program: Program) -> PlanEvaluator:
        return PlanEvaluator(program, self.run.deadline, self.run.evaluator.threads)
