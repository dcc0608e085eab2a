"""The cost of a flight's cheapest holding pattern, when each cell has a price in each scenario.

A *cell* is a resource in a period. A *trajectory* is the cells c_1, ..., c_K that a group of
flights plans to take, one in each *step*. A resource's cells are numbered in order of time, so a
flight that has held for h periods takes cell c_k + h instead. In a scenario with prices m, let
V_k(h) be the least that a flight pays for its first k steps, if it has held for h periods by then:

    V_0(h) = 0,
    V_k(h) = m[c_k + h] + min over g <= h of V_{k-1}(g)    if it may hold before step k,
    V_k(h) = m[c_k + h] + V_{k-1}(h)                       otherwise.

The trajectory costs the least of V_K(h) + (the cost of holding for h periods), or the cost of
diverting if that is less. `exact_cost` works this out, and every lower bound rests on it.

To search for good prices, `smoothed_cost` replaces each min(a, b) by

    min(a, b) - max(tau - |a - b|, 0)^2 / (4 tau),

where tau is the smoothing parameter. The cost is then differentiable in the prices, and its
gradient is the load that the flight puts on the cells. `add_load` finds that gradient by
differentiating the recursion in reverse.

Few cells have a price. The caller names an *active set* of cells that includes them all, and each
trajectory is first *reduced* to the steps that can reach an active cell. Many trajectories then
become equal, and each distinct one is solved once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tfm_sppy.arrays import Floats, Ints, Singles
from tfm_sppy.recourse.network.simd import (
    WIDTH,
    Lanes,
    aligned_zeros,
    broadcast,
    load,
    maximum,
    minimum,
    store,
    sum_lanes,
)
from tfm_sppy.runtime.compiled import subroutine

UNPRICED = -1
"""This stands in place of the number of a trajectory that can reach no active cell."""

# A reduced trajectory is a record of integers. Its header has these fields, and its steps follow.
_LENGTH = 0
"""The length of the record, with its header."""
_NODE = 1
"""The node of the tree of updates, over whose scenarios the expectation is taken."""
_FIRST_COST = 2
"""Where the group's costs begin in `Trajectories.cost`."""
_HOLDS = 3
"""The number of values that h can take, which is the longest hold plus 1."""
_HOLDS_LATER = 4
"""Whether the flight may hold again after the last step that was kept."""
_FIRST_STEP = 5
"""Where the steps begin. A step is twice its cell, plus 1 if the flight may hold before it."""

_BATCH = 2 * WIDTH
"""The scenarios that are solved side by side, so that the processor can overlap their work."""


