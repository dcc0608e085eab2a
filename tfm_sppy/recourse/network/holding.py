"""One member's holds and diversions, as an integer program over the ways that prices favour."""

import math
from typing import NamedTuple

import highspy
import numpy as np

from tfm_sppy.arrays import Floats, Ints, ranges
from tfm_sppy.recourse.engine import Way
from tfm_sppy.recourse.network.traversal import Passages
from tfm_sppy.recourse.network.ways import FULL, Ways, empty_ways, first_fit, list_ways
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.highs import LEAN_SEARCH, new_highs, run_until
from tfm_sppy.runtime.work import add_work

_MOST_WAYS, _MOST_NODES = 64, 200
"""For a group and for a search, unless the answer must be exact."""
_FIRST_MARGIN, _WIDEST_MARGIN = 0.25, 4
"""Of the least cost of holding."""
_WIDENING = 4
_PATIENCE = 8
_MOST_PASSES = 4
_DEAREST = 1e12
_OPTIONS = LEAN_SEARCH | {"presolve": "off", "mip_abs_gap": 0.0}
"""The prices have done most of what presolve would, and sooner."""


class Holding(NamedTuple):
    """Ways that fit every capacity, their cost, and a proved lower limit on any that do."""

    cost: float
    lower: float
    ways: list[Way]


class _Columns(NamedTuple):
    """Departures from the plan. `held` has the steps of those that do not divert."""

    group: Ints
    diverts: np.ndarray
    held: Ints


