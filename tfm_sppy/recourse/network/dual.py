"""The Lagrangian dual of the capacities, which has a price for each cell in each scenario.

At any prices the flights decide alone. Their least cost, less what the capacity is worth, is then a
proved lower bound, and at the best prices it is the linear relaxation's. No solver is involved.

Linking rows A x <= b in the capacity dual, where each has a price of its own.

A price adds its row's coefficients to the options' costs, and takes the row's right-hand side off
the bound. The kernel needs no other change.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.network.dynamic_program import Trajectories
from tfm_sppy.recourse.network.lbfgs import descend
from tfm_sppy.recourse.network.sweeps import ChoiceSets, Objective, Sweeps, Swept


class OptionRows(NamedTuple):
    """Some linking rows, stated over the menus' options. Each leaf or bundle has its own copy.

    Attributes:
        matrix: A sparse matrix with a column for each of `options`.
        transposed: The same matrix, with a row for each of `options`.
        sizes: The same matrix, without its signs.
        upper: Each row's right-hand side.
        weight: The probability of each row's leaf or bundle.
        options: The options that are in some row.
        chance: The probability of each of those options' nodes.
        paths: A column for each of those options: itself and the options of waiting that lead to
            it, padded with -1.
    """

    matrix: Any
    transposed: Any
    sizes: Any
    upper: Floats
    weight: Floats
    options: Ints
    chance: Floats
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
        choice_set_of = np.repeat(
            np.arange(len(choice_sets.node)), np.diff(choice_sets.first_option)
        )
        above, paths = np.append(choice_sets.parent[choice_set_of], -1), [options]
        while (above[paths[-1]] >= 0).any():
            paths.append(above[paths[-1]])
        matrix = csr_array((value, (row, option)), shape=(len(upper), len(options)))
        chance = choice_sets.chance[choice_sets.node[choice_set_of]]
        return cls(matrix, None, None, upper, weight, options, chance, np.array(paths)).at(
            slice(None)
        )

    def at(self, rows: Ints | slice) -> "OptionRows":
        """Keep only these rows, and the options that are in them."""
        matrix = self.matrix[rows]
        used = np.zeros(len(self.options), bool)
        used[matrix.indices] = True
        stored = matrix.data, (np.cumsum(used) - 1)[matrix.indices], matrix.indptr
        matrix = type(matrix)(stored, shape=(matrix.shape[0], int(used.sum())))
        by_option = self.options[used], self.chance[used], self.paths[:, used]
        return OptionRows(
            matrix, matrix.T, abs(matrix), self.upper[rows], self.weight[rows], *by_option
        )

    def extra_costs(self, prices: Floats) -> Floats:
        """Return what the rows' prices add to the cost of each of `options`, given its node."""
        return np.asarray(self.transposed @ (self.weight * prices) / self.chance)

    def amounts(self, shares_on_paths: Floats) -> Floats:
        """Return how much is taken of each of `options`, given the share of each of `paths`."""
        return np.asarray(shares_on_paths.prod(axis=0, where=self.paths >= 0))

    def worth_pricing(self, prices: Floats, amounts: Floats, tolerance: float) -> Ints:
        """Return the rows that are priced or broken, and the tight rows that share their options.

        A price on one row mostly pushes a flight into the next, so that one must be ready too.
        """
        excess = self.matrix @ amounts - self.upper
        active = (prices > 0) | (excess > tolerance)
        touched = np.zeros(len(self.options))
        touched[self.matrix[np.flatnonzero(active)].indices] = 1
        return np.flatnonzero(active | ((excess > -0.5) & (self.sizes @ touched > 0)))

    def curvature(self, amounts: Floats) -> Floats:
        """Estimate how fast each row's left side falls with its price, times rho."""
        split = self.matrix.power(2) @ (amounts * (1 - amounts))
        # Where no flight is split, the first to move will mostly have a small coefficient.
        inverse_squares = self.matrix.power(-2.0).sum(axis=1).clip(1e-300)
        return np.asarray(split + np.diff(self.matrix.indptr).clip(1) / inverse_squares / 2)


_ROUNDING = 1e-13


@dataclass(frozen=True)
class AscentParams:
    """Settings of the ascent of the smoothed dual.

    Attributes:
        steps: The L-BFGS steps in one round. Longer rounds keep more of the curvature, but are
            slower to notice a cell that has come to need a price.
        most_rounds: The rounds at one width of smoothing.
        settled: A round that gains less than this share of the smoothing's own error is the last
            at its width. A smaller share gives a slightly higher bound in more steps.
        overfull: A cell may get a price once its load is this far past its capacity.
        rounds_between_surveys: Most rounds see only the watched cells. A survey of all the cells
            costs about four steps, and comes at least this often.
        few_overflows: A survey that finds more expected flights than this over the capacities of
            cells that were not watched is followed by another.
        row_step: How long the steps of the rows' prices are, beside those of the cells'.
        negligible: A round ends at a failed step that promised less than this many times tau.
    """

    steps: int = 20
    most_rounds: int = 8
    settled: float = 0.05
    overfull: float = 1e-3
    rounds_between_surveys: int = 3
    few_overflows: float = 2.0
    row_step: float = 0.6
    negligible: float = 1e-4


