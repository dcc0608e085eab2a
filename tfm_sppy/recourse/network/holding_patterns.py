"""In one member, the ways to hold that cost little more than a group's best, at given prices.

A way that costs more than a plan's own gap above the best is in no cheaper plan. So a short list
of ways holds a good answer, and a list with that gap as its margin holds the best one.
"""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.network.dynamic_program import Trajectories
from tfm_sppy.runtime.compiled import kernel, subroutine

FULL = -1


class PatternList(NamedTuple):
    """Ways that hold for some time. Not holding and diverting need no listing."""

    group: Ints
    first_held: Ints
    held: Ints
    """For each step of the way's passage, the periods held so far."""
    best: Floats
    """By the groups asked for: the least cost, prices included."""
    diversion_fits: Ints
    """Likewise: whether diverting is within the margin."""
    to_go: Floats
    spent: Floats
    path: Ints
    """These three are scratch space."""


def empty_pattern_list(trajectories: Trajectories, groups: int, room: int) -> PatternList:
    steps = int(np.diff(trajectories.first_step).max(initial=0)) + 1
    holds = int(np.diff(trajectories.first_cost).max(initial=0))
    return PatternList(
        group=np.zeros(room, np.int64),
        first_held=np.zeros(room + 1, np.int64),
        held=np.zeros(8 * room + steps, np.int64),
        best=np.zeros(groups),
        diversion_fits=np.zeros(groups, np.int64),
        to_go=np.zeros(steps * holds),
        spent=np.zeros(steps),
        path=np.zeros(steps, np.int64),
    )


@kernel
def list_patterns(
    trajectories: Trajectories,
    price: Floats,
    groups: Ints,
    margin: float,
    most: int,
    patterns: PatternList,
) -> int:
    """Up to `most` for each group, within the margin. Returns their number, or `FULL`."""
    count = 0
    for i in range(len(groups)):
        group = groups[i]
        first, first_cost = trajectories.first_step[group], trajectories.first_cost[group]
        steps = trajectories.first_step[group + 1] - first
        holds = trajectories.first_cost[group + 1] - first_cost - 1
        diversion = trajectories.cost[first_cost + holds]
        patterns.best[i] = min(_costs_to_go(trajectories, price, group, patterns), diversion)
        limit, enough = patterns.best[i] + margin, count + most
        patterns.diversion_fits[i] = diversion <= limit
        # Depth first. `path[step]` is the hold being tried there, from the longest down.
        step = 0
        patterns.path[0], patterns.spent[0] = holds, 0.0
        while step >= 0 and steps > 0 and count < enough:
            patterns.path[step] -= 1
            held = patterns.path[step]
            if held < (patterns.path[step - 1] if step else 0):
                step -= 1
            elif patterns.spent[step] + patterns.to_go[step * holds + held] > limit:
                continue
            elif step < steps - 1:
                patterns.spent[step + 1] = (
                    patterns.spent[step] + price[trajectories.cell[first + step] + held]
                )
                step += 1
                patterns.path[step] = holds if trajectories.may_hold[first + step] else held + 1
            elif held > 0:
                at = patterns.first_held[count]
                if count == len(patterns.group) or at + steps > len(patterns.held):
                    return FULL
                for k in range(steps):
                    patterns.held[at + k] = patterns.path[k]
                patterns.group[count], patterns.first_held[count + 1] = i, at + steps
                count += 1
    return count


@subroutine
def _costs_to_go(
    trajectories: Trajectories, price: Floats, group: int, patterns: PatternList
) -> float:
    """Fill in the least cost from each step on, by the periods held there. Returns the least."""
    first, first_cost = trajectories.first_step[group], trajectories.first_cost[group]
    steps = trajectories.first_step[group + 1] - first
    holds = trajectories.first_cost[group + 1] - first_cost - 1
    least = 0.0
    for step in range(steps - 1, -1, -1):
        onward, least = np.inf, np.inf
        for held in range(holds - 1, -1, -1):
            if step == steps - 1:
                onward = trajectories.cost[first_cost + held]
            elif trajectories.may_hold[first + step + 1]:
                onward = min(onward, patterns.to_go[(step + 1) * holds + held])
            else:
                onward = patterns.to_go[(step + 1) * holds + held]
            patterns.to_go[step * holds + held] = (
                onward + price[trajectories.cell[first + step] + held]
            )
            least = min(least, patterns.to_go[step * holds + held])
    return least


@kernel
def first_fit(
    trajectories: Trajectories, price: Floats, room: Ints, flights: Ints, patterns: PatternList
) -> None:
    """Give each flight in turn its cheapest way through the cells with room left, or divert it.

    `flights` are their groups. `price` must be infinite where there is no room. Both are used up.
    `patterns.held` gets every flight's steps, and `patterns.group` a 1 for each that diverts.
    """
    at = 0
    for i in range(len(flights)):
        group = flights[i]
        first, first_cost = trajectories.first_step[group], trajectories.first_cost[group]
        steps = trajectories.first_step[group + 1] - first
        holds = trajectories.first_cost[group + 1] - first_cost - 1
        free = True  # Most flights meet no price and no full cell, and so fly as planned.
        for step in range(first, first + steps):
            free &= price[trajectories.cell[step]] == 0
        diversion = trajectories.cost[first_cost + holds]
        fits = free or _costs_to_go(trajectories, price, group, patterns) <= diversion
        taken, held = 0, 0
        while fits and taken < steps:
            if trajectories.may_hold[first + taken] and not free:
                for longer in range(held + 1, holds):
                    if (
                        patterns.to_go[taken * holds + longer]
                        < patterns.to_go[taken * holds + held]
                    ):
                        held = longer
            cell = trajectories.cell[first + taken] + held
            fits = room[cell] > 0  # A flight may come back to a cell whose last slot it took.
            if fits:
                room[cell] -= 1
                patterns.held[at + taken] = held
                taken += 1
        for step in range(taken):
            cell = trajectories.cell[first + step] + patterns.held[at + step]
            if not fits:
                room[cell] += 1
            elif room[cell] == 0:
                price[cell] = np.inf
        patterns.group[i] = not fits
        at += steps
