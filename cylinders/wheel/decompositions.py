"""What the cylinders ask of a decomposition. Those in one process share one.

Hedging on shares: a bundle is a linear relaxation, solved by capacity prices.

Hedging on whole plans: a bundle is an integer program, whose recourse is the kernel's cuts.

Bundles of many scenarios look like the whole forecast, so they nearly agree from the start.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from mpi4py import MPI
from pyomo.environ import Objective

from cylinders.layout import Layout, shares_prices
from cylinders.pyomo_highs import solve_model
from scenario_creators.first_stage import first_stage
from scenario_creators.per_bundle import Bundles
from scenario_creators.tree import NodeTree
from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.scale import cost_unit
from tfm_sppy.methods.hedging.consensus import implied_weights, relaxation_weights
from tfm_sppy.methods.hedging.relaxed_bundles import (
    BundleRows,
    DualPrices,
    RelaxedBundles,
    target_smoothing_error,
)
from tfm_sppy.methods.hedging.rolling_dives import RollingParams
from tfm_sppy.methods.lshaped.cutting import CuttingPlanes
from tfm_sppy.methods.lshaped.master import Point
from tfm_sppy.methods.run import Run
from tfm_sppy.recourse.network.dual import initial_tau
from tfm_sppy.runtime.highs import LEAN_SEARCH
from tfm_sppy.runtime.workers import WorkerPool
from tfm_sppy.weather.bundles import by_severity


class Decomposition(ABC):
    """A run's bundles: their models, how they are solved, and how rho is set.

    `ph` is a cylinder's `Subproblems`, whose arrays have a row for each of its rank's bundles.
    """

    patience: int
    """Iterations without a better bound, after which more are not expected to help."""
    last_dives = RollingParams.patience
    """Dives without a better plan, after which the rolling spoke ends too."""
    most_iterations: ClassVar[int]
    has_prices: ClassVar[bool] = False
    shares_prices = False
    """Whether the Lagrangian spoke climbs the joint dual, and the others take its prices."""

    def __init__(self, run: Run, tree: NodeTree, layout: Layout) -> None:
        self.run, self.tree = run, tree
        self.layout = layout.for_subproblems(len(tree.names))
        self.first_rho = run.options.default_rho or 100 * cost_unit(run.program)

    @property
    def description(self) -> str:
        """Say what the subproblems are and how rho is set, for the log."""
        kind = "linear relaxations" if self.has_prices else "integer programs"
        rule = "stays at" if self.run.options.runs_textbook_ph else "adapts, from"
        return f"{len(self.tree.names)} bundles, which are {kind}; rho {rule} {self.first_rho:g}"

    @property
    def iteration_limit(self) -> int:
        limit = self.run.options.max_iterations
        return self.most_iterations if limit is None else limit

    def create(self, name: str, with_variables: bool = False) -> Any:
        """The scenario creator. Extensions need a model with the first stage's own variables."""
        if not self.run.deadline.passed:
            return self.model(name, with_variables)
        if MPI.COMM_WORLD.size == 1:
            raise TimeoutError
        # Other ranks would wait for this one, so it goes on with models that are quick to build.
        return self.tree.bare_model(name)

    @abstractmethod
    def model(self, name: str, with_variables: bool) -> Any:
        """A bundle's Pyomo model."""

    @abstractmethod
    def hedge(self, ph: Any, rho: float | Floats) -> Floats:
        """The bundles' solutions with their weights and the proximal term."""

    @abstractmethod
    def bound(self, ph: Any, start: DualPrices | None) -> float:
        """These bundles' part of the Lagrangian bound, which has the weights alone."""

    def update_weights(self, ph: Any, iteration: int, workers: WorkerPool) -> None:
        """Move `ph.W`, and set `ph.rho` for the next solve. All of the hub's ranks call this."""
        if self.run.options.runs_textbook_ph:
            ph.Update_W(ph.rho)
        else:
            self.update_weights_and_rho(ph, iteration, workers)

    @abstractmethod
    def update_weights_and_rho(self, ph: Any, iteration: int, workers: WorkerPool) -> None:
        """Do that by this decomposition's own rule, which converges sooner than a fixed rho."""

    def take_prices(self, ph: Any, prices: DualPrices) -> bool:
        """Go on from a spoke's prices if they are well ahead of the hub's, and say so."""
        return False

    def prices(self, ph: Any) -> DualPrices | None:
        """What the spokes start from, if it `has_prices`."""
        return None


_OVER_RELAXATION = 1.6
"""Of the steps of the weights and of x̄ (Eckstein and Bertsekas, 1992)."""
_FIRST_ACCURACY = 0.02
_WARMEST = 20
_COOLING = 0.82
_BALANCING = 3
"""Iterations between changes of rho."""
_LEAST_RHO = 8
"""Times tau. Left to itself, rho collapses late in a run."""
_LEAD = 3
"""The hub takes a spoke's prices once their minima are this many times as sharp as its own."""


