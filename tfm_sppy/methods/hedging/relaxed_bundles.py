"""Bundles' linear relaxations, solved by capacity prices.

Hedging on binary variables cycles among flights that are alike. On their shares it is the
alternating direction method of multipliers, and converges. The proximal term is then just the
kernel's projection, so a subproblem is a few steps of ascent from its last prices.

The Lagrangian spoke's own climb of the capacity dual, over all scenarios at once.

At any capacity prices, this bound is at least as high as that of any weights at the same prices,
since the flights are held to one decision in every scenario.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.capacity_dual import CapacityDual, in_sweep_order, option_rows
from tfm_sppy.methods.run import Run
from tfm_sppy.recourse.network.dual import SmoothedDual
from tfm_sppy.recourse.network.sweeps import ChoiceSets, PaddedScenarios, Sweeps
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool

_STEPS, _BOUNDING_STEPS = 15, 8
_BOUNDS_TO_AN_ASCENT = 4


class BundleRows(NamedTuple):
    """Some of a leaf's scenarios, by their rows in its list."""

    leaf: int
    rows: Ints


def target_smoothing_error(gap: float) -> float:
    """Return the error of smoothing, as a share of the bound, below which a gap gains nothing."""
    return min(max(gap, 1e-5) / 8, 0.01)


class DualScope(NamedTuple):
    """Says which part of a program a dual covers.

    Attributes:
        program: The program.
        scenarios: Each member's scenario, counted through all the leaves, or -1 if it only fills
            the kernel's lanes.
        leaves: The leaf of each of the dual's copies of the linking rows.
    """

    program: Program
    scenarios: Ints
    leaves: Ints

    @classmethod
    def whole(cls, dual: CapacityDual) -> "DualScope":
        """Return the place of the joint dual, which covers everything."""
        program = dual.program
        return cls(program, dual.sweeps.members.numbered(), np.arange(len(program.leaves)))


class DualPrices(NamedTuple):
    """The positive capacity prices, in a form that any cylinder's dual can take.

    Attributes:
        cell: Each price's cell.
        scenario: Each price's scenario, counted through all the leaves.
        value: The prices.
        rows: For each leaf, the linking rows' prices times the leaf's probability.
        tau: The width of smoothing at which they were found.
        blur: About how far that smoothing keeps the bound under the relaxation's.
    """

    cell: Ints
    scenario: Ints
    value: Floats
    rows: Floats
    tau: float
    smoothing_error: float

    @classmethod
    def of(cls, dual: SmoothedDual, place: DualScope) -> "DualPrices":
        """Read a dual's prices."""
        positive = np.flatnonzero(dual.prices > 0)
        cell, member = np.divmod(positive, len(place.scenarios))
        by_bundle = dual.row_prices.reshape(len(place.leaves), -1)
        rows = np.zeros((len(place.program.leaves), by_bundle.shape[1]))
        if dual.rows:
            np.add.at(rows, place.leaves, by_bundle * dual.rows.weight.reshape(by_bundle.shape))
        return cls(
            cell,
            place.scenarios[member],
            dual.prices[positive],
            rows,
            dual.tau,
            dual.smoothing_error,
        )

    @classmethod
    def joined(cls, parts: Sequence["DualPrices"]) -> "DualPrices":
        """Put together the prices of different scenarios."""
        cell, scenario, value, rows, tau, smoothing_error = zip(*parts, strict=True)
        listed = np.concatenate(cell), np.concatenate(scenario), np.concatenate(value)
        return cls(*listed, np.sum(rows, axis=0), max(tau), sum(smoothing_error))

    def load_into(self, dual: SmoothedDual, place: DualScope) -> None:
        """Give a dual those of the prices that concern it."""
        scenarios = place.scenarios
        member = np.full(max(scenarios.max(), self.scenario.max(initial=0)) + 2, -1)
        member[scenarios] = np.arange(len(scenarios))
        kept = member[self.scenario] >= 0
        entries = self.cell[kept] * len(scenarios) + member[self.scenario[kept]]
        dual.prices[:] = 0
        dual.prices[entries] = self.value[kept]
        dual.row_prices = (self.rows / place.program.probabilities[:, None])[place.leaves].ravel()
        dual.tau = self.tau
        dual.survey_next()


