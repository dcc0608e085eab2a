"""Sample average approximation, for a forecast that is too large to begin with a proof.

The statistical bounds come from the multiple replications of Mak, Morton and Wood (1999).

    for each sample size, from the smallest:
        solve one sample, and keep its plan if it beats the incumbent on a fresh sample
        estimate the incumbent's cost on further samples, which gives the upper bound
        in each replication, take a lower bound on a new sample's optimum from the incumbent's cost
        take the mean of those gaps from the estimated cost, which gives the lower bound
        let the method try to prove its bounds for a while, if that may be quicker than going on

On average a sample's optimum is below the true one, so the replications overestimate the gap, and
the lower bound is safe.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from tfm_sppy.formulation.plan_cost import PlanEvaluator, Tender, is_large
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.methods.diving import DivingParams, dive
from tfm_sppy.methods.run import Run
from tfm_sppy.methods.sampling.estimates import (
    CONFIDENCE,
    Estimate,
    largest_batch,
    sampled_cost,
    sampled_program,
)
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.bounds import Bounds, gap_is_closed
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool

NAME = "sampling"
"""A result's history gives this as the source of the bounds."""

_log = logging.getLogger("tfm_sppy.solve")

_FOR_PLAN, _FOR_COMPARISON, _FOR_COST, _FOR_GAP = range(4)
"""These go into the samples' seeds, so that each purpose has independent samples."""

Proof = Callable[[Run], None]
"""A function that records proved bounds, until it has no more or the run's deadline passes."""

BestPlan = Callable[[PlanEvaluator, float, Decisions | None, int], Bounds]
"""An exact method, which is given a gap, a plan to start near, and a limit on its iterations."""


@dataclass(frozen=True)
class SamplingParams:
    """Settings of the rounds of sampling.

    Attributes:
        sample_sizes: The size of a replication in each round. The plan is made for a sample twice
            as large, and is compared and evaluated on samples four times as large.
        replications: The number of replications in a round. More take longer, and give the lower
            bound a smaller margin of error.
        dive_smoothing: Before a dive, the dual's smoothing error is raised to this share of its
            bound. A larger value leaves the dive more freedom, but less accurate prices.
        quick_dive: The settings of the dive on a small sample.
        careful_dive: Its settings on a large sample, where the rounding is what limits the plan.
        careful_size: Samples count as large from this size on. A smaller value is slower.
        search_iterations: The most iterations of the exact method on one sample. More may give a
            better plan and a higher bound where the linear relaxation is weak.
        search_groups: The exact method is tried only with at most this many groups, since the cuts
            that it needs grow with their number.
        round_growth: A round is expected to take this many times as long as the one before. A
            larger value gives proofs more time, and ends a run with no time limit sooner.
        least_narrowing: With no time limit, sampling ends when a round leaves more than this share
            of the gap. A larger value goes on for longer.
        shortest_proof: A proof that is tried gets at least this many seconds.
        evaluation_share: A proof is tried only if the incumbent's cost can be proved in this share
            of its time. A larger value tries proofs that are less likely to succeed.
        nodes_per_second: The assumed speed of an enumeration. A larger value starts enumerations
            that may not finish in their time.
    """

    sample_sizes: tuple[int, ...] = (128, 512, 2048, 8192, 32768)
    replications: int = 8
    dive_smoothing: float = 0.01
    quick_dive: DivingParams = field(default=DivingParams())
    careful_dive: DivingParams = field(default=DivingParams(growth=1.1, dual_steps=12))
    careful_size: int = 2048
    search_iterations: int = 100
    search_groups: int = 200
    round_growth: float = 4
    least_narrowing: float = 0.85
    shortest_proof: float = 4.0
    evaluation_share: float = 0.25
    nodes_per_second: int = 2_000_000


PARAMS = SamplingParams()


def sample_first(
    run: Run,
    workers: WorkerPool,
    prove: Proof,
    best_plan: BestPlan,
    while_sampling: Callable[[Run], AbstractContextManager[object]] = nullcontext,
) -> None:
    """Prove a small forecast's bounds at once, and take growing samples of a large one.

    Args:
        run: The run, whose tracker gets the bounds.
        workers: The threads or ranks that share the samples. Every rank must make this call.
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
    """Run the loop in the module's docstring."""
    replications = Replications(run, workers, best_plan)
    budget = _TimeBudget(run)
    for size in replications.sizes:
        if not workers.on_leader(budget.begin_round):
            return
        replications.improve_plan(size)
        if not run.options.proved:
            for bounds in replications.bounds(size):
                workers.on_leader(partial(run.tracker.record, NAME, bounds))
        incumbent, is_last = replications.incumbent, size == replications.sizes[-1]
        seconds = workers.on_leader(partial(budget.seconds_for_proof, incumbent, is_last))
        if seconds:
            prove(replace(run, first_plan=incumbent, start=replications.start).within(seconds))
        if seconds == math.inf:
            return
    run.tracker.reason = "Larger samples would not fit in memory."


