"""Track the best bounds of a solve, who found each, and whether they are close enough to stop.

Every method reports to a `BoundTracker`, which checks each report and builds the `Result`.
"""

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
"""A callback that gets the result so far, once there is a plan and whenever a source improves."""

OPTIMAL_GAP = 1e-7
"""The solvers' tolerances leave a gap this small unresolved."""

PATIENCE = 180.0
"""With no limit of the user's, a run ends when its gap has not halved in this many seconds."""

_CROSSING_TOLERANCE = 1e-6
"""Rounding may put a lower bound above an upper bound by this share of it and of the cost unit."""

_STOP_MESSAGES = {
    Status.OPTIMAL: "The plan is proved to be optimal.",
    Status.GAP_REACHED: "The gap is reached.",
    Status.TIME_LIMIT: "The time limit has passed.",
    Status.ITERATION_LIMIT: "The method has reached its limit on iterations, or can do no more.",
    Status.HEURISTIC: "The heuristic has made its plan.",
    Status.INTERRUPTED: "It was interrupted.",
}

_log = logging.getLogger("tfm_sppy.solve")


class Bounds(NamedTuple):
    """A report of a lower bound, of a plan with its cost, or of both. The default reports nothing.

    Attributes:
        lower: A lower bound on the least expected cost.
        upper: An upper bound on the expected cost of `decisions`.
        decisions: The plan.
        confidence: The confidence level of statistical bounds, or None if they are proved.
        recourse: In a network, the holds and diversions with which the plan costs `upper`.
    """

    lower: float = -math.inf
    upper: float = math.inf
    decisions: Decisions | None = None
    confidence: float | None = None
    recourse: tuple[ScenarioRecourse, ...] | None = None


class Bracket(NamedTuple):
    """The two reports that enclose the optimum most tightly.

    Attributes:
        below: The report with the highest lower bound.
        above: The report with the lowest upper bound, whose plan is the incumbent.
    """

    below: Bounds = Bounds()
    above: Bounds = Bounds()

    @property
    def lower(self) -> float:
        """The highest lower bound."""
        return self.below.lower

    @property
    def upper(self) -> float:
        """The lowest upper bound."""
        return self.above.upper

    @property
    def gap(self) -> float:
        """The relative gap, which is infinite until both bounds are known."""
        is_finite = math.isfinite(self.upper - self.lower)
        return relative_gap(self.lower, self.upper) if is_finite else math.inf

    def narrowed(self, bounds: Bounds) -> "Bracket":
        """Return the bracket with a new report on each side that it improves."""
        return Bracket(
            bounds if bounds.lower > self.lower else self.below,
            bounds if bounds.upper < self.upper else self.above,
        )


def gap_is_closed(lower: float, upper: float, gap: float) -> bool:
    """Return whether the bounds are within a relative gap, or within `OPTIMAL_GAP`."""
    return upper < math.inf and upper - lower <= max(gap, OPTIMAL_GAP) * abs(upper)


def bounds_cross(lower: float, upper: float, cost_unit: float = 1.0) -> bool:
    """Return whether a lower bound is above an upper bound by more than rounding."""
    return lower > upper + _CROSSING_TOLERANCE * (upper + cost_unit)


def require_uncrossed(lower: float, upper: float) -> None:
    """Raise `SolverError` if a proved lower bound is above a plan's proved cost."""
    if bounds_cross(lower, upper):
        raise SolverError(f"the bounds cross: {lower:.10g} is above a plan's {upper:.10g}")


