"""Makes a rounded plan obey the linking rows, by a small integer program over a few flights."""

from dataclasses import dataclass

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.program import Program
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.linear_program import LinearProgram, Rows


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
