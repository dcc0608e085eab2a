"""The cheapest holds and diversions with which a plan fits one scenario's capacities.

A *column* j is a change of plan for one flight of a group: a holding pattern, or a diversion. It
costs q_j, and changes the load of cell k by d_kj. With n_g flights in group g, the problem is

    minimise    sum_j q_j y_j
    subject to  sum_j d_kj y_j <= K_k - (the planned load of k)    for each cell k,
                the sum of y_j over the columns of group g <= n_g  for each group g,
                y >= 0 and integer.

`HoldingProblem.solve` has up to three stages:

1. Column generation solves the linear relaxation, and its prices give a Lagrangian lower bound. In
   most scenarios the solution is integer, and nothing is left to do.
2. Otherwise most flights keep what the relaxation gave them, and a small integer program decides
   again for a neighbourhood of the fractional ones.
3. If a gap remains and none is allowed, branch and cut solves the compact model of `flows.py`.

`HoldingProblem.first_fit` is a greedy alternative, which always gives a solution but no bound.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import highspy
import numpy as np

from tfm_sppy.arrays import Floats, Ints, ranges, starts
from tfm_sppy.recourse.engine import HoldingPattern
from tfm_sppy.recourse.network.dynamic_program import Trajectories
from tfm_sppy.recourse.network.flows import HoldingFlows, flow_entries
from tfm_sppy.recourse.network.holding_patterns import (
    LIST_FULL,
    Assignment,
    empty_cost_to_go,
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

_HIGHEST_COST = 1e12
"""An integer program's costs are cut to this, since HiGHS takes far higher ones for infinite."""
_WIDEST_COST_RANGE = 1e10
"""The relaxation's costs are scaled so that none is above this."""
_MAX_OVERFLOW = 1e6
"""This is the upper bound of the restricted master's artificial columns."""
_SOLVER_TOLERANCE = 1e-6
"""A fraction of a flight, or a relative reduced cost, that is smaller than this counts as zero."""
_CLOSED_GAP = _SOLVER_TOLERANCE / 1000
"""A relative gap that is smaller than this counts as zero."""
_ROUNDING = 1e-14
"""The Lagrangian bound is lowered by this share of its positive term, to allow for rounding."""


class Neighbourhood(NamedTuple):
    """The settings of one integer program around the relaxation's fractional groups.

    Attributes:
        size: About how many columns it has. A larger one is slower and finds cheaper solutions.
        margin: It takes the columns whose reduced cost is below this. A wide margin finds the long
            holds that spare a diversion.
        least_gap: It is tried only while the scenario's gap is more than this many times the
            tolerance. Most scenarios have no gap at all, so a few can be left with a wider one.
    """

    size: int
    margin: float
    least_gap: float


@dataclass(frozen=True)
class HoldingParams:
    """Settings of a network's recourse. Margins are multiples of the least positive recourse cost.

    Attributes:
        price_accuracy: If no prices come with a plan, the capacity dual is solved to this relative
            accuracy to guess them. The guess only chooses the first columns, but a rougher one
            takes more rounds of column generation to correct.
        first_margin: The first columns are those within this of a group's best at the guessed
            prices. A wider margin makes a larger program that needs fewer rounds.
        max_patterns: The most patterns that one round lists for one group. More of them have the
            same effect as a wider margin.
        neighbourhoods: The integer programs that are tried in turn.
        max_nodes: The most nodes of branch and bound for each of those programs. More nodes take
            longer, and may find a cheaper solution.
        max_exact_entries: The compact model is solved only if its matrix has no more entries than
            this. A larger scenario keeps its gap.
        max_passes: The most passes of the greedy heuristic. More passes may divert fewer flights.
        batch_size: The greedy heuristic takes as many scenarios at once as have about this many
            cells and planned slots in all. A larger batch takes more memory and less time.
        batches_per_worker: The batches are made smaller if a worker would get fewer than this many.
            More of them even out the work, and each adds a little delay.
    """

    price_accuracy: float = 0.05
    first_margin: float = 0.4
    max_patterns: int = 8
    neighbourhoods: tuple[Neighbourhood, ...] = (
        Neighbourhood(300, margin=2.1, least_gap=1),
        Neighbourhood(1200, margin=2.1, least_gap=4),
        Neighbourhood(1200, margin=30, least_gap=12),
    )
    max_nodes: int = 200
    max_exact_entries: int = 5_000_000
    max_passes: int = 6
    batch_size: int = 200_000
    batches_per_worker: int = 64


