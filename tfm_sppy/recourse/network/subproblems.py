"""The kernel that solves each flight's Lagrangian subproblem at given capacity prices.

At each node of the tree of forecast updates, a flight has a *choice set*. Its *options* are the
choices that are due at that node and, if the flight can still leave later, waiting for the next
update. The flight's *shares* x in the options of a choice set solve

    minimise  sum_i (a_i + v_i) x_i + rho / 2 |x - centre|^2    subject to  sum_i x_i = 1, x >= 0.

Here a_i is the option's own cost. For a trip, v_i is the expected cost of its trajectory at the
prices, given the node. For waiting, v_i is the expected value of the flight's choice sets at the
node's children. So the choice sets are solved from the leaves of the tree up to its root.

With rho = 0 the value is the least a_i + v_i. With rho > 0 the solution is a projection onto the
simplex: x_i = max(level - d_i, 0) / rho, where d_i = a_i + v_i - rho centre_i, and the level makes
the shares sum to 1. No share exceeds 1, so the level is at most any d_i + rho. An option whose d_i
is above that even without v_i gets no share, and its dynamic program is never run.
"""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, Singles
from tfm_sppy.recourse.network.dynamic_program import (
    UNPRICED,
    PriceTable,
    ReducedTrajectories,
    Trajectories,
    add_load,
    exact_cost,
    node_of,
    reduce_trajectory,
    smoothed_cost,
    steps_of,
)
from tfm_sppy.recourse.network.simd import WIDTH, aligned_zeros, broadcast, store
from tfm_sppy.runtime.compiled import kernel, subroutine

WAIT = -2
"""This stands in place of the group of an option that waits. A cancellation's group is -1."""
_NOT_REDUCED = -3
"""This stands in place of the reduced trajectory of an option whose cost has not been needed."""


class ChoiceSets(NamedTuple):
    """All the choice sets. Each flight's are adjacent, and each comes before its parent.

    Attributes:
        first_option: Choice set m has the options from `first_option[m]` to `first_option[m + 1]`.
        node: Each choice set's node in the tree of updates.
        parent: The option of waiting that leads to each choice set, or -1 for a flight's root.
        group: Each option's group, or `WAIT`, or -1 for a cancellation.
        first_scenario: Each node's first scenario.
        stop_scenario: One past each node's last scenario.
        probability: Each node's probability.
    """

    first_option: Ints
    node: Ints
    parent: Ints
    group: Ints
    first_scenario: Ints
    stop_scenario: Ints
    probability: Floats


class Objective(NamedTuple):
    """The terms of the subproblems' objective that do not depend on the capacity prices.

    Attributes:
        cost: Each option's own cost.
        centre: Each option's share at the centre of the proximal term.
        rho: The weight of the proximal term.
        rhos: Either empty, or a weight for each option that replaces `rho`. Then `rho` must still
            be positive.
    """

    cost: Floats
    centre: Floats
    rho: float
    rhos: Floats = np.zeros(0)


class Solutions(NamedTuple):
    """The solutions of one worker's subproblems, with the kernel's scratch space.

    Attributes:
        share: Each option's share of its choice set.
        waiting: For an option that waits, this holds its children's values times their
            probabilities on the way up the tree, and the amount of the flight that takes it on the
            way down. It is zero between sweeps.
        trajectory: Each option's reduced trajectory, or `UNPRICED`, `WAIT` or `_NOT_REDUCED`.
        trajectory_cost: Each reduced trajectory's expected cost given its node, or NaN if the sweep
            did not need it.
        flights: The flights that take each reduced trajectory.
        first_candidate: Where the candidates of each swept choice set begin.
        candidate: The options that were cheap enough that they might get a share.
        candidate_cost: Each candidate's d_i.
        is_affected: Whether each swept choice set has a candidate that can reach an active cell.
        root_value: The value of each swept choice set that is a root, times its probability. The
            others have 0.
        load: The flights in each active cell in each scenario.
        work: One number, which counts the dynamic programs' steps times their scenarios.
    """

    share: Floats
    waiting: Floats
    trajectory: Ints
    trajectory_cost: Floats
    flights: Floats
    first_candidate: Ints
    candidate: Ints
    candidate_cost: Floats
    is_affected: Ints
    root_value: Floats
    load: Singles
    work: Ints


