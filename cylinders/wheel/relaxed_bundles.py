"""Bundles that are solved as linear relaxations, as every network's are.

On binary variables, progressive hedging cycles among flights that are alike. On their relaxed
shares it is the alternating direction method of multipliers (ADMM), and converges to the linear
relaxation. The capacity dual's kernel already has a proximal term, so solving a bundle takes only a
few steps of ascent from its last prices.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import Objective

from cylinders.layout import Layout, shares_prices
from cylinders.wheel.subproblems import Decomposition, StoppingRules, Subproblems
from scenario_creators.first_stage import first_stage
from scenario_creators.tree import NodeTree
from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.capacity_dual import (
    DualPrices,
    DualScope,
    in_sweep_order,
    option_rows,
    target_smoothing_error,
)
from tfm_sppy.methods.hedging.weights import implied_weights
from tfm_sppy.methods.run import Run
from tfm_sppy.recourse.network.dual import SmoothedDual, initial_tau
from tfm_sppy.recourse.network.sweeps import ChoiceSets, PaddedScenarios, Sweeps
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool
from tfm_sppy.weather.bundles import by_severity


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
        solving_steps: The L-BFGS steps in one solve of the hub. More steps make each iteration
            slower and more exact.
        bounding_steps: The L-BFGS steps with which the Lagrangian spoke improves the hub's prices.
        bounding_interval: The spoke takes those steps for one bound in this many. The hub's prices
            are nearly the best for its weights, so a shorter interval gains little.
    """

    over_relaxation: float = 1.6
    largest_tau: float = 20
    tau_decay: float = 0.82
    balancing_interval: int = 3
    smallest_rho: float = 8
    adoption_ratio: float = 3
    first_accuracy: float = 0.02
    solving_steps: int = 15
    bounding_steps: int = 8
    bounding_interval: int = 4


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

    def solve(self, ph: Subproblems, rho: float | Floats) -> Floats:
        """Return each local bundle's shares, after a few steps on its capacity dual."""
        solver = self._solver(ph)
        is_textbook = self.run.options.runs_textbook_ph
        if is_textbook and not np.any(rho):
            # A large tau makes the bundles agree at first, which would mislead a rule for rho.
            self._tau = solver.solve_without_weights(self.params.first_accuracy)
        over_relaxation = 1.0 if is_textbook else self.params.over_relaxation
        return solver.solve(ph.W, ph.xbar, rho, self._tau, over_relaxation)

    def bound(self, ph: Subproblems, start: DualPrices | None) -> float:
        """Return the value of the local bundles' capacity duals, at or near the given prices."""
        return self._solver(ph).bound(ph.W, start)

    def prices(self, ph: Subproblems) -> DualPrices:
        """Return the local bundles' capacity prices."""
        return self._solver(ph).prices

    def update_weights(self, ph: Subproblems, iteration: int, ranks: WorkerPool) -> None:
        """Update the weights, and lower tau unless it is already as small as the gap needs."""
        lower_bound = max(ranks.on_leader(lambda: self.run.tracker.proved.lower), 0)
        smoothing_error = ph.sum_over_ranks(self._solver(ph).smoothing_error)
        if smoothing_error > target_smoothing_error(self.run.options.gap) * lower_bound:
            self._tau *= self.params.tau_decay
        super().update_weights(ph, iteration, ranks)

    def update_weights_and_rho(self, ph: Subproblems, iteration: int, ranks: WorkerPool) -> None:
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

    def adopt_prices(self, ph: Subproblems, prices: DualPrices) -> bool:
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

    def _solver(self, ph: Subproblems) -> "RelaxedBundles":
        """Return this cylinder's solver. Cylinders in one process must not share their prices."""
        if id(ph) not in self._solvers:
            run = self.run
            local_bundles = [self._bundles[number] for number in ph.numbers]
            threads = WorkerPool(run.evaluator.threads)
            solver = RelaxedBundles(run.program, local_bundles, run.deadline, threads)
            self._solvers[id(ph)] = solver
        return self._solvers[id(ph)]


class BundleRows(NamedTuple):
    """A bundle, given by its leaf and by its scenarios' rows in that leaf's list."""

    leaf: int
    rows: Ints


