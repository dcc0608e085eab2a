"""A flight's cheapest holding pattern, when each cell has a price in each scenario.

A *cell* is a resource in a period, and a *passage* is the cells that a group of flights plans to
take. The dynamic program runs over the steps of a passage and the periods held so far. Each minimum
in it is smoothed to min(a, b) - max(tau - |a - b|, 0)^2 / (4 tau). The cost then has a gradient in
the prices, and that gradient is the load on the cells.

Few cells have a price, so a passage is first shortened to the steps that can reach a *watched*
cell. Many passages then become equal, and each distinct one is solved once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tfm_sppy.arrays import Floats, Ints, Singles
from tfm_sppy.recourse.network.simd import (
    WIDTH,
    Lanes,
    aligned_zeros,
    load,
    maximum,
    minimum,
    spread,
    store,
    total,
)
from tfm_sppy.runtime.compiled import subroutine

UNPRICED = -1
"""This stands for a passage that can reach no watched cell."""

# A shortened passage is a record of whole numbers: these fields, and then its steps.
_LENGTH, _NODE, _FIRST_COST, _HOLDS, _HOLDS_LATER, _FIRST_STEP = range(6)
_BATCH = 2 * WIDTH
"""The scenarios that are solved side by side, so that the processor can overlap their work."""


class Trajectories(NamedTuple):
    """Each group's steps. After holding for h periods, a step takes the cell h further on.

    Attributes:
        first_step: Group g has the steps from `first_step[g]` to `first_step[g + 1]`.
        cell: The cell that each step takes if the flight has not held.
        may_hold: Whether a flight may hold just before the step. It may not within a stay.
        first_cost: Group g has the costs from `first_cost[g]` to `first_cost[g + 1]`.
        cost: The cost of holding for 0, 1, ... periods, and last the cost of diverting.
        same_costs: For each group, the first group that has the same costs.
    """

    first_step: Ints
    cell: Ints
    may_hold: NDArray[np.bool_]
    first_cost: Ints
    cost: Floats
    same_costs: Ints

    def crossings(self, group: int) -> list[list[int]]:
        """Return the cells of each of the group's crossings."""
        steps = slice(self.first_step[group], self.first_step[group + 1])
        parts = np.split(self.cell[steps], np.flatnonzero(self.may_hold[steps]))
        return [part.tolist() for part in parts[1:]]


class Market(NamedTuple):
    """The prices. Tables by cell and scenario are flat, with a cell's scenarios side by side.

    Attributes:
        price: The price of each cell in each scenario.
        probability: The probability of each scenario.
        single_price: The prices in single precision, which is all that a smoothed sweep reads.
        single_probability: The probabilities in single precision.
        next_watched: The first watched cell from each cell on. A cell that is not watched must
            have no price, and its load is not worked out.
        tau: The width over which each minimum is smoothed.
    """

    price: Floats
    probability: Floats
    single_price: Singles
    single_probability: Singles
    next_watched: Ints
    tau: float


class Shortened(NamedTuple):
    """The distinct shortened passages that one worker has met since the watched cells changed.

    Attributes:
        size: One number, which says how many there are.
        first: Where each one's record begins.
        record: The records, end to end. A step is twice its cell, plus 1 if it may hold.
        table: A hash table of the passages' numbers, with -1 in the empty places.
        value: Scratch space, which holds costs going forward and shares coming back.
        stays: Scratch space, which holds the share that holds no longer at each minimum.
        exact_value: Scratch space for `exact_cost`.
    """

    size: Ints
    first: Ints
    record: Ints
    table: NDArray[np.int32]
    value: Singles
    stays: Singles
    exact_value: Floats


def empty_shortened(trajectories: Trajectories, groups: Ints) -> Shortened:
    """Make room for a passage of each of these groups, which may repeat."""
    steps = np.diff(trajectories.first_step)[groups]
    longest, holds = (
        int(steps.max(initial=0)) + 1,
        int(np.diff(trajectories.first_cost).max(initial=0)),
    )
    return Shortened(
        size=np.zeros(1, np.int64),
        first=np.zeros(len(groups) + 1, np.int64),
        record=np.empty(_FIRST_STEP * len(groups) + steps.sum(), np.int64),
        table=np.full(2 << len(groups).bit_length(), -1, np.int32),
        value=aligned_zeros(holds * _BATCH),
        stays=aligned_zeros(longest * holds * _BATCH),
        exact_value=np.zeros(holds),
    )


