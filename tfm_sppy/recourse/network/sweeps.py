"""The capacity dual's kernel as Python calls it, with the flights dealt among a crew."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, ranges, starts
from tfm_sppy.recourse.network.lanes import WIDTH, aligned_zeros
from tfm_sppy.recourse.network.response import (
    Menus,
    Objective,
    empty_response,
    respond,
    unseen_passages,
)
from tfm_sppy.recourse.network.traversal import Market, Passages, empty_shortened
from tfm_sppy.runtime.crew import Crew
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.work import add_work

_RUNS = 8
"""Each worker gets this many runs of neighbouring flights, which often share their passages."""
_WORTH_A_THREAD = 500_000
"""In steps times scenarios. Each thread adds a delay, so n of them pay from n² times this on."""


class Members(NamedTuple):
    """The scenarios of several leaves side by side. Impossible copies fill the kernel's lanes.

    Attributes:
        probabilities: Each scenario's probability, which is 0 for a copy.
        capacities: A row for each scenario.
        first: Where each leaf's scenarios begin.
        real: The scenarios that are not copies.
    """

    probabilities: Floats
    capacities: Ints
    first: Ints
    real: Ints

    @classmethod
    def of(cls, leaves: Sequence[tuple[Floats, Ints]]) -> "Members":
        """Join each leaf's probabilities and rows of capacities."""
        sizes = np.array([len(chances) for chances, _ in leaves])
        first = starts(sizes + -sizes % WIDTH)
        real = ranges(first[:-1], sizes)
        probabilities = np.zeros(first[-1])
        probabilities[real] = np.concatenate([chances for chances, _ in leaves])
        original = np.searchsorted(real, np.arange(first[-1]), side="right") - 1
        return cls(
            probabilities, np.concatenate([rows for _, rows in leaves])[original], first, real
        )

    def numbered(self, numbers: Sequence[Ints] | None = None) -> Ints:
        """Return the given numbers of each leaf's scenarios, or else 0, 1, ...; a copy has -1."""
        table = np.full(len(self.probabilities), -1)
        table[self.real] = np.arange(len(self.real)) if numbers is None else np.concatenate(numbers)
        return table


class Swept(NamedTuple):
    """What one sweep found.

    Attributes:
        least: The flights' least expected cost, or minus infinity if the sweep was cut short.
        load: The loads that were asked for.
        stopped: Whether the deadline had passed for any worker.
    """

    least: float
    load: Floats
    stopped: bool


class Sweeps:
    """Sweeps over one set of menus. Every worker of the crew must make the same calls."""

    def __init__(
        self, passages: Passages, menus: Menus, members: Members, crew: Crew, deadline: Deadline
    ) -> None:
        self.passages, self.menus, self.members, self.deadline = passages, menus, members, deadline
        work = len(passages.cell) * len(members.probabilities)
        self.crew = crew = crew.with_at_most(max(math.isqrt(int(work / _WORTH_A_THREAD)), 1))
        self._cells = members.capacities.shape[1]
        roots = menus.parent < 0
        self._flight: Ints = np.cumsum(roots) - roots
        run = self._flight * _RUNS * crew.size // max(int(roots.sum()), 1)
        dealt = np.mod(run, crew.size)
        self._all = {w: np.flatnonzero(dealt == w) for w in crew.own}
        self._menu_of = np.repeat(np.arange(len(roots)), np.diff(menus.first_option))
        flying = np.where(menus.group >= 0, dealt[self._menu_of], -1)
        self._known = {w: empty_shortened(passages, menus.group[flying == w]) for w in crew.own}
        self._responses = {w: empty_response(menus, members.capacities.size) for w in crew.own}
        self._single_prices = aligned_zeros(members.capacities.size)
        self._single_probabilities = members.probabilities.astype(np.float32)
        self._unseen = unseen_passages(menus)
        self.watch(None)

    def watch(self, cells: Ints | None) -> None:
        """From now on, sweep only these cells, or all. No other cell may have a price."""
        table = np.arange(self._cells + 1)
        if cells is not None:
            table = np.full(self._cells + 1, self._cells)
            table[cells] = cells
        self._next_watched = np.minimum.accumulate(table[::-1])[::-1].copy()
        for worker, known in self._known.items():
            known.size[0], known.table[:] = 0, -1
            self._responses[worker].passage[:] = self._unseen
        self.widen()

    def widen(self) -> None:
        """Sweep every flight again."""
        self._swept, self._omitted_cost = dict(self._all), dict.fromkeys(self._all, 0.0)

    def narrow(self, options: Ints | None = None) -> None:
        """Leave out the flights that came near no watched cell in the last sweep.

        No change of price can move them. A change of the objective can, and calls for `widen`,
        unless it changes only the costs of the given options, whose flights are kept.
        """
        kept = np.zeros(len(self._flight), bool)
        if options is not None:
            kept[self._flight[self._menu_of[options]]] = True
        for worker, menus in self._swept.items():
            response, flights = self._responses[worker], self._flight[menus]
            near = np.bincount(flights, response.priced[: len(menus)])[flights] > 0
            near |= kept[flights]
            self._omitted_cost[worker] += float(response.root_cost[: len(menus)] @ ~near)
            self._swept[worker] = menus[near]

    def run(
        self, objective: Objective, prices: Floats, tau: float, entries: Ints | None = None
    ) -> Swept:
        """Sweep at these prices.

        Args:
            objective: The options' costs and the proximal term.
            prices: The table of prices, by cell and then scenario.
            tau: The width of the smoothing. With 0, the cost is exact and there are no loads.
            entries: The entries of the table whose loads are wanted, or None for all. After the
                first sweep since `widen`, no other price may change.
        """
        wide = all(self._swept[worker] is self._all[worker] for worker in self._all)
        changed = slice(None) if entries is None or wide else entries
        self._single_prices[changed] = prices[changed]
        singles = self._single_prices, self._single_probabilities
        market = Market(
            prices, self.members.probabilities, *singles, self._next_watched, float(tau)
        )

        def sweep(worker: int) -> Floats:
            known, response = self._known[worker], self._responses[worker]
            problem = self.passages, self.menus, objective, market
            least = respond(*problem, known, response, self._swept[worker], self.deadline.halt)
            add_work(int(response.work[0]))
            load = response.load if entries is None else response.load[entries]
            totals = [least + self._omitted_cost[worker], self.deadline.passed]
            return np.concatenate([totals, load])

        total = self.crew.total(sweep)
        return Swept(float(total[0]), total[2:], bool(total[1]))

    def recourse_costs(self, prices: Floats, tau: float) -> Floats:
        """Return the expected cost of each option's passage, given its node."""
        # With no costs of their own and a huge rho, no option is too dear to be priced.
        nothing = np.zeros(len(self.menus.group))
        self.run(Objective(nothing, nothing, 1e100), prices, tau, np.zeros(0, np.int64))

        def of_worker(worker: int) -> Floats:
            response = self._responses[worker]
            return np.nan_to_num(
                np.where(response.passage >= 0, response.price[response.passage], 0)
            )

        return self.crew.total(of_worker)

    def shares(self, options: Ints | slice = slice(None)) -> Floats:
        """Return these options' shares of their menus, in the last sweep that saw them."""
        return self.crew.total(lambda worker: self._responses[worker].share[options].copy())
