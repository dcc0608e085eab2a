"""What a solve returns."""

from enum import StrEnum
from typing import Annotated, Literal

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


class Result(Record):
    """Plans, their expected cost, and how far that can be from the best."""

    format: Literal["tfm-result"] = "tfm-result"
    version: Literal[1] = 1
    method: str
    status: Status
    upper_bound: Bound
    lower_bound: Bound | None = None
    gap: Bound | None = None
    # Present when either bound is statistical.
    confidence: Amount | None = None
    # Present when the forecast's updates were ignored.
    stages: Literal[2] | None = None
    seconds: Amount
    iterations: Count | None = None
    # Scenario-tree nodes that the recourse kernel visited, for each rank.
    work: tuple[Annotated[int, Field(strict=True, ge=0)], ...] = ()
    plans: tuple[Plan, ...]
    history: tuple[Improvement, ...] = ()


def relative_gap(lower: float, upper: float) -> float:
    return (upper - lower) / upper if upper else 0.0
