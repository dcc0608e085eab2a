"""The recourse engine of a single sector, which runs the compiled kernels and forms the cuts.

Let m be the optimal prices of the slots in a scenario with capacities K. By duality, the recourse
cost of any counts n is at least

    sum_g n_g min_a (cost_a + m_slot(a)) - sum_t m_t K_t,

where a runs over the arcs of group g. Equality holds at the counts for which m is optimal. The
enumeration of busy periods returns the expectation of each term, and so an optimality cut. The cut
splits in two wherever no busy period runs on from one slot to the next.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.engine import Cut, Expectation
from tfm_sppy.recourse.sector.busy_periods import (
    Task,
    Totals,
    empty_path,
    enumerate_busy_periods,
    flatten,
)
from tfm_sppy.recourse.sector.flow import LOG_FULL, cost_each_scenario, empty_flow
from tfm_sppy.recourse.sector.groups import Groups
from tfm_sppy.runtime.compiled import one_at_a_time
from tfm_sppy.runtime.workers import add_work
from tfm_sppy.weather.chain import Chain


@dataclass(frozen=True)
class EnumerationParams:
    """Settings of the enumeration of busy periods.

    Attributes:
        nodes_worth_threads: Threads are used if the last enumeration visited more nodes than this
            for each period. With fewer, handing out the work costs more than it saves.
        shared_depth: Every thread enumerates a busy period to this depth, and the subtrees below
            are divided among the threads. A larger depth evens out their work, but repeats more.
        first_log_size: The entries in the flow's undo log at first. A larger log takes more memory
            and fills less often.
        log_growth: A kernel that fills the log is run again with one this many times as large.
    """

    nodes_worth_threads: int = 1000
    shared_depth: int = 7
    first_log_size: int = 1 << 15
    log_growth: int = 8


class SectorRecourse:
    """The `Recourse` of one sector. Its bounds are equal unless busy periods were truncated.

    Attributes:
        groups: The groups of flights.
        weather: The distribution of the sector's capacities.
    """

    def __init__(
        self,
        groups: Groups,
        weather: Chain,
        threads: int = 1,
        halt: Ints | None = None,
        params: EnumerationParams | None = None,
    ) -> None:
        """Prepare the kernels' arrays.

        Args:
            groups: The groups of flights.
            weather: The distribution of the sector's capacities.
            threads: The most threads that an enumeration may use.
            halt: A flag with one entry. Once it is set, an enumeration truncates its busy periods
                and so ends soon, with bounds that are wide but still valid.
            params: The enumeration's settings.
        """
        self.groups = groups
        self.weather = weather
        self._chain = flatten(weather)
        self._threads = threads
        self._halt = np.zeros(1, np.int64) if halt is None else halt
        self._params = params or EnumerationParams()
        self._latest_nodes = 0
        self._allocate(self._params.first_log_size)

    def expect(
        self,
        counts: Floats,
        *,
        slots: range | None = None,
        tolerance: float = 0.0,
        amounts: bool = False,
        prices: Floats | None = None,
    ) -> Expectation:
        """Bound the expected cost, as `Recourse.expect` describes.

        The tolerance is a cost. A busy period is truncated wherever that moves the two bounds no
        further apart than the tolerance. The guess at the prices is ignored.

        Returns:
            The bounds and the optimality cuts.
        """
        all_slots = slots is None
        if slots is None:
            slots = range(len(self.groups.periods))
        else:
            counts = self._arriving_in(slots, counts)
        many_nodes = self._latest_nodes > self._params.nodes_worth_threads * len(slots)
        threads = self._threads if all_slots and many_nodes else 1
        task = Task(
            first_start=slots.start,
            stop_start=slots.stop,
            tolerance=float(tolerance),
            halt=self._halt,
            shared_depth=self._params.shared_depth,
            thread=0,
        )
        while not (outcome := self._enumerate(counts, task, threads, amounts)):
            self._grow_log()
        totals, nodes = outcome
        add_work(nodes)
        if all_slots:
            self._latest_nodes = nodes
        cuts = list(self._cuts(totals, slots))
        lower = max(sum(cut.at(counts) for cut in cuts), 0.0)
        upper = lower + float(totals.truncation_cost.sum())
        return Expectation(lower, upper, cuts, totals.amount, nodes)

    def scenario_costs(self, counts: Floats, capacities: Ints) -> Floats:
        """Return the exact cost under each row of capacities."""
        costs = np.empty(len(capacities))
        graph = self.groups.graph
        rows = np.ascontiguousarray(capacities, np.int64)
        while cost_each_scenario(graph, self._flows[0], counts, rows, costs) == LOG_FULL:
            self._grow_log()
        add_work(rows.size)
        return costs

    def _arriving_in(self, slots: range, counts: Floats) -> Floats:
        """Return the counts with zero for every group that arrives outside these slots."""
        first_group = self.groups.graph.first_group
        inside = slice(first_group[slots.start], first_group[slots.stop])
        restricted = np.zeros(len(counts))
        restricted[inside] = counts[inside]
        return restricted

    def _enumerate(
        self, counts: Floats, task: Task, threads: int, amounts: bool
    ) -> tuple[Totals, int] | None:
        """Return the totals and the number of nodes visited, or None if an undo log filled up."""
        first_state = self._chain.first_state
        start_probability = np.zeros((threads, first_state[-1]))
        opening = slice(first_state[task.first_start], first_state[task.first_start + 1])
        start_probability[0, opening] = self.weather.marginals[task.first_start]
        totals = [self._empty_totals(amounts) for _ in range(threads)]

        def run(task: Task) -> int:
            workspace = self._flows[task.thread], self._paths[task.thread], totals[task.thread]
            return enumerate_busy_periods(
                self.groups.graph, self._chain, counts, start_probability, task, *workspace
            )

        if threads == 1:
            nodes = run(task)
            return None if nodes == LOG_FULL else (totals[0], nodes)
        nodes = 0
        with ThreadPoolExecutor(threads) as pool:
            # The probability that a busy period starts in a slot is known only when all the earlier
            # ones have been enumerated, so the threads go through the slots in step.
            for start in range(task.first_start, task.stop_start):
                one_start = task._replace(first_start=start, stop_start=start + 1)
                tasks = [one_start._replace(thread=thread) for thread in range(threads)]
                visited = list(pool.map(run, tasks))
                if LOG_FULL in visited:
                    return None
                nodes += sum(visited)
        return Totals(*(np.sum(parts, axis=0) for parts in zip(*totals, strict=True))), nodes

    def _cuts(self, totals: Totals, slots: range) -> Iterator[Cut]:
        """Yield a cut for each stretch of slots that no busy period leaves."""
        first_group = self.groups.graph.first_group
        start = slots.start
        for slot in slots:
            is_last = slot == slots.stop - 1
            if is_last or not totals.linked[slot]:
                groups = slice(first_group[start], first_group[slot + 1])
                # Flights of the last slots hold into later ones, which no other cut counts.
                intercept = float(totals.intercept[start : None if is_last else slot + 1].sum())
                if totals.group_price[groups].any():
                    yield Cut(range(start, slot + 1), groups, totals.group_price[groups], intercept)
                start = slot + 1

    def _empty_totals(self, amounts: bool) -> Totals:
        slots = len(self.groups.periods)
        return Totals(
            group_price=np.zeros(len(self.groups)),
            intercept=np.zeros(slots),
            amount=np.zeros(len(self.groups.graph.slot) if amounts else 0),
            truncation_cost=np.zeros(slots),
            linked=np.zeros(slots, np.int64),
        )

    def _grow_log(self) -> None:
        """Enlarge the undo log, whose length has no useful bound that is known in advance."""
        self._allocate(self._log_size * self._params.log_growth)

    def _allocate(self, log_size: int) -> None:
        """Give each thread an empty flow and an empty path."""
        self._log_size = log_size
        self._flows = [empty_flow(self.groups.graph, log_size) for _ in range(self._threads)]
        self._paths = [empty_path(self._chain) for _ in range(self._threads)]


@cache
def load_sector_kernels() -> None:
    """Compile the kernels or read them from the cache, so that no time limit pays for that."""
    empty_sector = SectorRecourse(Groups([], range(0)), Chain(()))
    with one_at_a_time(enumerate_busy_periods):
        empty_sector.expect(np.zeros(0))
        empty_sector.scenario_costs(np.zeros(0), np.zeros((0, 0), np.int64))