class HoldingSolution(NamedTuple):
    """Holds and diversions with which a plan fits one scenario.

    Attributes:
        cost: What they cost.
        lower: A proved lower bound on the cost of any that fit.
        patterns: One entry for each flight that holds or diverts.
    """

    cost: float
    lower: float
    patterns: list[HoldingPattern]


class _Columns(NamedTuple):
    """A list of columns. The last three arrays have an entry for each step of each column.

    Attributes:
        group: Each column's group.
        diverts: Whether each column is a diversion.
        cost: Each column's cost.
        column: The column to which each step belongs.
        planned: The cell that the flight planned to take in each step.
        held: The periods held so far at each step. A diversion has 0.
    """

    group: Ints
    diverts: np.ndarray
    cost: Floats
    column: Ints
    planned: Ints
    held: Ints

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Return the cell, the column and the value of each change of load. Some may cancel."""
        moves = self.held > 0
        leaves = moves | self.diverts[self.column]
        cell = np.concatenate([self.planned[leaves], (self.planned + self.held)[moves]])
        column = np.concatenate([self.column[leaves], self.column[moves]])
        return cell, column, np.repeat([-1.0, 1.0], [leaves.sum(), moves.sum()])

    def matrix(self, cells: int) -> tuple[Ints, Ints, Floats]:
        """Return each nonzero's row, column and value, by row. Groups' rows follow the cells'."""
        cell, column, change = self.entries()
        count = len(self.group)
        row = np.append(cell, cells + self.group)
        column = np.append(column, np.arange(count))
        stride = max(count, 1)
        keys, key_of_entry = np.unique(row * stride + column, return_inverse=True)
        value = np.bincount(key_of_entry, np.append(change, np.ones(count))).astype(float)
        row, column = np.divmod(keys[value != 0], stride)
        return row, column, value[value != 0]

    def costs_at(self, prices: Floats) -> Floats:
        """Return how much more each column costs than flying as planned, at these prices."""
        cell, column, change = self.entries()
        return self.cost + np.bincount(column, change * prices[cell], len(self.cost))

    def load(self, flights: Floats, cells: int) -> Floats:
        """Return the change in each cell's load if this many flights take each column."""
        cell, column, change = self.entries()
        return np.bincount(cell, change * flights[column], cells).astype(float, copy=False)

    def fingerprints(self) -> Floats:
        """Return a hash of each column, which is the same for equal columns."""
        by_step = np.sin(self.planned + math.pi * math.e * self.held)
        by_column = np.bincount(self.column, by_step, len(self.cost))
        return np.asarray(self.group + self.diverts / 2 + by_column)

    def select(self, kept: np.ndarray) -> "_Columns":
        """Return only the marked columns."""
        steps = kept[self.column]
        column = (np.cumsum(kept) - 1)[self.column[steps]]
        by_column = self.group[kept], self.diverts[kept], self.cost[kept]
        return _Columns(*by_column, column, self.planned[steps], self.held[steps])

    def followed_by(self, others: "_Columns") -> "_Columns":
        """Return these columns and then the others."""
        others = others._replace(column=others.column + len(self.group))
        return _Columns(*map(np.append, self, others))


class _Relaxation(NamedTuple):
    """The solution of one scenario's linear relaxation.

    Attributes:
        columns: The columns that were generated.
        flights: The flights that take each column.
        prices: Each cell's price.
        lower: The Lagrangian bound at those prices.
    """

    columns: _Columns
    flights: Floats
    prices: Floats
    lower: float

    def fractional_groups(self) -> Ints:
        """Return the groups that put a fraction of a flight on some column."""
        is_fractional = np.abs(self.flights - self.flights.round()) > _SOLVER_TOLERANCE
        return np.unique(self.columns.group[is_fractional])