class BoundTracker:
    """Collects the bounds of one solve, checks that they do not cross, and builds its result.

    A method calls `record` with each bound that it finds. It sets the attributes from `iterations`
    on itself, and the result passes them on.

    Args:
        method: The method's name, for the result.
        instance: The instance that is being solved.
        options: The gap and the limits at which to stop.
        deadline: The solve's clock.
        progress: A callback for the result so far.
        cost_unit: The scale of the costs, which sets the tolerance for rounding.
        needs_proof: Whether only proved bounds count towards the gap.

    Attributes:
        best: The best bounds, whether proved or statistical.
        proved: The best proved bounds.
        iterations: The number of iterations so far.
        trace: A row for each iteration of progressive hedging.
        algorithm: The name of the algorithm that the method chose.
        row_prices: What one more unit of each linking row would save in a relaxation. The rows of
            the instance's limits come first.
        disagreement: How far apart the subproblems of progressive hedging are. Once a hub sets it,
            each entry of the history names its iteration.
        reason: Why the method ended by itself, to be shown if the gap is still open.
    """

    def __init__(
        self,
        method: str,
        instance: Instance,
        options: Options,
        deadline: Deadline,
        progress: Progress | None,
        cost_unit: float,
        needs_proof: bool = False,
    ) -> None:
        self._method = method
        self._instance = instance
        self._options = options
        self._deadline = deadline
        self._progress = progress
        self._cost_unit = cost_unit
        self._best_by_source: dict[tuple[str, float | None], Bracket] = {}
        self._history: list[Improvement] = []
        self._latest_plans: tuple[Bounds | None, tuple[Plan, ...]] = None, ()
        self._gap_to_halve: float | None = None
        self._earlier_work = work_done()
        self.needs_proof = needs_proof
        self.best = self.proved = Bracket()
        self.iterations = 0
        self.trace: list[Iteration] = []
        self.algorithm: str | None = None
        self.row_prices: Floats | None = None
        self.disagreement: float | None = None
        self.reason: str | None = None

    @property
    def work(self) -> int:
        """The units of work that this process's kernels have done since the solve began."""
        return work_done() - self._earlier_work

    @property
    def seconds(self) -> float:
        """The time since the solve began."""
        return round(self._deadline.elapsed, 4)

    @property
    def gap_reached(self) -> bool:
        """Whether the bounds that count are within the gap that the user asked for."""
        return self._is_within_gap(self.proved if self.needs_proof else self.best)

    @property
    def finished(self) -> bool:
        """Whether the gap, the time limit or the iteration limit is reached."""
        limit = self._options.max_iterations
        out_of_iterations = limit is not None and self.iterations >= limit
        return self.gap_reached or self._deadline.passed or out_of_iterations

    def end_when_stalled(self) -> None:
        """From now on, end the solve when its gap has not halved in `PATIENCE` seconds.

        This does nothing if the user has set a time limit or an iteration limit.
        """
        if self._options.time_limit is None and self._options.max_iterations is None:
            self._gap_to_halve = math.inf
            self._deadline.allow(PATIENCE)

    def record(self, source: str, bounds: Bounds) -> None:
        """Take in a report, and add it to the history if it improves on its source's earlier ones.

        Args:
            source: The name of the method or cylinder that found the bounds.
            bounds: What it found.

        Raises:
            SolverError: A bound is not a number, or proved bounds cross.
        """
        if math.isnan(bounds.lower) or math.isnan(bounds.upper):
            raise SolverError(f"{source} reported a bound that is not a number")
        if -math.inf < bounds.lower < 0:
            bounds = bounds._replace(lower=0.0)  # No cost is negative.
        if not bounds.confidence:
            self._record_proved(source, bounds)
        elif self._crosses(self.best.narrowed(bounds)):
            return  # Sampling error may put a statistical bound on the wrong side.
        self.best = self.best.narrowed(bounds)
        earlier = self._best_by_source.get((source, bounds.confidence), Bracket())
        if bounds.lower <= earlier.lower and bounds.upper >= earlier.upper:
            return
        self._best_by_source[source, bounds.confidence] = earlier.narrowed(bounds)
        self._history.append(
            Improvement(
                seconds=self.seconds,
                source=source,
                lower_bound=bounds.lower if bounds.lower > earlier.lower else None,
                upper_bound=bounds.upper if bounds.upper < earlier.upper else None,
                confidence=bounds.confidence,
                iteration=None if self.disagreement is None else self.iterations,
            )
        )
        self._extend_if_gap_halved()
        if self._progress and self.best.above.decisions is not None:
            self._progress(self.result(Status.INTERRUPTED))

    def follow(self, source: str, iterations: Iterable[Bounds]) -> None:
        """Record each iteration's bounds, until the iterations end or the solve is `finished`."""
        if self.finished:
            return
        for bounds in iterations:
            self.iterations += 1
            self.record(source, bounds)
            if self.finished:
                return

    def result(self, status: Status | None = None) -> Result:
        """Build the result from the best bounds so far. A plan must have been recorded.

        Args:
            status: Why the solve stopped. By default it follows from the bounds and the clock.
                `INTERRUPTED` also marks the result of a solve that is still running.

        Returns:
            The incumbent with its bounds and their history.
        """
        # A proof that suffices is worth more than a sample that is a little tighter.
        bracket = self.proved if self._is_within_gap(self.proved) else self.best
        is_final = status != Status.INTERRUPTED
        status = status or self._status()
        upper = bracket.upper
        # `record` has refused any crossing that is more than rounding.
        lower = min(bracket.lower, upper) if bracket.lower > -math.inf else None
        reason = self._reason() if status == Status.ITERATION_LIMIT else None
        if is_final:
            _log.info("The solve stops. %s", reason or _STOP_MESSAGES[status])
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
        if self._is_within_gap(self.best):
            return Status.GAP_REACHED
        if INTERRUPT.is_set():
            return Status.INTERRUPTED
        timed_out = self._deadline.out_of_time and self._options.time_limit is not None
        return Status.TIME_LIMIT if timed_out else Status.ITERATION_LIMIT

    def _reason(self) -> str | None:
        if self._deadline.out_of_time:
            return f"The gap had not halved in {PATIENCE:.0f} s. --time-limit allows longer."
        return self.reason

    def _extend_if_gap_halved(self) -> None:
        gap = (self.proved if self.needs_proof else self.best).gap
        if self._gap_to_halve is not None and gap < self._gap_to_halve / 2:
            self._gap_to_halve = gap
            self._deadline.allow(PATIENCE)

    def _plans_of(self, bounds: Bounds) -> tuple[Plan, ...]:
        """Convert a report's decisions to plans, and reuse them while the incumbent is the same."""
        converted, plans = self._latest_plans
        if converted is not bounds:
            assert bounds.decisions is not None
            decisions = with_impossible_branches(self._instance, bounds.decisions)
            plans = as_plans(self._instance.flights, decisions)
            self._latest_plans = bounds, plans
        return plans

    def _record_proved(self, source: str, bounds: Bounds) -> None:
        """Record proved bounds, and drop the statistical ones if these contradict them."""
        self.proved = self.proved.narrowed(bounds)
        if self._crosses(self.proved):
            raise SolverError(
                f"the bounds cross after a report from {source}: "
                f"lower {self.proved.lower:.10g} is above upper {self.proved.upper:.10g}"
            )
        if self._crosses(self.best.narrowed(bounds)):
            self.best = self.proved
            self._best_by_source.clear()

    def _is_within_gap(self, bracket: Bracket) -> bool:
        return gap_is_closed(bracket.lower, bracket.upper, self._options.gap)

    def _crosses(self, bracket: Bracket) -> bool:
        return bounds_cross(bracket.lower, bracket.upper, self._cost_unit)