class Trajectories(NamedTuple):
    """Each group's steps and costs. After holding for h periods, a step takes the cell h later.

    Attributes:
        first_step: Group g has the steps from `first_step[g]` to `first_step[g + 1]`.
        cell: The cell that each step takes if the flight has not held.
        may_hold: Whether a flight may hold just before each step. It may before a crossing of a
            resource, but not between the periods of one crossing.
        first_cost: Group g has the costs from `first_cost[g]` to `first_cost[g + 1]`.
        cost: For each group, the cost of holding for 0, 1, ... periods, and last that of diverting.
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


class PriceTable(NamedTuple):
    """The capacity prices. A table by cell and scenario is flat, with a cell's scenarios adjacent.

    Attributes:
        price: The price of each cell in each scenario.
        probability: The probability of each scenario.
        single_price: The prices in single precision, which the smoothed recursion reads.
        single_probability: The probabilities in single precision.
        next_active: The first active cell from each cell on. A cell that is not active must have no
            price, and its load is not worked out.
        tau: The smoothing parameter.
    """

    price: Floats
    probability: Floats
    single_price: Singles
    single_probability: Singles
    next_active: Ints
    tau: float


class ReducedTrajectories(NamedTuple):
    """The distinct reduced trajectories that one worker has met since the active set changed.

    Attributes:
        size: One number, which says how many there are.
        first: Where each one's record begins.
        record: The records, end to end.
        hash_table: The trajectories' numbers by the hash of their records, with -1 where empty.
        value: Scratch space, which holds V on the way forward and flights on the way back.
        stays: Scratch space. At each smoothed minimum it holds the weight of the first argument,
            which is the share of the flights that do not change their hold there.
        exact_value: Scratch space, which holds V for `exact_cost`.
    """

    size: Ints
    first: Ints
    record: Ints
    hash_table: NDArray[np.int32]
    value: Singles
    stays: Singles
    exact_value: Floats


def empty_reduced_trajectories(trajectories: Trajectories, groups: Ints) -> ReducedTrajectories:
    """Make room for a reduced trajectory of each of these groups, which may repeat."""
    steps = np.diff(trajectories.first_step)[groups]
    max_stages = int(steps.max(initial=0)) + 1  # The final minimum follows the last step.
    max_holds = int(np.diff(trajectories.first_cost).max(initial=0))
    return ReducedTrajectories(
        size=np.zeros(1, np.int64),
        first=np.zeros(len(groups) + 1, np.int64),
        record=np.empty(_FIRST_STEP * len(groups) + steps.sum(), np.int64),
        # Its size is a power of two, and it is always less than half full.
        hash_table=np.full(2 << len(groups).bit_length(), -1, np.int32),
        value=aligned_zeros(max_holds * _BATCH),
        stays=aligned_zeros(max_stages * max_holds * _BATCH),
        exact_value=np.zeros(max_holds),
    )


@subroutine
def reduce_trajectory(
    trajectories: Trajectories,
    next_active: Ints,
    reduced: ReducedTrajectories,
    group: int,
    node: int,
) -> int:
    """Return the number of the group's reduced trajectory at a node of the tree, or `UNPRICED`."""
    record = reduced.record
    start = reduced.first[reduced.size[0]]
    # Groups with equal costs must point to the same copy of them, or their records would differ.
    first_cost = trajectories.first_cost[trajectories.same_costs[group]]
    holds = trajectories.first_cost[trajectories.same_costs[group] + 1] - first_cost - 1
    length = _FIRST_STEP
    may_hold = False
    for step in range(trajectories.first_step[group], trajectories.first_step[group + 1]):
        cell = trajectories.cell[step]
        # The freedom to hold before a step that is dropped passes to the next one that is kept.
        may_hold = may_hold or trajectories.may_hold[step]
        if next_active[cell] < cell + holds:
            record[start + length] = 2 * cell + may_hold
            length += 1
            may_hold = False
    if length == _FIRST_STEP:
        return UNPRICED
    record[start + _LENGTH] = length
    record[start + _NODE] = node
    record[start + _FIRST_COST] = first_cost
    record[start + _HOLDS] = holds
    record[start + _HOLDS_LATER] = may_hold
    return _find_or_insert(reduced, start, length)


@subroutine
def _find_or_insert(reduced: ReducedTrajectories, start: int, length: int) -> int:
    """Return the number of an earlier record that equals the one at `start`, or else keep it."""
    record, table = reduced.record, reduced.hash_table
    mask = len(table) - 1
    digest = 0
    for i in range(length):
        digest = (digest * 1_000_003 + record[start + i] * 7919) & 0xFFFFFFFFFF
    bucket = (digest ^ digest >> 20) & mask
    while table[bucket] >= 0:
        other = reduced.first[table[bucket]]
        matched = 0
        while matched < length and record[other + matched] == record[start + matched]:
            matched += 1
        if matched == length:
            return int(table[bucket])
        bucket = (bucket + 1) & mask
    number = int(reduced.size[0])
    table[bucket] = number
    reduced.size[0] = number + 1
    reduced.first[number + 1] = start + length
    return number


@subroutine
def node_of(reduced: ReducedTrajectories, trajectory: int) -> int:
    """Return the node of the tree of updates for which the trajectory was reduced."""
    return int(reduced.record[reduced.first[trajectory] + _NODE])


