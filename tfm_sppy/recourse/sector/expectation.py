"""The cost of holding and diverting, as Python calls it: expectations, cuts and scenario costs."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.engine import Cut, Expectation
from tfm_sppy.recourse.sector.flow import LOG_FULL, cost_each_scenario, empty_flow
from tfm_sppy.recourse.sector.groups import Groups
from tfm_sppy.recourse.sector.walk import Task, Totals, empty_path, flatten, walk
from tfm_sppy.runtime.compiled import one_at_a_time
from tfm_sppy.runtime.workers import add_work
from tfm_sppy.weather.chain import Chain

_NODES_WORTH_THREADS = 1000
"""For each period: with fewer, handing the work to threads costs more than it saves."""


class SectorRecourse:
    """The `Recourse` of one sector. Its limits are equal, unless spells were closed early."""

    def __init__(
        self, groups: Groups, weather: Chain, threads: int = 1, halt: Ints | None = None
    ) -> None:
        self.groups = groups
        self.weather = weather
        self._edges = flatten(weather)
        self._threads = threads
        self._halt = np.zeros(1, np.int64) if halt is None else halt
        self._latest_nodes = 0
        self._log_size = 1 << 12
        self._make_room()

    def expect(
        self,
        counts: Floats,
        *,
        slots: range | None = None,
        tolerance: float = 0.0,
        amounts: bool = False,
        prices: Floats | None = None,
    ) -> Expectation:
        """See `Task` for the tolerance."""
        first_group = self.groups.graph.first_group
        whole = slots is None
        if slots is None:
            slots = range(len(self.groups.periods))
        else:
            inside = slice(first_group[slots.start], first_group[slots.stop])
            counts, everyone = np.zeros(len(counts)), counts
            counts[inside] = everyone[inside]
        worth_threads = whole and self._latest_nodes > _NODES_WORTH_THREADS * len(slots)
        task = Task(slots.start, slots.stop, float(tolerance), self._halt, thread=0)
        while not (walked := self._walk(counts, task, worth_threads, amounts)):
            self._make_room()
        totals, nodes = walked
        add_work(nodes)
        if whole:
            self._latest_nodes = nodes
        cuts = list(self._cuts(totals, slots))
        lower = max(sum(cut.at(counts) for cut in cuts), 0.0)
        return Expectation(lower, lower + float(totals.spill.sum()), cuts, totals.amount, nodes)

    def scenario_costs(self, counts: Floats, capacities: Ints) -> Floats:
        costs = np.empty(len(capacities))
        graph, rows = self.groups.graph, np.ascontiguousarray(capacities, np.int64)
        while cost_each_scenario(graph, self._flows[0], counts, rows, costs) == LOG_FULL:
            self._make_room()
        add_work(rows.size)
        return costs

    def _make_room(self) -> None:
        """The undo log has no useful bound, so a kernel that fills it is run again with more."""
        self._log_size *= 8
        self._flows = [empty_flow(self.groups.graph, self._log_size) for _ in range(self._threads)]
        self._paths = [empty_path(self._edges) for _ in range(self._threads)]

    def _walk(
        self, counts: Floats, task: Task, threaded: bool, amounts: bool
    ) -> tuple[Totals, int] | None:
        threads = self._threads if threaded else 1
        first_state = self._edges.first_state
        fresh = np.zeros((threads, first_state[-1]))
        opening = slice(first_state[task.first_start], first_state[task.first_start + 1])
        fresh[0, opening] = self.weather.marginals[task.first_start]
        totals = [self._empty_totals(amounts) for _ in range(threads)]

        def run(task: Task) -> int:
            own = self._flows[task.thread], self._paths[task.thread], totals[task.thread]
            return walk(self.groups.graph, self._edges, counts, fresh, task, *own)

        if threads == 1:
            nodes = run(task)
            return None if nodes == LOG_FULL else (totals[0], nodes)
        nodes = 0
        with ThreadPoolExecutor(threads) as pool:
            # A spell's chance of starting is known only when all earlier ones have been walked.
            for start in range(task.first_start, task.stop_start):
                share = partial(Task, start, start + 1, task.tolerance, task.halt)
                visited = list(pool.map(run, map(share, range(threads))))
                if LOG_FULL in visited:
                    return None
                nodes += sum(visited)
        return Totals(*(np.sum(parts, axis=0) for parts in zip(*totals, strict=True))), nodes

    def _empty_totals(self, amounts: bool) -> Totals:
        slots = len(self.groups.periods)
        return Totals(
            group_price=np.zeros(len(self.groups)),
            intercept=np.zeros(slots),
            amount=np.zeros(len(self.groups.graph.slot) if amounts else 0),
            spill=np.zeros(slots),
            linked=np.zeros(slots, np.int64),
        )

    def _cuts(self, totals: Totals, slots: range) -> Iterator[Cut]:
        """One for each stretch of slots that no spell leaves."""
        first_group = self.groups.graph.first_group
        start = slots.start
        for slot in slots:
            last = slot == slots.stop - 1
            if last or not totals.linked[slot]:
                groups = slice(first_group[start], first_group[slot + 1])
                # Flights of the last slots hold into later ones, which no other cut counts.
                intercept = float(totals.intercept[start : None if last else slot + 1].sum())
                if totals.group_price[groups].any():
                    yield Cut(range(start, slot + 1), groups, totals.group_price[groups], intercept)
                start = slot + 1


@cache
def load_kernels() -> None:
    """Compile the kernels or read them from the cache, so that no time limit pays for that."""
    nothing = SectorRecourse(Groups([], range(0)), Chain(()))
    with one_at_a_time(walk):
        nothing.expect(np.zeros(0))
        nothing.scenario_costs(np.zeros(0), np.zeros((0, 0), np.int64))
