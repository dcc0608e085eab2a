"""The rolling horizon over x̄'s shares: from hedging's iterates to plans."""

import math

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.pricing import Pricer
from tfm_sppy.methods.capacity_dual.ascent import CapacityDual
from tfm_sppy.methods.capacity_dual.rounding import Pace, round_shares
from tfm_sppy.methods.hedging.relaxed_bundles import Prices
from tfm_sppy.methods.run import Run
from tfm_sppy.recourse.network.expectation import ROUGH
from tfm_sppy.runtime.crew import Crew
from tfm_sppy.runtime.ledger import Bounds

_FIRST_ITERATIONS = (5, 20)
"""A hasty roll gives a fair plan early. By the second, x̄ is near the relaxation's optimum."""
_PATIENCE = 4
"""Once the hub has ended, rolls that found no better plan."""
_MOST_CARE = 4
_BLUR = 0.01


class ShareRoller:
    """Rolls now and then while the hub runs, each time with more care and other noise."""

    def __init__(self, run: Run, crew: Crew) -> None:
        self._run, self._crew = run, crew
        self._pricer = Pricer(run.program, run.deadline, run.pricer.threads, crew=crew)
        self._dual: CapacityDual | None = None
        self._rng = np.random.default_rng(run.options.seed)
        self._rolls = self._idle_rolls = 0
        self._due = _FIRST_ITERATIONS[0]
        self._best = math.inf
        self._seen: set[bytes] = set()

    def is_due(self, iteration: int, settled: bool, last: bool) -> bool:
        if last:
            return self._idle_rolls < _PATIENCE
        return iteration >= self._due and (settled or not self._rolls)

    def roll(self, xbar: Floats, prices: Prices, iteration: int, last: bool) -> Bounds:
        """`xbar` has a row for each leaf. Every worker of the crew must call this alike."""
        run, hasty = self._run, iteration < _FIRST_ITERATIONS[1] and not last
        self._due = _FIRST_ITERATIONS[1] if hasty else iteration * 5 // 4
        self._rolls += not hasty
        self._idle_rolls += last
        dual = self._dual = self._dual or CapacityDual(run.program, run.deadline, self._crew)
        dual.costs, dual.shares = dual.tree.costs(run.program.costs), dual.tree.shares(xbar)
        prices.load_into(dual, dual.sweeps.members.numbered())
        # Too sharp a minimum leaves the prices too little time to answer each round.
        dual.tau *= max(_BLUR * dual.bound() / dual.blur, 1)
        *_, taken = round_shares(dual, self._pace(hasty), self._rng)
        if dual.stopped or taken.tobytes() in self._seen:
            return Bounds()
        if not hasty:
            self._seen.add(taken.tobytes())
        pricer, plan = self._pricer, run.program.decisions(taken)
        arrivals = pricer.arrivals(plan)._replace(prices=dual.prices_by_leaf())
        accuracy = ROUGH if hasty else run.options.gap / 4
        price = pricer.price(arrivals, accuracy, self._best)
        if price.upper >= self._best or not pricer.reportable(price):
            return Bounds()
        if price.upper < self._best * (1 - run.options.gap / 10):
            self._idle_rolls = 0
        self._best = price.upper
        return pricer.upper_bound(plan, price)

    def _pace(self, hasty: bool) -> Pace:
        if hasty:
            return Pace(math.inf, share=0.4, steps=6)
        care = min(self._rolls, _MOST_CARE)
        # Rolling through time takes several times the rounds of one window over the whole day.
        if self._rolls % 2:
            return Pace(math.inf, share=0.15 / math.sqrt(care), steps=6 + 4 * care, ascents=5)
        return Pace(self._run.options.pd, share=0.25, steps=6 + 4 * care, ascents=5)
