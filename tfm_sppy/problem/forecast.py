"""Forecasts of capacity, and the tree of updates to them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, NamedTuple, Self, TypeVar

from pydantic import AfterValidator, Discriminator, FailFast, Field, Tag, model_validator

from tfm_sppy.problem.record import Amount, Count, Name, Period, Record, at_most
from tfm_sppy.problem.size_limits import MAX_LEAVES, MAX_MEMBERS, MAX_NESTED_UPDATES, MAX_PERIODS

PROBABILITY_TOLERANCE = 0.001
_ROUNDING = 1e-12

Weighted = TypeVar("Weighted", "Member", "Branch")


def _rescaled(probabilities: tuple[float, ...]) -> tuple[float, ...]:
    total = sum(probabilities)
    if abs(total - 1) > PROBABILITY_TOLERANCE + _ROUNDING:
        raise ValueError(f"the probabilities add up to {total:.6g}, not 1")
    # Leaving rounding alone lets a file be written and read back unchanged.
    total = math.fsum(probabilities)
    return probabilities if abs(total - 1) < _ROUNDING else tuple(p / total for p in probabilities)


def _reweighted(items: tuple[Weighted, ...]) -> tuple[Weighted, ...]:
    shares = _rescaled(tuple(item.probability for item in items))
    return tuple(
        item if share == item.probability else item.model_copy(update={"probability": share})
        for item, share in zip(items, shares, strict=True)
    )


# Lists stop at their first fault: a record of millions of faults would not fit in memory.
Distribution = Annotated[tuple[Amount, ...], FailFast(), AfterValidator(_rescaled)]
Capacities = Annotated[tuple[Count, ...], FailFast()]
_PERIOD_LIMIT = at_most(MAX_PERIODS, "periods")


class MarkovPeriod(Record):
    """A period's capacity in each state of the weather."""

    capacity: Capacities


class IndependentPeriod(Record):
    """A period's possible capacities and their chances."""

    capacity: Capacities
    probability: Distribution

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(self.capacity) != len(self.probability):
            raise ValueError(
                f"it has {len(self.capacity)} capacities but {len(self.probability)} probabilities"
            )
        return self


class Independent(Record):
    """The thesis's weather: each period is drawn on its own."""

    kind: Literal["independent"] = "independent"
    first_period: Period
    periods: Annotated[tuple[IndependentPeriod, ...], FailFast(), _PERIOD_LIMIT]

    @property
    def covered(self) -> range:
        return range(self.first_period, self.first_period + len(self.periods))


class Markov(Record):
    """Weather that persists: `transition[i][j]` is the chance of state j after state i."""

    kind: Literal["markov"] = "markov"
    first_period: Period
    periods: Annotated[tuple[MarkovPeriod, ...], FailFast(), _PERIOD_LIMIT]
    initial: Distribution
    transition: Annotated[tuple[Distribution, ...], FailFast()]

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        sizes = {"transition": len(self.transition)}
        sizes |= {f"transition[{i}]": len(row) for i, row in enumerate(self.transition)}
        sizes |= {f"periods[{i}].capacity": len(p.capacity) for i, p in enumerate(self.periods)}
        for place, size in sizes.items():
            if size != len(self.initial):
                raise ValueError(f"{place} has {size} states but initial has {len(self.initial)}")
        return self

    @property
    def covered(self) -> range:
        return range(self.first_period, self.first_period + len(self.periods))


_Series = Annotated[tuple[Count, ...], Field(fail_fast=True), _PERIOD_LIMIT]
_SeriesOrTable = Annotated[
    Annotated[_Series, Tag("of a sector")] | Annotated[dict[Name, _Series], Tag("by resource")],
    Discriminator(lambda given: "by resource" if isinstance(given, Mapping) else "of a sector"),
]


