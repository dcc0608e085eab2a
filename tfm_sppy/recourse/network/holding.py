"""One scenario's holds and diversions, for a given plan.

The linear relaxation is solved by column generation, in which a column is one group's holding
pattern or its diversion. The solution is whole in most scenarios. In the others, a small integer
program decides again for the flights around the fractions.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np

from tfm_sppy.arrays import Floats, Ints, ranges
from tfm_sppy.recourse.engine import HoldingPattern
from tfm_sppy.recourse.network.dynamic_program import Trajectories
from tfm_sppy.recourse.network.flows import HoldingFlows, flow_entries
from tfm_sppy.recourse.network.holding_patterns import (
    FULL,
    empty_pattern_list,
    first_fit,
    list_patterns,
)
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.highs import (
    LEAN_SEARCH,
    LinearProgram,
    Rows,
    Termination,
    new_highs,
    run_until,
)
from tfm_sppy.runtime.workers import add_work

_DEAREST = 1e12
"""HiGHS takes far dearer costs for infinite."""
_WIDEST_SPAN = 1e10
"""The relaxation's dearest cost is at most this many of its units."""
_ROUNDING = 1e-6


class Neighbourhood(NamedTuple):
    """An integer program around the relaxation's fractions.

    Attributes:
        size: About how many columns it has. A larger one is slower and finds cheaper answers.
        margin: It takes the columns whose reduced cost is below this. A wide margin finds the long
            holds that spare a diversion.
        excess: It is tried only while the answer is this many tolerances above its lower limit.
            Most scenarios have no gap at all, so a few can be left with a wider one.
    """

    size: int
    margin: float
    excess: float


@dataclass(frozen=True)
class HoldingParams:
    """Settings for one scenario's recourse. Margins are multiples of the least cost of holding.

    Attributes:
        first_margin: The first columns are those within this of a group's best at the guessed
            prices. A wider margin makes a larger program that needs fewer rounds.
        most_patterns: The most patterns that one round lists for one group.
        neighbourhoods: The integer programs that are tried in turn.
        most_nodes: The nodes of branch and bound for each of those programs.
        most_exact_entries: An exact answer is sought only if its matrix has no more entries.
        most_passes: The passes of the first-come, first-served answer.
    """

    first_margin: float = 0.4
    most_patterns: int = 8
    neighbourhoods: tuple[Neighbourhood, ...] = (
        Neighbourhood(300, margin=2.1, excess=1),
        Neighbourhood(1200, margin=2.1, excess=4),
        Neighbourhood(1200, margin=30, excess=12),
    )
    most_nodes: int = 200
    most_exact_entries: int = 5_000_000
    most_passes: int = 6


class Holding(NamedTuple):
    """Holds and diversions that fit, their cost, and a proved lower limit on any that do."""

    cost: float
    lower: float
    patterns: list[HoldingPattern]


class _Columns(NamedTuple):
    """Departures from the plan, each as a change of the loads.

    Attributes:
        group: Each column's group.
        diverts: Whether each column is a diversion.
        cost: Each column's cost.
        column: For each step of each column's passage, the column.
        planned: For each such step, the cell that the flight leaves free.
        held: For each such step, the periods held so far. A diversion has 0.
    """

    group: Ints
    diverts: np.ndarray
    cost: Floats
    column: Ints
    planned: Ints
    held: Ints

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Return the cell, the column and the change of load of each step that moves."""
        moves, leaves = self.held > 0, (self.held > 0) | self.diverts[self.column]
        cell = np.concatenate([self.planned[leaves], (self.planned + self.held)[moves]])
        column = np.concatenate([self.column[leaves], self.column[moves]])
        return cell, column, np.repeat([-1.0, 1.0], [leaves.sum(), moves.sum()])

    def priced(self, prices: Floats) -> Floats:
        """Return how much dearer each column is than flying as planned, at these prices."""
        cell, column, change = self.entries()
        return self.cost + np.bincount(column, change * prices[cell], len(self.cost))

    def load(self, flights: Floats, cells: int) -> Floats:
        """Return the change in each cell's load if this many flights take each column."""
        cell, column, change = self.entries()
        return np.bincount(cell, change * flights[column], cells).astype(float, copy=False)

    def fingerprints(self) -> Floats:
        """Return a number for each column, which is the same for equal columns."""
        steps = np.sin(self.planned + math.pi * math.e * self.held)
        by_column = np.bincount(self.column, steps, len(self.cost))
        return np.asarray(self.group + self.diverts / 2 + by_column)

    def at(self, kept: np.ndarray) -> "_Columns":
        steps = kept[self.column]
        column = (np.cumsum(kept) - 1)[self.column[steps]]
        by_column = self.group[kept], self.diverts[kept], self.cost[kept]
        return _Columns(*by_column, column, self.planned[steps], self.held[steps])

    def followed_by(self, more: "_Columns") -> "_Columns":
        more = more._replace(column=more.column + len(self.group))
        return _Columns(*map(np.append, self, more))


