"""A first plan that obeys the linking rows, for when the schedule does not.

Holding and diverting can always be arranged, so this is an integer program over the first stage
alone. One plan serves every branch, since the rows are the same in all of them.
"""

from collections.abc import Sequence

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.errors import InputError, SolverError
from tfm_sppy.formulation.first_stage import FirstStage
from tfm_sppy.formulation.program import Program
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.deadline import INTERRUPT, Deadline
from tfm_sppy.runtime.highs import Ending
from tfm_sppy.runtime.linear_program import LinearProgram, Rows

_HIGHS_OPTIONS = {"mip_feasibility_tolerance": 1e-9}
_ANY_SOLUTION = 1.0
"""With this relative gap, HiGHS stops at its first solution."""


def repaired(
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
    if found is Ending.INFEASIBLE:
        raise InputError(_cause_of_failure(search, stage.rows.broken(taken), components))
    if isinstance(found, Ending):
        if found is Ending.FAILED:
            raise SolverError("HiGHS failed to find a plan that obeys the constraints")
        cause = "the run was interrupted" if INTERRUPT.is_set() else "the time ran out"
        raise SolverError(f"{cause} before any plan obeyed {program.broken_row(plan)}")
    chosen = stage.choices.at(found)
    for flight, decision in zip(chosen.flight.tolist(), stage.table.decisions(chosen), strict=True):
        decisions[flight] = decision
    return {leaf.branch: decisions for leaf in program.leaves}


class _Search:
    """Looks for a plan near a given one that obeys some of the rows."""

    def __init__(self, stage: FirstStage, taken: Floats, deadline: Deadline) -> None:
        self.row_count = len(stage.rows.upper)
        self._stage, self._taken, self._deadline = stage, taken, deadline

    def obeying(self, wanted: np.ndarray) -> Ints | Ending:
        """Return the choices that some flights must take to obey the rows of a mask, or why not."""
        stage, rows = self._stage, self._stage.rows
        in_model, free = self._connected(wanted)
        if not free.any():
            return Ending.INFEASIBLE if in_model.any() else np.zeros(0, np.int64)
        choices, entries = np.flatnonzero(free[stage.pool_of]), in_model[rows.row]
        columns, upper, once = np.arange(len(choices)), rows.upper[in_model], np.ones(free.sum())
        constraints = Rows()
        constraints.add(once, once, ((np.cumsum(free) - 1)[stage.pool_of[choices]], columns, 1))
        row = (np.cumsum(in_model) - 1)[rows.row[entries]]
        column = np.searchsorted(choices, rows.choice[entries])
        constraints.add(upper - np.inf, upper, (row, column, rows.value[entries]))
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
        return Ending.FAILED if ending is Ending.OPTIMAL else ending

    def _connected(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return masks of the wanted rows and of the flights that connect to a broken row."""
        rows = self._stage.rows
        entries = wanted[rows.row]
        row, flight = rows.row[entries], self._stage.pool_of[rows.choice[entries]]
        reached = np.zeros(self.row_count, bool)
        reached[rows.broken(self._taken)] = True
        reached &= wanted
        free = np.zeros(len(self._stage.sizes), bool)
        while len(new := flight[reached[row] & ~free[flight]]):
            free[new] = True
            reached[row[free[flight]]] = True
        return reached, free


def _cause_of_failure(search: _Search, broken: Ints, components: Sequence[str]) -> str:
    """Name a component that no plan obeys even without the others, if there is one."""
    first = search.row_count - len(components)
    of_instance = np.arange(search.row_count) < first
    names = np.array([None] * first + list(components), object)
    for name in dict.fromkeys(filter(None, names[broken])):
        if search.obeying(names == name) is Ending.INFEASIBLE:
            return f"constraints: no plan can obey {name!r}"
        if first and search.obeying(of_instance | (names == name)) is Ending.INFEASIBLE:
            return f"constraints: no plan can obey {name!r} and the instance's rotations and limits"
    return "constraints: no plan can obey them all together"