class RelaxedBundles:
    """Several bundles side by side in one capacity dual, each with its own copy of the flights.

    Arrays that are passed in or out have a row for each bundle and a column for each choice.
    """

    params = RelaxedParams()

    def __init__(
        self,
        program: Program,
        bundles: Sequence[BundleRows],
        deadline: Deadline,
        workers: WorkerPool,
    ) -> None:
        stage, count = program.first_stage, len(bundles)
        by_leaf = [leaf.weather.scenarios() for leaf in program.leaves]
        first_of_leaf = np.cumsum([0, *(len(probabilities) for probabilities, _ in by_leaf)])
        by_bundle = []
        for leaf, rows in bundles:
            probabilities, capacities = by_leaf[leaf]
            probability = program.leaves[leaf].probability
            by_bundle.append((probability * probabilities[rows], capacities[rows]))
        scenarios = PaddedScenarios.of(by_bundle)
        numbers = scenarios.numbered([first_of_leaf[leaf] + rows for leaf, rows in bundles])
        self._scope = DualScope(program, numbers, np.array([leaf for leaf, _ in bundles]))

        # A flight's cheap options come first, so that the kernel can skip the expensive ones.
        turn = np.argsort(in_sweep_order(program))[stage.pool_of]
        self._choice_of_option = np.lexsort((stage.costs, turn))
        self._option_of_choice = np.argsort(self._choice_of_option)
        self._costs = np.broadcast_to(stage.costs, (count, len(stage)))

        # To the kernel, each bundle is a node with no parent.
        flights = len(program.flights)
        sizes = np.tile(np.bincount(turn, minlength=flights), count)
        choice_sets = ChoiceSets(
            first_option=np.append(0, np.cumsum(sizes)),
            node=np.repeat(np.arange(count), flights),
            parent=np.full(count * flights, -1),
            group=np.tile(stage.group_of[self._choice_of_option], count),
            first_scenario=scenarios.first[:-1],
            stop_scenario=scenarios.first[1:],
            probability=np.array([probabilities.sum() for probabilities, _ in by_bundle]),
        )
        sweeps = Sweeps(program.groups.trajectories, choice_sets, scenarios, workers, deadline)
        options = len(stage) * np.arange(count)[:, None] + self._option_of_choice
        linking_rows = option_rows(stage.rows, options, choice_sets.probability, choice_sets)
        self._dual = SmoothedDual(sweeps, np.zeros(len(choice_sets.group)), linking_rows)
        self._previous_centre: Floats | None = None
        self._bounds_from_hub = 0

    @property
    def prices(self) -> DualPrices:
        """The bundles' present prices."""
        return DualPrices.of(self._dual, self._scope)

    @property
    def smoothing_error(self) -> float:
        """About how far smoothing keeps these bundles' bound under their relaxation's."""
        return self._dual.smoothing_error

    def solve(
        self, weights: Floats, xbar: Floats, rho: float | Floats, tau: float, over_relaxation: float
    ) -> Floats:
        """Return each bundle's solution, with its weights and the proximal term.

        Args:
            weights: The weights.
            xbar: The mean of the bundles' last solutions.
            rho: One penalty, or one for each bundle and choice. In iteration 0 it is 0.
            tau: The smoothing parameter.
            over_relaxation: The proximal term's centre moves this many times as far as to x̄.
        """
        dual = self._dual
        centre = self._by_option(xbar)
        is_penalised = bool(np.any(rho))
        if is_penalised and self._previous_centre is not None:
            centre = self._previous_centre + over_relaxation * (centre - self._previous_centre)
        self._previous_centre = centre if is_penalised else None
        dual.costs = self._by_option(self._costs + weights)
        dual.tau = tau
        # The dual is smooth only with some proximal term, so iteration 0 gets a slight one.
        rho = self._by_option(rho) if isinstance(rho, np.ndarray) else rho or 2 * tau
        dual.ascend(centre, rho, self.params.solving_steps)
        return self._by_choice(dual.shares)

    def solve_without_weights(self, accuracy: float) -> float:
        """Solve each bundle on its own to about this accuracy, and return the tau that took."""
        self._dual.costs = self._by_option(self._costs)
        self._dual.maximise(accuracy)
        return self._dual.tau

    def adopt_prices(self, prices: DualPrices) -> Floats:
        """Go on from these prices, and return what each choice costs each bundle at them."""
        dual = self._dual
        self._previous_centre = None
        prices.load_into(dual, self._scope)
        dual.costs = self._by_option(self._costs)
        return self._by_choice(dual.costs_with_rows() + dual.recourse_costs())

    def bound(self, weights: Floats, start: DualPrices | None = None) -> float:
        """Return these bundles' part of the Lagrangian bound, from given prices or their own."""
        dual = self._dual
        dual.costs = self._by_option(self._costs + weights)
        if start is None:
            return dual.bound()
        start.load_into(dual, self._scope)
        bound = dual.bound()
        self._bounds_from_hub += 1
        if self._bounds_from_hub % self.params.bounding_interval:
            return bound
        dual.ascend(dual.shares, dual.tau / 2, self.params.bounding_steps)
        return max(bound, dual.bound())

    def _by_option(self, by_choice: Floats) -> Floats:
        return by_choice[:, self._choice_of_option].ravel()

    def _by_choice(self, by_option: Floats) -> Floats:
        return np.ascontiguousarray(by_option.reshape(self._costs.shape)[:, self._option_of_choice])
