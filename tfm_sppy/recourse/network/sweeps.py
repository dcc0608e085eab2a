"""The capacity-price kernel as Python calls it, with the flights dealt among a crew."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, ranges
from tfm_sppy.recourse.network.lanes import WIDTH
from tfm_sppy.recourse.network.response import Menus, Objective, empty_response, reaching, respond
from tfm_sppy.recourse.network.traversal import Market, Passages, empty_trail
from tfm_sppy.runtime.crew import Crew
from tfm_sppy.runtime.work import add_work

_RUN = 16
"""Flights are dealt this many at a time, since neighbours often share groups."""
_WORTH_A_THREAD = 125_000
"""Steps times members. Each thread adds a delay, so n of them pay from n² times this on."""


class Members(NamedTuple):
    """The scenarios of several leaves side by side. Impossible copies fill the kernel's lanes."""

    probabilities: Floats
    capacities: Ints
    first: Ints
    """Where each leaf's begin."""
    real: Ints
    """Those that are no copies."""

    @classmethod
    def of(cls, leaves: Sequence[tuple[Floats, Ints]]) -> "Members":
        spare = [(0, -len(chances) % WIDTH) for chances, _ in leaves]
        chances = [np.pad(own, n) for (own, _), n in zip(leaves, spare, strict=True)]
        rows = [np.pad(own, (n, (0, 0)), "edge") for (_, own), n in zip(leaves, spare, strict=True)]
        first = np.cumsum([0, *map(len, chances)])
        real = ranges(first[:-1], np.array([len(own) for own, _ in leaves]))
        return cls(np.concatenate(chances), np.concatenate(rows), first, real)

    def numbered(self, numbers: Sequence[Ints] | None = None) -> Ints:
        """Each leaf's members' numbers, by default in order, and -1 for the copies."""
        table = np.full(len(self.probabilities), -1)
        table[self.real] = np.arange(len(self.real)) if numbers is None else np.concatenate(numbers)
        return table


class Swept(NamedTuple):
    """The flights' least expected cost, and their loads. `stopped` if any worker was told so."""

    least: float
    load: Floats
    stopped: bool


class Sweeps:
    """Every worker of the crew must make the same calls."""

    def __init__(self, passages: Passages, menus: Menus, members: Members, crew: Crew) -> None:
        self.passages, self.menus, self.members = passages, menus, members
        work = len(passages.cell) * len(members.probabilities)
        self._crew = crew = crew.with_at_most(max(math.isqrt(int(work / _WORTH_A_THREAD)), 1))
        self._cells = members.capacities.shape[1]
        roots = menus.parent < 0
        self._flight: Ints = np.cumsum(roots) - roots
        worker = self._flight // _RUN % crew.size
        self._all = {w: np.flatnonzero(worker == w) for w in crew.own}
        self._swept = dict(self._all)
        self._trails = {w: empty_trail(passages) for w in crew.own}
        size = members.capacities.size
        self._responses = {w: empty_response(passages, menus, size) for w in crew.own}
        self.watch(None)

    def watch(self, cells: Ints | None, narrow: bool = False) -> None:
        """From now on sweep only these cells, or all. No other may have a price.

        `narrow` leaves out the flights that came near none in the last sweep: they cannot change.
        """
        self._next_watched = self._next_among(cells)
        self._swept = dict(self._all)
        for worker, own in self._all.items() if narrow else ():
            near = np.zeros(len(own), bool)
            reaching(
                self.passages, self.menus, self._responses[worker], self._next_watched, own, near
            )
            flights = self._flight[own]
            self._swept[worker] = own[np.bincount(flights, near)[flights] > 0]

    def run(
        self, objective: Objective, prices: Floats, tau: float, entries: Ints | None, stop: bool
    ) -> Swept:
        """The loads are for these entries of the table of prices, or all."""
        market = Market(prices, self.members.probabilities, self._next_watched, float(tau))

        def sweep(worker: int) -> Floats:
            trail, response = self._trails[worker], self._responses[worker]
            problem = self.passages, self.menus, objective, market
            least = respond(*problem, trail, response, self._swept[worker])
            add_work(int(response.tally[1]))
            load = response.load if entries is None else response.load[entries]
            return np.concatenate([[least, stop], load])

        total = self._crew.total(sweep)
        return Swept(float(total[0]), total[2:], bool(total[1]))

    def shares(self) -> Floats:
        """Each option's share of its menu, in the last sweep that saw it."""
        return self._crew.total(lambda worker: self._responses[worker].share.copy())

    def _next_among(self, cells: Ints | None) -> Ints:
        if cells is None:
            return np.arange(self._cells + 1)
        table = np.full(self._cells + 1, self._cells)
        table[cells] = cells
        return np.minimum.accumulate(table[::-1])[::-1].copy()
