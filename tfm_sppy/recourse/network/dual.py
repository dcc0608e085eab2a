"""The Lagrangian dual of a network's capacities, and its maximisation.

Give each cell k in each scenario s a price m_ks >= 0, and each linking row of A x <= b a price
l >= 0. The flights then decide independently of each other, and the dual function is

    L(m, l) = sum over flights of (the flight's least expected cost at the prices)
              - sum_s p_s sum_k m_ks K_ks - l b,

where p_s is a scenario's probability and K_ks a capacity. A row's price just adds the row's
coefficients to the options' costs, so the kernel knows nothing of the rows. By weak duality, L is a
lower bound at any prices, and its maximum is the value of the linear relaxation. `bound` evaluates
L in double precision and without smoothing, so the bound holds however the prices were found. No
solver is involved.

L is concave but piecewise linear, so the ascent works on a smooth approximation. The minima over
holding patterns are smoothed with a parameter tau, and a proximal term with weight rho pulls each
flight's shares towards a centre. The gradient is then p_s (load_ks - K_ks) for a cell, and A x - b
for a row. The ascent has three levels:

1. `ascend` is one *round*, which takes some steps of projected L-BFGS.
2. `climb` repeats rounds, and moves the centre to the latest shares each time, as the proximal
   point method does.
3. When a round gains little, `climb` halves tau, until the smoothing error is small enough.

Few cells ever need a price. So most sweeps see only an *active set* of cells, those that were
priced or overfull at the last sweep over all of them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.network.dynamic_program import Trajectories
from tfm_sppy.recourse.network.lbfgs import descend
from tfm_sppy.recourse.network.sweeps import ChoiceSets, Objective, SweepResult, Sweeps

_ROUNDING = 1e-13
"""A bound is lowered by this share of the size of its terms, to allow for rounding errors."""


@dataclass(frozen=True)
class AscentParams:
    """Settings of the ascent of the smoothed dual.

    Attributes:
        tau_divisor: The first tau is the highest cost of recourse divided by this, so that a price
            can reach that cost in about this many steps. A larger divisor starts with less
            smoothing error, but with prices that move more slowly.
        steps: The L-BFGS steps in one round. Longer rounds keep more of the curvature, but are
            slower to notice a cell that has come to need a price.
        max_rounds: The most rounds at one value of tau.
        least_gain: A round that gains less than this share of the smoothing error is the last at
            its tau. A smaller share gives a slightly higher bound in more steps.
        violation: A cell or a row may get a price once it is exceeded by more than this. A larger
            value keeps the active set smaller.
        rounds_between_full_sweeps: A sweep over all the cells renews the active set, and costs
            about four steps. It comes at least this often.
        max_missed_overflow: If a full sweep finds more expected flights than this over the
            capacities of inactive cells, the next round begins with another.
        row_step: How long the steps of the rows' prices are, compared with those of the cells'.
        negligible_gain: A round ends at a failed step that promised to gain less than this many
            times tau. A smaller value spends more sweeps on rounding errors.
    """

    tau_divisor: float = 30
    steps: int = 20
    max_rounds: int = 8
    least_gain: float = 0.05
    violation: float = 1e-3
    rounds_between_full_sweeps: int = 3
    max_missed_overflow: float = 2.0
    row_step: float = 0.6
    negligible_gain: float = 1e-4


class OptionRows(NamedTuple):
    """Some linking rows A x <= b, stated over the options. Each leaf or bundle has its own copy.

    Attributes:
        matrix: The sparse matrix A, with a column for each of `options`.
        transposed: The transpose of A.
        magnitudes: The absolute values of A.
        upper: The right-hand sides b.
        weight: The probability of each row's leaf or bundle.
        options: The options that are in some row.
        node_probability: The probability of each of those options' nodes.
        paths: A column for each of those options, which holds the option itself and then the
            options of waiting that lead to it. It is padded with -1.
    """

    matrix: Any
    transposed: Any
    magnitudes: Any
    upper: Floats
    weight: Floats
    options: Ints
    node_probability: Floats
    paths: Ints

    @classmethod
    def of(
        cls,
        entries: tuple[Ints, Ints, Floats],
        upper: Floats,
        weight: Floats,
        choice_sets: ChoiceSets,
    ) -> "OptionRows":
        """Make the rows from each entry's row, option and value."""
        # Importing this takes as long as a small solve, and most instances have no rows.
        from scipy.sparse import csr_array

        row, option, value = entries
        options = np.arange(len(choice_sets.group))
        sizes = np.diff(choice_sets.first_option)
        # The extra last entry makes -1 its own parent, which pads the shorter paths.
        parent = np.append(np.repeat(choice_sets.parent, sizes), -1)
        paths = [options]
        while (parent[paths[-1]] >= 0).any():
            paths.append(parent[paths[-1]])
        matrix = csr_array((value, (row, option)), shape=(len(upper), len(options)))
        probability = np.repeat(choice_sets.probability[choice_sets.node], sizes)
        over_all = cls(matrix, None, None, upper, weight, options, probability, np.array(paths))
        return over_all.select(slice(None))

    def select(self, rows: Ints | slice) -> "OptionRows":
        """Return only these rows, over only the options that are in them."""
        matrix = self.matrix[rows]
        used = np.zeros(len(self.options), bool)
        used[matrix.indices] = True
        renumbered = matrix.data, (np.cumsum(used) - 1)[matrix.indices], matrix.indptr
        matrix = type(matrix)(renumbered, shape=(matrix.shape[0], int(used.sum())))
        return OptionRows(
            matrix=matrix,
            transposed=matrix.T,
            magnitudes=abs(matrix),
            upper=self.upper[rows],
            weight=self.weight[rows],
            options=self.options[used],
            node_probability=self.node_probability[used],
            paths=self.paths[:, used],
        )

    def extra_costs(self, prices: Floats) -> Floats:
        """Return what the rows' prices add to the cost of each of `options`, given its node."""
        return np.asarray(self.transposed @ (self.weight * prices) / self.node_probability)

    def amounts(self, shares_on_paths: Floats) -> Floats:
        """Return x, the amount taken of each of `options`, given the share of each of `paths`."""
        return np.asarray(shares_on_paths.prod(axis=0, where=self.paths >= 0))

    def worth_pricing(self, prices: Floats, amounts: Floats, tolerance: float) -> Ints:
        """Return the rows that are priced or violated, and tight rows that share their options."""
        excess = self.matrix @ amounts - self.upper
        active = (prices > 0) | (excess > tolerance)
        # A price on one row mostly pushes a flight into the next, so that one must be ready too.
        in_active_row = np.zeros(len(self.options))
        in_active_row[self.matrix[np.flatnonzero(active)].indices] = 1
        tight = excess > -0.5
        return np.flatnonzero(active | (tight & (self.magnitudes @ in_active_row > 0)))

    def curvature(self, amounts: Floats) -> Floats:
        """Estimate how fast each row's left side falls with its price, times rho."""
        of_fractions = self.matrix.power(2) @ (amounts * (1 - amounts))
        # Where no flight is fractional, the first to move will mostly have a small coefficient.
        # So half of the harmonic mean of the squared coefficients is added.
        inverse_squares = self.matrix.power(-2.0).sum(axis=1).clip(1e-300)
        return np.asarray(of_fractions + np.diff(self.matrix.indptr).clip(1) / inverse_squares / 2)


