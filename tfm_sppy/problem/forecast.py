"""Forecasts of capacity, and the tree of updates to them.

`Independent`, `Markov` and `Ensemble` each give a probability distribution of the capacities. An
`Update` is a node of the scenario tree: in a given period, the planner learns which of several
forecasts holds. The tree's leaves are therefore distributions, and not single scenarios.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, NamedTuple, Self, TypeVar

from pydantic import AfterValidator, Discriminator, FailFast, Field, Tag, model_validator

from tfm_sppy.problem.record import Amount, Count, Name, Period, Record, at_most
from tfm_sppy.problem.size_limits import MAX_LEAVES, MAX_MEMBERS, MAX_NESTED_UPDATES, MAX_PERIODS

PROBABILITY_TOLERANCE = 0.001
"""Probabilities that add up to 1 within this are accepted, and scaled to add up to 1."""
_ROUNDING = 1e-12
"""A sum that is this near to 1 differs from it only by floating-point rounding."""

_Weighted = TypeVar("_Weighted", "Member", "Branch")


def _rescaled(probabilities: tuple[float, ...]) -> tuple[float, ...]:
    """Scale probabilities to add up to 1, or raise `ValueError` if they are too far from it."""
    total = sum(probabilities)
    if abs(total - 1) > PROBABILITY_TOLERANCE + _ROUNDING:
        raise ValueError(f"the probabilities add up to {total:.6g}, not 1")
    # Leaving rounding alone lets a file be written and read back unchanged.
    total = math.fsum(probabilities)
    return probabilities if abs(total - 1) < _ROUNDING else tuple(p / total for p in probabilities)


def _reweighted(items: tuple[_Weighted, ...]) -> tuple[_Weighted, ...]:
    """Return members or branches with their probabilities scaled to add up to 1."""
    probabilities = _rescaled(tuple(item.probability for item in items))
    return tuple(
        item if p == item.probability else item.model_copy(update={"probability": p})
        for item, p in zip(items, probabilities, strict=True)
    )


# A list is checked only up to its first fault, as millions of faults would not fit in memory.
Distribution = Annotated[tuple[Amount, ...], FailFast(), AfterValidator(_rescaled)]
Capacities = Annotated[tuple[Count, ...], FailFast()]
_PERIOD_LIMIT = at_most(MAX_PERIODS, "periods")
_Series = Annotated[tuple[Count, ...], Field(fail_fast=True), _PERIOD_LIMIT]
_SeriesOrTable = Annotated[
    Annotated[_Series, Tag("of a sector")] | Annotated[dict[Name, _Series], Tag("by resource")],
    Discriminator(lambda given: "by resource" if isinstance(given, Mapping) else "of a sector"),
]


class IndependentPeriod(Record):
    """One period of an `Independent` forecast.

    Attributes:
        capacity: The possible numbers of flights that may enter.
        probability: The probability of each of them. These must add up to 1 within 0.001.
    """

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
    """A single sector's forecast in which each period's capacity is independent of the others.

    This is the weather of Chang's thesis.

    Attributes:
        kind: Always "independent".
        first_period: The period that `periods[0]` describes.
        periods: The distribution of the capacity in each period, from `first_period` on.
    """

    kind: Literal["independent"] = "independent"
    first_period: Period
    periods: Annotated[tuple[IndependentPeriod, ...], FailFast(), _PERIOD_LIMIT]

    @property
    def covered(self) -> range:
        """The periods that the forecast describes."""
        return range(self.first_period, self.first_period + len(self.periods))


class MarkovPeriod(Record):
    """One period of a `Markov` forecast.

    Attributes:
        capacity: For each state of the weather, the number of flights that may enter.
    """

    capacity: Capacities


class Markov(Record):
    """A single sector's forecast in which the weather is a Markov chain, and so can persist.

    Attributes:
        kind: Always "markov".
        first_period: The period that `periods[0]` describes.
        periods: The capacity of each state in each period, from `first_period` on.
        initial: The probability of each state in `first_period`.
        transition: `transition[i][j]` is the probability that state j follows state i. Each row,
            like `initial`, must add up to 1 within 0.001.
    """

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
        """The periods that the forecast describes."""
        return range(self.first_period, self.first_period + len(self.periods))


class Member(Record):
    """One scenario of an `Ensemble`.

    Attributes:
        probability: The scenario's probability, which may be zero.
        capacity: The capacity in each period, from the ensemble's `first_period` on. In a network
            it is a dictionary with such a list for each resource whose capacity is not constant.
    """

    probability: Amount
    capacity: _SeriesOrTable

    def of(self, resource: str | None = None) -> tuple[int, ...]:
        """Return the capacities of the named resource, or with no name those of the one sector."""
        return self.capacity[resource or ""] if isinstance(self.capacity, dict) else self.capacity

    def lengths(self) -> dict[str | None, int]:
        """Return the number of periods for each resource. A single sector has the key None."""
        names = self.capacity if isinstance(self.capacity, dict) else [None]
        return {name: len(self.of(name)) for name in names}


class Ensemble(Record):
    """A forecast that lists its scenarios. A network's weather is always of this kind.

    Attributes:
        kind: Always "ensemble".
        first_period: The period of each member's first capacity.
        members: The scenarios. They all have the same resources and the same number of periods,
            and their probabilities must add up to 1 within 0.001.
    """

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
        names = self.members[0].lengths().keys()
        periods = len(self.covered)
        for i, member in enumerate(self.members):
            lengths = member.lengths()
            if unshared := lengths.keys() ^ names:
                what = "a list of capacities" if None in unshared else repr(min(map(str, unshared)))
                raise ValueError(f"only one of members[0] and members[{i}] has {what}")
            for name, length in lengths.items():
                if length != periods:
                    for_this = f" for {name!r}" if name else ""
                    for_first = f" for {next(iter(names))!r}" if name else ""
                    raise ValueError(
                        f"members[{i}] has {length} periods{for_this} "
                        f"but members[0] has {periods}{for_first}"
                    )
        return self

    @property
    def covered(self) -> range:
        """The periods that the forecast describes."""
        periods = next(iter(self.members[0].lengths().values()), 0)
        return range(self.first_period, self.first_period + periods)

    @property
    def resources(self) -> list[str] | None:
        """The resources that the members name, or None for a single sector."""
        capacity = self.members[0].capacity
        return list(capacity) if isinstance(capacity, dict) else None


class Branch(Record):
    """One of the forecasts that an `Update` may bring.

    Attributes:
        probability: The probability that the update brings this forecast.
        forecast: A forecast of any kind. If it is another update, that comes in a later period.
    """

    probability: Amount
    forecast: Forecast


class Update(Record):
    """A forecast that is replaced by one of several others, which adds a stage to the problem.

    A flight that leaves before the update has the same trip in every branch. Later departures, and
    all cancellations, may differ between the branches.

    Attributes:
        kind: Always "update".
        period: The planner learns at the start of this period which branch holds.
        branches: The possible forecasts. Their probabilities must add up to 1 within 0.001.
    """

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
"""Weather is a forecast that is not updated, and so a leaf of the tree."""

Forecast = Annotated[Independent | Markov | Ensemble | Update, Field(discriminator="kind")]


class ForecastLeaf(NamedTuple):
    """One leaf of the tree of updates. A two-stage forecast has one, with an empty branch.

    Attributes:
        branch: The index of the branch that each update takes, from the root to this leaf.
        updates: The period of each of those updates.
        probability: The probability of reaching this leaf.
        weather: The forecast that holds here.
    """

    branch: tuple[int, ...]
    updates: tuple[int, ...]
    probability: float
    weather: Weather


def forecast_leaves(forecast: Forecast) -> Iterator[ForecastLeaf]:
    """Yield the leaves of the tree of updates, in the order of their branches."""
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