class HoldingProblem:
    """A plan's flights in a network, to be fitted to any member's capacities."""

    def __init__(self, passages: Passages, counts: Floats, cells: int) -> None:
        self._passages, self._counts = passages, counts.round().astype(np.int64)
        self._steps = np.diff(passages.first_step)
        self.flown = np.flatnonzero(self._counts * self._steps)
        step, self._owner = self._steps_of(self.flown)
        self._cell = passages.cell[step]
        self._load = np.bincount(self._cell, self._counts[self.flown][self._owner], cells)
        self._diversion = passages.cost[passages.first_cost[1:] - 1]
        costs = passages.cost[passages.cost > 0]
        self._least_cost = float(costs.min()) if len(costs) else 1.0

    def first_fit(self, capacity: Ints, prices: Floats, order: Ints) -> Holding:
        """A quick answer: the groups in this order take the cheapest way that is left.

        Those that had to divert go first in the next pass.
        """
        passes = []
        for _ in range(_MOST_PASSES):
            passes.append(self._fitted_in_turn(capacity, prices, order))
            diverted = np.isin(order, [group for group, held in passes[-1].ways if held is None])
            if not diverted.any():
                break
            order = np.concatenate([order[diverted], order[~diverted]])
        return min(passes, key=lambda found: found.cost)

    def _fitted_in_turn(self, capacity: Ints, prices: Floats, order: Ints) -> Holding:
        flights = np.repeat(order, self._counts[order])
        step, owner = self._steps_of(flights)
        ways = empty_ways(self._passages, 0, len(flights) + len(step) // 8)
        first_fit(
            self._passages, np.where(capacity > 0, prices, np.inf), capacity.copy(), flights, ways
        )
        add_work(len(flights))
        diverts, held = ways.group[: len(flights)] > 0, ways.held[: len(step)]
        holds = (np.bincount(owner, held, len(flights)) > 0) & ~diverts
        changed = holds | diverts
        columns = _Columns(flights[changed], diverts[changed], held[holds[owner]])
        return self._holding(columns, np.ones(len(columns.group), np.int64), lower=0.0)

    def solve(
        self, capacity: Ints, prices: Floats, tolerance: float, deadline: Deadline
    ) -> Holding:
        """Widen the list of ways until the cost is within `tolerance`, or that no longer helps."""
        if (self._load <= capacity).all():
            return Holding(0.0, 0.0, [])
        best, margin = Holding(math.inf, 0.0, []), self._least_cost * _FIRST_MARGIN
        most = _MOST_WAYS if tolerance else 2**62
        while not deadline.passed:
            ways, count = self._listed(prices, margin, most)
            lower = max(float(ways.best @ self._counts[self.flown] - prices @ capacity), 0.0)
            columns = self._columns(ways, count, capacity)
            if tolerance and best.cost < math.inf:
                columns = self._contesting(columns, (prices > 0) | (self._load > capacity))
            taken, limit = self._choose(columns, capacity, lower, tolerance, deadline)
            if taken is None:
                break
            earlier = best.cost
            best = min(best, self._holding(columns, taken, lower), key=lambda found: found.cost)
            excess, allowed = best.cost - lower, tolerance * lower
            if not tolerance and excess <= margin:
                return best._replace(lower=min(max(lower, limit), best.cost))
            # What is left may be the price of whole flights. The more it is, the longer we look.
            stalled = earlier - best.cost <= allowed and margin > excess / _PATIENCE
            widest = margin >= _WIDEST_MARGIN * self._least_cost
            if tolerance and (excess <= max(allowed, margin) or stalled or widest):
                break
            margin = min(_WIDENING * margin, excess)
        return best

    def _listed(self, prices: Floats, margin: float, most: int) -> tuple[Ways, int]:
        room = len(self.flown)
        while True:
            ways = empty_ways(self._passages, len(self.flown), room)
            count = list_ways(self._passages, prices, self.flown, margin * (1 + 1e-9), most, ways)
            add_work(len(self.flown))
            if count != FULL:
                return ways, count
            room *= 4

    def _columns(self, ways: Ways, count: int, capacity: Ints) -> _Columns:
        # Diverting all the flights of the overfull cells always fits.
        crowded = np.bincount(self._owner, (self._load > capacity)[self._cell], len(self.flown))
        diverting = self.flown[(crowded > 0) | (ways.diversion_fits > 0)]
        group = np.concatenate([self.flown[ways.group[:count]], diverting])
        return _Columns(group, np.arange(len(group)) >= count, ways.held[: ways.first_held[count]])

    def _contesting(self, columns: _Columns, cells: np.ndarray) -> _Columns:
        """Only the ways of flights that take these cells. A wide list has most of all others'."""
        near = self.flown[np.bincount(self._owner, cells[self._cell], len(self.flown)) > 0]
        kept = np.isin(columns.group, near) | columns.diverts
        _, owner = self._steps_of(columns.group[~columns.diverts])
        held = columns.held[kept[~columns.diverts][owner]]
        return _Columns(columns.group[kept], columns.diverts[kept], held)

    def _choose(
        self, columns: _Columns, capacity: Ints, lower: float, tolerance: float, deadline: Deadline
    ) -> tuple[Ints | None, float]:
        """How many flights take each column, and HiGHS's bound on the cost of doing so."""
        from scipy.sparse import csr_array, vstack  # Slow to import.

        step, owner = self._steps_of(columns.group)
        planned, flying = self._passages.cell[step], ~columns.diverts[owner]
        cell = np.concatenate([planned, planned[flying] + columns.held])
        change = np.repeat([-1.0, 1.0], [len(planned), len(columns.held)])
        size, most = len(columns.group), self._counts[columns.group].astype(float)
        loads = csr_array((change, (cell, np.append(owner, owner[flying]))), (len(capacity), size))
        loads.eliminate_zeros()
        room = capacity - self._load
        tight = loads.maximum(0) @ most > room
        groups, row = np.unique(columns.group, return_inverse=True)
        matrix = vstack([loads[tight], csr_array((np.ones(size), (row, np.arange(size))))], "csr")
        limits = np.concatenate([room[tight], self._counts[groups]])

        unit = max(lower, self._least_cost) / 1000
        highs = new_highs(_OPTIONS | {"mip_rel_gap": tolerance / 2})
        if tolerance:
            highs.setOptionValue("mip_max_nodes", _MOST_NODES)
        highs.addVars(size, np.zeros(size), most)
        highs.changeColsCost(
            size, np.arange(size), np.minimum(self._costs(columns) / unit, _DEAREST)
        )
        highs.changeColsIntegrality(size, np.arange(size), np.ones(size, np.uint8))
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        highs.addRows(len(limits), np.full(len(limits), -np.inf), limits, *entries)
        run_until(highs, deadline)
        if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None, 0.0
        taken = np.array(highs.getSolution().col_value).round()
        fits = (matrix @ taken <= limits).all()
        return taken.astype(np.int64) if fits else None, highs.getInfo().mip_dual_bound * unit

    def _costs(self, columns: _Columns) -> Floats:
        costs, holding = self._diversion[columns.group], columns.group[~columns.diverts]
        total = columns.held[np.cumsum(self._steps[holding]) - 1]
        costs[~columns.diverts] = self._passages.cost[self._passages.first_cost[holding] + total]
        return costs

    def _holding(self, columns: _Columns, taken: Ints, lower: float) -> Holding:
        passages, ways = self._passages, []
        stops = np.cumsum(self._steps[columns.group] * ~columns.diverts)
        for column in np.flatnonzero(taken).tolist():
            group, held = int(columns.group[column]), None
            if not columns.diverts[column]:
                crossing = passages.may_hold[
                    passages.first_step[group] : passages.first_step[group + 1]
                ]
                held = tuple(
                    columns.held[stops[column] - len(crossing) : stops[column]][crossing].tolist()
                )
            ways += [Way(group, held)] * taken[column]
        return Holding(float(self._costs(columns) @ taken), lower, ways)

    def _steps_of(self, groups: Ints) -> tuple[Ints, Ints]:
        """Their steps end to end, each with the position of its group."""
        sizes = self._steps[groups]
        return ranges(self._passages.first_step[groups], sizes), np.repeat(
            np.arange(len(groups)), sizes
        )
