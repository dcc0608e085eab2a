"""Statistical bounds, by the multiple replications of Mak, Morton and Wood (1999).

A plan is made for one sample, and its cost is estimated on fresh ones. Its excess over the optimum
is estimated on further samples, each against that sample's own lower bound: on average, a plan
looks worse there than it is.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from tfm_sppy.formulation.pricing import Pricer
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.capacity_dual.ascent import CapacityDual
from tfm_sppy.methods.capacity_dual.diving import DivingParams, dive
from tfm_sppy.methods.run import Run
from tfm_sppy.methods.sampling.estimates import (
    CONFIDENCE,
    Estimate,
    cost_on,
    largest_batch,
    on_sample,
    sampled_cost,
)
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.crew import Crew
from tfm_sppy.runtime.ledger import Bounds, closes

SAMPLE_SIZES = (128, 512, 2048, 8192, 32768)
"""Of a replication, in each round."""
REPLICATIONS = 8

_PLAN, _JUDGE, _COST, _EXCESS = range(4)
"""Each purpose has samples of its own."""
_ROUNDING_BLUR = 0.01
_QUICK, _CAREFUL = DivingParams(), DivingParams(growth=1.1, dual_steps=12)
_FINE = 2048
"""From this size on, it is the rounding that limits a plan, so that is done with more care."""
_MOST_ITERATIONS = 100
_MOST_GROUPS = 200
"""Of the L-shaped search on one sample. With more groups it needs too many cuts."""

BestPlan = Callable[[Pricer, float, Decisions | None, int], Bounds]
"""An exact method, given a gap, a plan to start near, and the most iterations."""


class Replications:
    """The incumbent, and rounds of bounds that all hold together with 95% confidence.

    Samples depend on the seed and the incumbent alone, never on a clock or on who draws them.
    """

    def __init__(self, run: Run, crew: Crew, best_plan: BestPlan) -> None:
        self._best_plan = best_plan
        self._run, self._pricer, self._crew = run, run.pricer, crew
        self._gap, self._seed = run.options.gap, run.options.seed
        self.incumbent, self._arrivals = run.first_plan, run.pricer.arrivals(run.first_plan)
        self.start: Decisions | None = None
        """The latest sample's plan."""
        self._search_lifts_bounds = False
        self._search_helps = len(run.program.groups) <= _MOST_GROUPS
        most = max(largest_batch(run.program) // 2, SAMPLE_SIZES[0])
        self.sizes = [size for size in SAMPLE_SIZES if size <= most]
        # A round makes two claims: an upper bound and a lower one.
        self._risk = (1 - CONFIDENCE) / (2 * len(self.sizes))

    def improve_plan(self, size: int) -> None:
        """Solve a sample, and keep its plan if a fresh sample prefers it to the incumbent."""
        found = self._crew.lead(lambda: self._challenge(size))
        self.incumbent, self.start, self._search_lifts_bounds = found
        self._arrivals = self._pricer.arrivals(self.incumbent)

    def bounds(self, size: int) -> Iterator[Bounds]:
        """The upper bound and then the lower one, as far as the deadline allows."""
        # However short the time limit, the first plan is too good to lose.
        pricer = self._run.with_grace() if size == self.sizes[0] else self._pricer
        cost = sampled_cost(pricer, self._arrivals, 4 * size, (self._seed, size, _COST), self._crew)
        if cost is None:
            return
        margin = cost.margin(self._risk)
        yield Bounds(upper=cost.mean + margin, decisions=self.incumbent, confidence=CONFIDENCE)
        excesses = self._crew.share(lambda number: self._replicate(size, number), REPLICATIONS)
        if excesses is None:
            return
        excess = Estimate.of(excesses)
        # Independent errors' margins may be added in squares (Banerjee, 1961).
        margin = math.hypot(margin, excess.margin(self._risk))
        yield Bounds(lower=cost.mean - excess.mean - margin, confidence=CONFIDENCE)

    def _replicate(self, size: int, number: int) -> float | None:
        deadline, accuracy = self._pricer.deadline, self._accuracy(size)
        if deadline.passed:
            return None
        sample = self._sample(size, _EXCESS, number)
        lower = CapacityDual(sample, deadline).maximise(accuracy / 2)
        if self._search_lifts_bounds:
            lower = max(lower, self._search(sample, accuracy, self.start).lower)
        return None if deadline.passed else cost_on(sample, self._arrivals) - lower

    def _challenge(self, size: int) -> tuple[Decisions, Decisions | None, bool]:
        pricer, accuracy = self._pricer, self._accuracy(size)
        sample = self._sample(2 * size, _PLAN)
        dual = CapacityDual(sample, pricer.deadline)
        lower = dual.maximise(accuracy / 2)
        dual.tau *= max(_ROUNDING_BLUR * lower / dual.blur, 1)
        rng = np.random.default_rng((self._seed, size))
        taken = dive(dual, _QUICK if size < _FINE else _CAREFUL, rng)
        rounded = None if taken is None else sample.decisions(taken)
        cost = cost_on(sample, pricer.arrivals(rounded)) if rounded else math.inf
        plan, lifted = rounded or self.incumbent, False
        falls_short = not (closes(lower, cost, 2 * accuracy) or pricer.deadline.passed)
        if falls_short and self._search_helps:
            # Rounding fell short, or the relaxation is weak. Branching may mend either.
            search = self._search(sample, accuracy, rounded)
            lifted = search.lower > lower + accuracy * min(cost, search.upper)
            self._search_helps = lifted or search.upper < cost
            if search.decisions and search.upper < cost:
                plan = search.decisions
        if pricer.deadline.passed and size > self.sizes[0]:
            return self.incumbent, rounded, lifted
        judge = self._sample(4 * size, _JUDGE)
        best = min(plan, self.incumbent, key=lambda rival: cost_on(judge, pricer.arrivals(rival)))
        return best, rounded, lifted

    def _search(self, sample: Program, accuracy: float, start: Decisions | None) -> Bounds:
        return self._best_plan(
            Pricer(sample, self._pricer.deadline), accuracy, start, _MOST_ITERATIONS
        )

    def _sample(self, size: int, purpose: int, number: int = 0) -> Program:
        program, key = self._pricer.program, (self._seed, size, purpose, number)
        return on_sample(program, self._arrivals.counts, min(size, largest_batch(program)), key)

    def _accuracy(self, size: int) -> float:
        """A sample need not be solved much more closely than it stands for the forecast."""
        return max(1.5 / size, self._gap / 8)
