"""The rolling-horizon spoke's heuristic for relaxed bundles, which dives from x̄ to plans.

A first, hasty dive gives a usable plan early. Careful dives follow once the prices are good, at
growing intervals and with other noise each time. Some of them roll through the day a window at a
time, as the thesis's rolling horizon does.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.methods.capacity_dual import CapacityDual, DualPrices
from tfm_sppy.methods.diving import DivingParams, dive, relaxed_cost
from tfm_sppy.methods.run import Run
from tfm_sppy.recourse.network.dual import initial_tau
from tfm_sppy.recourse.network.expectation import ROUGH
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.workers import WorkerPool


@dataclass(frozen=True)
class DiveScheduleParams:
    """Says when the spoke dives, and how. An error is the smoothing error over the lower bound.

    Attributes:
        hasty: The settings of the first dive.
        hasty_error: That dive begins once the error is this small. A larger error gives a more
            expensive plan sooner.
        careful: The settings of the first careful dive.
        careful_error: That dive begins once the error is this small, or the bound has settled.
        least_error: Tau is raised for a dive until the error is at least this. With a smaller tau,
            the prices would need more steps to adjust than a dive gives them.
        series: The penalty grows more slowly after each series of this many careful dives. Other
            noise helps as often as more rounds do, and is quicker.
        slowest: No dive takes more than this many times the rounds of the first careful one.
        spacing: The hub's iterations grow by this factor from one dive to the next, or by twice
            as much while the bound is still rising.
        tau_doublings: Before a careful dive, tau is doubled this often and the dual maximised
            again from there. Dives straight from a small tau give more expensive plans.
        markup_share: A plan's true cost exceeds its relaxed cost by a markup. A plan is evaluated
            only if it would beat the incumbent with this share of the least markup seen so far.
            A smaller share evaluates more plans.
    """

    hasty: DivingParams = field(default=DivingParams(growth=1.7, dual_steps=5))
    hasty_error: float = 0.1
    careful: DivingParams = field(default=DivingParams())
    careful_error: float = 0.018
    least_error: float = 0.011
    series: int = 4
    slowest: float = 4.0
    spacing: float = 1.25
    tau_doublings: int = 2
    markup_share: float = 0.5


class RollingDives:
    """Dives now and then while the hub runs. Every worker of the pool must make the same calls."""

    params = DiveScheduleParams()

    def __init__(self, run: Run, workers: WorkerPool, final_dives: int) -> None:
        """Prepare to dive until the hub has ended and `final_dives` in a row have hardly helped."""
        self._run = run
        self._final_dives = final_dives
        threads = run.evaluator.threads
        self._evaluator = PlanEvaluator(run.program, run.deadline, threads, workers=workers)
        self._dual = CapacityDual(run.program, run.deadline, workers)
        self._rng = np.random.default_rng(run.options.seed)
        self._has_dived = self._has_dived_hastily = False
        self._careful_dives = 0
        self._fruitless_dives = 0
        self._next_iteration = 0
        self._incumbent_cost = math.inf
        self._least_markup = math.inf
        self._seen_plans: set[bytes] = set()

    def begin_next(
        self,
        iteration: int,
        error: float,
        bound_has_settled: bool,
        hub_has_ended: bool,
        plan_is_urgent: bool,
    ) -> DivingParams | None:
        """Return the settings of the dive that is due, if one is, and count it as made.

        Args:
            iteration: The hub's iteration.
            error: The smoothing error at the best prices, as a share of the lower bound.
            bound_has_settled: Whether the lower bound has all but stopped rising.
            hub_has_ended: Whether the hub has made its last iteration.
            plan_is_urgent: Whether the first dive should begin however large the error is.
        """
        params = self.params
        if hub_has_ended:
            careful_is_due = self._fruitless_dives < self._final_dives
        elif not self._careful_dives:
            careful_is_due = bound_has_settled or error <= params.careful_error
        elif bound_has_settled:
            careful_is_due = iteration >= self._next_iteration
        else:
            careful_is_due = iteration > 2 * self._next_iteration
        # A dive from rough prices does not take the place of the usual hasty one.
        prices_are_fair = error <= params.hasty_error
        if prices_are_fair:
            hasty_is_due = not (self._has_dived_hastily or self._careful_dives)
        else:
            hasty_is_due = plan_is_urgent and not self._has_dived
        if not (careful_is_due or hasty_is_due):
            return None

        diving = self._next_careful_dive() if careful_is_due else params.hasty
        self._has_dived = True
        self._has_dived_hastily |= prices_are_fair
        self._careful_dives += careful_is_due
        self._fruitless_dives += hub_has_ended  # A plan that helps sets this back to 0.
        self._next_iteration = max(int(params.spacing * iteration), iteration + 1)
        return diving

    def _next_careful_dive(self) -> DivingParams:
        params = self.params
        series, position = divmod(self._careful_dives, params.series)
        growth = params.careful.growth ** (1 / min(1 + series, params.slowest))
        # The last dive of each series rolls through the day.
        window = self._run.options.pd if position == params.series - 1 else math.inf
        return replace(params.careful, growth=growth, window=window)

    def dive(self, diving: DivingParams, xbar: Floats, prices: DualPrices) -> Bounds:
        """Dive from a fractional solution, and evaluate the plan if it may be the best so far.

        Args:
            diving: The settings from `begin_next`.
            xbar: How much each leaf takes of each choice.
            prices: The best prices that any cylinder has.

        Returns:
            The plan with its cost, or no bound if the plan is not a new incumbent.
        """
        is_hasty = diving == self.params.hasty
        self._start_from(xbar, prices, is_hasty)
        taken = dive(self._dual, diving, self._rng)
        if taken is None:
            return Bounds()
        if is_hasty or self._dual.stopped:
            return self._evaluate(taken, ROUGH)
        if taken.tobytes() in self._seen_plans:
            return Bounds()
        self._seen_plans.add(taken.tobytes())

        relaxed = relaxed_cost(self._dual, taken)
        expected_cost = relaxed + self.params.markup_share * self._least_markup
        markup_is_known = self._least_markup < self._incumbent_cost
        if markup_is_known and expected_cost >= self._incumbent_cost:
            return Bounds()
        bounds = self._evaluate(taken, self._run.options.gap / 4)
        self._least_markup = min(self._least_markup, bounds.upper - relaxed)
        return bounds

    def _start_from(self, xbar: Floats, prices: DualPrices, is_hasty: bool) -> None:
        params, dual = self.params, self._dual
        dual.shares = dual.tree.shares(xbar)
        prices.load_into(dual, dual.scope)
        dual.tau *= max(params.least_error * dual.bound() / dual.smoothing_error, 1)
        if not is_hasty:
            # In dense traffic even a tau past the costs has a small error, but it would hide them.
            largest_tau = initial_tau(dual.sweeps.trajectories)
            dual.tau = min(dual.tau * 2**params.tau_doublings, largest_tau)
            for _ in islice(dual.climb(0.0), params.tau_doublings + 1):
                pass

    def _evaluate(self, taken: Floats, accuracy: float) -> Bounds:
        evaluator = self._evaluator
        plan = self._run.program.decisions(taken)
        tender = evaluator.tender(plan)._replace(prices=self._dual.prices_by_leaf())
        cost = evaluator.evaluate(tender, accuracy, self._incumbent_cost)
        if cost.upper >= self._incumbent_cost or not evaluator.is_reportable(cost):
            return Bounds()
        if cost.upper < self._incumbent_cost * (1 - self._run.options.gap / 10):
            self._fruitless_dives = 0
        self._incumbent_cost = cost.upper
        return evaluator.upper_bound(plan, cost)
