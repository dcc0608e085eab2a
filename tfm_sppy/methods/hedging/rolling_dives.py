"""The rolling-horizon spoke's work when the hub hedges on shares: from x̄ and prices to plans."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.methods.diving import DivingParams, dive, relaxed_cost
from tfm_sppy.methods.hedging.relaxed_bundles import DualPrices, DualScope
from tfm_sppy.methods.run import Run
from tfm_sppy.recourse.network.dual import initial_tau
from tfm_sppy.recourse.network.expectation import ROUGH
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.workers import WorkerPool


@dataclass(frozen=True)
class RollingParams:
    """Says when the spoke dives for a plan, and how. Errors are shares of the lower bound.

    Attributes:
        hasty: The first dive, which gives a usable plan early.
        hasty_error: That dive begins once smoothing's error is this small. A larger error gives a
            dearer plan sooner.
        careful: The second dive. Each later one has other noise.
        series: The penalty grows more slowly after each series of this many dives. Other noise
            helps as often as more rounds do, and is quicker.
        careful_error: That dive begins once the error is this small, or the bound has settled.
        least_error: No dive has sharper minima, which leave the prices too little time to adjust.
        slowest: No dive takes more than this many times the rounds of the second.
        spacing: The hub's iterations grow by this factor from one dive to the next, or by twice
            as much while the bound is still rising.
        rewidening: Before a careful dive, the prices are climbed again from minima that are wider
            by this many doublings. Dives straight from sharp prices give dearer plans.
        patience: Once the hub has ended, the spoke ends after this many dives that hardly help.
        markup_share: A plan's true cost is above its relaxed cost. It is not worked out if even
            this share of the least such difference would make it dearer than the incumbent.
    """

    hasty: DivingParams = field(default=DivingParams(growth=1.7, dual_steps=5))
    hasty_error: float = 0.1
    careful: DivingParams = field(default=DivingParams())
    careful_error: float = 0.018
    least_error: float = 0.011
    series: int = 4
    slowest: float = 4.0
    spacing: float = 1.25
    rewidening: int = 2
    patience: int = 4
    markup_share: float = 0.5


class RollingDives:
    """Dives now and then while the hub runs, and keeps the cheapest plan."""

    def __init__(self, run: Run, workers: WorkerPool, params: RollingParams | None = None) -> None:
        self._run, self._params = run, params or RollingParams()
        self._evaluator = PlanEvaluator(
            run.program, run.deadline, run.evaluator.threads, workers=workers
        )
        self._dual = CapacityDual(run.program, run.deadline, workers)
        self._rng = np.random.default_rng(run.options.seed)
        self._has_dived = False
        self._careful_dives = self._idle_dives = self._next_iteration = 0
        self._best_cost = self._least_markup = math.inf
        self._seen: set[bytes] = set()

    def next_dive(
        self, iteration: int, error: float, settled: bool, last: bool
    ) -> DivingParams | None:
        """Return the settings of the dive that is due, if one is.

        Args:
            iteration: The hub's iteration.
            error: Smoothing's error at the best prices, as a share of the lower bound.
            settled: Whether the lower bound has all but stopped rising.
            last: Whether the hub has ended.
        """
        params, count = self._params, self._careful_dives
        if last:
            due = self._idle_dives < params.patience
        elif count:
            due = iteration >= (self._next_iteration if settled else 2 * self._next_iteration + 1)
        else:
            due = settled or error <= params.careful_error
        if not due:
            return None if self._has_dived or error > params.hasty_error else params.hasty
        series, place = divmod(count, params.series)
        growth = params.careful.growth ** (1 / min(1 + series, params.slowest))
        # The last dive of each series rolls through the day, as the thesis's heuristic does.
        window = self._run.options.pd if place == params.series - 1 else math.inf
        return replace(params.careful, growth=growth, window=window)

    def roll(
        self, diving: DivingParams, xbar: Floats, prices: DualPrices, iteration: int, last: bool
    ) -> Bounds:
        """Dive from x̄, which has a row for each leaf. Every worker of the crew calls this alike."""
        params, dual, hasty = self._params, self._dual, diving == self._params.hasty
        self._has_dived = True
        self._careful_dives += not hasty
        self._idle_dives += last
        self._next_iteration = max(int(params.spacing * iteration), iteration + 1)
        dual.shares = dual.tree.shares(xbar)
        prices.load_into(dual, DualScope.whole(dual))
        dual.tau *= max(params.least_error * dual.bound() / dual.smoothing_error, 1)
        if not hasty:
            # In dense traffic even the widest minima have a small error, but blur the costs.
            dual.tau = min(dual.tau * 2**params.rewidening, initial_tau(dual.sweeps.trajectories))
            deque(islice(dual.climb(0.0), params.rewidening + 1), maxlen=0)
        taken = dive(dual, diving, self._rng)
        if taken is None:
            return Bounds()
        if hasty or dual.stopped:
            return self._priced(taken, ROUGH)
        if taken.tobytes() in self._seen:
            return Bounds()
        self._seen.add(taken.tobytes())
        relaxed = relaxed_cost(dual, taken)
        if (
            relaxed + params.markup_share * self._least_markup
            >= self._best_cost
            > self._least_markup
        ):
            return Bounds()
        found = self._priced(taken, self._run.options.gap / 4)
        self._least_markup = min(self._least_markup, found.upper - relaxed)
        return found

    def _priced(self, taken: Floats, accuracy: float) -> Bounds:
        evaluator, plan = self._evaluator, self._run.program.decisions(taken)
        arrivals = evaluator.tender(plan)._replace(prices=self._dual.prices_by_leaf())
        price = evaluator.evaluate(arrivals, accuracy, self._best_cost)
        if price.upper >= self._best_cost or not evaluator.is_reportable(price):
            return Bounds()
        if price.upper < self._best_cost * (1 - self._run.options.gap / 10):
            self._idle_dives = 0
        self._best_cost = price.upper
        return evaluator.upper_bound(plan, price)
