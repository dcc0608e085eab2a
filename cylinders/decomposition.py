"""A run's subproblems, which the cylinders in one process share: how each is made and solved."""

import math
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from cylinders.layout import Layout, bundle_counts
from cylinders.pyomo_highs import solve_model
from scenario_creators.per_bundle import Bundles
from scenario_creators.per_scenario import Scenarios
from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.pricing import Pricer
from tfm_sppy.formulation.scale import cost_unit
from tfm_sppy.methods.lshaped.cutting import CuttingPlanes
from tfm_sppy.methods.lshaped.master import Point
from tfm_sppy.methods.run import Run
from tfm_sppy.runtime.highs import LEAN_SEARCH

_MOST_RESOLVES = 10


class Solved(NamedTuple):
    """A subproblem's share in each choice, and a proved bound on its objective."""

    x: Floats
    bound: float


class Decomposition:
    """Bundles or single scenarios, as integer programs."""

    def __init__(self, run: Run, layout: Layout) -> None:
        self.run = run
        self.unit = cost_unit(run.program)
        self.bundles: Bundles | None = None
        self._creator: Bundles | Scenarios
        if run.options.bundles == "none":
            self._creator = _scenarios(run)
        else:
            counts = bundle_counts(run.program, layout, run.options.bundles)
            self._creator = self.bundles = Bundles(run.program, counts)
        self.tree = self._creator.tree
        self.layout = layout.for_subproblems(len(self.tree.names))
        self._planes: dict[str, CuttingPlanes] = {}

    def create(self, name: str) -> Any:
        """The scenario creator."""
        if not self.run.deadline.passed:
            return self._creator.create(name)
        if MPI.COMM_WORLD.size == 1:
            raise TimeoutError
        # Other ranks would wait for this one, so it goes on with models that are quick to build.
        return self.tree.bare_model(name)

    def solve(self, model: Any, weights: Floats, xbar: Floats, rho: float) -> Solved:
        """Solve one model, again while that shows new cuts."""
        run, bound = self.run, -math.inf
        variables = self.tree.choice_variables(model)
        # A binary variable is its own square, so the proximal term is linear.
        extra = weights + rho * (0.5 - xbar)
        if self.bundles and not run.deadline.passed:
            self._seed_cuts(self.bundles, model, self.tree.program.costs + extra)
        options = LEAN_SEARCH | {"mip_rel_gap": run.options.gap / 4}
        added = list(zip(variables, extra.tolist(), strict=True))
        implied = variables if self.bundles else []
        for _ in range(_MOST_RESOLVES):
            outcome = solve_model(model, run.deadline, self.unit, options, implied, added)
            x, bound = np.array([v.value for v in variables], float), max(bound, outcome.bound)
            if not (self.bundles and outcome.solved and self._cut(self.bundles, model, x, bound)):
                break
        return Solved(x, bound)

    def _seed_cuts(self, bundles: Bundles, model: Any, costs: Floats) -> None:
        """By an L-shaped pass over the relaxation. Cylinders in one process pool their cuts."""
        run, name = self.run, model.name
        if name not in self._planes:
            pricer = Pricer(bundles.program(name), run.deadline, run.pricer.threads)
            self._planes[name] = CuttingPlanes(pricer)
            if run.start is not None:
                self._planes[name].start_at(run.start[[self.tree.locate(name)[0]]])
        planes = self._planes[name]
        planes.set_costs(costs)
        planes.relax(run.options.gap / 4)
        model.cuts.clear()
        bundles.add_cuts(model, (cut for _, cut in planes.master.cuts))

    def _cut(self, bundles: Bundles, model: Any, x: Floats, bound: float) -> bool:
        """Add the kernel's cuts at a solution. Says whether solving again is worth while."""
        theta = np.array([variable.value for variable in model.theta.values()]) * self.unit
        price, cuts = self._planes[model.name].examine(Point(bound, x[None], theta[None], {}))
        bundles.add_cuts(model, (cut for _, cut in cuts))
        shortfall = price.expectations[0].lower - theta.sum()
        return bool(cuts and shortfall > self.run.options.gap / 4 * abs(bound))


def check_models_fit(run: Run) -> None:
    """Refuse too many scenarios now, and not after sampling."""
    if run.options.bundles == "none":
        _scenarios(run)


def _scenarios(run: Run) -> Scenarios:
    return Scenarios(run.program, "--bundles none", copies=2)
