"""The Lagrangian dual of the capacities: a price for each cell in each member.

At any prices the flights decide alone, and their least cost, less what the capacity is worth, is a
proved lower bound. At the best prices it is the linear relaxation's. No solver is involved.
"""

import math
from collections.abc import Iterator

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.menus import MenuTree
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.capacity_dual.quasi_newton import descend
from tfm_sppy.recourse.network.lanes import WIDTH
from tfm_sppy.recourse.network.response import Objective, Response, respond
from tfm_sppy.recourse.network.traversal import Market, empty_trail
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.work import add_work

_STEPS = 20
_MOST_ROUNDS = 8
"""Of that many steps, at one tau."""
_SETTLED = 0.05
"""A round that gains less than this share of the smoothing's own error ends its tau."""
_ROUNDING = 1e-13


class CapacityDual:
    """The prices, and the flights' shares in their options at those prices."""

    def __init__(self, program: Program, deadline: Deadline) -> None:
        self.program, self.deadline = program, deadline
        self._passages = program.groups.passages
        probabilities, capacities = zip(*_padded_members(program), strict=True)
        self.tree = MenuTree(program, np.cumsum([0, *map(len, probabilities)]))
        self._probability = np.concatenate(probabilities)
        self._capacity = np.concatenate(capacities).T.astype(float, order="C").ravel()
        self._cells = len(self._capacity) // len(self._probability)
        self._weight = np.tile(self._probability, self._cells)
        self._watching_all = np.arange(self._cells + 1)
        self.prices = np.zeros(len(self._capacity))
        """By cell and then member."""
        self.costs = self.tree.costs(program.costs)
        self.shares = np.zeros(len(self.costs))
        self.tau = float(self._passages.cost.max(initial=0)) / 10 or 1.0
        self._step_size = 1.0
        self._trail = empty_trail(self._passages)
        keys = len(program.nodes) * len(program.groups)
        sizes = len(self.costs), len(self.costs), keys, keys, len(self.prices)
        self._response = Response(*map(np.zeros, sizes))

    @property
    def blur(self) -> float:
        """About how far smoothing keeps the bound under the relaxation's."""
        return self.tau * max(float(self._weight @ (self.prices > 0)), 1)

    def bound(self) -> float:
        """A proved lower bound, whatever the prices."""
        least = self._sweep(Objective(self.costs, self.shares, 0.0), 0.0, self._watching_all)
        worth = float((self._weight * self.prices) @ self._capacity)
        return least - worth - _ROUNDING * (abs(least) + worth)

    def maximise(self, accuracy: float) -> float:
        """Halve tau until the bound is within about `accuracy` of the best, and return that."""
        best, earlier = -math.inf, None
        least_cost = float(self.program.positive_costs.min(initial=math.inf))
        while True:
            for _ in range(_MOST_ROUNDS):
                if self.ascend(self.shares, self.tau / 2, _STEPS) < _SETTLED * self.blur:
                    break
            best = max(best, self.bound())
            if self.blur <= accuracy * max(best, least_cost) or self.deadline.passed:
                return best
            # The best prices are piecewise linear in tau, so the last move foretells the next.
            earlier, latest = self.prices.copy(), earlier
            if latest is not None:
                self.prices = (1.5 * earlier - 0.5 * latest).clip(0) * (earlier > 0)
            self.tau /= 2

    def ascend(self, centre: Floats, rho: float, steps: int) -> float:
        """Raise the smoothed dual, with the shares pulled towards `centre`. Returns the gain."""
        objective, load = Objective(self.costs, centre, float(rho)), self._response.load
        self._sweep(objective, self.tau, self._watching_all)
        working = np.flatnonzero((self.prices > 0) | (load > self._capacity - 1))
        working = working[self._weight[working] > 0]
        watching = self._watching(working // len(self._probability))
        weight, capacity = self._weight[working], self._capacity[working]
        # This evens out the curvature, which grows with a cell's probability and its flights.
        scale = np.sqrt(self.tau / (weight * capacity.clip(1)))
        worth, slope = weight * capacity, weight * scale

        def loss(point: Floats) -> tuple[float, Floats]:
            self.prices[working] = prices = point * scale
            least = self._sweep(objective, self.tau, watching)
            return float(worth @ prices) - least, slope * (capacity - load[working])

        def more(taken: int) -> bool:
            return taken < steps and not self.deadline.passed

        _, gain, self._step_size = descend(
            loss, self.prices[working] / scale, self._step_size, more
        )
        self.shares = self._response.share.copy()
        return gain

    def _watching(self, cells: Ints) -> Ints:
        table = np.full(self._cells + 1, self._cells)
        table[cells] = cells
        return np.minimum.accumulate(table[::-1])[::-1].copy()

    def _sweep(self, objective: Objective, tau: float, watching: Ints) -> float:
        market, response = Market(self.prices, self._probability, watching, tau), self._response
        inputs = self._passages, self.tree.menus, objective, market, self._trail, response
        least = respond(*inputs, 0, len(self.tree.flight))
        members = len(self._probability) // len(self.program.leaves)
        add_work(int(np.count_nonzero(response.price == response.price)) * members)
        return least


def _padded_members(program: Program) -> Iterator[tuple[Floats, Ints]]:
    """Each leaf's scenarios, with impossible copies of the last to fill the kernel's lanes."""
    for leaf in program.leaves:
        chances, capacities = leaf.weather.scenarios()
        spare = (0, -len(chances) % WIDTH)
        yield leaf.probability * np.pad(chances, spare), np.pad(capacities, (spare, (0, 0)), "edge")
