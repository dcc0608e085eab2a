"""The best bounds so far, who found each, and whether that is enough."""

import logging
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from tfm_sppy.arrays import Floats
from tfm_sppy.errors import SolverError
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import Decisions, Plan, as_plans, with_impossible_branches
from tfm_sppy.problem.result import (
    Improvement,
    Iteration,
    Result,
    ScenarioRecourse,
    Status,
    Versions,
    relative_gap,
)
from tfm_sppy.runtime.deadline import INTERRUPT, Deadline
from tfm_sppy.runtime.options import Options
from tfm_sppy.runtime.workers import work_done

Progress = Callable[[Result], None]
"""Called with the result so far: once there is a plan, and whenever a cylinder improves."""

OPTIMAL_GAP = 1e-7
"""The solvers' tolerances leave a gap this small unresolved."""

PATIENCE = 180.0
"""With no limit of the user's, a run ends when its gap has not halved in this many seconds."""

_CROSSING = 1e-6
_TERMINATIONS = {
    Status.OPTIMAL: "The plan is proved to be optimal.",
    Status.GAP_REACHED: "The gap is reached.",
    Status.TIME_LIMIT: "The time limit has passed.",
    Status.ITERATION_LIMIT: "The method has reached its limit on iterations, or can do no more.",
    Status.HEURISTIC: "The heuristic has made its plan.",
    Status.INTERRUPTED: "It was interrupted.",
}

_log = logging.getLogger("tfm_sppy.solve")


class Bounds(NamedTuple):
    """A lower bound, a plan with its cost, both, or no news."""

    lower: float = -math.inf
    upper: float = math.inf
    decisions: Decisions | None = None
    confidence: float | None = None
    """Given when the bounds are statistical."""
    recourse: tuple[ScenarioRecourse, ...] | None = None
    """In a network, the holds and diversions with which the plan costs `upper`."""


class Bracket(NamedTuple):
    """The bounds with the highest lower bound and the lowest upper one."""

    below: Bounds = Bounds()
    above: Bounds = Bounds()

    @property
    def lower(self) -> float:
        return self.below.lower

    @property
    def upper(self) -> float:
        return self.above.upper

    @property
    def gap(self) -> float:
        known = math.isfinite(self.upper - self.lower)
        return relative_gap(self.lower, self.upper) if known else math.inf

    def narrowed(self, found: Bounds) -> "Bracket":
        return Bracket(
            found if found.lower > self.lower else self.below,
            found if found.upper < self.upper else self.above,
        )


def gap_is_closed(lower: float, upper: float, gap: float) -> bool:
    return upper < math.inf and upper - lower <= max(gap, OPTIMAL_GAP) * abs(upper)