class HoldingProblem:
    """A plan's flights in a network, to be fitted to any scenario's capacities.

    Attributes:
        flown: The groups that have flights and take some cell.
    """

    def __init__(
        self,
        trajectories: Trajectories,
        counts: Floats,
        cells: int,
        params: HoldingParams | None = None,
    ) -> None:
        self._trajectories, self._counts = trajectories, counts.round().astype(np.int64)
        self._params, self._steps = params or HoldingParams(), np.diff(trajectories.first_step)
        self.flown = np.flatnonzero(self._counts * self._steps)
        self._cell, self._owner = self._cells_of(self.flown)
        self._load = np.bincount(self._cell, self._counts[self.flown][self._owner], cells)
        self._diversion = trajectories.cost[trajectories.first_cost[1:] - 1]
        costs = trajectories.cost[trajectories.cost > 0]
        self._least_cost = float(costs.min()) if len(costs) else 1.0

    def solve(
        self, capacity: Ints, guess: Floats, tolerance: float, deadline: Deadline
    ) -> Holding | None:
        """Find holds and diversions, starting from a guess at the cells' prices.

        Args:
            capacity: Each cell's capacity.
            guess: A price for each cell.
            tolerance: The search ends when the cost is within this share of its lower limit.
                With 0 it goes on to a proof, if the scenario is not too large for that.
            deadline: When to give up.

        Returns:
            The best answer, or None if time ran out before there was one.
        """
        room = (capacity - self._load).astype(float)
        if (room >= 0).all():
            return Holding(0.0, 0.0, [])
        relaxation = self._relax(capacity, guess, deadline)
        if relaxation is None:
            return None
        columns, flights, prices, lower = relaxation
        allowed = lower * max(tolerance, _ROUNDING / 1000)
        best = self._if_it_fits(columns, flights.round(), room, lower)
        fractional = np.unique(columns.group[np.abs(flights - flights.round()) > _ROUNDING])
        for near in self._params.neighbourhoods:
            good_enough = best and best.cost <= lower + near.excess * allowed
            if good_enough or not len(fractional):
                break
            found = self._round(
                columns, flights, fractional, prices, room, near, tolerance, deadline
            )
            if found and not (best and best.cost <= found.cost):
                best = found._replace(lower=lower)
        if not tolerance and not (best and best.cost <= lower + allowed):
            return self._solve_exactly(capacity, best, lower, deadline)
        return best

    def first_fit(self, capacity: Ints, prices: Floats, order: Ints) -> Holding:
        """Give a quick answer, in which each group in turn takes the cheapest way that is left.

        Those that would pay most at these prices go first, and then those that are first in
        `order`. Those that had to divert go first in the next pass.
        """
        paid = np.bincount(self.flown[self._owner], prices[self._cell], len(self._counts))
        order, passes = order[np.argsort(-paid[order], kind="stable")], []
        for _ in range(self._params.most_passes):
            passes.append(self._fitted_in_turn(capacity, prices, order))
            diverted = np.isin(order, passes[-1].group[passes[-1].diverts])
            if not diverted.any():
                break
            order = np.concatenate([order[diverted], order[~diverted]])
        best = min(passes, key=lambda columns: columns.cost.sum())
        return self._holding(best, np.ones(len(best.group)), lower=0.0)

    def _relax(
        self, capacity: Ints, guess: Floats, deadline: Deadline
    ) -> tuple[_Columns, Floats, Floats, float] | None:
        """Return the relaxation's columns, the flights in each, its prices and a proved bound."""
        dearest = 2 * self._diversion[self.flown].max() + self._least_cost
        room = (capacity - self._load).astype(float)
        unit = max(self._least_cost, dearest / _WIDEST_SPAN)
        master = _RestrictedMaster(room, self._counts, dearest, unit)
        margin = self._params.first_margin * self._least_cost
        columns, _ = self._cheapest(guess, self._using(guess > 0), margin)
        master.add(columns)
        while solution := master.solve(deadline):
            flights, prices, group_prices = solution
            paying = self._using(prices > 0)
            more, least = self._cheapest(prices, paying, _ROUNDING * self._least_cost)
            reduced = more.priced(prices) + group_prices[more.group]
            more = more.at(reduced < -_ROUNDING * (self._least_cost + group_prices[more.group]))
            # HiGHS's tolerances can make a column that it has already seem to be worth adding.
            more = more.at(~np.isin(more.fingerprints(), columns.fingerprints()))
            if not len(more.group):
                # At any prices, this is the Lagrangian bound.
                paid, worth = float(least @ self._counts[paying]), float(prices @ capacity)
                return columns, flights, prices, max(paid - worth - 1e-14 * paid, 0.0)
            master.add(more)
            columns = columns.followed_by(more)
        return None

    def _round(
        self,
        columns: _Columns,
        flights: Floats,
        fractional: Ints,
        prices: Floats,
        room: Floats,
        near: Neighbourhood,
        tolerance: float,
        deadline: Deadline,
    ) -> Holding | None:
        """Keep the relaxation's answer, but for a neighbourhood of the fractional groups."""
        margin = near.margin * self._least_cost
        free, contested = fractional, (prices > 0) | (columns.load(flights, len(room)) > room - 1)
        options, _ = self._cheapest(prices, free, margin)
        while len(options.group) < near.size:
            touched = np.zeros(len(room), bool)
            touched[options.entries()[0]] = True
            touched[self._cells_of(free)[0]] = True
            cell, column, _ = columns.entries()
            rivals = columns.group[column[(touched & contested)[cell] & (flights[column] > 0)]]
            nearby = np.setdiff1d(np.append(self._using(touched & contested), rivals), free)
            if not len(nearby):
                break
            more, _ = self._cheapest(prices, nearby, margin)
            options, free = options.followed_by(more), np.append(free, nearby)
        # Their present columns and their diversions make sure that some answer fits.
        is_free = np.isin(columns.group, free)
        diversions = self._columns(
            fractional, np.ones(len(fractional), bool), np.zeros(0, np.int64)
        )
        options = options.followed_by(columns.at(is_free & (flights > 0))).followed_by(diversions)
        kept = columns.at(~is_free & (flights > 0.5))
        kept_flights = flights[~is_free & (flights > 0.5)].round()
        left = room - kept.load(kept_flights, len(room))
        allowed = tolerance * float(columns.cost @ flights) / 2
        chosen = self._choose(options, left, allowed, deadline)
        if chosen is None:
            return None
        return self._if_it_fits(
            kept.followed_by(options), np.append(kept_flights, chosen), room, 0.0
        )

    def _choose(
        self, columns: _Columns, room: Floats, allowed: float, deadline: Deadline
    ) -> Floats | None:
        """Solve the integer program over these columns to within `allowed` of its best."""
        size, unit = len(columns.group), self._least_cost
        options = {"mip_rel_gap": 0.0, "mip_abs_gap": allowed / unit}
        highs = new_highs(LEAN_SEARCH | options | {"mip_max_nodes": self._params.most_nodes})
        highs.addVars(size, np.zeros(size), self._counts[columns.group].astype(float))
        highs.changeColsCost(size, np.arange(size), np.minimum(columns.cost / unit, _DEAREST))
        highs.changeColsIntegrality(size, np.arange(size), np.ones(size, np.uint8))
        row, column, value = _matrix(columns, len(room))
        rows, first = np.unique(row, return_index=True)
        limits = np.append(room, self._counts)[rows]
        highs.addRows(len(rows), limits - np.inf, limits, len(row), first, column, value)
        run_until(highs, deadline)
        if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None
        return np.array(highs.getSolution().col_value).round()

    def _solve_exactly(
        self, capacity: Ints, best: Holding | None, lower: float, deadline: Deadline
    ) -> Holding | None:
        """Prove the best answer with the compact model, which lists no patterns."""
        if flow_entries(self._trajectories)[self.flown].sum() > self._params.most_exact_entries:
            return best
        flows, rows = HoldingFlows(self._trajectories, self.flown), Rows()
        flows.add_rows(rows, 0, capacity, self._counts.astype(float))
        most = np.full(len(flows.costs), float(self._counts.max()))
        program, unit = LinearProgram(most, most, {}), max(lower, self._least_cost) / 1000
        program.set_costs(np.arange(len(most)), np.minimum(flows.costs / unit, _DEAREST))
        program.add_rows(rows)
        answers, bounds = [best] if best else [], [lower]

        def on_solution(values: Floats) -> None:
            if program.satisfied_by(flights := values.round()):
                patterns = flows.patterns(flights.astype(np.int64))
                answers.append(Holding(float(flows.costs @ flights), lower, patterns))

        program.search(
            np.flatnonzero(flows.whole),
            0.0,
            None,
            deadline,
            on_solution,
            lambda bound: bounds.append(bound * unit),
        )
        best = min(answers, key=lambda answer: answer.cost, default=None)
        return best and best._replace(lower=min(max(bounds), best.cost))

    def _fitted_in_turn(self, capacity: Ints, prices: Floats, order: Ints) -> _Columns:
        flights = np.repeat(order, self._counts[order])
        owner = np.repeat(np.arange(len(flights)), self._steps[flights])
        patterns = empty_pattern_list(self._trajectories, 0, len(flights) + len(owner) // 8)
        open_prices = np.where(capacity > 0, prices, np.inf)
        first_fit(self._trajectories, open_prices, capacity.copy(), flights, patterns)
        add_work(len(owner))
        diverts, held = patterns.group[: len(flights)] > 0, patterns.held[: len(owner)]
        holds = (np.bincount(owner, held, len(flights)) > 0) & ~diverts
        return self._columns(flights[holds | diverts], diverts[holds | diverts], held[holds[owner]])

    def _using(self, cells: np.ndarray) -> Ints:
        """Return the groups that plan to take one of the marked cells."""
        return np.asarray(self.flown[np.unique(self._owner[cells[self._cell]])])

    def _cheapest(self, prices: Floats, groups: Ints, margin: float) -> tuple[_Columns, Floats]:
        """List the columns within a margin of each group's best, and return that best cost too."""
        most, room, count = self._params.most_patterns, 2 * len(groups), FULL
        while count == FULL:
            patterns, room = empty_pattern_list(self._trajectories, len(groups), room), 4 * room
            count = list_patterns(self._trajectories, prices, groups, margin, most, patterns)
            add_work(int(self._steps[groups].sum()))
        group = np.append(groups[patterns.group[:count]], groups[patterns.diversion_fits > 0])
        held = patterns.held[: patterns.first_held[count]]
        return self._columns(group, np.arange(len(group)) >= count, held), patterns.best

    def _columns(self, group: Ints, diverts: np.ndarray, held: Ints) -> _Columns:
        """Make columns, given the periods held at each step of those that do not divert."""
        planned, column = self._cells_of(group)
        by_step = np.zeros(len(planned), np.int64)
        by_step[~diverts[column]] = held
        total = by_step[np.cumsum(self._steps[group]) - 1]
        holding = self._trajectories.cost[self._trajectories.first_cost[group] + total]
        cost = np.where(diverts, self._diversion[group], holding)
        return _Columns(group, diverts, cost, column, planned, by_step)

    def _if_it_fits(
        self, columns: _Columns, flights: Floats, room: Floats, lower: float
    ) -> Holding | None:
        moved = np.bincount(columns.group, flights, len(self._counts))
        fits = (columns.load(flights, len(room)) <= room).all() and (moved <= self._counts).all()
        return self._holding(columns, flights, lower) if fits else None

    def _holding(self, columns: _Columns, flights: Floats, lower: float) -> Holding:
        cost, columns = math.fsum(columns.cost * flights), columns.at(flights > 0)
        steps = ranges(self._trajectories.first_step[columns.group], self._steps[columns.group])
        crossing = self._trajectories.may_hold[steps]
        held = columns.held[crossing].tolist()
        first = np.searchsorted(
            columns.column[crossing], np.arange(len(columns.group) + 1)
        ).tolist()
        listed = columns.group.tolist(), columns.diverts.tolist(), flights[flights > 0].tolist()
        patterns = []
        for i, (group, diverts, count) in enumerate(zip(*listed, strict=True)):
            patterns += [
                HoldingPattern(group, None if diverts else tuple(held[first[i] : first[i + 1]]))
            ] * int(count)
        return Holding(cost, min(lower, cost), patterns)

    def _cells_of(self, groups: Ints) -> tuple[Ints, Ints]:
        """Return the groups' planned cells end to end, each with the position of its group."""
        sizes = self._steps[groups]
        cells = self._trajectories.cell[ranges(self._trajectories.first_step[groups], sizes)]
        return cells, np.repeat(np.arange(len(groups)), sizes)


class _RestrictedMaster:
    """The linear program over the columns so far.

    Its rows are the cells and then the groups, and each goes to HiGHS only once it could bind. An
    overfull cell may overflow at a price that is dearer than any diversion, so that the program is
    feasible from the start. Every column has an upper limit, which lets the dual simplex method
    carry on after columns are added; the primal method is ten times slower here.
    """

    def __init__(self, room: Floats, counts: Ints, overflow_cost: float, unit: float) -> None:
        self._cells, self._counts, self._unit = len(room), counts, unit
        self._limits = np.append(room, counts)
        self._highs: Any = new_highs({"presolve": "off", "simplex_dual_edge_weight_strategy": 1})
        self._rows = np.flatnonzero(room < 0)
        self._most_load = np.zeros(len(self._limits))
        self._position = np.full(len(self._limits), -1)
        self._position[self._rows] = np.arange(len(self._rows))
        self._waiting = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        size = self._overflows = self._width = len(self._rows)
        every, ones = np.arange(size), np.ones(size)
        costs = overflow_cost / unit * ones
        self._highs.addRows(size, -np.inf * ones, room[self._rows], 0, [], [], [])
        self._highs.addCols(size, costs, 0 * ones, 1e6 * ones, size, every, every, -ones)

    def add(self, columns: _Columns) -> None:
        row, column, value = _matrix(columns, self._cells)
        most, size = self._counts[columns.group], len(columns.group)
        self._most_load += np.bincount(row, value.clip(0) * most[column], len(self._limits))
        stated = np.flatnonzero(self._position[row] >= 0)
        stated = stated[np.argsort(column[stated], kind="stable")]
        first = np.searchsorted(column[stated], np.arange(size))
        entries = len(stated), first, self._position[row[stated]], value[stated]
        costs = columns.cost / self._unit
        self._highs.addCols(size, costs, np.zeros(size), most + 1.0, *entries)

        unstated = self._position[row] < 0
        row = np.append(self._waiting[0], row[unstated])
        column = np.append(self._waiting[1], self._width + column[unstated])
        value = np.append(self._waiting[2], value[unstated])
        self._width += size
        may_bind = (row >= self._cells) | (self._most_load[row] > self._limits[row])
        self._waiting = row[~may_bind], column[~may_bind], value[~may_bind]
        due = np.flatnonzero(may_bind)[np.argsort(row[may_bind], kind="stable")]
        rows, first = np.unique(row[due], return_index=True)
        limits = self._limits[rows]
        self._highs.addRows(
            len(rows), limits - np.inf, limits, len(due), first, column[due], value[due]
        )
        self._position[rows] = len(self._rows) + np.arange(len(rows))
        self._rows = np.append(self._rows, rows)

    def solve(self, deadline: Deadline) -> tuple[Floats, Floats, Floats] | None:
        """Return the flights in each column, the cells' prices and the groups' prices."""
        if run_until(self._highs, deadline) is not Termination.OPTIMAL:
            return None
        solution, prices = self._highs.getSolution(), np.zeros(len(self._limits))
        prices[self._rows] = (np.array(solution.row_dual) * -self._unit).clip(0)
        flights = np.array(solution.col_value)[self._overflows :]
        return flights, prices[: self._cells], prices[self._cells :]


def _matrix(columns: _Columns, cells: int) -> tuple[Ints, Ints, Floats]:
    """Return the columns' entries, sorted by row. The groups' rows come after the cells'."""
    cell, column, change = columns.entries()
    size = max(len(columns.group), 1)
    row = np.append(cell, cells + columns.group)
    keys, entry = np.unique(
        row * size + np.append(column, np.arange(len(columns.group))), return_inverse=True
    )
    value = np.bincount(entry, np.append(change, np.ones(len(columns.group)))).astype(float)
    row, column = np.divmod(keys[value != 0], size)
    return row, column, value[value != 0]