class RelaxedBundles:
    """Several bundles in one dual, in which each has its own copy of the flights."""

    def __init__(
        self,
        program: Program,
        bundles: Sequence[BundleRows],
        deadline: Deadline,
        workers: WorkerPool,
    ) -> None:
        listed = [leaf.weather.scenarios() for leaf in program.leaves]
        first = np.cumsum([0, *(len(chances) for chances, _ in listed)])
        parts = [
            (program.leaves[leaf].probability * listed[leaf][0][rows], listed[leaf][1][rows])
            for leaf, rows in bundles
        ]
        members = PaddedScenarios.of(parts)
        scenarios = members.numbered([first[leaf] + rows for leaf, rows in bundles])
        self._place = DualScope(program, scenarios, np.array([leaf for leaf, _ in bundles]))
        # Cheap options come first, so that the kernel can pass over the dear ones.
        sweep_order = in_sweep_order(program)
        turn = np.argsort(sweep_order)[program.first_stage.pool_of]
        self._order = np.lexsort((program.first_stage.costs, turn))
        self._costs, self._position = program.first_stage.costs, np.argsort(self._order)
        count, flights = len(bundles), len(program.flights)
        sizes = np.tile(np.bincount(turn, minlength=flights), count)
        choice_sets = ChoiceSets(
            first_option=np.append(0, np.cumsum(sizes)),
            node=np.repeat(np.arange(count), flights),
            parent=np.full(count * flights, -1),
            group=np.tile(program.first_stage.group_of[self._order], count),
            first_member=members.first[:-1],
            stop_member=members.first[1:],
            chance=np.array([chances.sum() for chances, _ in parts]),
        )
        sweeps = Sweeps(program.groups.trajectories, choice_sets, members, workers, deadline)
        options = len(self._costs) * np.arange(count)[:, None] + self._position
        linking = option_rows(program.first_stage.rows, options, choice_sets.chance, choice_sets)
        self._dual = SmoothedDual(sweeps, np.zeros(len(choice_sets.group)), linking)
        self._centre: Floats | None = None
        self._bounds = 0

    @property
    def prices(self) -> DualPrices:
        return DualPrices.of(self._dual, self._place)

    @property
    def smoothing_error(self) -> float:
        return self._dual.smoothing_error

    def hedge(
        self, weights: Floats, xbar: Floats, rho: float | Floats, tau: float, relaxation: float
    ) -> Floats:
        """Return each bundle's shares, with its weights and the proximal term.

        Args:
            weights: The weights, with a row for each bundle and a column for each choice.
            xbar: The mean of the bundles' last shares, in the same form.
            rho: One penalty, or one for each bundle and choice. At first it is 0.
            tau: The width of the smoothing.
            relaxation: The proximal term's centre moves this many times as far as to x̄.
        """
        dual, centre, proximal = self._dual, self._as_options(xbar), bool(np.any(rho))
        if proximal and self._centre is not None:
            centre = self._centre + relaxation * (centre - self._centre)
        self._centre = centre if proximal else None
        dual.costs, dual.tau = self._as_options(self._costs + weights), tau
        rho = self._as_options(rho) if isinstance(rho, np.ndarray) else rho or 2 * tau
        dual.ascend(centre, rho, _STEPS)
        return np.ascontiguousarray(dual.shares.reshape(xbar.shape)[:, self._position])

    def solve_alone(self, accuracy: float) -> float:
        """Solve the bundles without weights to about this accuracy, and return the last tau."""
        self._dual.costs = np.tile(self._costs[self._order], len(self._place.leaves))
        self._dual.maximise(accuracy)
        return self._dual.tau

    def marginal_costs(self, prices: DualPrices) -> Floats:
        """Go on from these prices, and return what each choice costs each bundle at them."""
        dual, self._centre = self._dual, None
        prices.load_into(dual, self._place)
        dual.costs = np.tile(self._costs[self._order], len(self._place.leaves))
        marginal = dual.costs_with_rows() + dual.recourse_costs()
        return np.asarray(marginal.reshape(len(self._place.leaves), -1)[:, self._position])

    def bound(self, weights: Floats, start: DualPrices | None = None) -> float:
        """These bundles' part of the Lagrangian bound, from a start or at their own prices."""
        dual = self._dual
        dual.costs = self._as_options(self._costs + weights)
        if start is None:
            return dual.bound()
        start.load_into(dual, self._place)
        bound = dual.bound()
        # The hub's prices are nearly the best for these weights too, so steps gain little.
        self._bounds += 1
        if self._bounds % _BOUNDS_TO_AN_ASCENT:
            return bound
        dual.ascend(dual.shares, dual.tau / 2, _BOUNDING_STEPS)
        return max(bound, dual.bound())

    def _as_options(self, rows: Floats) -> Floats:
        return rows[:, self._order].ravel()


class BoundAtPrices(NamedTuple):
    """A proved lower bound, and the prices that prove it."""

    bound: float
    prices: DualPrices


class JointAscent:
    """Climbs on its own as far as the gap needs, and after that from the hub's prices."""

    def __init__(self, run: Run, workers: WorkerPool) -> None:
        self._dual = CapacityDual(run.program, run.deadline, workers)
        self._place = DualScope.whole(self._dual)
        self._climb = self._dual.climb(target_smoothing_error(run.options.gap))
        self._best = -math.inf

    def climb(self) -> BoundAtPrices | None:
        """Climb at the next width of smoothing, or return None if there is no such width."""
        bound = next(self._climb, None)
        return None if bound is None else self._reached(bound)

    def climb_from(self, prices: DualPrices) -> BoundAtPrices | None:
        """Take over these prices if they give a higher bound, and climb a little from there."""
        dual = self._dual
        prices.load_into(dual, self._place)
        if (bound := dual.bound()) <= self._best:
            return None
        found = self._reached(bound)
        dual.ascend(dual.shares, dual.tau / 2)
        return self._reached(higher) if (higher := dual.bound()) > bound else found

    def _reached(self, bound: float) -> BoundAtPrices:
        self._best = max(self._best, bound)
        return BoundAtPrices(bound, DualPrices.of(self._dual, self._place))
