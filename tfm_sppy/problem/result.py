"""What a solve returns."""

from enum import StrEnum
from functools import cache
from importlib import metadata
from typing import Annotated, Any, Literal

from pydantic import Field

from tfm_sppy.problem.plan import Plan
from tfm_sppy.problem.record import Amount, Count, Record

Bound = Annotated[float, Field(strict=True, allow_inf_nan=False)]


class Status(StrEnum):
    """Why a solve ended."""

    OPTIMAL = "optimal"
    GAP_REACHED = "gap_reached"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    HEURISTIC = "heuristic"
    INTERRUPTED = "interrupted"


class Improvement(Record):
    """One cylinder bettered its own lower or upper bound."""

    seconds: Amount
    source: str
    lower_bound: Bound | None = None
    upper_bound: Bound | None = None
    # Present when the bound is statistical.
    confidence: Amount | None = None
    # The hub's, once it has begun.
    iteration: Count | None = None


class Iteration(Record):
    """Where progressive hedging stood after one iteration."""

    iteration: Count
    seconds: Amount
    # The mean, if each variable has its own.
    rho: Amount
    # The root of the expected squared distance of the bundles' solutions from their mean.
    primal_residual: Amount
    # The same of rho times the mean's move since the iteration before; 0 at first.
    dual_residual: Amount
    lower_bound: Bound | None = None
    upper_bound: Bound | None = None


class ScenarioRecourse(Record):
    """Who holds and who diverts in one member of a network's forecast."""

    branch: tuple[Count, ...]
    member: Count
    # By flight: the periods held so far, on entering each crossing of its route.
    holds: dict[str, tuple[Count, ...]] = Field(default_factory=dict)
    diverted: tuple[str, ...] = ()


class Versions(Record):
    """Of the programs that made a result."""

    tfm_sppy: str
    highs: str

    @staticmethod
    @cache
    def installed() -> "Versions":
        return Versions(tfm_sppy=metadata.version("tfm-sppy"), highs=metadata.version("highspy"))


class Result(Record):
    """Plans, their expected cost, and how far that can be from the best."""

    format: Literal["tfm-result"] = "tfm-result"
    # 1 is for a single sector and 2 for a network, whatever the instance's own version.
    version: Literal[1, 2] = 1
    method: str
    # Present for the default method: the row of its table of algorithms that ran.
    algorithm: str | None = None
    status: Status
    # Present when the method ended by itself with the gap still open.
    reason: str | None = None
    upper_bound: Bound
    lower_bound: Bound | None = None
    gap: Bound | None = None
    # Present when either bound is statistical.
    confidence: Amount | None = None
    # Present when the forecast's updates were ignored.
    stages: Literal[2] | None = None
    # The names of the user's own constraints, if any were given.
    constraints: tuple[str, ...] | None = None
    seconds: Amount
    iterations: Count | None = None
    # In the wheel: how many flights' shares a bundle must move to agree with the rest, on average.
    disagreement: Amount | None = None
    # For each of the instance's limits, about what one more unit would save, or None if unknown.
    limit_prices: tuple[Amount | None, ...] | None = None
    # The kernels' work on each rank, in units that do not depend on the machine.
    work: tuple[Annotated[int, Field(strict=True, ge=0)], ...] = ()
    versions: Versions | None = None
    plans: Annotated[tuple[Plan, ...], Field(repr=False)]
    history: Annotated[tuple[Improvement, ...], Field(repr=False)] = ()
    # A row for each of the hub's iterations, if one ran.
    trace: Annotated[tuple[Iteration, ...] | None, Field(repr=False)] = None
    # In a network: the holds and diversions with which the plans cost `upper_bound`.
    recourse: Annotated[tuple[ScenarioRecourse, ...] | None, Field(repr=False)] = None

    def __str__(self) -> str:
        line = f"{self.method}: {self.status} after {self.seconds:.2f} s; "
        line += f"expected cost {self.upper_bound:,.2f}"
        if self.lower_bound is not None and self.gap is not None:
            line += f", lower bound {self.lower_bound:,.2f}, gap {self.gap:.3%}"
        return line + (f" (sampled, {self.confidence:.0%} confidence)" if self.confidence else "")

    def rows(self) -> list[dict[str, Any]]:
        """A row for each flight in each branch, as `pandas.DataFrame` takes them."""
        unused = {"route"} if self.version == 1 else None
        return [
            {"branch": plan.branch, **flight.model_dump(exclude=unused)}
            for plan in self.plans
            for flight in plan.flights
        ]


def relative_gap(lower: float, upper: float) -> float:
    return (upper - lower) / upper if upper else 0.0