@subroutine
def shorten(
    trajectories: Trajectories, next_watched: Ints, known: Shortened, group: int, node: int
) -> int:
    """Return the number of the group's shortened passage at a node of the tree, or `UNPRICED`."""
    alike, record, first = trajectories.same_costs[group], known.record, known.first[known.size[0]]
    holds = trajectories.first_cost[alike + 1] - trajectories.first_cost[alike] - 1
    length, may_hold = _FIRST_STEP, False
    for step in range(trajectories.first_step[group], trajectories.first_step[group + 1]):
        cell, may_hold = trajectories.cell[step], may_hold or trajectories.may_hold[step]
        if next_watched[cell] < cell + holds:
            record[first + length] = 2 * cell + may_hold
            length, may_hold = length + 1, False
    if length == _FIRST_STEP:
        return UNPRICED
    record[first + _LENGTH], record[first + _NODE] = length, node
    record[first + _FIRST_COST], record[first + _HOLDS] = trajectories.first_cost[alike], holds
    record[first + _HOLDS_LATER] = may_hold
    return _number(known, first, length)


@subroutine
def _number(known: Shortened, first: int, length: int) -> int:
    """Find the record that begins at `first` among the earlier ones, or else keep it."""
    record, mask, place = known.record, len(known.table) - 1, 0
    for i in range(length):
        place = (place * 1_000_003 + record[first + i] * 7919) & 0xFFFFFFFFFF
    place = (place ^ place >> 20) & mask
    while known.table[place] >= 0:
        other, same = known.first[known.table[place]], 0
        while same < length and record[other + same] == record[first + same]:
            same += 1
        if same == length:
            return int(known.table[place])
        place = (place + 1) & mask
    number = int(known.size[0])
    known.table[place], known.size[0], known.first[number + 1] = number, number + 1, first + length
    return number


@subroutine
def node_of(known: Shortened, trajectory: int) -> int:
    """Return the node of the tree of updates for which the passage was shortened."""
    return int(known.record[known.first[trajectory] + _NODE])


@subroutine
def steps_of(known: Shortened, trajectory: int) -> int:
    """Return the number of steps in a shortened passage."""
    return int(known.record[known.first[trajectory] + _LENGTH] - _FIRST_STEP)


@subroutine
def exact_cost(
    costs: Floats, market: Market, known: Shortened, trajectory: int, scenarios: tuple[int, int]
) -> float:
    """Return the sum, over a range of scenarios, of probability times least cost.

    This is the dynamic program in its plain form, with no smoothing and in double precision.
    Every bound rests on it.
    """
    record, value, at = known.record, known.exact_value, known.first[trajectory]
    holds, first_cost, width = (
        record[at + _HOLDS],
        record[at + _FIRST_COST],
        len(market.probability),
    )
    expected = 0.0
    for scenario in range(scenarios[0], scenarios[1]):
        if market.probability[scenario] == 0:
            continue
        for held in range(holds):
            value[held] = 0.0
        for step in range(at + _FIRST_STEP, at + record[at + _LENGTH]):
            entry, best = (record[step] >> 1) * width + scenario, np.inf
            for held in range(holds):
                best = min(best, value[held]) if record[step] & 1 else value[held]
                value[held] = best + market.price[entry + held * width]
        least, best = costs[first_cost + holds], np.inf
        for held in range(holds):
            best = min(best, value[held]) if record[at + _HOLDS_LATER] else value[held]
            least = min(least, best + costs[first_cost + held])
        expected += market.probability[scenario] * least
    return expected


@subroutine
def smoothed_cost(
    costs: Floats, market: Market, known: Shortened, trajectory: int, scenarios: tuple[int, int]
) -> float:
    """Return what `exact_cost` does, but with every minimum smoothed."""
    expected = spread(0.0)
    for first in range(scenarios[0], scenarios[1], _BATCH):
        batch = first, min(_BATCH, scenarios[1] - first)
        expected = expected + _forward(costs, market, known, known.first[trajectory], batch, False)
    return float(total(expected))


