"""Groups of flights that a network cannot tell apart, and the cells that they take."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, ranges
from tfm_sppy.problem.capacity import resource_capacity
from tfm_sppy.problem.flight import AnyTrip, Flight
from tfm_sppy.problem.forecast import Ensemble
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.route import Stay
from tfm_sppy.recourse.network.traversal import Passages


class NetworkGroup(NamedTuple):
    """Flights with the same stays, counted from the first, and the same costs of recourse."""

    pattern: int
    start: int


class _Pattern(NamedTuple):
    stays: tuple[Stay, ...]
    costs: tuple[float, ...]


class NetworkGroups:
    """Every group that some trip falls in. Cells that none can reach are left out."""

    def __init__(self, flights: Sequence[Flight], resources: Sequence[str], periods: range) -> None:
        self.resources, self.periods = resources, periods
        self._patterns: dict[_Pattern, int] = {}
        self._known: dict[tuple[str, str | None, int], tuple[int, int | None]] = {}
        every = (self.of(flight, trip) for flight in flights for trip in flight.trips())
        self.index: dict[Hashable, int] = {group: i for i, group in enumerate(dict.fromkeys(every))}
        self.passages, cells = self._passages()
        self.resource_of, offsets = np.divmod(cells, max(len(periods), 1))
        self.period_of: Ints = periods.start + offsets
        """These two are by cell."""

    def __len__(self) -> int:
        return len(self.index)

    def of(self, flight: Flight, trip: AnyTrip) -> NetworkGroup:
        key = flight.id, trip.route, trip.arrival - trip.departure
        if key not in self._known:
            stays = flight.stays(trip)
            start = stays[0].period if stays else None
            relative = tuple(Stay(name, at - stays[0].period, n) for name, at, n in stays)
            pattern = _Pattern(relative, (0.0, *flight.hold_costs, flight.divert_cost))
            number = self._patterns.setdefault(pattern, len(self._patterns))
            self._known[key] = number, None if start is None else start - trip.departure
        number, after = self._known[key]
        return NetworkGroup(number, 0 if after is None else trip.departure + after)

    def count(self, groups: Iterable[Hashable]) -> Floats:
        members = np.fromiter((self.index[group] for group in groups), np.int64)
        return np.bincount(members, minlength=len(self)).astype(float)

    def capacities(self, instance: Instance, ensemble: Ensemble) -> Ints:
        """A row for each member, with a column for each cell."""
        table = np.empty((len(ensemble.members), len(self.period_of)), np.int64)
        first = np.searchsorted(self.resource_of, np.arange(len(self.resources) + 1))
        for name, start, stop in zip(self.resources, first, first[1:], strict=False):
            periods = self.period_of[start:stop]
            table[:, start:stop] = resource_capacity(instance, ensemble, name, periods)
        return table

    def _passages(self) -> tuple[Passages, Ints]:
        """Also each cell's place in the full table of resources by periods."""
        row = {name: i * len(self.periods) for i, name in enumerate(self.resources)}
        steps = [
            [(row[name] + at + i, i == 0) for name, at, n in pattern.stays for i in range(n)]
            for pattern in self._patterns
        ]
        costs = [pattern.costs for pattern in self._patterns]
        pattern, start = np.array(list(self.index), np.int64).reshape(-1, 2).T
        first_step, step = _by_group(steps, pattern)
        first_cost, cost = _by_group(costs, pattern)
        owner = np.repeat(np.arange(len(self)), np.diff(first_step))
        place, may_hold = step.reshape(-1, 2).astype(np.int64).T
        place = place + (start - self.periods.start)[owner]
        size, reach = len(row) * len(self.periods) + 1, np.diff(first_cost)[owner] - 1
        opened = np.bincount(place, minlength=size) - np.bincount(place + reach, minlength=size)
        used = np.cumsum(opened) > 0
        cell = (np.cumsum(used) - 1)[place]
        return Passages(first_step, cell, may_hold > 0, first_cost, cost), np.flatnonzero(used)


def _by_group(lists: Sequence[Sequence[object]], pattern: Ints) -> tuple[Ints, Floats]:
    """Each group's pattern's list, end to end, and where each begins."""
    first = np.cumsum([0, *map(len, lists)])
    sizes, items = np.diff(first)[pattern], np.array([item for own in lists for item in own], float)
    return np.append(0, np.cumsum(sizes)), items[ranges(first[pattern], sizes)]