@subroutine
def steps_of(reduced: ReducedTrajectories, trajectory: int) -> int:
    """Return the number of steps in a reduced trajectory."""
    return int(reduced.record[reduced.first[trajectory] + _LENGTH] - _FIRST_STEP)


@subroutine
def exact_cost(
    costs: Floats,
    prices: PriceTable,
    reduced: ReducedTrajectories,
    trajectory: int,
    scenarios: tuple[int, int],
) -> float:
    """Solve the dynamic program in its plain form, with no smoothing and in double precision.

    Args:
        costs: The costs of holding and diverting, which are `Trajectories.cost`.
        prices: The capacity prices.
        reduced: The reduced trajectories.
        trajectory: The number of the one to solve.
        scenarios: The first scenario, and one past the last.

    Returns:
        The sum, over those scenarios, of probability times least cost.
    """
    record, value = reduced.record, reduced.exact_value
    start = reduced.first[trajectory]
    holds = record[start + _HOLDS]
    first_cost = record[start + _FIRST_COST]
    stride = len(prices.probability)
    expected = 0.0
    for scenario in range(scenarios[0], scenarios[1]):
        if prices.probability[scenario] == 0:
            continue
        for held in range(holds):
            value[held] = 0.0
        for step in range(start + _FIRST_STEP, start + record[start + _LENGTH]):
            entry = (record[step] >> 1) * stride + scenario
            may_hold = record[step] & 1
            best = np.inf
            for held in range(holds):
                best = min(best, value[held]) if may_hold else value[held]
                value[held] = best + prices.price[entry + held * stride]
        least = costs[first_cost + holds]  # The flight can always divert.
        best = np.inf
        for held in range(holds):
            best = min(best, value[held]) if record[start + _HOLDS_LATER] else value[held]
            least = min(least, best + costs[first_cost + held])
        expected += prices.probability[scenario] * least
    return expected


@subroutine
def smoothed_cost(
    costs: Floats,
    prices: PriceTable,
    reduced: ReducedTrajectories,
    trajectory: int,
    scenarios: tuple[int, int],
) -> float:
    """Return what `exact_cost` returns, but with every minimum smoothed and in single precision."""
    start = reduced.first[trajectory]
    expected = broadcast(0.0)
    for first in range(scenarios[0], scenarios[1], _BATCH):
        batch = first, min(_BATCH, scenarios[1] - first)
        expected = expected + _forward(costs, prices, reduced, start, batch, False)
    return float(sum_lanes(expected))


@subroutine
def add_load(
    costs: Floats,
    prices: PriceTable,
    reduced: ReducedTrajectories,
    trajectory: int,
    scenarios: tuple[int, int],
    flights: float,
    loads: Singles,
) -> None:
    """Add this many flights to `loads`, spread over the trajectory's cheapest holding patterns."""
    start = reduced.first[trajectory]
    for first in range(scenarios[0], scenarios[1], _BATCH):
        batch = first, min(_BATCH, scenarios[1] - first)
        _forward(costs, prices, reduced, start, batch, True)
        _backward(reduced, start, batch, len(prices.probability), flights, loads)


