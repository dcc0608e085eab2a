"""The kernels that find actual holding patterns, at given capacity prices.

A *holding pattern* says how many periods a flight has held so far at each step of its trajectory.
Its cost here is the cost of its whole hold plus the prices of the cells that it takes. Both kernels
start from the least cost from each step on, which a backward dynamic program gives. With prices m,
planned cells c_1, ..., c_K and costs of holding q,

    W_K(h) = m[c_K + h] + q_h,
    W_k(h) = m[c_k + h] + min over g >= h of W_{k+1}(g)    if it may hold before step k + 1,
    W_k(h) = m[c_k + h] + W_{k+1}(h)                       otherwise.

`list_patterns` enumerates the patterns within a margin of a group's best, for column generation. A
pattern whose cost is above the best by more than a solution's gap is in no cheaper solution, so a
short list holds a good one. `first_fit` is a greedy heuristic that needs no solver.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.network.dynamic_program import Trajectories
from tfm_sppy.runtime.compiled import kernel, subroutine

LIST_FULL = -1
"""`list_patterns` returns this when the list has no room for another pattern."""


class PatternList(NamedTuple):
    """The output of `list_patterns`. Flying as planned and diverting are not listed as patterns.

    Attributes:
        group: Each pattern's group, as a position among the groups that were asked for.
        first_held: Pattern i is `held[first_held[i] : first_held[i + 1]]`.
        held: The periods held so far, at each step of each pattern.
        least_cost: For each group that was asked for, its least cost with the prices.
        diversion_in_margin: For each such group, whether diverting is within the margin.
        cost_to_go: Scratch space, which holds W by step and then by hold.
        cost_so_far: Scratch space, which holds the prices paid before each step of `path`.
        path: Scratch space, which holds the hold that is being tried at each step.
    """

    group: Ints
    first_held: Ints
    held: Ints
    least_cost: Floats
    diversion_in_margin: Ints
    cost_to_go: Floats
    cost_so_far: Floats
    path: Ints


class Assignment(NamedTuple):
    """What `first_fit` gives each flight. Each array has a row or a number for each scenario.

    Attributes:
        flights: Each flight's group, in the order in which the flights are served.
        held: The periods held so far, at every step of every flight in that order. It means nothing
            for a flight that diverts.
        diverts: Whether each flight diverts.
        cost: The cost of all the holds and diversions.
    """

    flights: Ints
    held: Ints
    diverts: NDArray[np.bool_]
    cost: Floats


def empty_pattern_list(trajectories: Trajectories, groups: int, size: int) -> PatternList:
    """Make room for this many groups, and for `size` patterns of eight steps on average."""
    steps = int(np.diff(trajectories.first_step).max(initial=0)) + 1
    return PatternList(
        group=np.zeros(size, np.int64),
        first_held=np.zeros(size + 1, np.int64),
        held=np.zeros(8 * size + steps, np.int64),
        least_cost=np.zeros(groups),
        diversion_in_margin=np.zeros(groups, np.int64),
        cost_to_go=empty_cost_to_go(trajectories),
        cost_so_far=np.zeros(steps),
        path=np.zeros(steps, np.int64),
    )


def empty_cost_to_go(trajectories: Trajectories) -> Floats:
    """Make room for the table W of any one group."""
    max_steps = int(np.diff(trajectories.first_step).max(initial=0))
    max_holds = int(np.diff(trajectories.first_cost).max(initial=0))
    return np.zeros(max_steps * max_holds)


@kernel
def list_patterns(
    trajectories: Trajectories,
    price: Floats,
    groups: Ints,
    margin: float,
    max_per_group: int,
    patterns: PatternList,
) -> int:
    """List the holding patterns that cost at most a margin more than their group's best.

    Args:
        trajectories: Each group's trajectory.
        price: Each cell's price.
        groups: The groups whose patterns are wanted.
        margin: How much more than the best a pattern may cost.
        max_per_group: The most patterns to list for one group.
        patterns: Where the list goes.

    Returns:
        The number of patterns, or `LIST_FULL`.
    """
    path, cost_so_far, cost_to_go = patterns.path, patterns.cost_so_far, patterns.cost_to_go
    count = 0
    for position in range(len(groups)):
        group = groups[position]
        first_step, steps, first_cost, holds = _extent(trajectories, group)
        diversion_cost = trajectories.cost[first_cost + holds]
        least_cost = min(_fill_cost_to_go(trajectories, price, group, cost_to_go), diversion_cost)
        cutoff = least_cost + margin
        patterns.least_cost[position] = least_cost
        patterns.diversion_in_margin[position] = diversion_cost <= cutoff
        stop_count = count + max_per_group
        # The search is depth first, and at each step it tries the holds from the longest down.
        step = 0
        path[0] = holds
        cost_so_far[0] = 0.0
        while step >= 0 and steps > 0 and count < stop_count:
            path[step] -= 1
            held = path[step]
            if held < (path[step - 1] if step else 0):
                step -= 1
            elif cost_so_far[step] + cost_to_go[step * holds + held] > cutoff:
                continue
            elif step < steps - 1:
                cell = trajectories.cell[first_step + step] + held
                cost_so_far[step + 1] = cost_so_far[step] + price[cell]
                step += 1
                path[step] = holds if trajectories.may_hold[first_step + step] else held + 1
            elif held > 0:
                start = patterns.first_held[count]
                if count == len(patterns.group) or start + steps > len(patterns.held):
                    return LIST_FULL
                for k in range(steps):
                    patterns.held[start + k] = path[k]
                patterns.group[count] = position
                patterns.first_held[count + 1] = start + steps
                count += 1
    return count


@kernel
def first_fit(
    trajectories: Trajectories,
    prices: Floats,
    slack: Ints,
    cost_to_go: Floats,
    assignment: Assignment,
) -> None:
    """Give each flight in turn its cheapest pattern that avoids the full cells, or divert it.

    Args:
        trajectories: Each group's trajectory.
        prices: For each scenario, a row of the cells' prices. A full cell's must be infinite, and
            the kernel makes it so as cells fill.
        slack: For each scenario, a row of the cells' free slots. The kernel takes away those that
            it gives out.
        cost_to_go: Scratch space from `empty_cost_to_go`.
        assignment: The order of the flights, and where the results go.
    """
    for scenario in range(len(prices)):
        assignment.cost[scenario] = _serve_in_turn(
            trajectories,
            prices[scenario],
            slack[scenario],
            assignment.flights[scenario],
            cost_to_go,
            assignment.held[scenario],
            assignment.diverts[scenario],
        )


@subroutine
def _serve_in_turn(
    trajectories: Trajectories,
    price: Floats,
    slack: Ints,
    flights: Ints,
    cost_to_go: Floats,
    held_by_step: Ints,
    diverts: NDArray[np.bool_],
) -> float:
    """Do what `first_fit` describes in one scenario, and return the cost."""
    cost = 0.0
    start = 0
    for flight in range(len(flights)):
        group = flights[flight]
        first_step, steps, first_cost, holds = _extent(trajectories, group)
        # Most flights meet no price and no full cell, and so fly as planned.
        as_planned = True
        for step in range(first_step, first_step + steps):
            as_planned &= price[trajectories.cell[step]] == 0
        diversion = trajectories.cost[first_cost + holds]
        fits = as_planned or _fill_cost_to_go(trajectories, price, group, cost_to_go) <= diversion
        steps_taken = held = 0
        while fits and steps_taken < steps:
            if trajectories.may_hold[first_step + steps_taken] and not as_planned:
                row = steps_taken * holds
                for longer in range(held + 1, holds):
                    if cost_to_go[row + longer] < cost_to_go[row + held]:
                        held = longer
            cell = trajectories.cell[first_step + steps_taken] + held
            fits = slack[cell] > 0  # A flight may come back to a cell whose last slot it took.
            if fits:
                slack[cell] -= 1
                held_by_step[start + steps_taken] = held
                steps_taken += 1
        # A flight that diverts gives its slots back. One that flies closes the cells that it fills.
        for step in range(steps_taken):
            cell = trajectories.cell[first_step + step] + held_by_step[start + step]
            if not fits:
                slack[cell] += 1
            elif slack[cell] == 0:
                price[cell] = np.inf
        diverts[flight] = not fits
        cost += trajectories.cost[first_cost + held] if fits else diversion
        start += steps
    return cost


@subroutine
def _fill_cost_to_go(
    trajectories: Trajectories, price: Floats, group: int, cost_to_go: Floats
) -> float:
    """Fill in the group's table W, and return the least cost of any of its patterns."""
    first_step, steps, first_cost, holds = _extent(trajectories, group)
    least = 0.0
    for step in range(steps - 1, -1, -1):
        onward = least = np.inf
        for held in range(holds - 1, -1, -1):
            if step == steps - 1:
                onward = trajectories.cost[first_cost + held]
            elif trajectories.may_hold[first_step + step + 1]:
                onward = min(onward, cost_to_go[(step + 1) * holds + held])
            else:
                onward = cost_to_go[(step + 1) * holds + held]
            cost = onward + price[trajectories.cell[first_step + step] + held]
            cost_to_go[step * holds + held] = cost
            least = min(least, cost)
    return least


@subroutine
def _extent(trajectories: Trajectories, group: int) -> tuple[int, int, int, int]:
    """Return a group's first step, its number of steps, its first cost and its number of holds."""
    first_step = trajectories.first_step[group]
    first_cost = trajectories.first_cost[group]
    steps = trajectories.first_step[group + 1] - first_step
    holds = trajectories.first_cost[group + 1] - first_cost - 1  # A hold of 0 periods counts.
    return first_step, steps, first_cost, holds