class Replications:
    """Makes each round's plan and bounds. All the bounds hold together with 95% confidence.

    The samples depend on the seed and the incumbent alone, and never on a clock or on which worker
    draws them.

    Attributes:
        sizes: The sample size of each round that fits in memory.
        incumbent: The best plan so far.
        start: The plan of the latest dive, near which an exact method should begin.
    """

    def __init__(self, run: Run, workers: WorkerPool, best_plan: BestPlan) -> None:
        self._run, self._workers, self._best_plan = run, workers, best_plan
        self._evaluator, self._deadline, self._seed = run.evaluator, run.deadline, run.options.seed
        max_size = max(largest_batch(run.program) // 2, PARAMS.sample_sizes[0])
        self.sizes = [size for size in PARAMS.sample_sizes if size <= max_size]
        # Each round makes two claims, an upper bound and a lower one, and all share the risk.
        self._risk = (1 - CONFIDENCE) / (2 * len(self.sizes))
        self.incumbent = run.first_plan
        self._tender = run.evaluator.tender(run.first_plan)
        self.start: Decisions | None = None
        self._search_helps = len(run.program.groups) <= PARAMS.search_groups
        self._search_raises_bound = False

    def improve_plan(self, size: int) -> None:
        """Solve a sample, and keep its plan if it beats the incumbent on a fresh sample."""
        outcome = self._workers.on_leader(lambda: self._solve_and_compare(size))
        self.incumbent, self.start, self._search_raises_bound = outcome
        self._tender = self._evaluator.tender(self.incumbent)

    def bounds(self, size: int) -> Iterator[Bounds]:
        """Yield the upper bound and then the lower one, as far as the deadline allows."""
        # However short the time limit, the first round's plan is too good to lose.
        evaluator = self._run.evaluator_with_grace() if size == self.sizes[0] else self._evaluator
        key = self._seed, size, _FOR_COST
        cost = sampled_cost(evaluator, self._tender, 4 * size, key, self._workers)
        if cost is None:
            return
        margin = cost.margin(self._risk)
        yield Bounds(upper=cost.mean + margin, decisions=self.incumbent, confidence=CONFIDENCE)

        gaps = self._workers.map_or_none(partial(self._replicate, size), PARAMS.replications)
        if gaps is None:
            return
        gap = Estimate.of(gaps)
        # The margins of independent errors may be added in squares (Banerjee, 1961).
        margin = math.hypot(margin, gap.margin(self._risk))
        yield Bounds(lower=cost.mean - gap.mean - margin, confidence=CONFIDENCE)

    def _replicate(self, size: int, number: int) -> float | None:
        """Return the incumbent's absolute gap on one sample, or None if time runs out."""
        if self._deadline.passed:
            return None
        sample, accuracy = self._sample(size, _FOR_GAP, number), self._accuracy(size)
        lower = CapacityDual(sample, self._deadline).maximise(accuracy / 2)
        if self._search_raises_bound:
            lower = max(lower, self._search(sample, accuracy, self.start).lower)
        return None if self._deadline.passed else _cost_on(sample, self._tender) - lower

    def _solve_and_compare(self, size: int) -> tuple[Decisions, Decisions | None, bool]:
        """Return the better plan, the dive's plan, and whether branching raised the bound."""
        tender_of, accuracy = self._evaluator.tender, self._accuracy(size)
        sample = self._sample(2 * size, _FOR_PLAN)
        lower, rounded = self._relax_and_dive(sample, size)
        cost = _cost_on(sample, tender_of(rounded)) if rounded else math.inf
        plan, raised_bound = rounded or self.incumbent, False

        # A gap means a poor rounding or a weak relaxation, and branching may help with either.
        has_gap = not gap_is_closed(lower, cost, 2 * accuracy)
        if has_gap and self._search_helps and not self._deadline.passed:
            searched = self._search(sample, accuracy, rounded)
            raised_bound = searched.lower > lower + accuracy * min(cost, searched.upper)
            self._search_helps = raised_bound or searched.upper < cost
            if searched.decisions and searched.upper < cost:
                plan = searched.decisions

        if self._deadline.passed and size > self.sizes[0]:
            return self.incumbent, rounded, raised_bound
        fresh = self._sample(4 * size, _FOR_COMPARISON)
        better = min(plan, self.incumbent, key=lambda rival: _cost_on(fresh, tender_of(rival)))
        return better, rounded, raised_bound

    def _relax_and_dive(self, sample: Program, size: int) -> tuple[float, Decisions | None]:
        """Return the capacity dual's bound on a sample, and the plan that a dive rounds from it."""
        dual = CapacityDual(sample, self._deadline)
        lower = dual.maximise(self._accuracy(size) / 2)
        dual.tau *= max(PARAMS.dive_smoothing * lower / dual.smoothing_error, 1)
        diving = PARAMS.quick_dive if size < PARAMS.careful_size else PARAMS.careful_dive
        taken = dive(dual, diving, np.random.default_rng((self._seed, size)))
        return lower, None if taken is None else sample.decisions(taken)

    def _search(self, sample: Program, accuracy: float, start: Decisions | None) -> Bounds:
        evaluator = PlanEvaluator(sample, self._deadline)
        return self._best_plan(evaluator, accuracy, start, PARAMS.search_iterations)

    def _sample(self, size: int, purpose: int, number: int = 0) -> Program:
        program, key = self._evaluator.program, (self._seed, size, purpose, number)
        return sampled_program(program, self._tender.counts, min(size, largest_batch(program)), key)

    def _accuracy(self, size: int) -> float:
        """Return the gap to which a sample is solved, which need not be far below its own error."""
        return max(1.5 / size, self._run.options.gap / 8)


def _cost_on(sample: Program, tender: Tender) -> float:
    """Return a plan's exact cost on a sample, whatever the deadline."""
    return PlanEvaluator(sample, Deadline()).estimate(tender, 0).upper


class _TimeBudget:
    """Shares the time between rounds and proofs. It reads the clock, so only the leader asks it."""

    def __init__(self, run: Run) -> None:
        self._run, self._tracker = run, run.tracker
        self._rounds = 0
        self._round_began = 0.0
        self._next_round_seconds = 0.0
        self._gap_before_round = math.inf
        self._gap_before_proof: float | None = None
        self._proof_has_failed = False

    def begin_round(self) -> bool:
        """Count a new round, or return False and give the reason if there should be none."""
        run, tracker = self._run, self._tracker
        if tracker.finished:
            return False
        if self._gap_before_proof is not None:
            self._proof_has_failed |= tracker.proved.gap > self._gap_before_proof / 2
        if run.options.time_limit is None and not tracker.needs_proof:
            has_stalled = tracker.best.gap > PARAMS.least_narrowing * self._gap_before_round
            if self._rounds > 2 and has_stalled:
                tracker.reason = "Larger samples hardly narrow the gap. --time-limit tries them."
                return False
            if self._next_round_seconds > run.deadline.remaining:
                minutes = self._next_round_seconds / 60
                tracker.reason = (
                    f"A narrower gap needs larger samples, and about {minutes:.0f} "
                    "more minutes. --time-limit allows them."
                )
                return False
        self._rounds += 1
        _log.info(
            "The forecast is too large to list, so round %d of sampling starts.", self._rounds
        )
        self._round_began, self._gap_before_round = run.deadline.elapsed, tracker.best.gap
        return True

    def seconds_for_proof(self, incumbent: Decisions, is_last_round: bool) -> float:
        """End a round, and return the time that a proof gets now. Infinity ends the sampling."""
        run, tracker = self._run, self._tracker
        self._next_round_seconds = PARAMS.round_growth * (run.deadline.elapsed - self._round_began)
        seconds = max(self._next_round_seconds, PARAMS.shortest_proof)
        if tracker.needs_proof:
            # Samples only give the proof a good start, and two rounds are enough for that.
            is_quick = self._proves_cost(incumbent, PARAMS.evaluation_share * seconds)
            return math.inf if is_quick or is_last_round or self._rounds > 1 else 0
        tracker.iterations += 1
        if tracker.finished or self._proof_has_failed:
            return 0
        if not self._proves_cost(incumbent, PARAMS.evaluation_share * seconds):
            return 0
        # A proof may be slow for other reasons than its enumerations, so its first try is short.
        is_first_try = self._gap_before_proof is None
        self._gap_before_proof = tracker.best.gap
        if is_first_try:
            return max(seconds / PARAMS.round_growth, PARAMS.shortest_proof)
        return seconds

    def _proves_cost(self, plan: Decisions, seconds: float) -> bool:
        """Record a proved bound on a plan's cost, and say whether it is within half of the gap."""
        run, accuracy = self._run, self._run.options.gap / 2
        deadline = run.evaluator_with_grace().deadline.within(seconds)
        max_nodes = seconds * PARAMS.nodes_per_second
        evaluator = PlanEvaluator(run.program, deadline, run.evaluator.threads, max_nodes)
        cost = evaluator.evaluate(evaluator.tender(plan), accuracy)
        if not evaluator.is_reportable(cost):
            return False
        run.tracker.record(NAME, Bounds(upper=cost.upper, decisions=plan))
        return cost.exact or cost.slack <= accuracy * cost.upper