class HoldingProblem:
    """A plan's flights in a network, to be fitted to any scenario's capacities.

    A cell's *slack* is its capacity less its planned load, and is negative if the cell is overfull.

    Attributes:
        flown: The groups that have flights and take some cell.
        planned_slots: The slots that the flights plan to take, in all cells.
    """

    def __init__(
        self,
        trajectories: Trajectories,
        counts: Floats,
        cells: int,
        params: HoldingParams | None = None,
    ) -> None:
        """Work out the planned loads, given the flights in each group and the number of cells."""
        self._trajectories = trajectories
        self._counts = counts.round().astype(np.int64)
        self._params = params or HoldingParams()
        self._step_counts = np.diff(trajectories.first_step)
        self.flown = np.flatnonzero(self._counts * self._step_counts)
        self._cell_of_step, position = self._planned_cells(self.flown)
        self._group_of_step = self.flown[position]
        self._load = np.bincount(self._cell_of_step, self._counts[self._group_of_step], cells)
        self.planned_slots = int(self._load.sum())
        self._diversion_cost = trajectories.cost[trajectories.first_cost[1:] - 1]
        positive_costs = trajectories.cost[trajectories.cost > 0]
        self._least_cost = float(positive_costs.min()) if len(positive_costs) else 1.0

    def solve(
        self, capacity: Ints, guess: Floats, tolerance: float, deadline: Deadline
    ) -> HoldingSolution | None:
        """Find holds and diversions, starting from a guess at the cells' prices.

        Args:
            capacity: Each cell's capacity.
            guess: A price for each cell.
            tolerance: The search ends when the cost is within this share of its lower bound.
                With 0 it goes on to a proof, if the scenario is not too large for that.
            deadline: When to give up.

        Returns:
            The best solution, or None if none was found, as when time runs out.
        """
        slack = (capacity - self._load).astype(float)
        if (slack >= 0).all():
            return HoldingSolution(0.0, 0.0, [])
        if deadline.passed:
            return None
        relaxation = self._generate_columns(capacity, slack, guess, deadline)
        if relaxation is None:
            return None
        lower = relaxation.lower
        allowed_gap = lower * max(tolerance, _CLOSED_GAP)
        best = self._if_feasible(relaxation.columns, relaxation.flights.round(), slack, lower)
        if len(relaxation.fractional_groups()):
            for neighbourhood in self._params.neighbourhoods:
                if best and best.cost <= lower + neighbourhood.least_gap * allowed_gap:
                    break
                rounded = self._round(relaxation, neighbourhood, slack, tolerance, deadline)
                if rounded and (best is None or rounded.cost < best.cost):
                    best = rounded._replace(lower=lower)
        if not tolerance and (best is None or best.cost > lower + allowed_gap):
            return self._solve_compact_model(capacity, best, lower, deadline)
        return best

    def first_fit(
        self, capacities: Ints, prices: Floats, order: Ints, single_pass: bool = False
    ) -> list[HoldingSolution]:
        """Find solutions quickly, by giving each flight in turn the cheapest pattern that is left.

        The groups whose planned cells have the highest prices go first. If some flights divert,
        there is another pass, in which their groups go first. This must run even after the
        deadline, so it takes many scenarios at once and spends little time in Python on each.

        Args:
            capacities: For each scenario, a row of the cells' capacities.
            prices: For each scenario, a row of the cells' prices.
            order: The groups of `flown`, in the order that breaks ties.
            single_pass: Whether to stop after the first pass, for a caller that is short of time.

        Returns:
            The cheapest of the passes in each scenario, with a lower bound of 0.
        """
        cells, position = self._planned_cells(order)
        scenarios = np.arange(len(capacities))
        entry = scenarios[:, None] * len(order) + position
        paid = np.bincount(entry.ravel(), prices[:, cells].ravel()).reshape(len(scenarios), -1)
        orders = order[np.argsort(-paid, kind="stable")]
        best = latest = self._first_fit_pass(capacities, prices, orders)
        for _ in range(0 if single_pass else self._params.max_passes - 1):
            again = latest.diverts.any(axis=1)
            if not again.any():
                break
            scenarios, orders = scenarios[again], orders[again]
            first_flight = starts(self._counts[orders].ravel())[:-1]
            diverted = np.logical_or.reduceat(latest.diverts[again].ravel(), first_flight)
            diverted_first = np.argsort(~diverted.reshape(orders.shape), kind="stable")
            orders = np.take_along_axis(orders, diverted_first, axis=1)
            latest = self._first_fit_pass(capacities[scenarios], prices[scenarios], orders)
            cheaper = latest.cost < best.cost[scenarios]
            for best_rows, latest_rows in zip(best, latest, strict=True):
                best_rows[scenarios[cheaper]] = latest_rows[cheaper]
        return self._solutions_of(best)

    def _generate_columns(
        self, capacity: Ints, slack: Floats, guess: Floats, deadline: Deadline
    ) -> _Relaxation | None:
        """Solve the linear relaxation, or return None if HiGHS does not finish."""
        overflow_cost = 2 * self._diversion_cost[self.flown].max() + self._least_cost
        unit = max(self._least_cost, overflow_cost / _WIDEST_COST_RANGE)
        master = _RestrictedMaster(slack, self._counts, overflow_cost, unit)
        first_margin = self._params.first_margin * self._least_cost
        columns, _ = self._cheapest_columns(guess, self._groups_using(guess > 0), first_margin)
        master.add(columns)
        while solution := master.solve(deadline):
            flights, prices, group_prices = solution
            # A group whose planned cells have no price pays nothing, and cannot do better.
            paying = self._groups_using(prices > 0)
            margin = _SOLVER_TOLERANCE * self._least_cost
            entering, least_costs = self._cheapest_columns(prices, paying, margin)
            group_price = group_prices[entering.group]
            reduced_cost = entering.costs_at(prices) + group_price
            threshold = -_SOLVER_TOLERANCE * (self._least_cost + group_price)
            entering = entering.select(reduced_cost < threshold)
            # HiGHS's tolerances can make a column that it has already seem to be worth adding.
            entering = entering.select(~np.isin(entering.fingerprints(), columns.fingerprints()))
            if not len(entering.group):
                # The Lagrangian bound holds at any prices, so it does not rest on HiGHS.
                paid = float(least_costs @ self._counts[paying])
                lower = paid - float(prices @ capacity) - _ROUNDING * paid
                return _Relaxation(columns, flights, prices, max(lower, 0.0))
            master.add(entering)
            columns = columns.followed_by(entering)
        return None

    def _round(
        self,
        relaxation: _Relaxation,
        neighbourhood: Neighbourhood,
        slack: Floats,
        tolerance: float,
        deadline: Deadline,
    ) -> HoldingSolution | None:
        """Fix the relaxation's solution outside a neighbourhood, and solve for the groups in it."""
        columns, flights = relaxation.columns, relaxation.flights
        fractional = relaxation.fractional_groups()
        free_groups, candidates = self._grow_neighbourhood(relaxation, neighbourhood, slack)
        is_free = np.isin(columns.group, free_groups)
        # The columns in use and the fractional groups' diversions make sure that a solution exists.
        in_use = columns.select(is_free & (flights > 0))
        all_divert = np.ones(len(fractional), bool)
        diversions = self._make_columns(fractional, all_divert, np.zeros(0, np.int64))
        candidates = candidates.followed_by(in_use).followed_by(diversions)

        is_fixed = ~is_free & (flights > 0.5)
        fixed, fixed_flights = columns.select(is_fixed), flights[is_fixed].round()
        slack_left = slack - fixed.load(fixed_flights, len(slack))
        allowed_gap = tolerance * float(columns.cost @ flights) / 2
        chosen = self._solve_integer_program(candidates, slack_left, allowed_gap, deadline)
        if chosen is None:
            return None
        all_flights = np.append(fixed_flights, chosen)
        return self._if_feasible(fixed.followed_by(candidates), all_flights, slack, lower=0.0)

    def _grow_neighbourhood(
        self, relaxation: _Relaxation, neighbourhood: Neighbourhood, slack: Floats
    ) -> tuple[Ints, _Columns]:
        """Start from the fractional groups, and add those that compete with them for tight cells.

        Returns:
            The groups in the neighbourhood, and their columns within its margin.
        """
        columns, flights, prices, _ = relaxation
        margin = neighbourhood.margin * self._least_cost
        tight = (prices > 0) | (columns.load(flights, len(slack)) > slack - 1)
        cell, column, _ = columns.entries()
        groups = relaxation.fractional_groups()
        candidates, _ = self._cheapest_columns(prices, groups, margin)
        while len(candidates.group) < neighbourhood.size:
            contested = np.zeros(len(slack), bool)
            contested[candidates.entries()[0]] = True
            contested[self._planned_cells(groups)[0]] = True
            contested &= tight
            # A rival either plans to take a contested cell, or changes its load in the relaxation.
            moved = columns.group[column[contested[cell] & (flights[column] > 0)]]
            rivals = np.setdiff1d(np.append(self._groups_using(contested), moved), groups)
            if not len(rivals):
                break
            candidates = candidates.followed_by(self._cheapest_columns(prices, rivals, margin)[0])
            groups = np.append(groups, rivals)
        return groups, candidates

    def _solve_integer_program(
        self, columns: _Columns, slack: Floats, allowed_gap: float, deadline: Deadline
    ) -> Floats | None:
        """Return the flights on each column in HiGHS's best solution, or None if it has none."""
        size = len(columns.group)
        unit = self._least_cost
        options = {
            "mip_rel_gap": 0.0,
            "mip_abs_gap": allowed_gap / unit,
            "mip_max_nodes": self._params.max_nodes,
        }
        highs = new_highs(LEAN_SEARCH | options)
        highs.addVars(size, np.zeros(size), self._counts[columns.group].astype(float))
        highs.changeColsCost(size, np.arange(size), np.minimum(columns.cost / unit, _HIGHEST_COST))
        highs.changeColsIntegrality(size, np.arange(size), np.ones(size, np.uint8))
        row, column, value = columns.matrix(len(slack))
        rows, first = np.unique(row, return_index=True)
        upper = np.append(slack, self._counts)[rows]
        highs.addRows(len(rows), upper - np.inf, upper, len(row), first, column, value)
        run_until(highs, deadline)
        if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None
        return np.array(highs.getSolution().col_value).round()

    def _solve_compact_model(
        self, capacity: Ints, best: HoldingSolution | None, lower: float, deadline: Deadline
    ) -> HoldingSolution | None:
        """Improve on the best solution and the bound with the model that lists no patterns."""
        if flow_entries(self._trajectories)[self.flown].sum() > self._params.max_exact_entries:
            return best
        flows = HoldingFlows(self._trajectories, self.flown)
        rows = Rows()
        flows.add_rows(rows, 0, capacity, self._counts.astype(float))
        upper = np.full(len(flows.costs), float(self._counts.max()))
        program = LinearProgram(upper, upper, {})
        unit = max(lower, self._least_cost) / 1000
        program.set_costs(np.arange(len(upper)), np.minimum(flows.costs / unit, _HIGHEST_COST))
        program.add_rows(rows)
        solutions = [best] if best else []
        bounds = [lower]

        def on_solution(values: Floats) -> None:
            if program.satisfied_by(flights := values.round()):
                patterns = flows.patterns(flights.astype(np.int64))
                solutions.append(HoldingSolution(float(flows.costs @ flights), lower, patterns))

        def on_bound(bound: float) -> None:
            bounds.append(bound * unit)

        program.search(np.flatnonzero(flows.is_integer), 0.0, None, deadline, on_solution, on_bound)
        best = min(solutions, key=lambda solution: solution.cost, default=None)
        return best and best._replace(lower=min(max(bounds), best.cost))

    def _first_fit_pass(self, capacities: Ints, prices: Floats, orders: Ints) -> Assignment:
        """Serve the groups of each scenario in the order that its row of `orders` gives."""
        scenarios = len(orders)
        flights = np.repeat(orders, self._counts[orders].ravel()).reshape(scenarios, -1)
        assignment = Assignment(
            flights,
            held=np.zeros((scenarios, self.planned_slots), np.int64),
            diverts=np.zeros(flights.shape, bool),
            cost=np.zeros(scenarios),
        )
        prices = np.ascontiguousarray(np.where(capacities > 0, prices, np.inf))
        cost_to_go = empty_cost_to_go(self._trajectories)
        first_fit(self._trajectories, prices, capacities.copy(), cost_to_go, assignment)
        add_work(assignment.held.size)
        return assignment

    def _solutions_of(self, assignment: Assignment) -> list[HoldingSolution]:
        """Return each scenario's solution, which lists just the flights that hold or divert."""
        flights, held = assignment.flights.ravel(), assignment.held.ravel()
        diverts = assignment.diverts.ravel()
        flight_of_step = np.repeat(np.arange(len(flights)), self._step_counts[flights])
        holds = (np.bincount(flight_of_step, held, len(flights)) > 0) & ~diverts
        moved = holds | diverts
        columns = self._make_columns(flights[moved], diverts[moved], held[holds[flight_of_step]])
        costs, patterns = columns.cost.tolist(), self._patterns(columns)
        first = starts(moved.reshape(assignment.flights.shape).sum(axis=1)).tolist()
        return [
            HoldingSolution(math.fsum(costs[start:stop]), 0.0, patterns[start:stop])
            for start, stop in pairwise(first)
        ]

    def _cheapest_columns(
        self, prices: Floats, groups: Ints, margin: float
    ) -> tuple[_Columns, Floats]:
        """Return the columns within a margin of each group's least cost, and those least costs."""
        most = self._params.max_patterns
        size = 2 * len(groups)
        count = LIST_FULL
        while count == LIST_FULL:
            patterns = empty_pattern_list(self._trajectories, len(groups), size)
            count = list_patterns(self._trajectories, prices, groups, margin, most, patterns)
            add_work(int(self._step_counts[groups].sum()))
            size *= 4
        group = np.append(groups[patterns.group[:count]], groups[patterns.diversion_in_margin > 0])
        diverts = np.arange(len(group)) >= count
        held = patterns.held[: patterns.first_held[count]]
        return self._make_columns(group, diverts, held), patterns.least_cost

    def _make_columns(self, group: Ints, diverts: np.ndarray, held: Ints) -> _Columns:
        """Make columns, given the periods held at each step of those that do not divert."""
        planned, column = self._planned_cells(group)
        held_by_step = np.zeros(len(planned), np.int64)
        held_by_step[~diverts[column]] = held
        total_hold = held_by_step[np.cumsum(self._step_counts[group]) - 1]
        hold_cost = self._trajectories.cost[self._trajectories.first_cost[group] + total_hold]
        cost = np.where(diverts, self._diversion_cost[group], hold_cost)
        return _Columns(group, diverts, cost, column, planned, held_by_step)

    def _if_feasible(
        self, columns: _Columns, flights: Floats, slack: Floats, lower: float
    ) -> HoldingSolution | None:
        """Return the solution with these flights on each column, or None if it breaks a row."""
        within_capacity = (columns.load(flights, len(slack)) <= slack).all()
        moved = np.bincount(columns.group, flights, len(self._counts))
        if not (within_capacity and (moved <= self._counts).all()):
            return None
        cost = math.fsum(columns.cost * flights)
        used = flights > 0
        by_column = zip(self._patterns(columns.select(used)), flights[used].tolist(), strict=True)
        patterns = [pattern for pattern, count in by_column for _ in range(int(count))]
        return HoldingSolution(cost, min(lower, cost), patterns)

    def _patterns(self, columns: _Columns) -> list[HoldingPattern]:
        """Return each column's holding pattern."""
        # A column has a hold for each step, but a pattern has one for each crossing.
        first_step = self._trajectories.first_step[columns.group]
        steps = ranges(first_step, self._step_counts[columns.group])
        begins_crossing = self._trajectories.may_hold[steps]
        held = tuple(columns.held[begins_crossing].tolist())
        column_of_crossing = columns.column[begins_crossing]
        first = np.searchsorted(column_of_crossing, np.arange(len(columns.group) + 1)).tolist()
        by_column = zip(
            columns.group.tolist(), columns.diverts.tolist(), pairwise(first), strict=True
        )
        # The scenarios of a batch repeat a few patterns many times, and can share one object.
        pattern = cache(HoldingPattern)
        return [
            pattern(group, None if diverts else held[start:stop])
            for group, diverts, (start, stop) in by_column
        ]

    def _groups_using(self, cells: np.ndarray) -> Ints:
        """Return the groups that plan to take one of the marked cells."""
        return np.unique(self._group_of_step[cells[self._cell_of_step]])

    def _planned_cells(self, groups: Ints) -> tuple[Ints, Ints]:
        """Return the groups' planned cells end to end, and each one's position in `groups`."""
        sizes = self._step_counts[groups]
        cells = self._trajectories.cell[ranges(self._trajectories.first_step[groups], sizes)]
        return cells, np.repeat(np.arange(len(groups)), sizes)