def initial_tau(trajectories: Trajectories) -> float:
    """Return a width at which a price can reach the dearest cost in a few dozen steps."""
    return float(trajectories.cost.max(initial=0)) / 30 or 1.0


class SmoothedDual:
    """The prices, and the flights' shares in their options at those prices.

    Attributes:
        sweeps: The kernel.
        costs: Each option's own cost. An infinite cost closes an option.
        prices: The cells' prices, by cell and then scenario.
        rows: The linking rows, if there are any.
        row_prices: Their prices.
        shares: Each option's share of its menu, after the latest ascent.
        tau: The width over which the minima are smoothed.
        stopped: Whether the deadline has passed, as all the workers agree.
    """

    def __init__(
        self,
        sweeps: Sweeps,
        costs: Floats,
        rows: OptionRows | None = None,
        params: AscentParams | None = None,
    ) -> None:
        self.sweeps, self.costs, self._params = sweeps, costs, params or AscentParams()
        self.rows, self.row_prices = rows, np.zeros(len(rows.upper) if rows else 0)
        self._capacity = sweeps.members.capacities.T.astype(float, order="C").ravel()
        self._width = len(sweeps.members.probabilities)
        self._weight = np.tile(sweeps.members.probabilities, len(self._capacity) // self._width)
        self.prices = np.zeros(len(self._capacity))
        self.shares = np.zeros(len(costs))
        self.tau = initial_tau(sweeps.trajectories)
        self.stopped = False
        self._step_size = 1.0
        self._watched = np.zeros(0, np.int64)
        self._rounds_to_survey = 0

    @property
    def smoothing_error(self) -> float:
        """About how far smoothing keeps the bound under the relaxation's."""
        return self.tau * max(float(self._weight[self.prices > 0].sum()), 1)

    def prices_by_leaf(self) -> list[Floats]:
        """Return a table for each leaf, with a row of prices for each of its scenarios."""
        members = self.sweeps.members
        rows = self.prices.reshape(-1, self._width).T[members.real]
        return np.split(rows, np.searchsorted(members.real, members.first[1:-1]))

    def bound(self) -> float:
        """Return a proved lower bound at any prices, or minus infinity if time ran out."""
        self._watch_priced_cells()
        objective = Objective(self.costs_with_rows(), self.shares, 0.0)
        least, priced = self._sweep(objective, 0.0, self._watched[:0]).least, self._watched
        worth = size = float((self._weight[priced] * self.prices[priced]) @ self._capacity[priced])
        if self.rows:
            weighted = self.rows.weight * self.row_prices
            worth += float(weighted @ self.rows.upper)
            size += float(weighted @ (np.abs(self.rows.upper) + self.rows.sizes.sum(axis=1)))
        return least - worth - _ROUNDING * (abs(least) + size)

    def recourse_costs(self) -> Floats:
        """Return each option's smoothed cost of holding, diverting and the cells that it takes."""
        self._watch_priced_cells()
        return self.sweeps.recourse_costs(self.prices, self.tau)

    def maximise(self, accuracy: float) -> float:
        """Return a bound that is within about `accuracy` of the best."""
        return max(self.climb(accuracy))

    def climb(self, accuracy: float) -> Iterator[float]:
        """Halve tau until it costs less than `accuracy`, and yield the bound at each width."""
        params, best, earlier = self._params, -math.inf, None
        costs = np.concatenate([self.costs, self.sweeps.trajectories.cost])
        least_cost = float(costs.min(where=costs > 0, initial=math.inf))
        while True:
            for _ in range(params.most_rounds):
                if self.ascend(self.shares, self.tau / 2) < params.settled * self.smoothing_error:
                    break
            best = max(best, bound := self.bound())
            yield bound
            if self.smoothing_error <= accuracy * max(best, least_cost) or self.stopped:
                return
            # The best prices are piecewise linear in tau, so the last move foretells the next.
            earlier, latest = self.prices.copy(), earlier
            if latest is not None:
                self.prices = (1.5 * earlier - 0.5 * latest).clip(0) * (earlier > 0)
            self.tau /= 2

    def ascend(self, centre: Floats, rho: float | Floats, steps: int | None = None) -> float:
        """Raise the smoothed dual, with the shares pulled towards `centre`, and return the gain.

        Only the prices that are positive, or on overfull cells or broken rows, can move.
        """
        objective = Objective(self.costs_with_rows(), centre, float(np.mean(rho)))
        if isinstance(rho, np.ndarray):
            objective = objective._replace(rhos=rho)
        if self._rounds_to_survey <= 0 or self._prices_unwatched_cells():
            self._survey(objective)
        self._rounds_to_survey -= 1
        self.sweeps.widen()
        first = self._sweep(objective, self.tau, self._watched)
        if first.least == -math.inf:
            return 0.0
        free = self._may_move(self._watched, first.load)
        cells = self._watched[free]
        weight, capacity = self._weight[cells], self._capacity[cells]
        # This evens out the curvature, which grows with a cell's probability and its flights.
        scale, upper = np.sqrt(self.tau / (weight * capacity.clip(1))), capacity
        numbers, rows = self._working_rows()
        self.sweeps.narrow(rows and rows.options)
        if rows:
            curvature = rows.weight * rows.curvature(self._amounts(rows)) / objective.rho
            scale = np.append(scale, np.sqrt(self._params.row_step / curvature))
            weight, upper = np.append(weight, rows.weight), np.append(upper, rows.upper)
        worth, slope = weight * upper, weight * scale

        def loss_of(least: float, load: Floats) -> tuple[float, Floats]:
            # The kernel sees the cells' prices in single precision, and so must the capacity.
            prices: Any = self.prices[cells].astype(np.float32)
            if rows:
                prices = np.append(prices, self.row_prices[numbers])
                load = np.append(load, rows.matrix @ self._amounts(rows))
            return float(worth @ prices) - least, slope * (upper - load)

        def loss(point: Floats) -> tuple[float, Floats]:
            prices = point * scale
            self.prices[cells], self.row_prices[numbers] = (
                prices[: len(cells)],
                prices[len(cells) :],
            )
            if rows:
                extra = rows.extra_costs(self.row_prices[numbers])
                objective.cost[rows.options] = self.costs[rows.options] + extra
            return loss_of(*self._sweep(objective, self.tau, cells)[:2])

        def more(taken: int) -> bool:
            return taken < (steps or self._params.steps) and not self.stopped

        start = np.append(self.prices[cells], self.row_prices[numbers]) / scale
        at_start = loss_of(first.least, first.load[free])
        negligible = self._params.negligible * self.tau
        _, gain, self._step_size = descend(loss, start, at_start, self._step_size, more, negligible)
        self.shares = self.sweeps.shares()
        return gain

    def costs_with_rows(self) -> Floats:
        """Return each option's cost, with what the rows' prices add to it."""
        if not self.rows:
            return self.costs
        costs = self.costs.copy()
        costs[self.rows.options] += self.rows.extra_costs(self.row_prices)
        return costs

    def _working_rows(self) -> tuple[Ints, OptionRows | None]:
        """Pick the rows whose prices may move, by the shares of the latest sweep."""
        if not self.rows:
            return np.zeros(0, np.int64), None
        amounts, tolerance = self._amounts(self.rows), self._params.overfull
        numbers = self.rows.worth_pricing(self.row_prices, amounts, tolerance)
        return numbers, self.rows.at(numbers)

    def _amounts(self, rows: OptionRows) -> Floats:
        return rows.amounts(self.sweeps.shares(rows.paths))

    def survey_next(self) -> None:
        """Have the next ascent look at every cell, since the flights have moved far."""
        self._rounds_to_survey = 0

    def _survey(self, objective: Objective) -> None:
        """Work out every cell's load, and watch the cells that are priced or overfull."""
        self.sweeps.watch(None)
        load = self._sweep(objective, self.tau, None).load
        overflow = (load - self._capacity).clip(0) * self._weight
        overflow[self._watched] = 0
        surprised = overflow.sum() > self._params.few_overflows
        self._rounds_to_survey = 1 if surprised else self._params.rounds_between_surveys
        self._watch(np.flatnonzero(self._may_move(slice(None), load)))

    def _watch_priced_cells(self) -> None:
        if self._prices_unwatched_cells():
            self._watch(np.flatnonzero(self.prices > 0))
            self._rounds_to_survey = 0
        self.sweeps.widen()

    def _watch(self, entries: Ints) -> None:
        """Watch every scenario of the cells that these entries of the table belong to."""
        cells = np.unique(entries // self._width)
        self.sweeps.watch(cells)
        self._watched = (cells[:, None] * self._width + np.arange(self._width)).ravel()

    def _may_move(self, entries: Ints | slice, load: Floats) -> np.ndarray:
        overfull = load > self._capacity[entries] + self._params.overfull
        return np.asarray(((self.prices[entries] > 0) | overfull) & (self._weight[entries] > 0))

    def _prices_unwatched_cells(self) -> bool:
        priced = self.prices > 0
        return bool(np.count_nonzero(priced) > np.count_nonzero(priced[self._watched]))

    def _sweep(self, objective: Objective, tau: float, entries: Ints | None) -> Swept:
        swept = self.sweeps.run(objective, self.prices, tau, entries)
        self.stopped = swept.stopped
        return swept
