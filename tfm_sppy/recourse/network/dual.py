"""The Lagrangian dual of the capacities: a price for each cell in each member.

At any prices the flights decide alone, and their least cost, less what the capacity is worth, is a
proved lower bound. At the best prices it is the linear relaxation's. No solver is involved.
"""

import math

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.network.quasi_newton import descend
from tfm_sppy.recourse.network.response import Objective
from tfm_sppy.recourse.network.sweeps import Sweeps
from tfm_sppy.recourse.network.traversal import Passages
from tfm_sppy.runtime.deadline import Deadline

_OVERFULL = 1e-3
_STEPS = 20
_MOST_ROUNDS = 8
"""Of that many steps, at one tau."""
_SETTLED = 0.05
"""A round that gains less than this share of the smoothing's own error ends its tau."""
_ROUNDING = 1e-13


def first_tau(passages: Passages) -> float:
    """Wide enough for a price to reach the dearest way's cost in a few dozen steps."""
    return float(passages.cost.max(initial=0)) / 30 or 1.0


class Dual:
    """The prices, and the flights' shares in their options at those prices."""

    def __init__(self, sweeps: Sweeps, costs: Floats, deadline: Deadline) -> None:
        self.sweeps, self.costs, self.deadline = sweeps, costs, deadline
        self._capacity = sweeps.members.capacities.T.astype(float, order="C").ravel()
        self._width = len(sweeps.members.probabilities)
        self._weight = np.tile(sweeps.members.probabilities, len(self._capacity) // self._width)
        self.prices = np.zeros(len(self._capacity))
        """By cell and then member."""
        self.shares = np.zeros(len(costs))
        self.tau = first_tau(sweeps.passages)
        self.stopped = False
        """Whether the deadline has passed, as all of the crew agree."""
        self._step_size = 1.0

    @property
    def blur(self) -> float:
        """About how far smoothing keeps the bound under the relaxation's."""
        return self.tau * max(float(self._weight @ (self.prices > 0)), 1)

    def prices_by_leaf(self) -> list[Floats]:
        """Each has a row for each of the leaf's scenarios."""
        members = self.sweeps.members
        rows = self.prices.reshape(-1, self._width).T[members.real]
        return np.split(rows, np.searchsorted(members.real, members.first[1:-1]))

    def bound(self) -> float:
        """A proved lower bound, whatever the prices."""
        objective, nothing = Objective(self.costs, self.shares, 0.0), np.zeros(0, np.int64)
        self.sweeps.watch(np.flatnonzero(self.prices) // self._width)
        least, _ = self._sweep(objective, 0.0, nothing)
        worth = float((self._weight * self.prices) @ self._capacity)
        return least - worth - _ROUNDING * (abs(least) + worth)

    def maximise(self, accuracy: float) -> float:
        """Halve tau until the bound is within about `accuracy` of the best, and return that."""
        best, earlier = -math.inf, None
        costs = np.concatenate([self.costs, self.sweeps.passages.cost])
        least_cost = float(costs.min(where=costs > 0, initial=math.inf))
        while True:
            for _ in range(_MOST_ROUNDS):
                if self.ascend(self.shares, self.tau / 2, _STEPS) < _SETTLED * self.blur:
                    break
            best = max(best, self.bound())
            if self.blur <= accuracy * max(best, least_cost) or self.stopped:
                return best
            # The best prices are piecewise linear in tau, so the last move foretells the next.
            earlier, latest = self.prices.copy(), earlier
            if latest is not None:
                self.prices = (1.5 * earlier - 0.5 * latest).clip(0) * (earlier > 0)
            self.tau /= 2

    def ascend(self, centre: Floats, rho: float, steps: int) -> float:
        """Raise the smoothed dual, with the shares pulled towards `centre`. Returns the gain.

        Only the prices that are positive, or on overfull cells, can move.
        """
        objective = Objective(self.costs, centre, float(rho))
        self.sweeps.watch(None)
        _, load = self._sweep(objective, self.tau, None)
        free = ((self.prices > 0) | (load > self._capacity + _OVERFULL)) & (self._weight > 0)
        working = np.flatnonzero(free)
        self.sweeps.watch(working // self._width, narrow=True)
        weight, capacity = self._weight[working], self._capacity[working]
        # This evens out the curvature, which grows with a cell's probability and its flights.
        scale = np.sqrt(self.tau / (weight * capacity.clip(1)))
        worth, slope = weight * capacity, weight * scale

        def loss(point: Floats) -> tuple[float, Floats]:
            self.prices[working] = prices = point * scale
            least, load = self._sweep(objective, self.tau, working)
            return float(worth @ prices) - least, slope * (capacity - load)

        def more(taken: int) -> bool:
            return taken < steps and not self.stopped

        start = self.prices[working] / scale
        _, gain, self._step_size = descend(loss, start, self._step_size, more)
        self.shares = self.sweeps.shares()
        return gain

    def _sweep(
        self, objective: Objective, tau: float, entries: Ints | None
    ) -> tuple[float, Floats]:
        swept = self.sweeps.run(objective, self.prices, tau, entries, self.deadline.passed)
        self.stopped = swept.stopped
        return swept.least, swept.load
