"""Makes a rounded plan obey the linking rows, by a small integer program over a few flights.

A first plan that obeys the linking rows, for when the schedule does not.

Holding and diverting can always be arranged, so this is an integer program over the first stage
alone. One plan serves every branch, since the rows are the same in all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.errors import InputError, SolverError
from tfm_sppy.formulation.first_stage import FirstStage
from tfm_sppy.formulation.program import Program
from tfm_sppy.problem.links import LIMIT_TOLERANCE
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.problem.size_limits import MAX_ROTATION_FLIGHTS
from tfm_sppy.runtime.deadline import INTERRUPT, Deadline
from tfm_sppy.runtime.highs import LinearProgram, Rows, Termination

_HIGHS_OPTIONS = {"mip_feasibility_tolerance": 1e-9}
_FIRST_FLIGHTS, _GROWTH = 30, 5
"""The first program frees this many flights, and each later one this many times as many."""
_ANY_SOLUTION = 1.0
"""With this relative gap, HiGHS stops at its first solution."""


def first_feasible_plan(
    program: Program, plan: Decisions, components: Sequence[str], deadline: Deadline
) -> Decisions:
    """Return a plan that obeys every row, in place of one that does not.

    Only flights that rows connect to a broken row are changed.

    Args:
        program: The program, with each flight in a pool of its own.
        plan: The plan to begin with. Its likeliest branch is taken.
        components: The names of the user's constraints, for each of the last rows.
        deadline: When to give up.

    Raises:
        InputError: No plan obeys the rows.
        SolverError: The time ran out, or HiGHS failed.
    """
    stage = program.first_stage
    decisions = list(plan[program.leaves[int(program.probabilities.argmax())].branch])
    taken = stage.taken(decisions)
    search = _Search(stage, taken, deadline)
    found = search.obeying(np.ones(len(stage.rows.upper), bool))
    if found is Termination.INFEASIBLE:
        raise InputError(_cause_of_failure(search, stage.rows.broken(taken), components))
    if isinstance(found, Termination):
        if found is Termination.FAILED:
            raise SolverError("HiGHS failed to find a plan that obeys the constraints")
        cause = "the run was interrupted" if INTERRUPT.is_set() else "the time ran out"
        raise SolverError(f"{cause} before any plan obeyed {program.broken_row(plan)}")
    chosen = stage.choices.at(found)
    for flight, decision in zip(chosen.flight.tolist(), stage.table.decisions(chosen), strict=True):
        decisions[flight] = decision
    return {leaf.branch: decisions for leaf in program.leaves}


class _Search:
    """Looks for a plan near a given one that obeys some of the rows, which a mask picks."""

    def __init__(self, stage: FirstStage, taken: Floats, deadline: Deadline) -> None:
        self.row_count = len(stage.rows.upper)
        self._stage, self._taken, self._deadline = stage, taken, deadline
        self._flight = stage.pool_of[stage.rows.choice]
        """The flight of each entry in the rows."""
        flights = len(stage.sizes)
        pairs = np.unique(stage.rows.row * flights + self._flight)
        self._narrow = np.bincount(pairs // flights, None, self.row_count) <= MAX_ROTATION_FLIGHTS

    def obeying(self, wanted: np.ndarray) -> Ints | Termination:
        """Return the choices that some flights must take to obey the rows, or why there are none.

        A few flights are freed at first, each with those that share a narrow row with it, as its
        aircraft's do. Only the last program, which frees all that could matter, shows that no plan
        exists.
        """
        broken = np.isin(np.arange(self.row_count), self._stage.rows.broken(self._taken)) & wanted
        if self._cannot_be_met(broken):
            return Termination.INFEASIBLE
        candidates, count = self._most_helpful(broken), _FIRST_FLIGHTS
        while count < len(candidates):
            free = self._connected(candidates[:count], wanted & self._narrow)
            found = self._solve(free, wanted, broken)
            if not isinstance(found, Termination) or found is Termination.STOPPED:
                return found
            count *= _GROWTH
        if not len(candidates):
            return np.zeros(0, np.int64)
        return self._solve(self._connected(candidates, wanted), wanted, broken)

    def _cannot_be_met(self, broken: np.ndarray) -> bool:
        """Return whether some row stays broken even if each flight does its best for it."""
        stage, rows = self._stage, self._stage.rows
        entries, flights = broken[rows.row], len(stage.sizes)
        pairs, pair, counts = np.unique(
            rows.row[entries] * flights + self._flight[entries],
            return_inverse=True,
            return_counts=True,
        )
        # A choice that has no entry adds nothing.
        least = np.where(counts < np.diff(stage.first_choice)[pairs % flights], 0, np.inf)
        np.minimum.at(least, pair, rows.value[entries])
        lowest = np.bincount(pairs // flights, least, self.row_count)
        return bool(
            (lowest > rows.upper + LIMIT_TOLERANCE * np.abs(rows.upper).clip(1))[broken].any()
        )

    def _most_helpful(self, broken: np.ndarray) -> Ints:
        """Return the flights in the broken rows, first those that could mend most of them."""
        stage, rows = self._stage, self._stage.rows
        entries, excess = broken[rows.row], rows.activity(self._taken) - rows.upper
        shares = rows.value[entries] / excess[rows.row[entries]]
        harm = np.bincount(rows.choice[entries], shares, len(stage))
        first = stage.first_choice[:-1]
        gain = np.add.reduceat(harm * self._taken, first) - np.minimum.reduceat(harm, first)
        flights = np.unique(self._flight[entries])
        return flights[np.argsort(-gain[flights], kind="stable")]

    def _connected(self, flights: Ints, through: np.ndarray) -> np.ndarray:
        """Return a mask of these flights and of all that the rows of a mask connect to them."""
        entries = through[self._stage.rows.row]
        row, flight = self._stage.rows.row[entries], self._flight[entries]
        free, reached = np.zeros(len(self._stage.sizes), bool), np.zeros(self.row_count, bool)
        while len(flights):
            free[flights] = True
            reached[row[free[flight]]] = True
            flights = flight[reached[row] & ~free[flight]]
        return free

    def _solve(
        self, free: np.ndarray, wanted: np.ndarray, broken: np.ndarray
    ) -> Ints | Termination:
        """Choose again for the flights of a mask, while the others keep their choices."""
        stage, rows = self._stage, self._stage.rows
        choices, entries = (
            np.flatnonzero(free[stage.pool_of]),
            wanted[rows.row] & free[self._flight],
        )
        stated = np.union1d(rows.row[entries], np.flatnonzero(broken))
        room = (rows.upper - rows.activity(self._taken * ~free[stage.pool_of]))[stated]
        columns, once = np.arange(len(choices)), np.ones(free.sum())
        constraints = Rows()
        constraints.add(once, once, ((np.cumsum(free) - 1)[stage.pool_of[choices]], columns, 1))
        row = np.searchsorted(stated, rows.row[entries])
        column = np.searchsorted(choices, rows.choice[entries])
        constraints.add(room - np.inf, room, (row, column, rows.value[entries]))
        model = LinearProgram(np.ones(len(choices)), np.ones(len(choices)), _HIGHS_OPTIONS)
        model.add_rows(constraints)
        # Few changes come first, and cheap ones second.
        costs = stage.costs[choices]
        model.set_costs(columns, (1 - self._taken[choices]) * (1 + costs / max(costs.max(), 1)))
        solutions: list[Floats] = []
        ending = model.search(
            columns, _ANY_SOLUTION, None, self._deadline, solutions.append, lambda bound: None
        )
        for solution in reversed(solutions):
            taken = self._taken.copy()
            taken[choices] = solution.round()
            if not wanted[rows.broken(taken)].any():
                return choices[solution > 0.5]
        return Termination.FAILED if ending is Termination.OPTIMAL else ending


def _cause_of_failure(search: _Search, broken: Ints, components: Sequence[str]) -> str:
    """Name a component that no plan obeys even without the others, if there is one."""
    first = search.row_count - len(components)
    of_instance = np.arange(search.row_count) < first
    names = np.array([None] * first + list(components), object)
    for name in dict.fromkeys(filter(None, names[broken])):
        if search.obeying(names == name) is Termination.INFEASIBLE:
            return f"constraints: no plan can obey {name!r}"
        if first and search.obeying(of_instance | (names == name)) is Termination.INFEASIBLE:
            return f"constraints: no plan can obey {name!r} and the instance's rotations and limits"
    return "constraints: no plan can obey them all together"


@dataclass(frozen=True)
class RepairParams:
    """Settings of the repair.

    Attributes:
        first_reach: The first program frees the flights within this many rows of a broken one. Each
            later program, if the one before had no solution, reaches one row further.
        first_size: The first program has at most this many other choices for them, those with the
            least regret. A larger one is slower, and may find a cheaper repair.
        growth: What each later program multiplies that number by.
        gap: The relative gap to which each program is solved.
    """

    first_reach: int = 2
    first_size: int = 5_000
    growth: int = 6
    gap: float = 0.1


def repaired(
    program: Program,
    taken: Floats,
    regret: Floats,
    deadline: Deadline,
    params: RepairParams | None = None,
) -> Floats | None:
    """Change a plan as little as possible, so that it obeys every linking row.

    Args:
        program: A program with each flight in a pool of its own.
        taken: For each leaf, 1 for each choice that the plan takes and 0 for the others.
        regret: For each leaf and choice, a positive cost of changing to it.
        deadline: When to give up.
        params: How large the integer programs are.

    Returns:
        The plan in the same form, or None if there is none or time ran out.
    """
    params, rows, flight_of = (
        params or RepairParams(),
        program.first_stage.rows,
        program.first_stage.pool_of,
    )
    concerned = np.zeros(len(rows.upper), bool)
    for plan in taken:
        concerned[rows.broken(plan)] = True
    if not concerned.any():
        return taken
    free, in_plan = np.zeros(len(program.flights), bool), taken.max(axis=0) > 0
    reach, size = params.first_reach, params.first_size
    tried: np.ndarray = np.zeros(len(in_plan), bool)
    while not deadline.passed:
        for _ in range(reach):
            free[flight_of[rows.choice[concerned[rows.row]]]] = True
            concerned[rows.row[free[flight_of[rows.choice]]]] = True
        others = np.flatnonzero(free[flight_of] & ~in_plan)
        others = others[np.argsort(regret.min(axis=0)[others], kind="stable")[:size]]
        allowed = np.isin(flight_of, flight_of[others]) & in_plan
        allowed[others] = True
        if (allowed == tried).all():
            return None
        found = _solve(program, taken, regret * (1 - taken), allowed, params.gap, deadline)
        if found is not None:
            return found
        reach, size, tried = 1, size * params.growth, allowed
    return None


def _solve(
    program: Program,
    taken: Floats,
    costs: Floats,
    allowed: np.ndarray,
    gap: float,
    deadline: Deadline,
) -> Floats | None:
    """Choose again among the allowed choices, for the flights that have any."""
    stage, rows = program.first_stage, Rows()
    linking, shared = stage.restricted(allowed).rows, program.columns[:, allowed]
    columns = np.unique(shared, return_inverse=True)[1].reshape(shared.shape)
    flights, flight = np.unique(stage.pool_of[allowed], return_inverse=True)
    for plan, variables in zip(taken, columns, strict=True):
        rows.add(np.ones(len(flights)), np.ones(len(flights)), (flight, variables, 1))
        stated = np.union1d(linking.row, stage.rows.broken(plan))
        room = (linking.upper - stage.rows.activity(plan * ~allowed))[stated]
        entries = np.searchsorted(stated, linking.row), variables[linking.choice], linking.value
        rows.add(room - np.inf, room, entries)
    expected = np.bincount(
        columns.ravel(), (program.probabilities[:, None] * costs[:, allowed]).ravel()
    )
    every, ones = np.arange(len(expected)), np.ones(len(expected))
    model, plans = LinearProgram(ones, ones, {}), []
    model.set_costs(every, np.minimum(expected / expected[expected > 0].min(initial=np.inf), 1e9))
    model.add_rows(rows)

    def on_solution(values: Floats) -> None:
        plan = taken.copy()
        plan[:, allowed] = values.round()[columns]
        if not any(len(stage.rows.broken(row)) for row in plan):
            plans.append(plan)

    model.search(every, gap, None, deadline, on_solution, lambda _: None)
    return plans[-1] if plans else None