@subroutine
def _forward(
    costs: Floats,
    prices: PriceTable,
    reduced: ReducedTrajectories,
    start: int,
    batch: tuple[int, int],
    keep_shares: bool,
) -> Lanes:
    """Run the smoothed recursion on one batch of scenarios.

    Args:
        costs: The costs of holding and diverting.
        prices: The capacity prices.
        reduced: The reduced trajectories.
        start: Where the trajectory's record begins.
        batch: The first scenario and the number of scenarios, which is a multiple of `WIDTH`.
        keep_shares: Whether to fill in `reduced.stays` for `_backward`.

    Returns:
        Lanes whose sum is the batch's sum of probability times cost.
    """
    record, value, price = reduced.record, reduced.value, prices.single_price
    first, size = batch
    holds = record[start + _HOLDS]
    steps = record[start + _LENGTH] - _FIRST_STEP
    first_cost = record[start + _FIRST_COST]
    stride = len(prices.probability)
    smoothing = broadcast(prices.tau), broadcast(0.25 / prices.tau)

    # V_0 is zero for every hold, so the first step needs no minimum.
    entry = (record[start + _FIRST_STEP] >> 1) * stride + first
    for held in range(holds):
        for lane in range(0, size, WIDTH):
            store(value, held * _BATCH + lane, load(price, entry + held * stride + lane))

    for step in range(1, steps):
        entry = (record[start + _FIRST_STEP + step] >> 1) * stride + first
        may_hold = record[start + _FIRST_STEP + step] & 1
        for lane in range(0, size, WIDTH):
            best = load(value, lane)
            store(value, lane, best + load(price, entry + lane))
            for held in range(1, holds):
                state = held * _BATCH + lane
                stays = broadcast(1.0)
                if may_hold:
                    best, stays = _smooth_min(load(value, state), best, smoothing)
                else:
                    best = load(value, state)
                if keep_shares:
                    store(reduced.stays, step * holds * _BATCH + state, stays)
                store(value, state, best + load(price, entry + held * stride + lane))

    # The final minimum runs over the diversion, and then over the holds from the longest down.
    # A longer hold may cost less, and a flight that may hold later can still make its hold longer.
    cost_of_extending = 0.0 if record[start + _HOLDS_LATER] else np.inf
    expected = broadcast(0.0)
    for lane in range(0, size, WIDTH):
        best = broadcast(costs[first_cost + holds])
        hold_cost = np.inf
        for held in range(holds - 1, -1, -1):
            hold_cost = min(hold_cost + cost_of_extending, costs[first_cost + held])
            state = held * _BATCH + lane
            best, stays = _smooth_min(load(value, state) + broadcast(hold_cost), best, smoothing)
            if keep_shares:
                store(reduced.stays, steps * holds * _BATCH + state, stays)
        expected = expected + best * load(prices.single_probability, first + lane)
    return expected


@subroutine
def _smooth_min(a: Lanes, b: Lanes, smoothing: tuple[Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    """Return the smoothed minimum and its derivative in `a`, given tau and 1 / (4 tau)."""
    tau, curvature = smoothing
    least = minimum(a, b)
    overlap = maximum(tau - (maximum(a, b) - least), broadcast(0.0))
    share = broadcast(0.5) + (b - a) * (curvature + curvature)
    smoothed = least - overlap * overlap * curvature
    return smoothed, minimum(maximum(share, broadcast(0.0)), broadcast(1.0))


@subroutine
def _backward(
    reduced: ReducedTrajectories,
    start: int,
    batch: tuple[int, int],
    stride: int,
    flights: float,
    loads: Singles,
) -> None:
    """Send the flights from the last step back to the first, by the shares that `_forward` kept."""
    record, value = reduced.record, reduced.value
    first, size = batch
    holds = record[start + _HOLDS]
    steps = record[start + _LENGTH] - _FIRST_STEP

    # The final minimum splits the flights by their hold at the last step. The rest divert.
    for lane in range(0, size, WIDTH):
        remaining = broadcast(flights)
        for held in range(holds):
            amount = remaining * load(reduced.stays, (steps * holds + held) * _BATCH + lane)
            store(value, held * _BATCH + lane, amount)
            remaining = remaining - amount

    # Of the flights at each hold, a share had that hold a step earlier. The rest had a shorter one.
    for step in range(steps - 1, -1, -1):
        first_entry = (record[start + _FIRST_STEP + step] >> 1) * stride + first
        for lane in range(0, size, WIDTH):
            remaining = broadcast(0.0)
            for held in range(holds - 1, -1, -1):
                state = held * _BATCH + lane
                entry = first_entry + held * stride + lane
                amount = load(value, state)
                store(loads, entry, load(loads, entry) + amount)
                remaining = remaining + amount
                if held:
                    amount = remaining * load(reduced.stays, step * holds * _BATCH + state)
                else:
                    amount = remaining
                store(value, state, amount)
                remaining = remaining - amount
