"""The Lagrangian dual of the capacities, which has a price for each cell in each scenario.

At any prices the flights decide alone. Their least cost, less what the capacity is worth, is then a
proved lower bound, and at the best prices it is the linear relaxation's. No solver is involved.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.network.quasi_newton import descend
from tfm_sppy.recourse.network.response import Objective
from tfm_sppy.recourse.network.row_prices import OptionRows
from tfm_sppy.recourse.network.sweeps import Sweeps, Swept
from tfm_sppy.recourse.network.traversal import Passages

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


def first_tau(passages: Passages) -> float:
    """Return a width at which a price can reach the dearest cost in a few dozen steps."""
    return float(passages.cost.max(initial=0)) / 30 or 1.0


class Dual:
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
        self.tau = first_tau(sweeps.passages)
        self.stopped = False
        self._step_size = 1.0
        self._watched = np.zeros(0, np.int64)
        self._rounds_to_survey = 0

    @property
    def blur(self) -> float:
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
        costs = np.concatenate([self.costs, self.sweeps.passages.cost])
        least_cost = float(costs.min(where=costs > 0, initial=math.inf))
        while True:
            for _ in range(params.most_rounds):
                if self.ascend(self.shares, self.tau / 2) < params.settled * self.blur:
                    break
            best = max(best, bound := self.bound())
            yield bound
            if self.blur <= accuracy * max(best, least_cost) or self.stopped:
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
