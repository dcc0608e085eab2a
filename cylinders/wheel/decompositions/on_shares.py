"""Hedging on shares: a bundle is a linear relaxation, solved by capacity prices."""

import math
from typing import Any

import numpy as np
from pyomo.environ import Objective

from cylinders.layout import Layout, shares_prices
from cylinders.wheel.decompositions.base import Decomposition
from scenario_creators.first_stage import first_stage
from scenario_creators.tree import NodeTree
from tfm_sppy.arrays import Floats
from tfm_sppy.methods.hedging.consensus import implied_weights
from tfm_sppy.methods.hedging.relaxed_bundles import (
    ListedBundle,
    Prices,
    RelaxedBundles,
    sharp_enough,
)
from tfm_sppy.methods.run import Run
from tfm_sppy.recourse.network.dual import first_tau
from tfm_sppy.runtime.crew import Crew
from tfm_sppy.weather.bundles import by_severity

_OVER_RELAXATION = 1.6
"""Of the steps of the weights and of x̄ (Eckstein and Bertsekas, 1992)."""
_FIRST_ACCURACY = 0.02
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
        if not run.options.hedges_plainly:
            self.first_rho = 2 * self._tau
        self._earlier_xbar: Floats | None = None

    def model(self, name: str, with_variables: bool) -> Any:
        if not with_variables:
            return self.tree.bare_model(name)
        model, taken = first_stage(self.run.program, name)
        model.cost = Objective(expr=model.planned_cost)
        return self.tree.attach(model, taken)

    def hedge(self, ph: Any, rho: float | Floats) -> Floats:
        solver, plain = self._solver(ph), self.run.options.hedges_plainly
        if plain and not np.any(rho):
            # Wide minima make the bundles agree at first, which would mislead a rule for rho.
            self._tau = solver.solve_alone(_FIRST_ACCURACY)
        relaxation = 1.0 if plain else _OVER_RELAXATION
        return solver.hedge(ph.W, ph.xbar, rho, self._tau, relaxation)

    def bound(self, ph: Any, start: Prices | None) -> float:
        return self._solver(ph).bound(ph.W, start)

    def prices(self, ph: Any) -> Prices:
        return self._solver(ph).prices

    def update_weights(self, ph: Any, iteration: int, crew: Crew) -> None:
        """Also sharpen the minima, unless they are already as sharp as the gap needs."""
        bound = max(crew.lead(lambda: self.run.ledger.proved.lower), 0)
        if ph.summed(self._solver(ph).blur) > sharp_enough(self.run.options.gap) * bound:
            self._tau *= _COOLING
        super().update_weights(ph, iteration, crew)

    def update_weights_and_rho(self, ph: Any, iteration: int, crew: Crew) -> None:
        """Rho balances the bundles' distance from x̄ against x̄'s own movement."""
        ph.Update_W(_OVER_RELAXATION * ph.rho)
        if self._earlier_xbar is not None and iteration % _BALANCING == 0:
            apart = ph.mean_square(ph.x - ph.xbar)
            moved = ph.mean_square(ph.xbar - self._earlier_xbar)
            if apart + moved > 1e-12:
                ph.rho *= float(np.clip(math.sqrt(apart / max(moved, 1e-12)) ** 0.5, 0.5, 2))
        self._earlier_xbar = ph.xbar
        ph.rho = max(ph.rho, min(_LEAST_RHO * self._tau, 2 * self._tau / _COOLING**iteration))

    def take_prices(self, ph: Any, prices: Prices) -> bool:
        """Set the weights under which every bundle, at these prices, would decide alike."""
        if prices.tau * _LEAD > self._tau:
            return False
        marginal = np.concatenate(ph.mpicomm.allgather(self._solver(ph).marginal_costs(prices)))
        ph.W = implied_weights(self.tree.as_program(), marginal)[ph.numbers]
        self._tau, ph.rho, self._earlier_xbar = prices.tau, 2 * prices.tau, None
        return True

    def _solver(self, ph: Any) -> RelaxedBundles:
        """Each cylinder has its own prices."""
        if id(ph) not in self._solvers:
            own, run = [self._bundles[number] for number in ph.numbers], self.run
            crew = Crew(run.pricer.threads)
            self._solvers[id(ph)] = RelaxedBundles(run.program, own, run.deadline, crew)
        return self._solvers[id(ph)]
