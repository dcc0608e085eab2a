"""One scenario with its weather known: the cheapest assignment of flights to slots.

Invariant: every flight takes an arc of least cost plus slot price, and no price is negative.
The assignment is then optimal once no slot is overfull and only full slots have a price. Any
prices will do as a start, and those of a similar scenario leave little to repair.
"""

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.methods.subgradient.arcs import Arcs, Assignment
from tfm_sppy.runtime.compiled import kernel, subroutine


@kernel
def assign_each_scenario(
    arcs: Arcs, state: Assignment, capacities: Ints, halt: Ints, costs: Floats
) -> None:
    """Fill `costs` with the least cost under each row of capacities, unless halted."""
    quote(arcs, state, 1.0)
    take_cheapest(arcs, state)
    for scenario in range(len(capacities)):
        if not balance(arcs, state, capacities[scenario], halt):
            return
        costs[scenario] = total_cost(state)


@subroutine
def quote(arcs: Arcs, state: Assignment, scale: float) -> None:
    """Cost each arc by its cheapest route, with holding and diverting weighed by `scale`."""
    for arc in range(len(arcs.slot)):
        least, best = np.inf, 0
        for route in range(arcs.first_route[arc], arcs.first_route[arc + 1]):
            choice = arcs.route_choice[route]
            cost = state.choice_cost[choice] + scale * arcs.route_cost[route]
            if cost < least:
                least, best = cost, choice
        state.cost[arc], state.choice[arc] = least, best


@subroutine
def take_cheapest(arcs: Arcs, state: Assignment) -> None:
    """Establish the invariant at the present prices."""
    for slot in range(len(state.load)):
        state.load[slot] = 0
    for flight in range(len(state.taken)):
        least, best = np.inf, arcs.first_arc[flight]
        for arc in range(arcs.first_arc[flight], arcs.first_arc[flight + 1]):
            cost = state.cost[arc] + state.price[arcs.slot[arc]]
            if cost < least:
                least, best = cost, arc
        state.taken[flight] = best
        state.load[arcs.slot[best]] += 1


@subroutine
def balance(arcs: Arcs, state: Assignment, capacity: Ints, halt: Ints) -> bool:
    """Make the assignment optimal for these capacities. Says whether it ended before a halt."""
    for slot in range(len(capacity)):
        while state.load[slot] > capacity[slot] and not halt[0]:
            _push_out(arcs, state, capacity, slot)
    for slot in range(len(capacity)):
        while state.load[slot] < capacity[slot] and state.price[slot] > 0 and not halt[0]:
            _pull_in(arcs, state, slot)
    return not halt[0]


@subroutine
def total_cost(state: Assignment) -> float:
    total = 0.0
    for arc in state.taken:
        total += state.cost[arc]
    return total


@subroutine
def _push_out(arcs: Arcs, state: Assignment, capacity: Ints, start: int) -> None:
    """Move a flight out of an overfull slot, by the cheapest chain of moves that ends in room."""
    length, leaf = np.inf, start
    settled, labelled = np.int64(0), _label(state, start, 0.0, np.int64(0))
    while _settle_nearest(state, settled, labelled, length):
        at = state.queue[settled]
        settled += 1
        for i in range(arcs.first_inbound[at], arcs.first_inbound[at + 1]):
            left = arcs.inbound[i]
            flight = arcs.flight[left]
            if state.taken[flight] != left:
                continue
            paid = state.cost[left] + state.price[at]
            for arc in range(arcs.first_arc[flight], arcs.first_arc[flight + 1]):
                to = arcs.slot[arc]
                # Rounding must not make a step negative, or the chain could loop.
                distance = state.distance[at] + max(state.cost[arc] + state.price[to] - paid, 0.0)
                if distance < length and distance < state.distance[to]:
                    state.move[to] = arc
                    if to == len(capacity) or state.load[to] < capacity[to]:
                        length, leaf = distance, to
                    else:
                        labelled = _label(state, to, distance, labelled)
    _reprice(state, settled, labelled, length, 1.0)
    while leaf != start:
        leaf = _take(arcs, state, state.move[leaf])


@subroutine
def _pull_in(arcs: Arcs, state: Assignment, start: int) -> None:
    """Lower the price of a slot with room, until it is free or a chain of moves fills a place."""
    length, leaf = state.price[start], start
    settled, labelled = np.int64(0), _label(state, start, 0.0, np.int64(0))
    while _settle_nearest(state, settled, labelled, length):
        at = state.queue[settled]
        settled += 1
        for i in range(arcs.first_inbound[at], arcs.first_inbound[at + 1]):
            arc = arcs.inbound[i]
            left = state.taken[arcs.flight[arc]]
            source = arcs.slot[left]
            extra = state.cost[arc] + state.price[at] - state.cost[left] - state.price[source]
            distance = state.distance[at] + max(extra, 0.0)
            if distance < length and distance < state.distance[source]:
                state.move[source] = arc
                labelled = _label(state, source, distance, labelled)
                if distance + state.price[source] < length:
                    length, leaf = distance + state.price[source], source
    _reprice(state, settled, labelled, length, -1.0)
    state.price[leaf] = 0.0
    while leaf != start:
        arc = state.move[leaf]
        _take(arcs, state, arc)
        leaf = arcs.slot[arc]


@subroutine
def _label(state: Assignment, slot: int, distance: float, labelled: np.int64) -> np.int64:
    if state.distance[slot] == np.inf:
        state.queue[labelled] = slot
        labelled += 1
    state.distance[slot] = distance
    return labelled


@subroutine
def _settle_nearest(state: Assignment, settled: np.int64, labelled: np.int64, limit: float) -> bool:
    """Dijkstra's step: bring the nearest open slot to the front, if it is within the limit."""
    nearest = -1
    for i in range(settled, labelled):
        if state.distance[state.queue[i]] < limit:
            nearest, limit = i, state.distance[state.queue[i]]
    if nearest >= 0:
        state.queue[settled], state.queue[nearest] = state.queue[nearest], state.queue[settled]
    return nearest >= 0


@subroutine
def _reprice(
    state: Assignment, settled: np.int64, labelled: np.int64, length: float, sign: float
) -> None:
    """Shift prices so that every move of the chain breaks even, and clear the labels."""
    for i in range(labelled):
        slot = state.queue[i]
        if i < settled:
            state.price[slot] = max(state.price[slot] + sign * (length - state.distance[slot]), 0.0)
        state.distance[slot] = np.inf


@subroutine
def _take(arcs: Arcs, state: Assignment, arc: int) -> int:
    """Move a flight to this arc, and return the slot that it left."""
    flight = arcs.flight[arc]
    left: int = arcs.slot[state.taken[flight]]
    state.load[left] -= 1
    state.load[arcs.slot[arc]] += 1
    state.taken[flight] = arc
    return left