def empty_solutions(choice_sets: ChoiceSets, entries: int) -> Solutions:
    """Make room for the solutions, given the number of entries in the table of prices."""
    options = len(choice_sets.group)
    return Solutions(
        share=np.zeros(options),
        waiting=np.zeros(options),
        trajectory=np.zeros(options, np.int64),
        trajectory_cost=np.zeros(options),
        flights=np.zeros(options),
        first_candidate=np.zeros(len(choice_sets.node) + 1, np.int64),
        candidate=np.zeros(options, np.int64),
        candidate_cost=np.zeros(options),
        is_affected=np.zeros(len(choice_sets.node), np.int64),
        root_value=np.zeros(len(choice_sets.node)),
        load=aligned_zeros(entries),
        work=np.zeros(1, np.int64),
    )


def unreduced_trajectories(choice_sets: ChoiceSets) -> Ints:
    """Return what `Solutions.trajectory` must be reset to whenever the active set changes."""
    without_trajectory = np.where(choice_sets.group == WAIT, WAIT, UNPRICED)
    return np.where(choice_sets.group >= 0, _NOT_REDUCED, without_trajectory)


@kernel
def solve_subproblems(
    trajectories: Trajectories,
    choice_sets: ChoiceSets,
    objective: Objective,
    prices: PriceTable,
    reduced: ReducedTrajectories,
    solutions: Solutions,
    swept: Ints,
    halt: Ints,
    work_before_halting: int,
) -> float:
    """Solve some flights' subproblems. With a positive rho and tau, find their shares and loads.

    Args:
        trajectories: Each group's trajectory.
        choice_sets: All the choice sets.
        objective: The options' own costs and the proximal term.
        prices: The capacity prices. If their tau is 0, the trajectories' costs are exact.
        reduced: The reduced trajectories so far, to which the kernel adds.
        solutions: Where the results go.
        swept: The choice sets to solve, in order. A flight has either all of its here or none.
        halt: A flag with one entry, which another thread sets when time runs out.
        work_before_halting: The flag is ignored until the kernel has done this much work.

    Returns:
        The flights' least expected cost, or minus infinity if the kernel was halted.
    """
    for trajectory in range(reduced.size[0]):
        _clear_trajectory(solutions, trajectory)
    solutions.work[0] = 0
    least_cost = 0.0
    for position in range(len(swept)):
        choice_set = swept[position]
        parent = choice_sets.parent[choice_set]
        value = _solve_choice_set(
            trajectories, choice_sets, objective, prices, reduced, solutions, choice_set, position
        )
        value *= choice_sets.probability[choice_sets.node[choice_set]]
        solutions.root_value[position] = value if parent < 0 else 0.0
        least_cost += solutions.root_value[position]
        if parent >= 0:
            solutions.waiting[parent] += value
        if halt[0] and solutions.work[0] > work_before_halting:
            least_cost = -np.inf
            break
    if objective.rho != 0 and least_cost != -np.inf:
        _count_flights(choice_sets, solutions, swept)
        _find_loads(trajectories, choice_sets, prices, reduced, solutions)
    for choice_set in swept:
        if choice_sets.parent[choice_set] >= 0:
            solutions.waiting[choice_sets.parent[choice_set]] = 0.0
    return least_cost


@subroutine
def _solve_choice_set(
    trajectories: Trajectories,
    choice_sets: ChoiceSets,
    objective: Objective,
    prices: PriceTable,
    reduced: ReducedTrajectories,
    solutions: Solutions,
    choice_set: int,
    position: int,
) -> float:
    """Find the shares of the choice set at this position in the sweep, and return its value."""
    node = choice_sets.node[choice_set]
    rho = rho_of_least = objective.rho
    rho_varies = len(objective.rhos) > 0
    least = highest_level = np.inf
    centre_norm = 0.0  # This is the sum of rho centre_i^2, half of which is a constant term.
    first = stop = solutions.first_candidate[position]
    solutions.is_affected[position] = False
    first_option = choice_sets.first_option
    for option in range(first_option[choice_set], first_option[choice_set + 1]):
        centre = objective.centre[option]
        if rho_varies:
            rho = objective.rhos[option]
        cost = objective.cost[option] - rho * centre
        centre_norm += rho * centre * centre
        if rho > 0:
            solutions.share[option] = 0.0
        trajectory = solutions.trajectory[option]
        if trajectory == WAIT:
            cost += solutions.waiting[option] / choice_sets.probability[node]
        elif cost >= highest_level:
            continue  # No price is negative, so no prices can give this option a share.
        if trajectory == _NOT_REDUCED:
            next_number = reduced.size[0]
            group = choice_sets.group[option]
            trajectory = reduce_trajectory(trajectories, prices.next_active, reduced, group, node)
            solutions.trajectory[option] = trajectory
            if trajectory == next_number:
                _clear_trajectory(solutions, trajectory)
        if trajectory >= 0:
            if np.isnan(solutions.trajectory_cost[trajectory]):
                scenarios = choice_sets.first_scenario[node], choice_sets.stop_scenario[node]
                if prices.tau > 0:
                    total = smoothed_cost(trajectories.cost, prices, reduced, trajectory, scenarios)
                else:
                    total = exact_cost(trajectories.cost, prices, reduced, trajectory, scenarios)
                solutions.trajectory_cost[trajectory] = total / choice_sets.probability[node]
                solutions.work[0] += (scenarios[1] - scenarios[0]) * steps_of(reduced, trajectory)
            cost += solutions.trajectory_cost[trajectory]
            solutions.is_affected[position] = True
        solutions.candidate[stop] = option
        solutions.candidate_cost[stop] = cost
        stop += 1
        if rho_varies and cost < least:
            rho_of_least = rho
        least = min(least, cost)
        highest_level = min(highest_level, cost + rho)
    solutions.first_candidate[position + 1] = stop
    if rho == 0 or least == np.inf:
        return least
    above_least = _project(solutions, first, stop, least, rho_of_least, objective.rhos)
    return least + centre_norm / 2 + above_least


