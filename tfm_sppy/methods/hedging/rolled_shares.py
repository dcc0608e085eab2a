"""The rolling horizon over x̄'s shares: from hedging's iterates to plans."""

import math
from itertools import cycle

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.pricing import Pricer
from tfm_sppy.methods.capacity_dual.ascent import CapacityDual
from tfm_sppy.methods.capacity_dual.diving import DivingParams, dive, relaxed_cost
from tfm_sppy.methods.hedging.relaxed_bundles import Prices
from tfm_sppy.methods.run import Run
from tfm_sppy.recourse.network.expectation import ROUGH
from tfm_sppy.runtime.crew import Crew
from tfm_sppy.runtime.ledger import Bounds

_HASTY_ITERATION = 5
"""A hasty roll gives a plan early."""
_EARLIEST_CAREFUL, _LATEST_CAREFUL = 20, 40
"""Between these iterations, the first careful roll waits for the bound to settle."""
_PATIENCE = 4
"""Once the hub has ended, rolls that found no better plan."""
_MOST_CARE = 4
_BLUR = 0.01
_HASTY = DivingParams(growth=1.6, dual_steps=5)
_HOPE = 0.5
"""Of the least that whole holds have added to a plan's relaxed cost."""


class ShareRoller:
    """Rolls now and then while the hub runs, each time with more care and other noise."""

    def __init__(self, run: Run, crew: Crew) -> None:
        self._run, self._crew = run, crew
        self._pricer = Pricer(run.program, run.deadline, run.pricer.threads, crew=crew)
        self._dual: CapacityDual | None = None
        self._rng = np.random.default_rng(run.options.seed)
        # Rolling through time takes several times the rounds of one window over the whole day.
        self._windows = cycle((math.inf, run.options.pd))
        self._rolls = self._idle_rolls = 0
        self._due = _HASTY_ITERATION
        self._best = self._least_markup = math.inf
        self._seen: set[bytes] = set()

    def is_due(self, iteration: int, settled: bool, last: bool) -> bool:
        if last:
            return self._idle_rolls < _PATIENCE
        return iteration >= self._due and (settled or self._impatient(iteration))

    def roll(self, xbar: Floats, prices: Prices, iteration: int, last: bool) -> Bounds:
        """`xbar` has a row for each leaf. Every worker of the crew must call this alike."""
        run, hasty = self._run, iteration < _EARLIEST_CAREFUL and not last
        self._due = _EARLIEST_CAREFUL if hasty else iteration * 5 // 4
        self._rolls += not hasty
        self._idle_rolls += last
        dual = self._dual = self._dual or CapacityDual(run.program, run.deadline, self._crew)
        dual.costs, dual.shares = (
            dual.tree.costs(run.program.first_stage.costs),
            dual.tree.shares(xbar),
        )
        prices.load_into(dual, dual.sweeps.members.numbered())
        # Too sharp a minimum leaves the prices too little time to answer each round.
        dual.tau *= max(_BLUR * dual.bound() / dual.blur, 1)
        if hasty:
            taken = dive(dual, _HASTY, self._rng)
            return Bounds() if dual.stopped else self._priced(dual, taken, ROUGH)
        taken = self._rounded(dual)
        if dual.stopped or taken.tobytes() in self._seen:
            return Bounds()
        self._seen.add(taken.tobytes())
        relaxed = relaxed_cost(dual, taken)
        if self._least_markup < math.inf and relaxed + _HOPE * self._least_markup >= self._best:
            return Bounds()
        found = self._priced(dual, taken, run.options.gap / 4)
        self._least_markup = min(self._least_markup, found.upper - relaxed)
        return found

    def _impatient(self, iteration: int) -> bool:
        return not self._rolls and not _EARLIEST_CAREFUL <= iteration < _LATEST_CAREFUL

    def _rounded(self, dual: CapacityDual) -> Floats:
        care = min(1 + self._rolls // 3, _MOST_CARE)
        params = DivingParams(growth=1.18 ** (1 / care), window=next(self._windows))
        return dive(dual, params, self._rng)

    def _priced(self, dual: CapacityDual, taken: Floats, accuracy: float) -> Bounds:
        pricer, plan = self._pricer, self._run.program.decisions(taken)
        arrivals = pricer.arrivals(plan)._replace(prices=dual.prices_by_leaf())
        price = pricer.price(arrivals, accuracy, self._best)
        if price.upper >= self._best or not pricer.reportable(price):
            return Bounds()
        if price.upper < self._best * (1 - self._run.options.gap / 10):
            self._idle_rolls = 0
        self._best = price.upper
        return pricer.upper_bound(plan, price)
