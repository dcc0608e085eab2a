"""A flight's cheapest way through its cells, when each has a price in each member.

A *cell* is a resource in a period, and a *passage* the cells that a group of flights plans to take.
The recursion runs over (cell of the passage, periods held so far). Each minimum in it is smoothed
to min(a, b) - max(tau - |a - b|, 0)^2 / 4 tau, so the cost has a gradient: the cells' loads.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.network.lanes import (
    WIDTH,
    Lanes,
    load,
    maximum,
    minimum,
    spread,
    store,
    total,
)
from tfm_sppy.runtime.compiled import subroutine


class Passages(NamedTuple):
    """Each group's steps. After holding for h periods, a step takes the cell h further on."""

    first_step: Ints
    cell: Ints
    may_hold: NDArray[np.bool_]
    """Whether a flight may hold just before the step. It may not in the middle of a stay."""
    first_cost: Ints
    cost: Floats
    """Each group's cost of holding for 0, 1, ... periods, and last of diverting."""

    def crossings(self, group: int) -> list[list[int]]:
        """The cells of each of the group's crossings."""
        steps = slice(self.first_step[group], self.first_step[group + 1])
        parts = np.split(self.cell[steps], np.flatnonzero(self.may_hold[steps]))
        return [part.tolist() for part in parts[1:]]


class Market(NamedTuple):
    """The prices. Tables by cell and member are flat, with a cell's members side by side."""

    price: Floats
    probability: Floats
    next_watched: Ints
    """The first watched cell from each one on. Others must have no price, and get no load."""
    tau: float


class Trail(NamedTuple):
    """One thread's scratch space, for one passage."""

    offset: Ints
    may_hold: Ints
    value: Floats
    """For each number of periods held: going forward a cost, and coming back a share."""
    stays: Floats
    """At each minimum, the share that holds no longer there."""


def empty_trail(passages: Passages) -> Trail:
    steps = int(np.diff(passages.first_step).max(initial=0)) + 1
    holds = int(np.diff(passages.first_cost).max(initial=0))
    offset, may_hold = np.zeros((2, steps), np.int64)
    return Trail(offset, may_hold, np.zeros(holds * WIDTH), np.zeros(steps * holds * WIDTH))


@subroutine
def traverse(
    passages: Passages,
    market: Market,
    trail: Trail,
    group: int,
    members: tuple[int, int],
    flights: float,
    loads: Floats,
) -> float:
    """The sum over some members of probability times cost. Adds `flights` to `loads` on the way."""
    cost, first_cost = passages.cost, passages.first_cost[group]
    holds = passages.first_cost[group + 1] - first_cost - 1
    width = len(market.probability)
    steps, may_hold_later = _list_watched_steps(passages, market, trail, group)
    if steps == 0:
        return 0.0
    tau, slope = spread(market.tau), spread(0.5 / max(market.tau, 1e-300))
    expected, last = spread(0.0), steps * holds
    for member in range(members[0], members[1], WIDTH):
        for held in range(holds):
            price = load(market.price, trail.offset[0] + held * width + member)
            store(trail.value, held * WIDTH, price)
        for step in range(1, steps):
            at = trail.offset[step] + member
            best = load(trail.value, 0)
            store(trail.value, 0, best + load(market.price, at))
            for held in range(1, holds):
                if trail.may_hold[step]:
                    best, stays = _smooth_min(load(trail.value, held * WIDTH), best, tau, slope)
                else:
                    best, stays = load(trail.value, held * WIDTH), spread(1.0)
                store(trail.stays, (step * holds + held) * WIDTH, stays)
                store(trail.value, held * WIDTH, best + load(market.price, at + held * width))
        best, holding = spread(cost[first_cost + holds]), np.inf
        for held in range(holds - 1, -1, -1):
            # A longer hold may cost less, and can be made up at a later crossing.
            holding = min(holding if may_hold_later else np.inf, cost[first_cost + held])
            way = load(trail.value, held * WIDTH) + spread(holding)
            best, stays = _smooth_min(way, best, tau, slope)
            store(trail.stays, (last + held) * WIDTH, stays)
        expected = expected + best * load(market.probability, member)
        if flights > 0:
            _spread_back(trail, steps, holds, width, member, flights, loads)
    return float(total(expected))


@subroutine
def _list_watched_steps(
    passages: Passages, market: Market, trail: Trail, group: int
) -> tuple[int, bool]:
    """How many there are, and whether the flight may still hold after the last."""
    holds = passages.first_cost[group + 1] - passages.first_cost[group] - 1
    steps, may_hold = 0, False
    for step in range(passages.first_step[group], passages.first_step[group + 1]):
        cell, may_hold = passages.cell[step], may_hold or passages.may_hold[step]
        if market.next_watched[cell] < cell + holds:
            trail.offset[steps], trail.may_hold[steps] = cell * len(market.probability), may_hold
            steps, may_hold = steps + 1, False
    return steps, may_hold


@subroutine
def _smooth_min(a: Lanes, b: Lanes, tau: Lanes, slope: Lanes) -> tuple[Lanes, Lanes]:
    """The smoothed minimum, and a's share in it."""
    share = minimum(maximum(spread(0.5) + (b - a) * slope, spread(0.0)), spread(1.0))
    return share * a + (spread(1.0) - share) * (b - tau * share), share


@subroutine
def _spread_back(
    trail: Trail, steps: int, holds: int, width: int, member: int, flights: float, loads: Floats
) -> None:
    rest = spread(flights)
    for held in range(holds):
        share = rest * load(trail.stays, (steps * holds + held) * WIDTH)
        store(trail.value, held * WIDTH, share)
        rest = rest - share
    for step in range(steps - 1, -1, -1):
        rest = spread(0.0)
        for held in range(holds - 1, -1, -1):
            at, share = trail.offset[step] + held * width + member, load(trail.value, held * WIDTH)
            store(loads, at, load(loads, at) + share)
            rest = rest + share
            share = rest * load(trail.stays, (step * holds + held) * WIDTH) if held else rest
            store(trail.value, held * WIDTH, share)
            rest = rest - share