def initial_tau(trajectories: Trajectories, params: AscentParams | None = None) -> float:
    """Return the smoothing parameter with which an ascent from zero prices begins."""
    highest_cost = float(trajectories.cost.max(initial=0))
    return highest_cost / (params or AscentParams()).tau_divisor or 1.0


class SmoothedDual:
    """The dual's current prices, and the flights' shares in their options at those prices.

    An *entry* is a position in `prices`, that is, one cell in one scenario.

    Attributes:
        sweeps: What solves the flights' subproblems.
        costs: Each option's own cost. An infinite cost closes an option.
        prices: The cells' prices in a flat table, by cell and then scenario.
        rows: The linking rows, if there are any.
        row_prices: The rows' prices.
        shares: Each option's share of its choice set, after the latest round.
        tau: The smoothing parameter.
        stopped: Whether the deadline has passed, as all the workers agree.
    """

    def __init__(
        self,
        sweeps: Sweeps,
        costs: Floats,
        rows: OptionRows | None = None,
        params: AscentParams | None = None,
    ) -> None:
        self._params = params or AscentParams()
        scenarios = sweeps.scenarios
        self._scenario_count = len(scenarios.probabilities)
        # The capacities and the probabilities are laid out as the prices are.
        self._capacity = scenarios.capacities.T.astype(float, order="C").ravel()
        self._probability = np.tile(scenarios.probabilities, scenarios.capacities.shape[1])
        self.sweeps = sweeps
        self.costs = costs
        self.prices = np.zeros(len(self._capacity))
        self.rows = rows
        self.row_prices = np.zeros(len(rows.upper) if rows else 0)
        self.shares = np.zeros(len(costs))
        self.tau = initial_tau(sweeps.trajectories, self._params)
        self.stopped = False
        self._step_size = 1.0
        self._active_entries = np.zeros(0, np.int64)
        self._rounds_to_full_sweep = 0

    def bound(self) -> float:
        """Return L at the current prices, a proved lower bound, or -inf if time ran out."""
        self._activate_priced_cells()
        active = self._active_entries
        objective = Objective(self.costs_with_rows(), self.shares, rho=0.0)
        least_cost = self._sweep(objective, tau=0.0, entries=active[:0]).least_cost
        expected_prices = self._probability[active] * self.prices[active]
        constant = magnitude = float(expected_prices @ self._capacity[active])
        if self.rows:
            weighted = self.rows.weight * self.row_prices
            constant += float(weighted @ self.rows.upper)
            row_magnitudes = np.abs(self.rows.upper) + self.rows.magnitudes.sum(axis=1)
            magnitude += float(weighted @ row_magnitudes)
        return least_cost - constant - _ROUNDING * (abs(least_cost) + magnitude)

    def maximise(self, accuracy: float) -> float:
        """Return a bound that is below the best by no more than about this share of it."""
        return max(self.climb(accuracy))

    def climb(self, accuracy: float) -> Iterator[float]:
        """Ascend, and halve tau until the smoothing error is at most `accuracy` times the bound.

        Yields:
            The bound at each value of tau.
        """
        params = self._params
        costs = np.concatenate([self.costs, self.sweeps.trajectories.cost])
        # The error is measured against this where the bound is near zero.
        least_positive_cost = float(costs.min(where=costs > 0, initial=math.inf))
        best = -math.inf
        previous_prices = None
        while True:
            for _ in range(params.max_rounds):
                gain = self.ascend(self.shares, rho=self.tau / 2)
                if gain < params.least_gain * self.smoothing_error:
                    break
            bound = self.bound()
            best = max(best, bound)
            yield bound
            if self.smoothing_error <= accuracy * max(best, least_positive_cost) or self.stopped:
                return
            # The best prices are piecewise linear in tau, so the next are found by extrapolation.
            prices = self.prices.copy()
            if previous_prices is not None:
                self.prices = (1.5 * prices - 0.5 * previous_prices).clip(0) * (prices > 0)
            previous_prices = prices
            self.tau /= 2

    def ascend(self, centre: Floats, rho: float | Floats, steps: int | None = None) -> float:
        """Take one round of steps on the smoothed dual, and update the prices and the shares.

        Only the prices that are positive, on overfull cells, or on rows that are violated or tight
        can move.

        Args:
            centre: The shares towards which the proximal term pulls.
            rho: The positive weight of the proximal term, or one for each option.
            steps: The most L-BFGS steps, in place of `AscentParams.steps`.

        Returns:
            How far the smoothed dual rose.
        """
        objective = Objective(self.costs_with_rows(), centre, float(np.mean(rho)))
        if isinstance(rho, np.ndarray):
            objective = objective._replace(rhos=rho)
        if self._rounds_to_full_sweep <= 0 or self._has_inactive_prices():
            self._renew_active_set(objective)
        self._rounds_to_full_sweep -= 1
        self.sweeps.include_all_flights()
        first_sweep = self._sweep(objective, self.tau, self._active_entries)
        if first_sweep.least_cost == -math.inf:
            return 0.0
        may_move = self._may_move(self._active_entries, first_sweep.load)
        gain = self._run_lbfgs(
            objective,
            self._active_entries[may_move],
            first_sweep._replace(load=first_sweep.load[may_move]),
            steps or self._params.steps,
        )
        self.shares = self.sweeps.shares()
        return gain

    @property
    def smoothing_error(self) -> float:
        """An estimate of how far smoothing keeps the bound below the linear relaxation's value.

        It is tau times the expected number of cells that have a price, and at least tau.
        """
        return self.tau * max(float(self._probability[self.prices > 0].sum()), 1)

    def prices_by_leaf(self) -> list[Floats]:
        """Return a table for each leaf, with a row of prices for each of its scenarios."""
        scenarios = self.sweeps.scenarios
        by_scenario = self.prices.reshape(-1, self._scenario_count).T[scenarios.real]
        return np.split(by_scenario, np.searchsorted(scenarios.real, scenarios.first[1:-1]))

    def costs_with_rows(self) -> Floats:
        """Return each option's cost, with what the rows' prices add to it."""
        if not self.rows:
            return self.costs
        costs = self.costs.copy()
        costs[self.rows.options] += self.rows.extra_costs(self.row_prices)
        return costs

    def recourse_costs(self) -> Floats:
        """Return each option's smoothed cost of holding, diverting and the cells that it takes."""
        self._activate_priced_cells()
        return self.sweeps.recourse_costs(self.prices, self.tau)

    def renew_active_set_next(self) -> None:
        """Make the next round renew the active set. Call this when the flights have moved far."""
        self._rounds_to_full_sweep = 0

    def _run_lbfgs(
        self, objective: Objective, entries: Ints, first_sweep: SweepResult, steps: int
    ) -> float:
        """Minimise the *loss*, which is minus the smoothed dual, over some of the prices.

        The variables are the prices of `entries` and then those of the rows that are worth pricing.
        Each is divided by a scale, so that the loss has about the same curvature in all of them.

        Args:
            objective: The options' costs, which are kept in step with the rows' prices.
            entries: The entries whose prices may move.
            first_sweep: The sweep at the current prices, with the loads of `entries`.
            steps: The most steps.

        Returns:
            How far the loss fell.
        """
        row_numbers, rows = self._rows_worth_pricing()
        self.sweeps.skip_unaffected_flights(keeping=rows.options if rows else None)
        weight, upper = self._probability[entries], self._capacity[entries]
        # A cell's curvature grows with its probability and its flights, and falls with tau.
        scale = np.sqrt(self.tau / (weight * upper.clip(1)))
        if rows:
            curvature = rows.weight * rows.curvature(self._amounts(rows)) / objective.rho
            scale = np.append(scale, np.sqrt(self._params.row_step / curvature))
            weight = np.append(weight, rows.weight)
            upper = np.append(upper, rows.upper)
        weighted_upper = weight * upper
        gradient_scale = weight * scale

        def loss_after(sweep: SweepResult) -> tuple[float, Floats]:
            # The kernel sees the cells' prices in single precision, and so must the other term.
            prices: Any = self.prices[entries].astype(np.float32)
            load = sweep.load
            if rows:
                prices = np.append(prices, self.row_prices[row_numbers])
                load = np.append(load, rows.matrix @ self._amounts(rows))
            loss = float(weighted_upper @ prices) - sweep.least_cost
            return loss, gradient_scale * (upper - load)

        def loss_at(point: Floats) -> tuple[float, Floats]:
            prices = point * scale
            self.prices[entries] = prices[: len(entries)]
            self.row_prices[row_numbers] = prices[len(entries) :]
            if rows:
                extra_costs = rows.extra_costs(self.row_prices[row_numbers])
                objective.cost[rows.options] = self.costs[rows.options] + extra_costs
            return loss_after(self._sweep(objective, self.tau, entries))

        descent = descend(
            loss_at,
            point=np.append(self.prices[entries], self.row_prices[row_numbers]) / scale,
            at_point=loss_after(first_sweep),
            step_size=self._step_size,
            should_continue=lambda steps_taken: steps_taken < steps and not self.stopped,
            negligible_gain=self._params.negligible_gain * self.tau,
        )
        self._step_size = descent.step_size
        return descent.gain

    def _rows_worth_pricing(self) -> tuple[Ints, OptionRows | None]:
        """Return the numbers of the rows whose prices may move, and those rows themselves."""
        if not self.rows:
            return np.zeros(0, np.int64), None
        amounts = self._amounts(self.rows)
        numbers = self.rows.worth_pricing(self.row_prices, amounts, self._params.violation)
        return numbers, self.rows.select(numbers)

    def _amounts(self, rows: OptionRows) -> Floats:
        """Return the amount taken of each of the rows' options in the latest sweep."""
        return rows.amounts(self.sweeps.shares(rows.paths))

    def _may_move(self, entries: Ints | slice, load: Floats) -> np.ndarray:
        """Mark which of these entries are priced or overfull, in a scenario that can happen."""
        overfull = load > self._capacity[entries] + self._params.violation
        priced = self.prices[entries] > 0
        return np.asarray((priced | overfull) & (self._probability[entries] > 0))

    def _renew_active_set(self, objective: Objective) -> None:
        """Sweep over all the cells, and make active just those that are priced or overfull."""
        params = self._params
        self.sweeps.set_active_cells(None)
        load = self._sweep(objective, self.tau, None).load
        missed_overflow = (load - self._capacity).clip(0) * self._probability
        missed_overflow[self._active_entries] = 0
        was_stale = missed_overflow.sum() > params.max_missed_overflow
        self._rounds_to_full_sweep = 1 if was_stale else params.rounds_between_full_sweeps
        self._set_active(np.flatnonzero(self._may_move(slice(None), load)))

    def _activate_priced_cells(self) -> None:
        """Make sure that the next sweep sees every price and every flight."""
        if self._has_inactive_prices():
            self._set_active(np.flatnonzero(self.prices > 0))
            self._rounds_to_full_sweep = 0
        self.sweeps.include_all_flights()

    def _set_active(self, entries: Ints) -> None:
        """Make the active set the cells that these entries belong to, in every scenario."""
        stride = self._scenario_count
        cells = np.unique(entries // stride)
        self.sweeps.set_active_cells(cells)
        self._active_entries = (cells[:, None] * stride + np.arange(stride)).ravel()

    def _has_inactive_prices(self) -> bool:
        """Say whether a cell outside the active set has a price, as when a caller has set them."""
        priced = self.prices > 0
        return bool(np.count_nonzero(priced) > np.count_nonzero(priced[self._active_entries]))

    def _sweep(self, objective: Objective, tau: float, entries: Ints | None) -> SweepResult:
        sweep = self.sweeps.run(objective, self.prices, tau, entries)
        self.stopped = sweep.stopped
        return sweep
