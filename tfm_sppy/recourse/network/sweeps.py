"""The evaluation of the capacity dual, with the flights divided among a pool of workers.

A *sweep* solves every flight's Lagrangian subproblem at given prices. It returns the flights' least
expected cost and the load that they put on the cells, from which the dual function's value and
gradient follow. `subproblems.py` has the kernel, and this module is how Python calls it.

Two things keep a sweep short. It looks only at an *active set* of cells, which must include every
cell that has a price. And it can skip the flights that reach no active cell, since no change of
price can move them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, ranges, starts
from tfm_sppy.recourse.network.dynamic_program import (
    PriceTable,
    Trajectories,
    empty_reduced_trajectories,
)
from tfm_sppy.recourse.network.holding_patterns import (
    Assignment,
    empty_pattern_list,
    first_fit,
    list_patterns,
)
from tfm_sppy.recourse.network.simd import WIDTH, aligned_zeros
from tfm_sppy.recourse.network.subproblems import (
    WAIT,
    ChoiceSets,
    Objective,
    empty_solutions,
    solve_subproblems,
    unreduced_trajectories,
)
from tfm_sppy.runtime.compiled import one_at_a_time
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool, add_work

# A caller states its problem with the kernel's types, so this module offers those too.
__all__ = [
    "WAIT",
    "ChoiceSets",
    "Objective",
    "PaddedScenarios",
    "SweepParams",
    "SweepResult",
    "Sweeps",
    "load_network_kernels",
]


@dataclass(frozen=True)
class SweepParams:
    """Settings of the sweeps. Work is counted in steps of trajectories times scenarios.

    Attributes:
        blocks_per_worker: Each worker gets this many blocks of neighbouring flights. More blocks
            even out the work, but part more neighbours, which often share a reduced trajectory.
        work_per_thread: Each thread adds a delay, so n threads are used only from n² times this
            much work on. A larger value uses fewer threads.
        work_before_halting: A sweep with less work than this is quick, so it is finished even after
            the deadline. A larger value loses fewer bounds, but overruns the deadline by more.
    """

    blocks_per_worker: int = 8
    work_per_thread: float = 500_000
    work_before_halting: int = 5_000_000


class PaddedScenarios(NamedTuple):
    """The scenarios of several leaves or bundles, one after another.

    The kernel solves `WIDTH` scenarios at once. So each leaf is padded to a multiple of that, with
    copies of its last scenario that have no probability.

    Attributes:
        probabilities: Each scenario's probability, which is 0 for a copy.
        capacities: A row for each scenario, and a column for each cell.
        first: Where each leaf's scenarios begin, and last their total.
        real: The positions of the scenarios that are not copies.
    """

    probabilities: Floats
    capacities: Ints
    first: Ints
    real: Ints

    @classmethod
    def of(cls, leaves: Sequence[tuple[Floats, Ints]]) -> "PaddedScenarios":
        """Pad and join the leaves, each of which is its probabilities and its capacities."""
        sizes = np.array([len(probabilities) for probabilities, _ in leaves])
        padding = -sizes % WIDTH
        first = starts(sizes + padding)
        real = ranges(first[:-1], sizes)
        padded = np.zeros(first[-1])
        padded[real] = np.concatenate([probabilities for probabilities, _ in leaves])
        original = np.searchsorted(real, np.arange(first[-1]), side="right") - 1
        capacities = np.concatenate([rows for _, rows in leaves])[original]
        return cls(padded, capacities, first, real)

    def numbered(self, numbers: Sequence[Ints] | None = None) -> Ints:
        """Return a number for each scenario, and -1 for each copy.

        Args:
            numbers: The numbers of each leaf's scenarios. By default they count up from 0 through
                all the leaves.

        Returns:
            The numbers, in the padded order.
        """
        table = np.full(len(self.probabilities), -1)
        table[self.real] = np.arange(len(self.real)) if numbers is None else np.concatenate(numbers)
        return table


class SweepResult(NamedTuple):
    """What one sweep found.

    Attributes:
        least_cost: The flights' least expected cost, or minus infinity if the sweep was cut short.
        load: The loads that were asked for.
        stopped: Whether the deadline had passed for any worker.
    """

    least_cost: float
    load: Floats
    stopped: bool


class Sweeps:
    """Sweeps over one collection of choice sets. Every rank of the pool must make the same calls.

    Attributes:
        trajectories: Each group's trajectory.
        choice_sets: The flights' choice sets.
        scenarios: The capacities and the probability of each scenario.
        workers: The workers among which the flights are divided.
        deadline: When a long sweep is cut short.
    """

    def __init__(
        self,
        trajectories: Trajectories,
        choice_sets: ChoiceSets,
        scenarios: PaddedScenarios,
        workers: WorkerPool,
        deadline: Deadline,
        params: SweepParams | None = None,
    ) -> None:
        self.trajectories = trajectories
        self.choice_sets = choice_sets
        self.scenarios = scenarios
        self.deadline = deadline
        self._params = params = params or SweepParams()
        work = len(trajectories.cell) * len(scenarios.probabilities)
        useful_threads = max(math.isqrt(int(work / params.work_per_thread)), 1)
        self.workers = workers = workers.with_at_most(useful_threads)

        is_root = choice_sets.parent < 0
        self._flight_of: Ints = np.cumsum(is_root) - is_root  # A flight's root is its last set.
        self._choice_set_of = np.repeat(np.arange(len(is_root)), np.diff(choice_sets.first_option))
        blocks = params.blocks_per_worker * workers.size
        block = self._flight_of * blocks // max(int(is_root.sum()), 1)
        worker_of = np.mod(block, workers.size)
        worker_of_trip = np.where(choice_sets.group >= 0, worker_of[self._choice_set_of], -1)

        entries = scenarios.capacities.size
        self._assigned = {w: np.flatnonzero(worker_of == w) for w in workers.local}
        self._reduced = {
            w: empty_reduced_trajectories(trajectories, choice_sets.group[worker_of_trip == w])
            for w in workers.local
        }
        self._solutions = {w: empty_solutions(choice_sets, entries) for w in workers.local}
        self._single_prices = aligned_zeros(entries)
        self._single_probabilities = scenarios.probabilities.astype(np.float32)
        self._unreduced = unreduced_trajectories(choice_sets)
        self.set_active_cells(None)

    def run(
        self, objective: Objective, prices: Floats, tau: float, entries: Ints | None = None
    ) -> SweepResult:
        """Solve the flights' subproblems at these prices.

        Args:
            objective: The options' costs and the proximal term.
            prices: The table of prices, by cell and then scenario.
            tau: The smoothing parameter. With 0, the cost is exact and there are no loads.
            entries: The entries of the table whose loads are wanted, or None for all. After
                `skip_unaffected_flights`, only these entries' prices may change between sweeps.

        Returns:
            The totals over all the workers.
        """
        none_skipped = all(self._swept[w] is self._assigned[w] for w in self._assigned)
        changed = slice(None) if entries is None or none_skipped else entries
        self._single_prices[changed] = prices[changed]
        table = PriceTable(
            price=prices,
            probability=self.scenarios.probabilities,
            single_price=self._single_prices,
            single_probability=self._single_probabilities,
            next_active=self._next_active,
            tau=float(tau),
        )

        def sweep(worker: int) -> Floats:
            solutions = self._solutions[worker]
            least_cost = solve_subproblems(
                self.trajectories,
                self.choice_sets,
                objective,
                table,
                self._reduced[worker],
                solutions,
                self._swept[worker],
                self.deadline.halt,
                self._params.work_before_halting,
            )
            add_work(int(solutions.work[0]))
            load = solutions.load if entries is None else solutions.load[entries]
            # One array carries all three results, so that the ranks need only one reduction.
            scalars = [least_cost + self._skipped_cost[worker], self.deadline.passed]
            return np.concatenate([scalars, load])

        total = self.workers.sum(sweep)
        return SweepResult(least_cost=float(total[0]), load=total[2:], stopped=bool(total[1]))

    def shares(self, options: Ints | slice = slice(None)) -> Floats:
        """Return these options' shares of their choice sets, in the last sweep that saw them."""
        return self.workers.sum(lambda worker: self._solutions[worker].share[options].copy())

    def recourse_costs(self, prices: Floats, tau: float) -> Floats:
        """Return the expected cost of each option's trajectory at these prices, given its node."""
        # With no costs of their own and a huge rho, every option is a candidate for a share.
        zeros = np.zeros(len(self.choice_sets.group))
        self.run(Objective(zeros, zeros, 1e100), prices, tau, np.zeros(0, np.int64))

        def of_worker(worker: int) -> Floats:
            solutions = self._solutions[worker]
            costs = solutions.trajectory_cost[solutions.trajectory]
            return np.nan_to_num(np.where(solutions.trajectory >= 0, costs, 0))

        return self.workers.sum(of_worker)

    def set_active_cells(self, cells: Ints | None) -> None:
        """From now on, look only at these cells, or at all. No other cell may have a price."""
        cell_count = self.scenarios.capacities.shape[1]
        if cells is None:
            if_active = np.arange(cell_count + 1)
        else:
            if_active = np.full(cell_count + 1, cell_count)
            if_active[cells] = cells
        self._next_active = np.minimum.accumulate(if_active[::-1])[::-1].copy()
        for worker, reduced in self._reduced.items():
            reduced.size[0] = 0
            reduced.hash_table[:] = -1
            self._solutions[worker].trajectory[:] = self._unreduced
        self.include_all_flights()

    def include_all_flights(self) -> None:
        """From now on, sweep every flight."""
        self._swept = dict(self._assigned)
        self._skipped_cost = dict.fromkeys(self._assigned, 0.0)

    def skip_unaffected_flights(self, keeping: Ints | None = None) -> None:
        """From now on, skip the flights whose candidates reached no active cell in the last sweep.

        No change of price can move those flights, so their cost is a constant. A change of the
        objective can move them, and calls for `include_all_flights`.

        Args:
            keeping: Options whose own costs will change. Their flights are not skipped.
        """
        kept = np.zeros(len(self._flight_of), bool)
        if keeping is not None:
            kept[self._flight_of[self._choice_set_of[keeping]]] = True
        for worker, swept in self._swept.items():
            solutions = self._solutions[worker]
            flights = self._flight_of[swept]
            affected = np.bincount(flights, solutions.is_affected[: len(swept)])[flights] > 0
            affected |= kept[flights]
            self._skipped_cost[worker] += float(solutions.root_value[: len(swept)] @ ~affected)
            self._swept[worker] = swept[affected]


@cache
def load_network_kernels() -> None:
    """Compile a network's kernels or read them from the cache, outside any time limit."""
    # Each kernel is called on an empty problem, whose arrays have the types of a real one's.
    zero, no_ints = np.zeros(1, np.int64), np.zeros(0, np.int64)
    floats, singles, flags = np.zeros(0), np.zeros(0, np.float32), np.zeros(0, bool)
    trajectories = Trajectories(zero, zero, flags, zero, floats, zero)
    choice_sets = ChoiceSets(zero, zero, zero, zero, zero, zero, floats)
    with one_at_a_time(solve_subproblems):
        solve_subproblems(
            trajectories,
            choice_sets,
            Objective(floats, floats, 0.0),
            PriceTable(floats, floats, singles, singles, zero, 0.0),
            empty_reduced_trajectories(trajectories, no_ints),
            empty_solutions(choice_sets, 0),
            no_ints,
            zero,
            0,
        )
        list_patterns(trajectories, floats, no_ints, 0.0, 0, empty_pattern_list(trajectories, 0, 0))
        table = np.zeros((0, 0), np.int64)
        assignment = Assignment(table, table, table.astype(bool), floats)
        first_fit(trajectories, table.astype(float), table, floats, assignment)
