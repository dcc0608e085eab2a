"""In one member, the ways to hold that cost little more than a group's best, at given prices.

A way that costs more than a plan's own gap above the best is in no cheaper plan. So a short list
of ways holds a good answer, and a list with that gap as its margin holds the best one.
"""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.network.dynamic_program import Passages
from tfm_sppy.runtime.compiled import kernel, subroutine

FULL = -1


class Ways(NamedTuple):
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


def empty_ways(passages: Passages, groups: int, room: int) -> Ways:
    steps = int(np.diff(passages.first_step).max(initial=0)) + 1
    holds = int(np.diff(passages.first_cost).max(initial=0))
    return Ways(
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
def list_ways(
    passages: Passages, price: Floats, groups: Ints, margin: float, most: int, ways: Ways
) -> int:
    """Up to `most` for each group, within the margin. Returns their number, or `FULL`."""
    count = 0
    for i in range(len(groups)):
        group = groups[i]
        first, first_cost = passages.first_step[group], passages.first_cost[group]
        steps = passages.first_step[group + 1] - first
        holds = passages.first_cost[group + 1] - first_cost - 1
        diversion = passages.cost[first_cost + holds]
        ways.best[i] = min(_costs_to_go(passages, price, group, ways), diversion)
        limit, enough = ways.best[i] + margin, count + most
        ways.diversion_fits[i] = diversion <= limit
        # Depth first. `path[step]` is the hold being tried there, from the longest down.
        step = 0
        ways.path[0], ways.spent[0] = holds, 0.0
        while step >= 0 and steps > 0 and count < enough:
            ways.path[step] -= 1
            held = ways.path[step]
            if held < (ways.path[step - 1] if step else 0):
                step -= 1
            elif ways.spent[step] + ways.to_go[step * holds + held] > limit:
                continue
            elif step < steps - 1:
                ways.spent[step + 1] = ways.spent[step] + price[passages.cell[first + step] + held]
                step += 1
                ways.path[step] = holds if passages.may_hold[first + step] else held + 1
            elif held > 0:
                at = ways.first_held[count]
                if count == len(ways.group) or at + steps > len(ways.held):
                    return FULL
                for k in range(steps):
                    ways.held[at + k] = ways.path[k]
                ways.group[count], ways.first_held[count + 1] = i, at + steps
                count += 1
    return count


@subroutine
def _costs_to_go(passages: Passages, price: Floats, group: int, ways: Ways) -> float:
    """Fill in the least cost from each step on, by the periods held there. Returns the least."""
    first, first_cost = passages.first_step[group], passages.first_cost[group]
    steps = passages.first_step[group + 1] - first
    holds = passages.first_cost[group + 1] - first_cost - 1
    least = 0.0
    for step in range(steps - 1, -1, -1):
        onward, least = np.inf, np.inf
        for held in range(holds - 1, -1, -1):
            if step == steps - 1:
                onward = passages.cost[first_cost + held]
            elif passages.may_hold[first + step + 1]:
                onward = min(onward, ways.to_go[(step + 1) * holds + held])
            else:
                onward = ways.to_go[(step + 1) * holds + held]
            ways.to_go[step * holds + held] = onward + price[passages.cell[first + step] + held]
            least = min(least, ways.to_go[step * holds + held])
    return least


@kernel
def first_fit(passages: Passages, price: Floats, room: Ints, flights: Ints, ways: Ways) -> None:
    """Give each flight in turn its cheapest way through the cells with room left, or divert it.

    `flights` are their groups. `price` must be infinite where there is no room. Both are used up.
    `ways.held` gets every flight's steps, and `ways.group` a 1 for each that diverts.
    """
    at = 0
    for i in range(len(flights)):
        group = flights[i]
        first, first_cost = passages.first_step[group], passages.first_cost[group]
        steps = passages.first_step[group + 1] - first
        holds = passages.first_cost[group + 1] - first_cost - 1
        free = True  # Most flights meet no price and no full cell, and so fly as planned.
        for step in range(first, first + steps):
            free &= price[passages.cell[step]] == 0
        diversion = passages.cost[first_cost + holds]
        fits = free or _costs_to_go(passages, price, group, ways) <= diversion
        taken, held = 0, 0
        while fits and taken < steps:
            if passages.may_hold[first + taken] and not free:
                for longer in range(held + 1, holds):
                    if ways.to_go[taken * holds + longer] < ways.to_go[taken * holds + held]:
                        held = longer
            cell = passages.cell[first + taken] + held
            fits = room[cell] > 0  # A flight may come back to a cell whose last slot it took.
            if fits:
                room[cell] -= 1
                ways.held[at + taken] = held
                taken += 1
        for step in range(taken):
            cell = passages.cell[first + step] + ways.held[at + step]
            if not fits:
                room[cell] += 1
            elif room[cell] == 0:
                price[cell] = np.inf
        ways.group[i] = not fits
        at += steps
