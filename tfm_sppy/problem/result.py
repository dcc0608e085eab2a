"""A result holds the best plan that a solve found, its bounds, and how the solve went."""

import math
from enum import StrEnum
from functools import cache
from importlib import metadata
from typing import Annotated, Any, Literal

from pydantic import Field

from tfm_sppy.problem.plan import Plan
from tfm_sppy.problem.record import Amount, Count, Record

Bound = Annotated[float, Field(strict=True, allow_inf_nan=False)]


class Status(StrEnum):
    """The reason why a solve ended.

    Attributes:
        OPTIMAL: The plan is proved optimal, to a relative gap of 1e-7.
        GAP_REACHED: The bounds are within the gap that was asked for.
        TIME_LIMIT: The time limit passed first.
        ITERATION_LIMIT: The method reached its limit on iterations, or could improve no further.
        HEURISTIC: The method made its plan, and does not try to close the gap.
        INTERRUPTED: The solve was interrupted. A result that is reported while the solve is still
            running, such as a checkpoint, has this status too.
    """

    OPTIMAL = "optimal"
    GAP_REACHED = "gap_reached"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    HEURISTIC = "heuristic"
    INTERRUPTED = "interrupted"


class Improvement(Record):
    """An occasion on which one source of bounds improved on its own lower or upper bound.

    Attributes:
        seconds: The time since the solve began.
        source: The cylinder, or the part of the method, that found the bound.
        lower_bound: The new lower bound, or None if that did not improve.
        upper_bound: The new upper bound, or None if that did not improve.
        confidence: The confidence level if the bound is statistical, or None if it is proved.
        iteration: The iteration that progressive hedging had reached, or None if it had not begun.
    """

    seconds: Amount
    source: str
    lower_bound: Bound | None = None
    upper_bound: Bound | None = None
    confidence: Amount | None = None
    iteration: Count | None = None


class Iteration(Record):
    """The state of progressive hedging after one iteration.

    Attributes:
        iteration: The iteration's number.
        seconds: The time since the solve began.
        rho: The penalty parameter, or its mean if each variable has its own.
        primal_residual: The root of the expected squared distance of the subproblems' solutions
            from their mean, xbar.
        dual_residual: The root of the expected squared norm of rho times the change in xbar since
            the previous iteration. It is 0 in the first iteration.
        lower_bound: The best proved lower bound so far, if there is one.
        upper_bound: The best proved upper bound so far, if there is one.
    """

    iteration: Count
    seconds: Amount
    rho: Amount
    primal_residual: Amount
    dual_residual: Amount
    lower_bound: Bound | None = None
    upper_bound: Bound | None = None


class ScenarioRecourse(Record):
    """The flights that hold and divert in one member of a network's forecast.

    Attributes:
        branch: The leaf of the tree of updates whose ensemble has the member.
        member: The member's position in that ensemble, counted from 0.
        holds: For each flight that holds, by its id, the total number of periods that it has held
            on entering each crossing of its route.
        diverted: The ids of the flights that divert.
    """

    branch: tuple[Count, ...]
    member: Count
    holds: dict[str, tuple[Count, ...]] = Field(default_factory=dict)
    diverted: tuple[str, ...] = ()


class Versions(Record):
    """The versions of the programs that made a result.

    Attributes:
        tfm_sppy: The version of this package.
        highs: The version of HiGHS.
    """

    tfm_sppy: str
    highs: str

    @staticmethod
    @cache
    def installed() -> "Versions":
        """Return the versions that are installed now."""
        return Versions(tfm_sppy=metadata.version("tfm-sppy"), highs=metadata.version("highspy"))


