"""For a large forecast: sample first, and give a proof time while it is the quicker way.

Statistical bounds, by the multiple replications of Mak, Morton and Wood (1999).

A plan is made for one sample, and its cost is estimated on fresh ones. Its excess over the optimum
is estimated on further samples, each against that sample's own lower bound: on average, a plan
looks worse there than it is.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from tfm_sppy.formulation.plan_cost import PlanEvaluator, is_large
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.methods.diving import DivingParams, dive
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
from tfm_sppy.runtime.bounds import Bounds, gap_is_closed
from tfm_sppy.runtime.workers import WorkerPool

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

BestPlan = Callable[[PlanEvaluator, float, Decisions | None, int], Bounds]
"""An exact method, given a gap, a plan to start near, and the most iterations."""


class Replications:
    """The incumbent, and rounds of bounds that all hold together with 95% confidence.

    Samples depend on the seed and the incumbent alone, never on a clock or on who draws them.
    """

    def __init__(self, run: Run, workers: WorkerPool, best_plan: BestPlan) -> None:
        self._best_plan = best_plan
        self._run, self._evaluator, self._workers = run, run.evaluator, workers
        self._gap, self._seed = run.options.gap, run.options.seed
        self.incumbent, self._arrivals = run.first_plan, run.evaluator.tender(run.first_plan)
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
        found = self._workers.on_leader(lambda: self._challenge(size))
        self.incumbent, self.start, self._search_lifts_bounds = found
        self._arrivals = self._evaluator.tender(self.incumbent)

    def bounds(self, size: int) -> Iterator[Bounds]:
        """The upper bound and then the lower one, as far as the deadline allows."""
        # However short the time limit, the first plan is too good to lose.
        evaluator = self._run.with_grace() if size == self.sizes[0] else self._evaluator
        cost = sampled_cost(
            evaluator, self._arrivals, 4 * size, (self._seed, size, _COST), self._workers
        )
        if cost is None:
            return
        margin = cost.margin(self._risk)
        yield Bounds(upper=cost.mean + margin, decisions=self.incumbent, confidence=CONFIDENCE)
        excesses = self._workers.map_or_none(
            lambda number: self._replicate(size, number), REPLICATIONS
        )
        if excesses is None:
            return
        excess = Estimate.of(excesses)
        # Independent errors' margins may be added in squares (Banerjee, 1961).
        margin = math.hypot(margin, excess.margin(self._risk))
        yield Bounds(lower=cost.mean - excess.mean - margin, confidence=CONFIDENCE)

    def _replicate(self, size: int, number: int) -> float | None:
        deadline, accuracy = self._evaluator.deadline, self._accuracy(size)
        if deadline.passed:
            return None
        sample = self._sample(size, _EXCESS, number)
        lower = CapacityDual(sample, deadline).maximise(accuracy / 2)
        if self._search_lifts_bounds:
            lower = max(lower, self._search(sample, accuracy, self.start).lower)
        return None if deadline.passed else cost_on(sample, self._arrivals) - lower

    def _challenge(self, size: int) -> tuple[Decisions, Decisions | None, bool]:
        evaluator, accuracy = self._evaluator, self._accuracy(size)
        sample = self._sample(2 * size, _PLAN)
        dual = CapacityDual(sample, evaluator.deadline)
        lower = dual.maximise(accuracy / 2)
        dual.tau *= max(_ROUNDING_BLUR * lower / dual.smoothing_error, 1)
        rng = np.random.default_rng((self._seed, size))
        taken = dive(dual, _QUICK if size < _FINE else _CAREFUL, rng)
        rounded = None if taken is None else sample.decisions(taken)
        cost = cost_on(sample, evaluator.tender(rounded)) if rounded else math.inf
        plan, lifted = rounded or self.incumbent, False
        falls_short = not (gap_is_closed(lower, cost, 2 * accuracy) or evaluator.deadline.passed)
        if falls_short and self._search_helps:
            # Rounding fell short, or the relaxation is weak. Branching may mend either.
            search = self._search(sample, accuracy, rounded)
            lifted = search.lower > lower + accuracy * min(cost, search.upper)
            self._search_helps = lifted or search.upper < cost
            if search.decisions and search.upper < cost:
                plan = search.decisions
        if evaluator.deadline.passed and size > self.sizes[0]:
            return self.incumbent, rounded, lifted
        judge = self._sample(4 * size, _JUDGE)
        best = min(plan, self.incumbent, key=lambda rival: cost_on(judge, evaluator.tender(rival)))
        return best, rounded, lifted

    def _search(self, sample: Program, accuracy: float, start: Decisions | None) -> Bounds:
        return self._best_plan(
            PlanEvaluator(sample, self._evaluator.deadline), accuracy, start, _MOST_ITERATIONS
        )

    def _sample(self, size: int, purpose: int, number: int = 0) -> Program:
        program, key = self._evaluator.program, (self._seed, size, purpose, number)
        return on_sample(program, self._arrivals.counts, min(size, largest_batch(program)), key)

    def _accuracy(self, size: int) -> float:
        """A sample need not be solved much more closely than it stands for the forecast."""
        return max(1.5 / size, self._gap / 8)


NAME = "sampling"

_log = logging.getLogger("tfm_sppy.solve")

Proof = Callable[[Run], None]
"""Records proved bounds in the run's ledger until it has no more, or the run's deadline passes."""

_GROWTH = 4
"""A round takes about this many times as long as the one before."""
_SHORTEST_PROOF = 4.0
_PRICING_SHARE = 0.25
"""Of a proof's time, at most, goes to proving the cost of its last plan."""
_NODES_A_SECOND = 2_000_000
_NARROWING = 0.85
"""A round that leaves more of the gap than this is the last."""