class _RestrictedMaster:
    """The linear program over the columns that have been generated so far.

    Its rows are the cells and then the groups. A row is *stated* to HiGHS only once it could bind,
    and until then its entries are *pending*. Each overfull cell has an artificial column, with
    which it may overflow at a higher cost than any diversion's. So the program is feasible from the
    start. Every column has an upper bound, which lets the dual simplex method carry on after
    columns are added; the primal method is ten times slower here.
    """

    def __init__(self, slack: Floats, counts: Ints, overflow_cost: float, unit: float) -> None:
        """State the overfull cells' rows. HiGHS sees every cost divided by `unit`."""
        self._cells = len(slack)
        self._counts = counts
        self._unit = unit
        self._upper = np.append(slack, counts)
        self._highest_activity = np.zeros(len(self._upper))
        self._stated_rows = np.flatnonzero(slack < 0)
        size = self._artificial_count = self._column_count = len(self._stated_rows)
        self._position_in_highs = np.full(len(self._upper), -1)
        self._position_in_highs[self._stated_rows] = np.arange(size)
        self._pending = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)

        self._highs: Any = new_highs({"presolve": "off", "simplex_dual_edge_weight_strategy": 1})
        diagonal, ones = np.arange(size), np.ones(size)
        self._highs.addRows(size, -np.inf * ones, slack[self._stated_rows], 0, [], [], [])
        costs = overflow_cost / unit * ones
        bounds = np.zeros(size), _MAX_OVERFLOW * ones
        self._highs.addCols(size, costs, *bounds, size, diagonal, diagonal, -ones)

    def add(self, columns: _Columns) -> None:
        """Add the columns, and then the rows that they allow to bind."""
        row, column, value = columns.matrix(self._cells)
        size = len(columns.group)
        max_flights = self._counts[columns.group]
        max_added = value.clip(0) * max_flights[column]
        self._highest_activity += np.bincount(row, max_added, len(self._upper))

        position = self._position_in_highs[row]
        stated = np.flatnonzero(position >= 0)
        stated = stated[np.argsort(column[stated], kind="stable")]
        first = np.searchsorted(column[stated], np.arange(size))
        entries = len(stated), first, position[stated], value[stated]
        # The upper bound never binds, so the group's row gets the whole of the dual price.
        bounds = np.zeros(size), max_flights + 1.0
        self._highs.addCols(size, columns.cost / self._unit, *bounds, *entries)

        unstated = position < 0
        self._state_rows(row[unstated], self._column_count + column[unstated], value[unstated])
        self._column_count += size

    def solve(self, deadline: Deadline) -> tuple[Floats, Floats, Floats] | None:
        """Return the flights on each column, the cells' prices and the groups' prices, or None."""
        if run_until(self._highs, deadline) is not Termination.OPTIMAL:
            return None
        solution = self._highs.getSolution()
        prices = np.zeros(len(self._upper))
        prices[self._stated_rows] = (np.array(solution.row_dual) * -self._unit).clip(0)
        flights = np.array(solution.col_value)[self._artificial_count :]
        return flights, prices[: self._cells], prices[self._cells :]

    def _state_rows(self, row: Ints, column: Ints, value: Floats) -> None:
        """Add these entries to the pending ones, and state the rows among them that could bind."""
        pending_row, pending_column, pending_value = self._pending
        row = np.append(pending_row, row)
        column = np.append(pending_column, column)
        value = np.append(pending_value, value)
        may_bind = (row >= self._cells) | (self._highest_activity[row] > self._upper[row])
        self._pending = row[~may_bind], column[~may_bind], value[~may_bind]
        due = np.flatnonzero(may_bind)[np.argsort(row[may_bind], kind="stable")]
        rows, first = np.unique(row[due], return_index=True)
        upper = self._upper[rows]
        entries = len(due), first, column[due], value[due]
        self._highs.addRows(len(rows), upper - np.inf, upper, *entries)
        self._position_in_highs[rows] = len(self._stated_rows) + np.arange(len(rows))
        self._stated_rows = np.append(self._stated_rows, rows)