@subroutine
def _project(
    solutions: Solutions, first: int, stop: int, least: float, rho: float, rhos: Floats
) -> float:
    """Set the shares of some candidates, by Michelot's projection onto the simplex.

    Each pass finds the level at which the shares of the candidates below the last level would sum
    to 1. The level only falls, and is final when those candidates stay the same.

    Args:
        solutions: The candidates, and where their shares go.
        first: The first candidate.
        stop: One past the last candidate.
        least: The least of their costs, from which the costs and the level are measured.
        rho: The rho of the candidate with that cost.
        rhos: Each option's rho, or nothing if all are the same.

    Returns:
        The minimum of the sum over i of (d_i - least) x_i + rho_i / 2 x_i^2.
    """
    cost, option = solutions.candidate_cost, solutions.candidate
    level = rho
    previous_count = 0
    while stop - first > 1:
        total = rho
        total_weight = 0.0
        count = 0
        for i in range(first, stop):
            if cost[i] - least < level:
                weight = rho / rhos[option[i]] if len(rhos) else 1.0
                total += (cost[i] - least) * weight
                total_weight += weight
                count += 1
        level = min(level, total / total_weight)
        if count in (1, previous_count):
            break
        previous_count = count
    squares = 0.0
    for i in range(first, stop):
        weight = rho / rhos[option[i]] if len(rhos) else 1.0
        unweighted = max(level - (cost[i] - least), 0.0) * (1 / rho)
        share = min(unweighted * weight, 1.0)
        solutions.share[option[i]] = share
        squares += share * unweighted
    return level - rho / 2 * squares


@subroutine
def _count_flights(choice_sets: ChoiceSets, solutions: Solutions, swept: Ints) -> None:
    """Follow the shares down the tree, and add up the flights on each reduced trajectory."""
    for position in range(len(swept) - 1, -1, -1):
        parent = choice_sets.parent[swept[position]]
        undecided = solutions.waiting[parent] if parent >= 0 else 1.0
        first, stop = solutions.first_candidate[position], solutions.first_candidate[position + 1]
        for i in range(first, stop):
            option = solutions.candidate[i]
            trajectory = solutions.trajectory[option]
            if trajectory >= 0:
                solutions.flights[trajectory] += undecided * solutions.share[option]
            elif trajectory == WAIT:
                solutions.waiting[option] = undecided * solutions.share[option]


@subroutine
def _find_loads(
    trajectories: Trajectories,
    choice_sets: ChoiceSets,
    prices: PriceTable,
    reduced: ReducedTrajectories,
    solutions: Solutions,
) -> None:
    """Work out the active cells' loads from the flights on each reduced trajectory."""
    stride = len(prices.probability)
    for cell in range(len(prices.next_active) - 1):
        if prices.next_active[cell] == cell:
            for scenario in range(0, stride, WIDTH):
                store(solutions.load, cell * stride + scenario, broadcast(0.0))
    for trajectory in range(reduced.size[0]):
        flights = solutions.flights[trajectory]
        if flights > 0:
            node = node_of(reduced, trajectory)
            scenarios = choice_sets.first_scenario[node], choice_sets.stop_scenario[node]
            add_load(
                trajectories.cost, prices, reduced, trajectory, scenarios, flights, solutions.load
            )


@subroutine
def _clear_trajectory(solutions: Solutions, trajectory: int) -> None:
    """Mark a reduced trajectory's cost as unknown, and take its flights away."""
    solutions.trajectory_cost[trajectory] = np.nan
    solutions.flights[trajectory] = 0.0
