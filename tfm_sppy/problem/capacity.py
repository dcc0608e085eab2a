"""The capacity that is left to an instance's flights once other traffic has its reserved slots.

Code that plans, evaluates or draws takes its capacities from here, and never straight from the
instance's `forecast` or `capacity`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Discriminator, Field, Tag

from tfm_sppy.arrays import Ints
from tfm_sppy.problem.forecast import Ensemble, IndependentPeriod, MarkovPeriod, Weather
from tfm_sppy.problem.record import Count, Name, Period, Record, at_most
from tfm_sppy.problem.size_limits import MAX_NETWORK_PERIODS

if TYPE_CHECKING:
    from tfm_sppy.problem.instance import Instance

Slot = tuple[str | None, int]
"""A slot is named by its resource and its period. A single sector is the resource None."""

_Slots = Annotated[
    tuple[Count, ...], Field(fail_fast=True), at_most(MAX_NETWORK_PERIODS, "periods")
]


class Reserved(Record):
    """Slots that other traffic takes.

    In every scenario they are taken off the capacity, which never goes below zero.

    Attributes:
        first_period: The period of the first entry in each list.
        slots: The number of slots taken in each period. A single sector has one list. A network
            has a dictionary with a list for any of its resources.
    """

    first_period: Period
    slots: Annotated[
        Annotated[_Slots, Tag("of a sector")] | Annotated[dict[Name, _Slots], Tag("by resource")],
        Discriminator(lambda given: "by resource" if isinstance(given, Mapping) else "of a sector"),
    ]

    @staticmethod
    def from_counts(counts: Mapping[Slot, int]) -> Reserved | None:
        """Build the shortest lists from counts by (resource, period), or None if all are zero."""
        by_resource: defaultdict[str | None, dict[int, int]] = defaultdict(dict)
        for (resource, period), count in counts.items():
            if count:
                by_resource[resource][period] = count
        if not by_resource:
            return None
        first = min(map(min, by_resource.values()))
        lists = {
            resource: tuple(slots.get(period, 0) for period in range(first, max(slots) + 1))
            for resource, slots in by_resource.items()
        }
        named = {name: lists[name] for name in sorted(filter(None, lists))}
        return Reserved(first_period=first, slots=named or lists[None])

    def counts(self) -> dict[Slot, int]:
        """Return the nonzero counts by (resource, period). A single sector is the resource None."""
        lists = self.slots.items() if isinstance(self.slots, dict) else [(None, self.slots)]
        return {
            (resource, period): count
            for resource, slots in lists
            for period, count in enumerate(slots, self.first_period)
            if count
        }


def sector_weather(instance: Instance, weather: Weather) -> Weather:
    """Take a single sector's reserved slots off the weather at one leaf of its forecast."""
    if instance.reserved is None:
        return weather
    reserved = _reserved_slots(instance, None, weather.covered)
    if isinstance(weather, Ensemble):
        left = np.maximum(np.array([member.of() for member in weather.members]) - reserved, 0)
        members = (
            member.model_copy(update={"capacity": tuple(capacities)})
            for member, capacities in zip(weather.members, left.tolist(), strict=True)
        )
        return weather.model_copy(update={"members": tuple(members)})
    outcomes: Sequence[IndependentPeriod | MarkovPeriod] = weather.periods
    periods = (
        period.model_copy(update={"capacity": tuple(max(c - count, 0) for c in period.capacity)})
        for period, count in zip(outcomes, reserved.tolist(), strict=True)
    )
    return weather.model_copy(update={"periods": tuple(periods)})


def resource_capacity(
    instance: Instance, ensemble: Ensemble, resource: str, periods: Sequence[int] | Ints
) -> Ints:
    """The slots that a network's flights may take at one resource.

    Args:
        instance: The network.
        ensemble: The weather at one leaf of its forecast.
        resource: One of its resources, whether its capacity is constant or uncertain.
        periods: The periods that are wanted. No flight can use the resource in a period that the
            ensemble does not cover, and such a period repeats the nearest one that it does.

    Returns:
        A read-only table with a row for each member and a column for each period.
    """
    capacity: Ints | int
    if instance.capacity and resource in instance.capacity:
        capacity = instance.capacity[resource]
    elif ensemble.covered:
        rows = np.array([member.of(resource) for member in ensemble.members], np.int64)
        columns = np.asarray(periods, np.int64) - ensemble.first_period
        capacity = rows.take(columns, axis=1, mode="clip")
    else:
        capacity = 0
    left = np.maximum(capacity - _reserved_slots(instance, resource, periods), 0)
    return np.broadcast_to(left, (len(ensemble.members), len(periods)))


def _reserved_slots(
    instance: Instance, resource: str | None, periods: Sequence[int] | Ints
) -> Ints:
    """Return the number of slots that are reserved at a resource in each of these periods."""
    if (reserved := instance.reserved) is None:
        return np.zeros(len(periods), np.int64)
    slots = reserved.slots
    listed = slots.get(resource or "", ()) if isinstance(slots, dict) else slots
    # Periods before and after the list fall on the zeros at its ends.
    positions = np.asarray(periods, np.int64) - reserved.first_period + 1
    return np.array([0, *listed, 0], np.int64).take(positions, mode="clip")