class Member(Record):
    """One explicit scenario: a capacity for each period, or in a network for each resource too."""

    probability: Amount
    capacity: _SeriesOrTable

    def of(self, resource: str | None = None) -> tuple[int, ...]:
        """A resource's capacities, or the one sector's."""
        return self.capacity[resource or ""] if isinstance(self.capacity, dict) else self.capacity

    def lengths(self) -> dict[str | None, int]:
        names = self.capacity if isinstance(self.capacity, dict) else [None]
        return {name: len(self.of(name)) for name in names}


class Ensemble(Record):
    """Weather given as explicit scenarios."""

    kind: Literal["ensemble"] = "ensemble"
    first_period: Period
    members: Annotated[
        tuple[Member, ...],
        FailFast(),
        at_most(MAX_MEMBERS, "ensemble members"),
        AfterValidator(_reweighted),
    ]

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        names, periods = self.members[0].lengths().keys(), len(self.covered)
        for i, member in enumerate(self.members):
            lengths = member.lengths()
            if odd := lengths.keys() ^ names:
                what = "a list of capacities" if None in odd else repr(min(map(str, odd)))
                raise ValueError(f"only one of members[0] and members[{i}] has {what}")
            for name, length in lengths.items():
                if length != periods:
                    own, first = (f" for {n!r}" if n else "" for n in (name, next(iter(names))))
                    raise ValueError(
                        f"members[{i}] has {length} periods{own} "
                        f"but members[0] has {periods}{first}"
                    )
        return self

    @property
    def covered(self) -> range:
        periods = next(iter(self.members[0].lengths().values()), 0)
        return range(self.first_period, self.first_period + periods)

    @property
    def resources(self) -> list[str] | None:
        """Those that the members name, or None for a single sector."""
        capacity = self.members[0].capacity
        return list(capacity) if isinstance(capacity, dict) else None


class Branch(Record):
    """One forecast that an update may bring."""

    probability: Amount
    forecast: Forecast


class Update(Record):
    """At the start of `period` the planner learns which branch's forecast holds."""

    kind: Literal["update"] = "update"
    period: Annotated[Period, Field(ge=1)]
    branches: Annotated[
        tuple[Branch, ...], at_most(MAX_LEAVES, "branch ends"), AfterValidator(_reweighted)
    ]

    @model_validator(mode="after")
    def _check_tree(self) -> Self:
        leaves = list(forecast_leaves(self))
        if len(leaves) > MAX_LEAVES:
            raise ValueError(f"{len(leaves):,} is past the limit of {MAX_LEAVES} branch ends")
        if any(len(leaf.branch) > MAX_NESTED_UPDATES for leaf in leaves):
            raise ValueError(f"it is past the limit of {MAX_NESTED_UPDATES} nested updates")
        for i, branch in enumerate(self.branches):
            if isinstance(branch.forecast, Update) and branch.forecast.period <= self.period:
                raise ValueError(
                    f"the update in branches[{i}] is in period {branch.forecast.period}, "
                    f"which is not later than period {self.period}"
                )
        return self


Weather = Independent | Markov | Ensemble
"""A forecast that is not updated."""

Forecast = Annotated[Independent | Markov | Ensemble | Update, Field(discriminator="kind")]


class ForecastLeaf(NamedTuple):
    """One leaf of the tree of updates. A two-stage forecast has one, with an empty branch."""

    branch: tuple[int, ...]
    updates: tuple[int, ...]
    """The period of each update on the way here."""
    probability: float
    weather: Weather


def forecast_leaves(forecast: Forecast) -> Iterator[ForecastLeaf]:
    """The leaves of the tree, in the order of their branches."""
    if not isinstance(forecast, Update):
        yield ForecastLeaf((), (), 1.0, forecast)
        return
    for i, branch in enumerate(forecast.branches):
        for leaf in forecast_leaves(branch.forecast):
            yield ForecastLeaf(
                (i, *leaf.branch),
                (forecast.period, *leaf.updates),
                branch.probability * leaf.probability,
                leaf.weather,
            )