class RelaxedDecomposition(Decomposition):
    """For a network, and for any sector whose scenarios are listed."""

    patience, most_iterations = 60, 2000
    has_prices = True

    def __init__(self, run: Run, counts: list[int], layout: Layout) -> None:
        listed = [leaf.weather.scenarios() for leaf in run.program.leaves]
        dealt = [by_severity(rows, count) for (_, rows), count in zip(listed, counts, strict=True)]
        shares = [
            [q[rows].sum() for rows in own] for (q, _), own in zip(listed, dealt, strict=True)
        ]
        super().__init__(run, NodeTree(run.program, shares), layout)
        self._bundles = [BundleRows(leaf, rows) for leaf, own in enumerate(dealt) for rows in own]
        self.shares_prices = shares_prices(run.program.is_network, run.options)
        self._solvers: dict[int, RelaxedBundles] = {}
        # Where diverting dwarfs every other cost, cooling down from it would take too long.
        typical = np.percentile(costs, 25) if len(costs := run.program.positive_costs) else math.inf
        self._tau = min(initial_tau(run.program.groups.trajectories), _WARMEST * float(typical))
        if not run.options.runs_textbook_ph:
            self.first_rho = 2 * self._tau
        self._earlier_xbar: Floats | None = None

    def model(self, name: str, with_variables: bool) -> Any:
        if not with_variables:
            return self.tree.bare_model(name)
        model, taken = first_stage(self.run.program, name)
        model.cost = Objective(expr=model.planned_cost)
        return self.tree.attach(model, taken)

    def hedge(self, ph: Any, rho: float | Floats) -> Floats:
        solver, plain = self._solver(ph), self.run.options.runs_textbook_ph
        if plain and not np.any(rho):
            # Wide minima make the bundles agree at first, which would mislead a rule for rho.
            self._tau = solver.solve_alone(_FIRST_ACCURACY)
        relaxation = 1.0 if plain else _OVER_RELAXATION
        return solver.hedge(ph.W, ph.xbar, rho, self._tau, relaxation)

    def bound(self, ph: Any, start: DualPrices | None) -> float:
        return self._solver(ph).bound(ph.W, start)

    def prices(self, ph: Any) -> DualPrices:
        return self._solver(ph).prices

    def update_weights(self, ph: Any, iteration: int, workers: WorkerPool) -> None:
        """Also sharpen the minima, unless they are already as sharp as the gap needs."""
        bound = max(workers.on_leader(lambda: self.run.tracker.proved.lower), 0)
        if (
            ph.summed(self._solver(ph).smoothing_error)
            > target_smoothing_error(self.run.options.gap) * bound
        ):
            self._tau *= _COOLING
        super().update_weights(ph, iteration, workers)

    def update_weights_and_rho(self, ph: Any, iteration: int, workers: WorkerPool) -> None:
        """Rho balances the bundles' distance from x̄ against x̄'s own movement."""
        ph.Update_W(_OVER_RELAXATION * ph.rho)
        if self._earlier_xbar is not None and iteration % _BALANCING == 0:
            apart = ph.mean_square(ph.x - ph.xbar)
            moved = ph.mean_square(ph.xbar - self._earlier_xbar)
            if apart + moved > 1e-12:
                ph.rho *= float(np.clip(math.sqrt(apart / max(moved, 1e-12)) ** 0.5, 0.5, 2))
        self._earlier_xbar = ph.xbar
        ph.rho = max(ph.rho, min(_LEAST_RHO * self._tau, 2 * self._tau / _COOLING**iteration))

    def take_prices(self, ph: Any, prices: DualPrices) -> bool:
        """Set the weights under which every bundle, at these prices, would decide alike."""
        if prices.tau * _LEAD > self._tau:
            return False
        marginal = np.concatenate(ph.mpicomm.allgather(self._solver(ph).marginal_costs(prices)))
        ph.W = implied_weights(self.tree.as_program(), marginal)[ph.numbers]
        self._tau, ph.rho, self._earlier_xbar = prices.tau, 2 * prices.tau, None
        return True

    def _solver(self, ph: Any) -> RelaxedBundles:
        """Each cylinder has its own prices."""
        if id(ph) not in self._solvers:
            own, run = [self._bundles[number] for number in ph.numbers], self.run
            workers = WorkerPool(run.evaluator.threads)
            self._solvers[id(ph)] = RelaxedBundles(run.program, own, run.deadline, workers)
        return self._solvers[id(ph)]


_MOST_RESOLVES = 10


class IntegerDecomposition(Decomposition):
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

    def bound(self, ph: Any, start: DualPrices | None) -> float:
        solved = map(self._solve, ph.local_scenarios.values(), ph.W)
        return math.fsum(ph.probabilities * [bound for _, bound in solved])

    def update_weights_and_rho(self, ph: Any, iteration: int, workers: WorkerPool) -> None:
        """Take half the step that would close the gap, were the bound linear in the weights."""
        tracker = self.run.tracker
        gap = workers.on_leader(lambda: tracker.proved.upper - max(tracker.proved.lower, 0))
        if (disagreement := ph.mean_square(ph.x - ph.xbar)) < 1e-9:
            # Agreement freezes the weights. A weaker pull lets the subproblems part again.
            self._rho = self._unit if math.isnan(self._rho) else self._rho / 2
        else:
            self._rho = float(np.fmin(self._rho, gap / disagreement / 2))
        if iteration == 0:
            ph.W = workers.on_leader(self._relaxation_weights)[ph.numbers]
            # These weights are nearly right, so the proximal term should only break ties.
            ph.rho = self._unit / 10
        else:
            ph.rho = max(self._rho, 1e-6 * self._unit)
            ph.Update_W(ph.rho)

    def _relaxation_weights(self) -> Floats:
        """Those of the linear relaxation, which steps are slow to find."""
        evaluator = PlanEvaluator(
            self._bundles.joint_program(), self.run.deadline, self.run.evaluator.threads
        )
        return relaxation_weights(evaluator, self.run.options.gap / 4)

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
            evaluator = PlanEvaluator(
                self._bundles.program(name), run.deadline, run.evaluator.threads
            )
            self._planes[name] = CuttingPlanes(evaluator.program, evaluator)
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
