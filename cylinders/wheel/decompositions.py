"""The two ways in which the wheel splits a program into bundles of scenarios, and solves them.

A *relaxed* bundle is a linear program, which the capacity dual solves. Progressive hedging is then
the alternating direction method of multipliers (ADMM), and converges to the linear relaxation.
Every network is solved in this way.

An *integer* bundle is an integer program in Pyomo, whose recourse is a set of optimality cuts. It
takes a single sector, and its Lagrangian bound can pass the linear relaxation's.

The hub and the spokes know only the interface, `Decomposition`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from mpi4py import MPI
from pyomo.environ import Objective

from cylinders.layout import Layout, bundle_counts, lay_out, relaxes_bundles, shares_prices
from cylinders.pyomo_highs import solve_model
from scenario_creators.first_stage import first_stage
from scenario_creators.per_bundle import Bundles
from scenario_creators.tree import NodeTree
from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.scale import cost_unit
from tfm_sppy.methods.capacity_dual import DualPrices, target_smoothing_error
from tfm_sppy.methods.hedging.relaxed_bundles import BundleRows, RelaxedBundles
from tfm_sppy.methods.hedging.weights import implied_weights, relaxation_weights
from tfm_sppy.methods.lshaped.cutting import CuttingPlanes
from tfm_sppy.methods.lshaped.master import Point
from tfm_sppy.methods.run import Run
from tfm_sppy.recourse.network.dual import initial_tau
from tfm_sppy.runtime.highs import LEAN_SEARCH
from tfm_sppy.runtime.workers import WorkerPool
from tfm_sppy.weather.bundles import by_severity


@dataclass(frozen=True)
class StoppingRules:
    """Says when the wheel gives up on a gap that is still open.

    Attributes:
        patience: The hub ends after this many iterations without progress, unless the user has set
            a limit on iterations. More patience can narrow the gap further, and takes longer.
        max_iterations: The hub's limit on iterations, if the user has set none.
        progress: An iteration makes progress if it leaves less than this share of the gap.
        final_dives: Once the hub has ended, the rolling spoke ends after this many dives that
            hardly improve the plan.
        settling_iterations: The number of iterations over which the lower bound's rise is measured.
        settling_rise: The bound has settled once it rises by less than this share, or by less than
            a quarter of the gap that was asked for. The hub then leaves the cores to the dives, so
            a larger share favours the upper bound.
    """

    patience: int
    max_iterations: int
    progress: float = 0.99
    final_dives: int = 4
    settling_iterations: int = 6
    settling_rise: float = 0.001


@dataclass(frozen=True)
class RelaxedParams:
    """Settings of progressive hedging on relaxed bundles. Tau is the dual's smoothing parameter.

    Attributes:
        over_relaxation: The weights and the proximal centre move this many times as far as in
            textbook ADMM (Eckstein and Bertsekas, 1992). Up to 2, more tends to converge sooner.
        largest_tau: Tau starts at no more than this many times the lower quartile of the costs.
            Where diverting dwarfs every other cost, a start at its scale would take too long.
        tau_decay: Each iteration multiplies tau by this. A smaller factor raises the bound sooner,
            but leaves the prices less time to follow.
        balancing_interval: Rho is balanced against the residuals once in this many iterations.
        smallest_rho: Late in a run, rho stays above this many times tau. Left to the balancing
            rule, it would collapse.
        adoption_ratio: The hub adopts a spoke's prices once its own tau is this many times the
            spoke's. A larger ratio leaves more of the work to progressive hedging.
        first_accuracy: Textbook progressive hedging solves its first subproblems to this share of
            their cost. Rougher solutions agree more than they should.
    """

    over_relaxation: float = 1.6
    largest_tau: float = 20
    tau_decay: float = 0.82
    balancing_interval: int = 3
    smallest_rho: float = 8
    adoption_ratio: float = 3
    first_accuracy: float = 0.02


@dataclass(frozen=True)
class IntegerParams:
    """Settings of progressive hedging on integer bundles. Rho is in units of `cost_unit`.

    Attributes:
        tie_breaking_rho: The penalty that follows the linear relaxation's weights. Those are nearly
            right, so it should only break ties. A larger one makes the bundles agree too early.
        smallest_rho: The penalty never falls below this.
        most_solves: A bundle's model is solved at most this many times in an iteration, with new
            cuts each time. More solves give a tighter bound.
    """

    tie_breaking_rho: float = 0.1
    smallest_rho: float = 1e-6
    most_solves: int = 10


def decompose(run: Run, ranks: int) -> "Decomposition":
    """Choose the kind and the number of bundles for a run on this many ranks."""
    program, options = run.program, run.options
    # A single bundle at each leaf would leave textbook progressive hedging nothing to do.
    bundles = options.bundles or (2 * len(program.leaves) if options.runs_textbook_ph else None)
    relaxed = relaxes_bundles(program, bundles)
    layout = lay_out(ranks, options, program.is_network, relaxed)
    counts = bundle_counts(program, layout, bundles)
    return (RelaxedDecomposition if relaxed else IntegerDecomposition)(run, counts, layout)


class Decomposition(ABC):
    """A run's bundles: their models, how they are solved, and how rho is set.

    The cylinders in one process share one decomposition. Its methods take a cylinder's
    `Subproblems` as `ph`, whose arrays have a row for each bundle of that cylinder's rank.

    Attributes:
        is_relaxed: Whether the bundles are linear relaxations, which have capacity prices.
        shares_prices: Whether the Lagrangian spoke maximises the capacity dual of the whole
            program, and the other cylinders take its prices.
        stopping_rules: When the wheel gives up.
        run: The solve in progress.
        tree: The bundles' names and probabilities, and mpi-sppy's tree of nodes.
        layout: The spokes, and each cylinder's ranks.
        initial_rho: The penalty in the first update of the weights.
    """

    is_relaxed: ClassVar[bool] = False
    shares_prices = False
    stopping_rules: StoppingRules

    def __init__(self, run: Run, tree: NodeTree, layout: Layout) -> None:
        self.run = run
        self.tree = tree
        self.layout = layout.for_subproblems(len(tree.names))
        self.initial_rho = run.options.default_rho or 100 * cost_unit(run.program)

    @property
    def description(self) -> str:
        """A phrase for the log, which says what the subproblems are and how rho is set."""
        kind = "linear relaxations" if self.is_relaxed else "integer programs"
        rule = "stays at" if self.run.options.runs_textbook_ph else "adapts, from"
        return f"{len(self.tree.names)} bundles, which are {kind}; rho {rule} {self.initial_rho:g}"

    @property
    def iteration_limit(self) -> int:
        """The user's limit on the hub's iterations, or else the default one."""
        limit = self.run.options.max_iterations
        return self.stopping_rules.max_iterations if limit is None else limit

    def create(self, name: str, with_variables: bool = False) -> Any:
        """Build a bundle's Pyomo model. This is the scenario creator that mpi-sppy calls.

        Args:
            name: The bundle's name.
            with_variables: Whether the model must have the first stage's variables even if the
                solves do not read them. Extensions need that.

        Returns:
            The model, with its nonanticipative variables attached.

        Raises:
            TimeoutError: Time has run out, and no other rank is waiting for this one.
        """
        if not self.run.deadline.passed:
            return self.model(name, with_variables)
        if MPI.COMM_WORLD.size == 1:
            raise TimeoutError
        # Other ranks would wait for this one, so it goes on with models that are quick to build.
        return self.tree.bare_model(name)

    @abstractmethod
    def model(self, name: str, with_variables: bool) -> Any:
        """Build the model for `create`."""

    @abstractmethod
    def solve(self, ph: Any, rho: float | Floats) -> Floats:
        """Return each local bundle's solution, with its weights and the proximal term."""

    @abstractmethod
    def bound(self, ph: Any, start: DualPrices | None) -> float:
        """Return the local bundles' part of the Lagrangian bound, which has no proximal term."""

    def update_weights(self, ph: Any, iteration: int, ranks: WorkerPool) -> None:
        """Update `ph.W`, and set `ph.rho` for the next solve. All of the hub's ranks call this."""
        if self.run.options.runs_textbook_ph:
            ph.Update_W(ph.rho)
        else:
            self.update_weights_and_rho(ph, iteration, ranks)

    @abstractmethod
    def update_weights_and_rho(self, ph: Any, iteration: int, ranks: WorkerPool) -> None:
        """Update both by an adaptive rule, which converges sooner than a fixed rho does."""

    def adopt_prices(self, ph: Any, prices: DualPrices) -> bool:
        """Take a spoke's prices if they are well ahead of the hub's, and return whether it did."""
        return False

    def prices(self, ph: Any) -> DualPrices | None:
        """Return the local bundles' capacity prices, if the bundles are relaxed."""
        return None