@subroutine
def add_load(
    costs: Floats,
    market: Market,
    known: Shortened,
    trajectory: int,
    scenarios: tuple[int, int],
    flights: float,
    loads: Singles,
) -> None:
    """Add this many flights to the cells of their cheapest holding patterns."""
    for first in range(scenarios[0], scenarios[1], _BATCH):
        batch = first, min(_BATCH, scenarios[1] - first)
        _forward(costs, market, known, known.first[trajectory], batch, True)
        _backward(known, known.first[trajectory], batch, len(market.probability), flights, loads)


@subroutine
def _forward(
    costs: Floats,
    market: Market,
    known: Shortened,
    at: int,
    batch: tuple[int, int],
    keep_shares: bool,
) -> Lanes:
    """Solve the dynamic program of the record at `at`, and return probability times cost."""
    record, value, price, (first, size) = known.record, known.value, market.single_price, batch
    holds, steps = record[at + _HOLDS], record[at + _LENGTH] - _FIRST_STEP
    width, first_cost = len(market.probability), record[at + _FIRST_COST]
    smoothing = spread(market.tau), spread(0.25 / market.tau)
    cell = (record[at + _FIRST_STEP] >> 1) * width + first
    for held in range(holds):
        for lane in range(0, size, WIDTH):
            store(value, held * _BATCH + lane, load(price, cell + held * width + lane))
    for step in range(1, steps):
        cell = (record[at + _FIRST_STEP + step] >> 1) * width + first
        may_hold = record[at + _FIRST_STEP + step] & 1
        for lane in range(0, size, WIDTH):
            best = load(value, lane)
            store(value, lane, best + load(price, cell + lane))
            for held in range(1, holds):
                here, stays = held * _BATCH + lane, spread(1.0)
                if may_hold:
                    best, stays = _smooth_min(load(value, here), best, smoothing)
                else:
                    best = load(value, here)
                if keep_shares:
                    store(known.stays, step * holds * _BATCH + here, stays)
                store(value, here, best + load(price, cell + held * width + lane))
    expected, beyond = spread(0.0), 0.0 if record[at + _HOLDS_LATER] else np.inf
    for lane in range(0, size, WIDTH):
        best, holding = spread(costs[first_cost + holds]), np.inf
        for held in range(holds - 1, -1, -1):
            # A longer hold may cost less, and can be made up at a later crossing.
            holding = min(holding + beyond, costs[first_cost + held])
            here = held * _BATCH + lane
            best, stays = _smooth_min(load(value, here) + spread(holding), best, smoothing)
            if keep_shares:
                store(known.stays, steps * holds * _BATCH + here, stays)
        expected = expected + best * load(market.single_probability, first + lane)
    return expected


@subroutine
def _smooth_min(a: Lanes, b: Lanes, smoothing: tuple[Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    """Return the smoothed minimum and a's share in it, given tau and 1 / (4 tau)."""
    (tau, curvature), least = smoothing, minimum(a, b)
    overlap = maximum(tau - (maximum(a, b) - least), spread(0.0))
    share = spread(0.5) + (b - a) * (curvature + curvature)
    return least - overlap * overlap * curvature, minimum(maximum(share, spread(0.0)), spread(1.0))


@subroutine
def _backward(
    known: Shortened, at: int, batch: tuple[int, int], width: int, flights: float, loads: Singles
) -> None:
    """Follow the shares that `_forward` kept, from the last step to the first."""
    record, value, (first, size) = known.record, known.value, batch
    holds, steps = record[at + _HOLDS], record[at + _LENGTH] - _FIRST_STEP
    for lane in range(0, size, WIDTH):
        rest = spread(flights)
        for held in range(holds):
            share = rest * load(known.stays, (steps * holds + held) * _BATCH + lane)
            store(value, held * _BATCH + lane, share)
            rest = rest - share
    for step in range(steps - 1, -1, -1):
        cell = (record[at + _FIRST_STEP + step] >> 1) * width + first
        for lane in range(0, size, WIDTH):
            rest = spread(0.0)
            for held in range(holds - 1, -1, -1):
                here, entry = held * _BATCH + lane, cell + held * width + lane
                share = load(value, here)
                store(loads, entry, load(loads, entry) + share)
                rest = rest + share
                share = rest * load(known.stays, step * holds * _BATCH + here) if held else rest
                store(value, here, share)
                rest = rest - share
