"""For a large forecast: sample first, and give a proof time while it is the quicker way."""

import logging
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial

from tfm_sppy.formulation.pricing import Pricer, is_large
from tfm_sppy.methods.run import Run
from tfm_sppy.methods.sampling.replications import BestPlan, Replications
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.crew import Crew
from tfm_sppy.runtime.ledger import Bounds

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
    crew: Crew,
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
    crew.lead(run.ledger.end_when_stalled)
    if is_large(run.program):
        with while_sampling(run):
            _take_rounds(run, crew, prove, best_plan)
    else:
        prove(run)


def _take_rounds(run: Run, crew: Crew, prove: Proof, best_plan: BestPlan) -> None:
    samples, referee = Replications(run, crew, best_plan), _Referee(run)
    for size in samples.sizes:
        if not crew.lead(referee.allows_round):
            return
        samples.improve_plan(size)
        if not run.options.proved:
            for found in samples.bounds(size):
                crew.lead(partial(run.ledger.record, NAME, found))
        last = size == samples.sizes[-1]
        seconds = crew.lead(partial(referee.time_for_proof, samples.incumbent, last))
        if seconds:
            prove(replace(run, first_plan=samples.incumbent, start=samples.start).within(seconds))
        if seconds == math.inf:
            return
    run.ledger.reason = "Larger samples would not fit in memory."


class _Referee:
    """Says who goes next. It reads the clock and the ledger, so only the leader's is asked."""

    def __init__(self, run: Run) -> None:
        self._run, self._ledger = run, run.ledger
        self._rounds = 0
        self._began = self._next_round = 0.0
        self._gap_before_round = math.inf
        self._gap_before_proof: float | None = None
        self._proof_lost = False

    def allows_round(self) -> bool:
        run, ledger = self._run, self._ledger
        if ledger.finished:
            return False
        if self._gap_before_proof is not None:
            self._proof_lost |= ledger.proved.gap > self._gap_before_proof / 2
        if run.options.time_limit is None and not ledger.needs_proof:
            if self._rounds > 2 and ledger.best.gap > _NARROWING * self._gap_before_round:
                ledger.reason = "Larger samples hardly narrow the gap. --time-limit tries them."
                return False
            if self._next_round > run.deadline.remaining:
                ledger.reason = (
                    f"A narrower gap needs larger samples, and about {self._next_round / 60:.0f} "
                    "more minutes. --time-limit allows them."
                )
                return False
        self._rounds += 1
        _log.info(
            "The forecast is too large to list, so round %d of sampling starts.", self._rounds
        )
        self._began, self._gap_before_round = run.deadline.elapsed, ledger.best.gap
        return True

    def time_for_proof(self, incumbent: Decisions, last_round: bool) -> float:
        """As long as the next round would take, if the incumbent's cost is proved well in that."""
        run, ledger = self._run, self._ledger
        self._next_round = _GROWTH * (run.deadline.elapsed - self._began)
        seconds = max(self._next_round, _SHORTEST_PROOF)
        if ledger.needs_proof:
            quick = self._proves_cost(incumbent, _PRICING_SHARE * seconds)
            return math.inf if quick or last_round or self._rounds > 1 else 0
        ledger.iterations += 1
        if ledger.finished or self._proof_lost:
            return 0
        if not self._proves_cost(incumbent, _PRICING_SHARE * seconds):
            return 0
        # A proof may be slow for other reasons than its walks, so its first try is short.
        untried, self._gap_before_proof = self._gap_before_proof is None, ledger.best.gap
        return max(seconds / _GROWTH, _SHORTEST_PROOF) if untried else seconds

    def _proves_cost(self, plan: Decisions, seconds: float) -> bool:
        run, accuracy = self._run, self._run.options.gap / 2
        deadline = run.with_grace().deadline.within(seconds)
        pricer = Pricer(run.program, deadline, run.pricer.threads, seconds * _NODES_A_SECOND)
        price = pricer.price(pricer.arrivals(plan), accuracy)
        if not pricer.reportable(price):
            return False
        run.ledger.record(NAME, Bounds(upper=price.upper, decisions=plan))
        return price.exact or price.slack <= accuracy * price.upper