class BoundTracker:
    """Collects bounds and turns them into results."""

    def __init__(
        self,
        method: str,
        instance: Instance,
        options: Options,
        deadline: Deadline,
        progress: Progress | None,
        cost_unit: float,
        needs_proof: bool = False,
        broken_row: Callable[[Decisions], str | None] = lambda _: None,
    ) -> None:
        """With `needs_proof`, statistical bounds do not count towards the gap."""
        self._broken_row = broken_row
        self._method, self._instance, self._options = method, instance, options
        self._deadline, self._progress = deadline, progress
        self._rounding = _CROSSING * cost_unit
        self.needs_proof = needs_proof
        self.best = self.proved = Bracket()
        self._own: dict[tuple[str, float | None], Bracket] = {}
        self._history: list[Improvement] = []
        self._plans: tuple[Bounds | None, tuple[Plan, ...]] = None, ()
        self._gap_to_halve: float | None = None
        self._earlier_work = work_done()
        self.iterations = 0
        self.trace: list[Iteration] = []
        self.algorithm: str | None = None
        self.row_prices: Floats | None = None
        """What one more unit of each linking row would save in a relaxation. Limits come first."""
        self.disagreement: float | None = None
        """Given by a hub, whose iterations the history then shows."""
        self.reason: str | None = None
        """Why the method ended by itself, in case the gap is still open."""

    @property
    def work(self) -> int:
        return work_done() - self._earlier_work

    @property
    def seconds(self) -> float:
        return round(self._deadline.elapsed, 4)

    @property
    def gap_reached(self) -> bool:
        return self._closes(self.proved if self.needs_proof else self.best)

    @property
    def finished(self) -> bool:
        """Whether the gap, the time limit or the iteration limit is reached."""
        limit = self._options.max_iterations
        out_of_iterations = limit is not None and self.iterations >= limit
        return self.gap_reached or self._deadline.passed or out_of_iterations

    def end_when_stalled(self) -> None:
        """From now on, lose `PATIENCE`, unless the user has said how long to go on."""
        if self._options.time_limit is None and self._options.max_iterations is None:
            self._gap_to_halve = math.inf
            self._deadline.allow(PATIENCE)

    def record(self, source: str, found: Bounds) -> None:
        if math.isnan(found.lower) or math.isnan(found.upper):
            raise SolverError(f"{source} reported a bound that is not a number")
        if found.decisions and (row := self._broken_row(found.decisions)):
            raise SolverError(f"{source} reported a plan that breaks {row}")
        if -math.inf < found.lower < 0:
            found = found._replace(lower=0.0)  # No cost is negative.
        if not found.confidence:
            self._note_proof(source, found)
        elif self._crossed(self.best.narrowed(found)):
            return  # Chance may put a statistical bound on the wrong side.
        self.best = self.best.narrowed(found)
        own = self._own.get((source, found.confidence), Bracket())
        if found.lower <= own.lower and found.upper >= own.upper:
            return
        self._own[source, found.confidence] = own.narrowed(found)
        self._history.append(
            Improvement(
                seconds=self.seconds,
                source=source,
                lower_bound=found.lower if found.lower > own.lower else None,
                upper_bound=found.upper if found.upper < own.upper else None,
                confidence=found.confidence,
                iteration=None if self.disagreement is None else self.iterations,
            )
        )
        self._renew_patience()
        if self._progress and self.best.above.decisions is not None:
            self._progress(self.result(Status.INTERRUPTED))

    def follow(self, source: str, iterations: Iterable[Bounds]) -> None:
        """Record a method's bounds, one an iteration, until it ends or has done enough."""
        if self.finished:
            return
        for found in iterations:
            self.iterations += 1
            self.record(source, found)
            if self.finished:
                return

    def result(self, status: Status | None = None) -> Result:
        # A proof that suffices is worth more than a sample that is a little tighter.
        bracket = self.proved if self._closes(self.proved) else self.best
        final = status != Status.INTERRUPTED
        status, upper = status or self._status(), bracket.upper
        # `record` has refused any crossing that is more than rounding.
        lower = min(bracket.lower, upper) if bracket.lower > -math.inf else None
        reason = self._reason() if status == Status.ITERATION_LIMIT else None
        if final:
            _log.info("The solve stops. %s", reason or _TERMINATIONS[status])
        return Result.model_construct(
            version=2 if self._instance.is_network else 1,
            method=self._method,
            algorithm=self.algorithm,
            status=status,
            reason=reason,
            upper_bound=upper,
            lower_bound=lower,
            gap=None if lower is None else relative_gap(lower, upper),
            confidence=bracket.below.confidence or bracket.above.confidence,
            stages=self._options.stages,
            seconds=self.seconds,
            iterations=self.iterations,
            disagreement=self.disagreement,
            work=(self.work,),
            versions=Versions.installed(),
            plans=self._plans_of(bracket.above),
            history=tuple(self._history),
            trace=tuple(self.trace) or None,
            recourse=bracket.above.recourse,
            limit_prices=self._limit_prices(),
        )

    def _limit_prices(self) -> tuple[float, ...] | None:
        count = len(self._instance.limits)
        if self.row_prices is None or not 0 < count <= len(self.row_prices):
            return None
        return tuple(self.row_prices[:count].tolist())

    def _status(self) -> Status:
        if gap_is_closed(self.proved.lower, self.proved.upper, 0):
            return Status.OPTIMAL
        if self._closes(self.best):
            return Status.GAP_REACHED
        if INTERRUPT.is_set():
            return Status.INTERRUPTED
        timed_out = self._deadline.out_of_time and self._options.time_limit is not None
        return Status.TIME_LIMIT if timed_out else Status.ITERATION_LIMIT

    def _reason(self) -> str | None:
        if self._deadline.out_of_time:
            return f"The gap had not halved in {PATIENCE:.0f} s. --time-limit allows longer."
        return self.reason

    def _renew_patience(self) -> None:
        gap = (self.proved if self.needs_proof else self.best).gap
        if self._gap_to_halve is not None and gap < self._gap_to_halve / 2:
            self._gap_to_halve = gap
            self._deadline.allow(PATIENCE)

    def _plans_of(self, found: Bounds) -> tuple[Plan, ...]:
        if self._plans[0] is not found:
            assert found.decisions is not None
            decisions = with_impossible_branches(self._instance, found.decisions)
            self._plans = found, as_plans(self._instance.flights, decisions)
        return self._plans[1]

    def _note_proof(self, source: str, found: Bounds) -> None:
        """Proved bounds must never cross, and they overrule the statistical ones that they do."""
        self.proved = self.proved.narrowed(found)
        if self._crossed(self.proved):
            raise SolverError(
                f"the bounds cross after a report from {source}: "
                f"lower {self.proved.lower:.10g} is above upper {self.proved.upper:.10g}"
            )
        if self._crossed(self.best.narrowed(found)):
            self.best = self.proved
            self._own.clear()

    def _closes(self, bracket: Bracket) -> bool:
        return gap_is_closed(bracket.lower, bracket.upper, self._options.gap)

    def _crossed(self, bracket: Bracket) -> bool:
        return bracket.lower > bracket.upper * (1 + _CROSSING) + self._rounding