class Result(Record):
    """The best plan that a solve found, its expected cost, and how far that can be from optimal.

    Attributes:
        format: Always "tfm-result".
        version: The version of the file format: 1 for a single sector and 2 for a network,
            whatever the instance's own version.
        method: The name of the method that was asked for.
        algorithm: The algorithm that the default method chose. It is None for other methods.
        status: Why the solve ended.
        reason: A sentence that says why, if the method ended by itself with the gap still open.
        upper_bound: The expected cost of `plans`, or an upper bound on it.
        lower_bound: A lower bound on the expected cost of any plan, or None if none was found.
        gap: (upper_bound - lower_bound) / upper_bound. It is 0 if the upper bound is 0, and None
            without a lower bound.
        confidence: The confidence level if either bound is statistical, or None if both are proved.
        stages: 2 if the forecast's updates were ignored, and otherwise None.
        constraints: The names of the user's own constraints, if any were given.
        seconds: The time that the solve took, from when the instance was read and the compiled
            kernels were loaded.
        iterations: The number of iterations that the method made.
        disagreement: If progressive hedging ran, the expected number of flights by which a
            subproblem's last solution differs from xbar. That is half of their L1 distance.
        limit_prices: For each of the instance's limits, an estimate of what one more unit of it
            would save, or None if that is unknown. The whole field is None if none is known.
        work: The work that the compiled kernels did on each rank, in units that do not depend on
            the machine.
        versions: The versions of tfm-sppy and HiGHS that made the result.
        plans: A plan for each leaf of the tree of updates. A two-stage result has one.
        history: Each improvement that a source made to its own bounds.
        trace: A row for each iteration of progressive hedging, if that ran.
        recourse: In a network, the holds and diversions with which the plans cost `upper_bound`.
    """

    format: Literal["tfm-result"] = "tfm-result"
    version: Literal[1, 2] = 1
    method: str
    algorithm: str | None = None
    status: Status
    reason: str | None = None
    upper_bound: Bound
    lower_bound: Bound | None = None
    gap: Bound | None = None
    confidence: Amount | None = None
    stages: Literal[2] | None = None
    constraints: tuple[str, ...] | None = None
    seconds: Amount
    iterations: Count | None = None
    disagreement: Amount | None = None
    limit_prices: tuple[Amount | None, ...] | None = None
    work: tuple[Annotated[int, Field(strict=True, ge=0)], ...] = ()
    versions: Versions | None = None
    plans: Annotated[tuple[Plan, ...], Field(repr=False)]
    history: Annotated[tuple[Improvement, ...], Field(repr=False)] = ()
    trace: Annotated[tuple[Iteration, ...] | None, Field(repr=False)] = None
    recourse: Annotated[tuple[ScenarioRecourse, ...] | None, Field(repr=False)] = None

    def __str__(self) -> str:
        line = f"{self.method}: {self.status} after {self.seconds:.2f} s; "
        line += f"expected cost {self.upper_bound:,.2f}"
        if self.lower_bound is not None and self.gap is not None:
            line += f", lower bound {self.lower_bound:,.2f}, gap {self.gap:.3%}"
        return line + (f" (sampled, {self.confidence:.0%} confidence)" if self.confidence else "")

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each flight in each plan, in a form that `pandas.DataFrame` takes."""
        unused = {"route"} if self.version == 1 else None
        return [
            {"branch": plan.branch, **flight.model_dump(exclude=unused)}
            for plan in self.plans
            for flight in plan.flights
        ]


def relative_gap(lower: float, upper: float) -> float:
    """Return the gap between two bounds as a fraction of the upper one, or 0 if that is 0."""
    return (upper - lower) / upper if upper else 0.0


def gap_history(result: Result) -> list[tuple[float, float]]:
    """List the seconds and the gap at each entry of a history, once both bounds are known."""
    lower, upper, points = -math.inf, math.inf, []
    for step in result.history:
        lower = lower if step.lower_bound is None else max(lower, step.lower_bound)
        upper = upper if step.upper_bound is None else min(upper, step.upper_bound)
        if math.isfinite(upper - lower):
            points.append((step.seconds, relative_gap(lower, upper)))
    return points