def sample_first(
    run: Run,
    workers: WorkerPool,
    prove: Proof,
    best_plan: BestPlan,
    while_sampling: Callable[[Run], AbstractContextManager[object]] = nullcontext,
) -> None:
    """Prove a small forecast's bounds at once, and take growing samples of a large one.

    Args:
        run: The run, whose ledger gets the bounds.
        crew: The workers that share the samples.
        prove: The method's own proof, which may start from the incumbent after each round.
        best_plan: An exact method for the samples.
        while_sampling: Gives a context for the rounds, in which ranks can pass on a signal.
    """
    workers.on_leader(run.tracker.end_when_stalled)
    if is_large(run.program):
        with while_sampling(run):
            _take_rounds(run, workers, prove, best_plan)
    else:
        prove(run)


def _take_rounds(run: Run, workers: WorkerPool, prove: Proof, best_plan: BestPlan) -> None:
    samples, referee = Replications(run, workers, best_plan), _Referee(run)
    for size in samples.sizes:
        if not workers.on_leader(referee.allows_round):
            return
        samples.improve_plan(size)
        if not run.options.proved:
            for found in samples.bounds(size):
                workers.on_leader(partial(run.tracker.record, NAME, found))
        last = size == samples.sizes[-1]
        seconds = workers.on_leader(partial(referee.time_for_proof, samples.incumbent, last))
        if seconds:
            prove(replace(run, first_plan=samples.incumbent, start=samples.start).within(seconds))
        if seconds == math.inf:
            return
    run.tracker.reason = "Larger samples would not fit in memory."


class _Referee:
    """Says who goes next. It reads the clock and the ledger, so only the leader's is asked."""

    def __init__(self, run: Run) -> None:
        self._run, self._tracker = run, run.tracker
        self._rounds = 0
        self._began = self._next_round = 0.0
        self._gap_before_round = math.inf
        self._gap_before_proof: float | None = None
        self._proof_lost = False

    def allows_round(self) -> bool:
        run, tracker = self._run, self._tracker
        if tracker.finished:
            return False
        if self._gap_before_proof is not None:
            self._proof_lost |= tracker.proved.gap > self._gap_before_proof / 2
        if run.options.time_limit is None and not tracker.needs_proof:
            if self._rounds > 2 and tracker.best.gap > _NARROWING * self._gap_before_round:
                tracker.reason = "Larger samples hardly narrow the gap. --time-limit tries them."
                return False
            if self._next_round > run.deadline.remaining:
                tracker.reason = (
                    f"A narrower gap needs larger samples, and about {self._next_round / 60:.0f} "
                    "more minutes. --time-limit allows them."
                )
                return False
        self._rounds += 1
        _log.info(
            "The forecast is too large to list, so round %d of sampling starts.", self._rounds
        )
        self._began, self._gap_before_round = run.deadline.elapsed, tracker.best.gap
        return True

    def time_for_proof(self, incumbent: Decisions, last_round: bool) -> float:
        """As long as the next round would take, if the incumbent's cost is proved well in that."""
        run, tracker = self._run, self._tracker
        self._next_round = _GROWTH * (run.deadline.elapsed - self._began)
        seconds = max(self._next_round, _SHORTEST_PROOF)
        if tracker.needs_proof:
            quick = self._proves_cost(incumbent, _PRICING_SHARE * seconds)
            return math.inf if quick or last_round or self._rounds > 1 else 0
        tracker.iterations += 1
        if tracker.finished or self._proof_lost:
            return 0
        if not self._proves_cost(incumbent, _PRICING_SHARE * seconds):
            return 0
        # A proof may be slow for other reasons than its walks, so its first try is short.
        untried, self._gap_before_proof = self._gap_before_proof is None, tracker.best.gap
        return max(seconds / _GROWTH, _SHORTEST_PROOF) if untried else seconds

    def _proves_cost(self, plan: Decisions, seconds: float) -> bool:
        run, accuracy = self._run, self._run.options.gap / 2
        deadline = run.with_grace().deadline.within(seconds)
        evaluator = PlanEvaluator(
            run.program, deadline, run.evaluator.threads, seconds * _NODES_A_SECOND
        )
        price = evaluator.evaluate(evaluator.tender(plan), accuracy)
        if not evaluator.is_reportable(price):
            return False
        run.tracker.record(NAME, Bounds(upper=price.upper, decisions=plan))
        return price.exact or price.slack <= accuracy * price.upper
