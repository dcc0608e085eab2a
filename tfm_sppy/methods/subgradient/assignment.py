"""One scenario with its weather known: the cheapest assignment of flights to slots.

Invariant: every flight takes an arc of least cost plus slot price, and no price is negative.
The assignment is then optimal once no slot is overfull and only full slots have a price. Any
prices will do as a start, and those of a similar scenario leave little to repair.

The arrays on which a scenario is solved as an assignment of flights to slots.
"""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.sector.groups import FlowGraph
from tfm_sppy.runtime.compiled import kernel, subroutine


class Arcs(NamedTuple):
    """The slots that each flight can reach. One past the last is to divert or be cancelled.

    An arc is a flight and a slot. A route to it is a choice of trip, then a hold or a diversion.
    """

    first_arc: Ints
    """Arcs first_arc[f] to first_arc[f + 1] are flight f's."""
    flight: Ints
    slot: Ints
    first_route: Ints
    """Routes first_route[o] to first_route[o + 1] lead to arc o."""
    route_choice: Ints
    route_cost: Floats
    """What holding or diverting adds to the choice's own cost."""
    first_inbound: Ints
    inbound: Ints
    """inbound[first_inbound[t] : first_inbound[t + 1]] are the arcs of slot t."""


class Assignment(NamedTuple):
    """One thread's costs and assignment, and scratch space for shortest paths."""

    choice_cost: Floats
    cost: Floats
    choice: Ints
    """The choice on each arc's cheapest route."""
    taken: Ints
    """Each flight's arc."""
    load: Ints
    price: Floats
    distance: Floats
    move: Ints
    queue: Ints


def arcs_of(graph: FlowGraph, flight_of: Ints, group_of: Ints) -> Arcs:
    """The arcs of choices with these flights and groups. Group -1 is a cancellation."""
    slots = len(graph.first_group)
    # A cancellation gets an arc of its own, past the others, that takes no slot and adds no cost.
    way_slot, way_cost = np.append(graph.slot, slots - 1), np.append(graph.cost, 0.0)
    ways = np.append(np.diff(graph.first_arc), 1)[group_of]
    choice = np.repeat(np.arange(len(group_of)), ways)
    way = np.arange(len(choice)) + (graph.first_arc[group_of] + ways - np.cumsum(ways))[choice]
    pair = flight_of[choice] * slots + way_slot[way]
    order = np.argsort(pair, kind="stable")
    pairs, first_route = np.unique(pair[order], return_index=True)
    flight, slot = np.divmod(pairs, slots)
    inbound = np.argsort(slot, kind="stable")
    return Arcs(
        first_arc=np.searchsorted(flight, np.arange(flight.max(initial=-1) + 2)),
        flight=flight,
        slot=slot,
        first_route=np.append(first_route, len(pair)),
        route_choice=choice[order],
        route_cost=way_cost[way[order]],
        first_inbound=np.searchsorted(slot[inbound], np.arange(slots + 1)),
        inbound=inbound,
    )


def empty_assignment(arcs: Arcs, choice_costs: Floats) -> Assignment:
    slots = len(arcs.first_inbound) - 1
    return Assignment(
        choice_cost=choice_costs.copy(),
        cost=np.zeros(len(arcs.slot)),
        choice=np.zeros(len(arcs.slot), np.int64),
        taken=np.zeros(len(arcs.first_arc) - 1, np.int64),
        load=np.zeros(slots, np.int64),
        price=np.zeros(slots),
        distance=np.full(slots, np.inf),
        move=np.zeros(slots, np.int64),
        queue=np.zeros(slots, np.int64),
    )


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
