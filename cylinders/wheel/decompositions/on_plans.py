"""Hedging on whole plans: a bundle is an integer program, whose recourse is the kernel's cuts.

Bundles of many scenarios look like the whole forecast, so they nearly agree from the start.
"""

import math
from typing import Any

import numpy as np

from cylinders.layout import Layout
from cylinders.pyomo_highs import solve_model
from cylinders.wheel.decompositions.base import Decomposition
from scenario_creators.per_bundle import Bundles
from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.pricing import Pricer
from tfm_sppy.formulation.scale import cost_unit
from tfm_sppy.methods.hedging.consensus import relaxation_weights
from tfm_sppy.methods.hedging.relaxed_bundles import Prices
from tfm_sppy.methods.lshaped.cutting import CuttingPlanes
from tfm_sppy.methods.lshaped.master import Point
from tfm_sppy.methods.run import Run
from tfm_sppy.runtime.crew import Crew
from tfm_sppy.runtime.highs import LEAN_SEARCH

_MOST_RESOLVES = 10


class OnPlans(Decomposition):
    """For a single sector."""

    patience, most_iterations = 25, 200

    def __init__(self, run: Run, counts: list[int], layout: Layout) -> None:
        self._bundles = Bundles(run.program, counts)
        super().__init__(run, self._bundles.tree, layout)
        self._unit, self._rho = cost_unit(run.program), math.nan
        self._planes: dict[str, CuttingPlanes] = {}

    def model(self, name: str, with_variables: bool) -> Any:
        return self._bundles.create(name)

    def hedge(self, ph: Any, rho: float | Floats) -> Floats:
        # A binary variable is its own square, so the proximal term is linear.
        solved = map(self._solve, ph.local_scenarios.values(), ph.W + rho * (0.5 - ph.xbar))
        return np.array([x for x, _ in solved])

    def bound(self, ph: Any, start: Prices | None) -> float:
        solved = map(self._solve, ph.local_scenarios.values(), ph.W)
        return math.fsum(ph.probabilities * [bound for _, bound in solved])

    def update_weights_and_rho(self, ph: Any, iteration: int, crew: Crew) -> None:
        """Take half the step that would close the gap, were the bound linear in the weights."""
        ledger = self.run.ledger
        gap = crew.lead(lambda: ledger.proved.upper - max(ledger.proved.lower, 0))
        if (disagreement := ph.mean_square(ph.x - ph.xbar)) < 1e-9:
            # Agreement freezes the weights. A weaker pull lets the subproblems part again.
            self._rho = self._unit if math.isnan(self._rho) else self._rho / 2
        else:
            self._rho = float(np.fmin(self._rho, gap / disagreement / 2))
        if iteration == 0:
            ph.W = crew.lead(self._relaxation_weights)[ph.numbers]
            # These weights are nearly right, so the proximal term should only break ties.
            ph.rho = self._unit / 10
        else:
            ph.rho = max(self._rho, 1e-6 * self._unit)
            ph.Update_W(ph.rho)

    def _relaxation_weights(self) -> Floats:
        """Those of the linear relaxation, which steps are slow to find."""
        pricer = Pricer(self._bundles.joint_program(), self.run.deadline, self.run.pricer.threads)
        return relaxation_weights(pricer, self.run.options.gap / 4)

    def _solve(self, model: Any, extra_costs: Floats) -> tuple[Floats, float]:
        """A solution and a proved bound. The model is solved again while that shows new cuts."""
        run, bound = self.run, -math.inf
        variables = self.tree.choice_variables(model)
        if not run.deadline.passed:
            self._seed_cuts(model, run.program.first_stage.costs + extra_costs)
        options = LEAN_SEARCH | {"mip_rel_gap": run.options.gap / 4}
        added = list(zip(variables, extra_costs.tolist(), strict=True))
        for _ in range(_MOST_RESOLVES):
            outcome = solve_model(model, run.deadline, self._unit, options, variables, added)
            x, bound = np.array([v.value or 0 for v in variables], float), max(bound, outcome.bound)
            if not (outcome.solved and self._cut(model, x, bound)):
                break
        return x, bound

    def _seed_cuts(self, model: Any, costs: Floats) -> None:
        """By an L-shaped pass over the relaxation. Cylinders in one process pool their cuts."""
        run, name = self.run, model.name
        if name not in self._planes:
            pricer = Pricer(self._bundles.program(name), run.deadline, run.pricer.threads)
            self._planes[name] = CuttingPlanes(pricer.program, pricer)
            if run.start is not None:
                self._planes[name].start_at(
                    run.program.taken(run.start)[[self.tree.locate(name)[0]]]
                )
        planes = self._planes[name]
        planes.set_costs(costs)
        planes.relax(run.options.gap / 4)
        model.cuts.clear()
        self._bundles.add_cuts(model, (cut for _, cut in planes.master.cuts))

    def _cut(self, model: Any, x: Floats, bound: float) -> bool:
        """Add the kernel's cuts at a solution. Says whether solving again is worth while."""
        theta = np.array([variable.value for variable in model.theta.values()]) * self._unit
        price, cuts = self._planes[model.name].examine(Point(bound, x[None], theta[None], {}))
        self._bundles.add_cuts(model, (cut for _, cut in cuts))
        shortfall = price.expectations[0].lower - theta.sum()
        return bool(cuts and shortfall > self.run.options.gap / 4 * abs(bound))
