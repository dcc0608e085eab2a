"""Solves the subproblems of progressive hedging when they are linear relaxations of bundles.

On binary variables, progressive hedging cycles among flights that are alike. On their relaxed
shares it is the alternating direction method of multipliers (ADMM), and converges. The capacity
dual's kernel already has a proximal term, so solving a subproblem takes only a few steps of ascent
from its last prices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.capacity_dual import DualPrices, DualScope, in_sweep_order, option_rows
from tfm_sppy.recourse.network.dual import SmoothedDual
from tfm_sppy.recourse.network.sweeps import ChoiceSets, PaddedScenarios, Sweeps
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool


@dataclass(frozen=True)
class BundleParams:
    """Says how thoroughly a relaxed bundle is solved.

    Attributes:
        solving_steps: The L-BFGS steps in one solve of the hub. More steps make each iteration
            slower and more exact.
        bounding_steps: The L-BFGS steps with which the Lagrangian spoke improves the hub's prices.
        bounding_interval: The spoke takes those steps for one bound in this many. The hub's prices
            are nearly the best for its weights, so a shorter interval gains little.
    """

    solving_steps: int = 15
    bounding_steps: int = 8
    bounding_interval: int = 4


class BundleRows(NamedTuple):
    """A bundle, given by its leaf and by its scenarios' rows in that leaf's list."""

    leaf: int
    rows: Ints


class RelaxedBundles:
    """Several bundles side by side in one capacity dual, each with its own copy of the flights.

    Arrays that are passed in or out have a row for each bundle and a column for each choice.
    """

    params = BundleParams()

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
            first_member=scenarios.first[:-1],
            stop_member=scenarios.first[1:],
            chance=np.array([probabilities.sum() for probabilities, _ in by_bundle]),
        )
        sweeps = Sweeps(program.groups.trajectories, choice_sets, scenarios, workers, deadline)
        options = len(stage) * np.arange(count)[:, None] + self._option_of_choice
        linking_rows = option_rows(stage.rows, options, choice_sets.chance, choice_sets)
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