class RelaxedDecomposition(Decomposition):
    """Bundles that are linear relaxations. Their scenarios must be few enough to list."""

    is_relaxed = True
    stopping_rules = StoppingRules(patience=60, max_iterations=2000)
    params = RelaxedParams()

    def __init__(self, run: Run, counts: list[int], layout: Layout) -> None:
        """Split the scenarios of each leaf into as many bundles as `counts` says."""
        program = run.program
        self._bundles: list[BundleRows] = []
        bundle_probabilities = []
        for number, (leaf, count) in enumerate(zip(program.leaves, counts, strict=True)):
            probabilities, capacities = leaf.weather.scenarios()
            partition = by_severity(capacities, count)
            self._bundles += [BundleRows(number, rows) for rows in partition]
            bundle_probabilities.append([probabilities[rows].sum() for rows in partition])
        super().__init__(run, NodeTree(program, bundle_probabilities), layout)
        self.shares_prices = shares_prices(program.is_network, run.options)
        self._solvers: dict[int, RelaxedBundles] = {}
        self._previous_xbar: Floats | None = None

        costs = program.positive_costs
        typical_cost = float(np.percentile(costs, 25)) if len(costs) else math.inf
        largest_tau = self.params.largest_tau * typical_cost
        self._tau = min(initial_tau(program.groups.trajectories), largest_tau)
        if not run.options.runs_textbook_ph:
            self.initial_rho = 2 * self._tau

    def model(self, name: str, with_variables: bool) -> Any:
        """Build as little as the caller needs, since the capacity dual reads no Pyomo model."""
        if not with_variables:
            return self.tree.bare_model(name)
        model, taken = first_stage(self.run.program, name)
        model.cost = Objective(expr=model.planned_cost)
        return self.tree.attach(model, taken)

    def solve(self, ph: Any, rho: float | Floats) -> Floats:
        """Return each local bundle's shares, after a few steps on its capacity dual."""
        solver = self._solver(ph)
        is_textbook = self.run.options.runs_textbook_ph
        if is_textbook and not np.any(rho):
            # A large tau makes the bundles agree at first, which would mislead a rule for rho.
            self._tau = solver.solve_without_weights(self.params.first_accuracy)
        over_relaxation = 1.0 if is_textbook else self.params.over_relaxation
        return solver.solve(ph.W, ph.xbar, rho, self._tau, over_relaxation)

    def bound(self, ph: Any, start: DualPrices | None) -> float:
        """Return the value of the local bundles' capacity duals, at or near the given prices."""
        return self._solver(ph).bound(ph.W, start)

    def prices(self, ph: Any) -> DualPrices:
        """Return the local bundles' capacity prices."""
        return self._solver(ph).prices

    def update_weights(self, ph: Any, iteration: int, ranks: WorkerPool) -> None:
        """Update the weights, and lower tau unless it is already as small as the gap needs."""
        lower_bound = max(ranks.on_leader(lambda: self.run.tracker.proved.lower), 0)
        smoothing_error = ph.sum_over_ranks(self._solver(ph).smoothing_error)
        if smoothing_error > target_smoothing_error(self.run.options.gap) * lower_bound:
            self._tau *= self.params.tau_decay
        super().update_weights(ph, iteration, ranks)

    def update_weights_and_rho(self, ph: Any, iteration: int, ranks: WorkerPool) -> None:
        """Take an over-relaxed step, and balance the bundles' spread against x̄'s movement."""
        params = self.params
        ph.Update_W(params.over_relaxation * ph.rho)
        if self._previous_xbar is not None and iteration % params.balancing_interval == 0:
            spread = ph.mean_square(ph.x - ph.xbar)
            movement = ph.mean_square(ph.xbar - self._previous_xbar)
            if spread + movement > 1e-12:
                residual_ratio = math.sqrt(spread / max(movement, 1e-12))
                ph.rho *= float(np.clip(residual_ratio**0.5, 0.5, 2))
        self._previous_xbar = ph.xbar
        # The floor starts at the initial rho, and stays there until tau has fallen far enough.
        early_floor = 2 * self._tau / params.tau_decay**iteration
        ph.rho = max(ph.rho, min(params.smallest_rho * self._tau, early_floor))

    def adopt_prices(self, ph: Any, prices: DualPrices) -> bool:
        """Take these prices if they are ahead, with weights under which all bundles would agree."""
        if prices.tau * self.params.adoption_ratio > self._tau:
            return False
        local_costs = self._solver(ph).adopt_prices(prices)
        marginal_costs = np.concatenate(ph.mpicomm.allgather(local_costs))
        ph.W = implied_weights(self.tree.as_program(), marginal_costs)[ph.numbers]
        ph.rho = 2 * prices.tau
        self._tau = prices.tau
        self._previous_xbar = None
        return True

    def _solver(self, ph: Any) -> RelaxedBundles:
        """Return this cylinder's solver. Cylinders in one process must not share their prices."""
        if id(ph) not in self._solvers:
            run = self.run
            local_bundles = [self._bundles[number] for number in ph.numbers]
            threads = WorkerPool(run.evaluator.threads)
            solver = RelaxedBundles(run.program, local_bundles, run.deadline, threads)
            self._solvers[id(ph)] = solver
        return self._solvers[id(ph)]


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

    def solve(self, ph: Any, rho: float | Floats) -> Floats:
        """Return each local bundle's integer solution."""
        # A binary variable is its own square, so the proximal term is linear.
        extra_costs = ph.W + rho * (0.5 - ph.xbar)
        solutions = map(self._solve_bundle, ph.local_scenarios.values(), extra_costs)
        return np.array([x for x, _ in solutions])

    def bound(self, ph: Any, start: DualPrices | None) -> float:
        """Return the expectation of HiGHS's bounds on the local bundles, with their weights."""
        solutions = map(self._solve_bundle, ph.local_scenarios.values(), ph.W)
        return math.fsum(ph.probabilities * [bound for _, bound in solutions])

    def update_weights_and_rho(self, ph: Any, iteration: int, ranks: WorkerPool) -> None:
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
        for _ in range(self.params.most_solves):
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
