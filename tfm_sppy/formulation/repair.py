"""The repair of a plan that breaks a linking row, by an integer program over a few flights.

Holding and diverting can always be arranged, so the integer program has only the first stage. It
frees some flights near the broken rows and fixes the others. If it has no solution, a larger one
follows. There are two searches, which differ in the flights that they free:

- `repair` serves a heuristic that has rounded a relaxation, and keeps the plan cheap.
- `first_feasible_plan` begins a run whose schedule breaks a row, or proves that every plan does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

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

_FIRST_SOLUTION = 1.0
"""With this relative gap, HiGHS stops at its first solution."""

_TIGHT_TOLERANCE = {"mip_feasibility_tolerance": 1e-9}
"""A first plan has no fallback, so HiGHS must not accept a plan that our own check refuses."""

_WIDEST_COST_RATIO = 1e9
"""HiGHS is shown no cost that is more than this many times the smallest."""


@dataclass(frozen=True)
class RepairParams:
    """Settings of the repair. Larger programs are slower, and more likely to have a solution.

    Attributes:
        first_reach: In `repair`, the first program frees the flights within this many rows of a
            broken one. Each later program reaches one row further.
        first_size: The first program offers those flights at most this many other choices, which
            are the ones with the least regret. A larger number may find a cheaper repair.
        growth: What each later program multiplies that number by.
        gap: The relative gap to which each of those programs is solved.
        first_flights: In `first_feasible_plan`, the first program frees this many of the flights
            in the broken rows, and those that share an aircraft with them.
        flight_growth: What each later program multiplies that number by.
    """

    first_reach: int = 2
    first_size: int = 5_000
    growth: int = 6
    gap: float = 0.1
    first_flights: int = 30
    flight_growth: int = 5


PARAMS = RepairParams()


def repair(
    program: Program,
    taken: Floats,
    regret: Floats,
    deadline: Deadline,
    params: RepairParams = PARAMS,
) -> Floats | None:
    """Change a plan at little regret, so that it obeys every linking row.

    Args:
        program: A program with each flight in a pool of its own.
        taken: For each leaf, 1 for each choice that the plan takes and 0 for the others.
        regret: For each leaf and choice, a positive cost of changing to it.
        deadline: When to give up.
        params: How large the integer programs are.

    Returns:
        The plan in the same form, or None if none was found in time.
    """
    stage = program.first_stage
    rows, flight_of = stage.rows, stage.pool_of
    reached_rows = np.zeros(len(rows.upper), bool)
    for plan in taken:
        reached_rows[rows.broken(plan)] = True
    if not reached_rows.any():
        return taken

    costs = program.probabilities[:, None] * (regret * (1 - taken))
    in_plan = taken.max(axis=0) > 0
    free = np.zeros(len(program.flights), bool)
    allowed_before: np.ndarray = np.zeros(len(stage), bool)
    reach, size = params.first_reach, params.first_size
    while not deadline.passed:
        for _ in range(reach):
            free[flight_of[rows.choice[reached_rows[rows.row]]]] = True
            reached_rows[rows.row[free[flight_of[rows.choice]]]] = True
        alternatives = np.flatnonzero(free[flight_of] & ~in_plan)
        by_regret = np.argsort(regret.min(axis=0)[alternatives], kind="stable")
        alternatives = alternatives[by_regret[:size]]
        allowed = np.isin(flight_of, flight_of[alternatives]) & in_plan
        allowed[alternatives] = True
        if (allowed == allowed_before).all():
            return None
        outcome = _reoptimise(stage, program.columns, taken, allowed, costs, params.gap, deadline)
        if not isinstance(outcome, Termination):
            return outcome
        reach, size, allowed_before = 1, size * params.growth, allowed
    return None


def first_feasible_plan(
    program: Program, plan: Decisions, components: Sequence[str], deadline: Deadline
) -> Decisions:
    """Find a plan that obeys every linking row, in place of one that does not.

    Args:
        program: The program, with each flight in a pool of its own.
        plan: The plan to begin with, of which only the likeliest branch is read.
        components: The user's constraints are the last rows. This names the component of each.
        deadline: When to give up.

    Returns:
        One plan for all the branches, since the rows are the same in each. It changes only flights
        that the rows connect to a broken one.

    Raises:
        InputError: No plan obeys the rows. The message names the constraint that is to blame.
        SolverError: The time ran out, or HiGHS failed.
    """
    stage = program.first_stage
    decisions = list(plan[program.leaves[int(program.probabilities.argmax())].branch])
    taken = stage.taken(decisions)
    outcome = _feasible_near(stage, taken, deadline)
    if outcome is Termination.INFEASIBLE:
        raise InputError(_cause_of_infeasibility(stage, taken, components, deadline))
    if outcome is Termination.FAILED:
        raise SolverError("HiGHS failed to find a plan that obeys the constraints")
    if isinstance(outcome, Termination):
        cause = "the run was interrupted" if INTERRUPT.is_set() else "the time ran out"
        raise SolverError(f"{cause} before any plan obeyed {program.broken_row(plan)}")
    changes = stage.choices.at(outcome > taken)
    new_decisions = stage.table.decisions(changes)
    for flight, decision in zip(changes.flight.tolist(), new_decisions, strict=True):
        decisions[flight] = decision
    return {leaf.branch: decisions for leaf in program.leaves}


def _reoptimise(
    stage: FirstStage,
    columns: Ints,
    taken: Floats,
    allowed: np.ndarray,
    costs: Floats,
    gap: float,
    deadline: Deadline,
    highs_options: dict[str, Any] | None = None,
) -> Floats | Termination:
    """Choose again for the flights that have an allowed choice, while the others stay fixed.

    Args:
        stage: The first stage, with each flight in a pool of its own.
        columns: The variable of each leaf and choice, as in `Program.columns`.
        taken: The plan to change, with a row for each leaf.
        allowed: A mask of the choices that the integer program may take.
        costs: What each leaf and choice adds to the objective.
        gap: The relative gap at which HiGHS stops.
        deadline: When to give up.
        highs_options: Further options for HiGHS.

    Returns:
        The new plan, which has been checked against every row, or the reason why there is none.
    """
    linking = stage.restricted(allowed).rows
    allowed_columns = columns[:, allowed]
    variables = np.unique(allowed_columns, return_inverse=True)[1].reshape(allowed_columns.shape)
    flights, flight_row = np.unique(stage.pool_of[allowed], return_inverse=True)
    rows = Rows()
    for plan, leaf_variables in zip(taken, variables, strict=True):
        rows.add(np.ones(len(flights)), np.ones(len(flights)), (flight_row, leaf_variables, 1))
        # A broken row is stated even if it has no allowed choice, so that it shows as infeasible.
        stated = np.union1d(linking.row, stage.rows.broken(plan))
        room = (linking.upper - stage.rows.activity(plan * ~allowed))[stated]
        linking_row = np.searchsorted(stated, linking.row)
        rows.add(room - np.inf, room, (linking_row, leaf_variables[linking.choice], linking.value))

    objective = np.bincount(variables.ravel(), costs[:, allowed].ravel())
    objective = objective / objective[objective > 0].min(initial=np.inf)
    all_variables = np.arange(len(objective))
    model = LinearProgram(np.ones(len(objective)), np.ones(len(objective)), highs_options or {})
    model.set_costs(all_variables, np.minimum(objective, _WIDEST_COST_RATIO))
    model.add_rows(rows)

    solutions: list[Floats] = []
    termination = model.search(all_variables, gap, None, deadline, solutions.append, lambda _: None)
    for solution in reversed(solutions):
        new_taken = taken.copy()
        new_taken[:, allowed] = solution.round()[variables]
        if not any(len(stage.rows.broken(plan)) for plan in new_taken):
            return new_taken
    return Termination.FAILED if termination is Termination.OPTIMAL else termination


def _feasible_near(stage: FirstStage, taken: Floats, deadline: Deadline) -> Floats | Termination:
    """Change one leaf's plan so that it obeys the rows, or say why that cannot be done."""
    rows = stage.rows
    broken = np.zeros(len(rows.upper), bool)
    broken[rows.broken(taken)] = True
    if not broken.any():
        return taken
    if _cannot_be_met(stage, broken):
        return Termination.INFEASIBLE

    def reoptimise(free: np.ndarray) -> Floats | Termination:
        allowed = free[stage.pool_of]
        # Few changes come first, and cheap ones second.
        costs = (1 - taken) * (1 + stage.costs / max(stage.costs[allowed].max(), 1))
        columns = np.arange(len(stage))
        one_leaf = columns[None], taken[None], allowed, costs[None]
        outcome = _reoptimise(stage, *one_leaf, _FIRST_SOLUTION, deadline, _TIGHT_TOLERANCE)
        return outcome if isinstance(outcome, Termination) else outcome[0]

    # A rotation's rows have few flights. Following a wider row would free nearly every flight.
    flight_count = len(stage.sizes)
    pairs = np.unique(rows.row * flight_count + stage.pool_of[rows.choice])
    narrow = np.bincount(pairs // flight_count, minlength=len(broken)) <= MAX_ROTATION_FLIGHTS
    candidates = _most_helpful_first(stage, taken, broken)
    count = PARAMS.first_flights
    while count < len(candidates):
        outcome = reoptimise(_connected(stage, candidates[:count], narrow))
        if not isinstance(outcome, Termination) or outcome is Termination.STOPPED:
            return outcome
        count *= PARAMS.flight_growth
    # Only this program frees every flight that could matter, so only it can prove infeasibility.
    return reoptimise(_connected(stage, candidates, np.ones_like(narrow)))


def _cannot_be_met(stage: FirstStage, broken: np.ndarray) -> bool:
    """Say whether a broken row stays so even if each flight takes its best choice for that row."""
    rows, flight_count = stage.rows, len(stage.sizes)
    entries = broken[rows.row]
    pairs, pair_of_entry, entry_counts = np.unique(
        rows.row[entries] * flight_count + stage.pool_of[rows.choice[entries]],
        return_inverse=True,
        return_counts=True,
    )
    row, flight = np.divmod(pairs, flight_count)
    # A flight with fewer entries than choices can add nothing to the row.
    least = np.where(entry_counts < np.diff(stage.first_choice)[flight], 0, np.inf)
    np.minimum.at(least, pair_of_entry, rows.value[entries])
    least_activity = np.bincount(row, least, len(broken))
    slack = LIMIT_TOLERANCE * np.abs(rows.upper).clip(1)
    return bool((least_activity > rows.upper + slack)[broken].any())


def _most_helpful_first(stage: FirstStage, taken: Floats, broken: np.ndarray) -> Ints:
    """Return the flights in the broken rows, by how much of the excess each could remove."""
    rows = stage.rows
    entries = broken[rows.row]
    excess = rows.activity(taken) - rows.upper
    share_of_excess = rows.value[entries] / excess[rows.row[entries]]
    by_choice = np.bincount(rows.choice[entries], share_of_excess, len(stage))
    first = stage.first_choice[:-1]
    gain = np.add.reduceat(by_choice * taken, first) - np.minimum.reduceat(by_choice, first)
    flights = np.unique(stage.pool_of[rows.choice[entries]])
    return flights[np.argsort(-gain[flights], kind="stable")]


def _connected(stage: FirstStage, flights: Ints, through: np.ndarray) -> np.ndarray:
    """Return a mask of these flights and of all that the rows in a mask connect to them."""
    entries = through[stage.rows.row]
    row, flight = stage.rows.row[entries], stage.pool_of[stage.rows.choice[entries]]
    connected = np.zeros(len(stage.sizes), bool)
    reached_rows = np.zeros(len(through), bool)
    while len(flights):
        connected[flights] = True
        reached_rows[row[connected[flight]]] = True
        flights = flight[reached_rows[row] & ~connected[flight]]
    return connected


def _cause_of_infeasibility(
    stage: FirstStage, taken: Floats, components: Sequence[str], deadline: Deadline
) -> str:
    """Return a message that names a component which no plan obeys even without the others."""

    def is_infeasible(kept: np.ndarray) -> bool:
        relaxed = replace(stage, rows=stage.rows.subset(kept))
        return _feasible_near(relaxed, taken, deadline) is Termination.INFEASIBLE

    instance_row_count = len(stage.rows.upper) - len(components)
    of_instance = np.arange(len(stage.rows.upper)) < instance_row_count
    names = np.array([None] * instance_row_count + list(components), object)
    for name in dict.fromkeys(filter(None, names[stage.rows.broken(taken)])):
        if is_infeasible(names == name):
            return f"constraints: no plan can obey {name!r}"
        if instance_row_count and is_infeasible(of_instance | (names == name)):
            return f"constraints: no plan can obey {name!r} and the instance's rotations and limits"
    return "constraints: no plan can obey them all together"
