"""Hedging on shares: a bundle is a linear relaxation, solved by capacity prices."""

import math
from typing import Any

import numpy as np

from cylinders.layout import Layout, shares_prices
from cylinders.wheel.decompositions.base import Decomposition
from scenario_creators.tree import NodeTree
from tfm_sppy.arrays import Floats
from tfm_sppy.methods.hedging.consensus import implied_weights
from tfm_sppy.methods.hedging.relaxed_bundles import (
    OVER_RELAXATION,
    ListedBundle,
    Prices,
    RelaxedBundles,
    sharp_enough,
)
from tfm_sppy.methods.run import Run
from tfm_sppy.recourse.network.dual import first_tau
from tfm_sppy.runtime.crew import Crew
from tfm_sppy.weather.bundles import by_severity

_WARMEST = 20
_COOLING = 0.82
_BALANCING = 3
"""Iterations between changes of rho."""
_LEAST_RHO = 8
"""Times tau. Left to itself, rho collapses late in a run."""
_LEAD = 3
"""The hub takes a spoke's prices once their minima are this many times as sharp as its own."""


class OnShares(Decomposition):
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
        self._bundles = [ListedBundle(leaf, rows) for leaf, own in enumerate(dealt) for rows in own]
        self.shares_prices = shares_prices(run.program.is_network, run.options)
        self._solvers: dict[int, RelaxedBundles] = {}
        # Where diverting dwarfs every other cost, cooling down from it would take too long.
        typical = np.percentile(costs, 25) if len(costs := run.program.positive_costs) else math.inf
        self._tau = min(first_tau(run.program.groups.passages), _WARMEST * float(typical))
        self._rho = 2 * self._tau
        self._earlier_xbar: Floats | None = None

    def model(self, name: str) -> Any:
        return self.tree.bare_model(name)

    def hedge(self, ph: Any, rho: float) -> Floats:
        return self._solver(ph).hedge(ph.W, ph.xbar, rho, self._tau)

    def bound(self, ph: Any, start: Prices | None) -> float:
        return self._solver(ph).bound(ph.W, start)

    def prices(self, ph: Any) -> Prices:
        return self._solver(ph).prices

    def update_weights(self, ph: Any, iteration: int, crew: Crew) -> float:
        """Rho balances the bundles' distance from x̄ against x̄'s own movement."""
        ph.Update_W(OVER_RELAXATION * self._rho)
        if self._earlier_xbar is not None and iteration % _BALANCING == 0:
            apart = ph.mean_square(ph.x - ph.xbar)
            moved = ph.mean_square(ph.xbar - self._earlier_xbar)
            if apart + moved > 1e-12:
                self._rho *= float(np.clip(math.sqrt(apart / max(moved, 1e-12)) ** 0.5, 0.5, 2))
        self._earlier_xbar = ph.xbar
        # Sharper minima than the gap needs would only slow the ascent.
        bound = crew.lead(lambda: self.run.ledger.proved.lower)
        if ph.summed(self._solver(ph).blur) > sharp_enough(self.run.options.gap) * max(bound, 0):
            self._tau *= _COOLING
        self._rho = max(self._rho, min(_LEAST_RHO * self._tau, 2 * self._tau / _COOLING**iteration))
        return self._rho

    def take_prices(self, ph: Any, prices: Prices) -> float | None:
        """Set the weights under which every bundle, at these prices, would decide alike."""
        if prices.tau * _LEAD > self._tau:
            return None
        marginal = self._solver(ph).marginal_costs(prices)
        marginal = np.concatenate(ph.mpicomm.allgather(marginal))
        ph.W = implied_weights(self.tree.as_program(), marginal)[ph.numbers]
        self._tau, self._rho, self._earlier_xbar = prices.tau, 2 * prices.tau, None
        return self._rho

    def _solver(self, ph: Any) -> RelaxedBundles:
        """Each cylinder has its own prices."""
        if id(ph) not in self._solvers:
            own, run = [self._bundles[number] for number in ph.numbers], self.run
            crew = Crew(run.pricer.threads)
            self._solvers[id(ph)] = RelaxedBundles(run.program, own, run.deadline, crew)
        return self._solvers[id(ph)]
