"""The best bounds so far, who found each, and whether that is enough."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from tfm_sppy.errors import SolverError
from tfm_sppy.methods.core.deadline import INTERRUPT, Deadline
from tfm_sppy.methods.core.options import Options
from tfm_sppy.methods.core.program import with_impossible_branches
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import Decisions, Plan, as_plans
from tfm_sppy.problem.result import Improvement, Result, Status, relative_gap
from tfm_sppy.recourse.expectation import Recourse

Progress = Callable[[Result], None]
"""Called with the result so far: once there is a plan, and whenever a cylinder improves."""

OPTIMAL_GAP = 1e-7
"""The solvers' tolerances leave a gap this small unresolved."""

_CROSSING = 1e-6


class Finding(NamedTuple):
    """A lower bound, a plan with its cost, both, or no news."""

    lower: float = -math.inf
    upper: float = math.inf
    decisions: Decisions | None = None
    confidence: float | None = None
    """Given when the bounds are statistical."""


def closes(lower: float, upper: float, gap: float) -> bool:
    return upper < math.inf and upper - lower <= max(gap, OPTIMAL_GAP) * abs(upper)


class Ledger:
    """Collects findings and turns them into results."""

    def __init__(
        self,
        method: str,
        instance: Instance,
        options: Options,
        deadline: Deadline,
        progress: Progress | None,
        cost_unit: float,
    ) -> None:
        self._method, self._instance, self._options = method, instance, options
        self._deadline, self._progress = deadline, progress
        self._rounding = _CROSSING * cost_unit
        self.lower = self.upper = self._proved_lower = self._proved_upper = Finding()
        self._own: dict[str, tuple[float, float]] = {}
        self._history: list[Improvement] = []
        self._plans: tuple[Plan, ...] = ()
        self._earlier_work = Recourse.nodes_visited
        self.iterations = 0

    @property
    def work(self) -> int:
        return Recourse.nodes_visited - self._earlier_work

    @property
    def gap_reached(self) -> bool:
        return closes(self.lower.lower, self.upper.upper, self._options.gap)

    @property
    def finished(self) -> bool:
        """Whether the gap, the time limit or the iteration limit is reached."""
        limit = self._options.max_iterations
        out_of_iterations = limit is not None and self.iterations >= limit
        return self.gap_reached or self._deadline.passed or out_of_iterations

    def record(self, source: str, finding: Finding) -> None:
        if math.isnan(finding.lower) or math.isnan(finding.upper):
            raise SolverError(f"{source} reported a bound that is not a number")
        if not finding.confidence:
            self._note_proof(source, finding)
        elif self._cross(
            max(finding.lower, self.lower.lower), min(finding.upper, self.upper.upper)
        ):
            return  # Chance may put a statistical bound on the wrong side.
        own_lower, own_upper = self._own.get(source, (-math.inf, math.inf))
        # No cost is negative, so any bound at all proves zero.
        lower = max(finding.lower, 0.0) if finding.lower > -math.inf else finding.lower
        news: dict[str, float] = {}
        if lower > own_lower:
            news["lower_bound"] = lower
        if finding.upper < own_upper:
            news["upper_bound"] = finding.upper
        if not news:
            return
        self._own[source] = max(lower, own_lower), min(finding.upper, own_upper)
        if lower > self.lower.lower:
            self.lower = finding._replace(lower=lower)
        if finding.upper < self.upper.upper:
            self._adopt(finding)
        when = round(self._deadline.elapsed, 4)
        entry = Improvement(seconds=when, source=source, confidence=finding.confidence, **news)
        self._history.append(entry)
        if self._progress and self._plans:
            self._progress(self.result(Status.INTERRUPTED))

    def follow(self, source: str, findings: Iterable[Finding]) -> None:
        """Record a method's findings, one an iteration, until it ends or has done enough."""
        if self.finished:
            return
        for finding in findings:
            self.iterations += 1
            self.record(source, finding)
            if self.finished:
                return

    def result(self, status: Status | None = None) -> Result:
        upper = self.upper.upper
        # `record` has refused any crossing that is more than rounding.
        lower = min(self.lower.lower, upper) if self.lower.lower > -math.inf else None
        return Result.model_construct(
            method=self._method,
            status=status or self._status(),
            upper_bound=upper,
            lower_bound=lower,
            gap=None if lower is None else relative_gap(lower, upper),
            confidence=self.lower.confidence or self.upper.confidence,
            stages=self._options.stages,
            seconds=round(self._deadline.elapsed, 4),
            iterations=self.iterations,
            work=(self.work,),
            plans=self._plans,
            history=tuple(self._history),
        )

    def _status(self) -> Status:
        if closes(self.lower.lower, self.upper.upper, 0) and not self.lower.confidence:
            return Status.OPTIMAL
        if self.gap_reached:
            return Status.GAP_REACHED
        if INTERRUPT.is_set():
            return Status.INTERRUPTED
        return Status.TIME_LIMIT if self._deadline.out_of_time else Status.ITERATION_LIMIT

    def _adopt(self, finding: Finding) -> None:
        assert finding.decisions is not None
        decisions = with_impossible_branches(self._instance, finding.decisions)
        self.upper, self._plans = finding, as_plans(self._instance.flights, decisions)

    def _note_proof(self, source: str, finding: Finding) -> None:
        """Proved bounds must never cross, and they overrule the statistical ones that they do."""
        self._proved_lower = max(self._proved_lower, finding, key=lambda f: f.lower)
        self._proved_upper = min(self._proved_upper, finding, key=lambda f: f.upper)
        lower, upper = self._proved_lower.lower, self._proved_upper.upper
        if self._cross(lower, upper):
            raise SolverError(
                f"the bounds cross after a report from {source}: "
                f"lower {lower:.10g} is above upper {upper:.10g}"
            )
        if self._cross(lower, self.upper.upper) or self._cross(self.lower.lower, upper):
            self.lower = self._proved_lower._replace(lower=max(lower, 0.0))
            self._adopt(self._proved_upper)
            self._own.clear()

    def _cross(self, lower: float, upper: float) -> bool:
        return lower > upper * (1 + _CROSSING) + self._rounding
