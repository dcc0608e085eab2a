"""One scenario of a single sector, solved exactly as an assignment of flights to slots.

With the weather known, a flight only needs its cheapest way of reaching each slot. Slot t is the
sector's t-th period, and one more slot, with no capacity limit, stands for diverting or cancelling.

The method is that of successive shortest paths, with a price for each slot. It keeps this
invariant: every flight takes an arc of least cost plus slot price, and no price is negative. The
assignment is then optimal once no slot is overfull and only full slots have a price. Any prices
will do as a start, and those of a similar scenario leave little to repair.
"""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, ranges
from tfm_sppy.recourse.sector.groups import FlowGraph
from tfm_sppy.runtime.compiled import kernel, subroutine


class Arcs(NamedTuple):
    """The bipartite graph, which has an arc from each flight to each slot that it can reach.

    A flight may have several options for reaching a slot. An option is a choice, followed by
    entering at once, by a hold of some length, or by a diversion.

    Attributes:
        first_arc: The arcs from `first_arc[f]` to `first_arc[f + 1]` leave flight f.
        flight: Each arc's flight.
        slot: Each arc's slot.
        first_option: The options from `first_option[a]` to `first_option[a + 1]` are arc a's.
        option_choice: Each option's choice.
        option_cost: What each option's hold or diversion adds to the cost of its choice.
        first_inbound: The arcs into slot t are `inbound[first_inbound[t] : first_inbound[t + 1]]`.
        inbound: The arcs, sorted by slot.
    """

    first_arc: Ints
    flight: Ints
    slot: Ints
    first_option: Ints
    option_choice: Ints
    option_cost: Floats
    first_inbound: Ints
    inbound: Ints


class Assignment(NamedTuple):
    """The costs, the solution and the scratch space with which one thread solves scenarios.

    Attributes:
        choice_cost: Each choice's cost, which a caller may change between calls of a kernel.
        cost: The cost of each arc's cheapest option.
        choice: That option's choice.
        taken: The arc that each flight takes.
        load: The number of flights in each slot.
        price: Each slot's price.
        distance: Each slot's label in Dijkstra's method. It is infinite between searches.
        move: For each labelled slot, the arc of the move that gave it its label.
        queue: The labelled slots, with the settled ones first.
    """

    choice_cost: Floats
    cost: Floats
    choice: Ints
    taken: Ints
    load: Ints
    price: Floats
    distance: Floats
    move: Ints
    queue: Ints


def arcs_of(graph: FlowGraph, flight_of: Ints, group_of: Ints) -> Arcs:
    """Build the graph for a list of choices.

    Args:
        graph: The slots that each group can reach, and at what cost.
        flight_of: Each choice's flight.
        group_of: Each choice's group, or -1 for a cancellation.

    Returns:
        The arcs, sorted by flight and then by slot.
    """
    slot_count = len(graph.first_group)
    # Group -1 finds one more arc after the graph's, which leads to the last slot at no cost.
    graph_slot, graph_cost = np.append(graph.slot, slot_count - 1), np.append(graph.cost, 0.0)
    option_counts = np.append(np.diff(graph.first_arc), 1)[group_of]
    choice = np.repeat(np.arange(len(group_of)), option_counts)
    graph_arc = ranges(graph.first_arc[group_of], option_counts)

    # The options that share a flight and a slot make one arc.
    key = flight_of[choice] * slot_count + graph_slot[graph_arc]
    order = np.argsort(key, kind="stable")
    arc_keys, first_option = np.unique(key[order], return_index=True)
    flight, slot = np.divmod(arc_keys, slot_count)
    inbound = np.argsort(slot, kind="stable")
    return Arcs(
        first_arc=np.searchsorted(flight, np.arange(flight.max(initial=-1) + 2)),
        flight=flight,
        slot=slot,
        first_option=np.append(first_option, len(key)),
        option_choice=choice[order],
        option_cost=graph_cost[graph_arc[order]],
        first_inbound=np.searchsorted(slot[inbound], np.arange(slot_count + 1)),
        inbound=inbound,
    )


def empty_assignment(arcs: Arcs, choice_costs: Floats) -> Assignment:
    """Allocate one thread's arrays, with a copy of the choices' costs and prices of zero."""
    slot_count = len(arcs.first_inbound) - 1
    return Assignment(
        choice_cost=choice_costs.copy(),
        cost=np.zeros(len(arcs.slot)),
        choice=np.zeros(len(arcs.slot), np.int64),
        taken=np.zeros(len(arcs.first_arc) - 1, np.int64),
        load=np.zeros(slot_count, np.int64),
        price=np.zeros(slot_count),
        distance=np.full(slot_count, np.inf),
        move=np.zeros(slot_count, np.int64),
        queue=np.zeros(slot_count, np.int64),
    )


@kernel
def assign_each_scenario(
    arcs: Arcs, state: Assignment, capacities: Ints, halt: Ints, costs: Floats
) -> None:
    """Solve some scenarios in turn, each from the solution of the one before.

    Args:
        arcs: The graph.
        state: Gives the choices' costs, and is left with the last scenario's solution.
        capacities: The capacities, with a row for each scenario and a column for each period.
        halt: The deadline's flag. Once it is set, the remaining costs are left as they were.
        costs: Receives each scenario's least cost.
    """
    set_arc_costs(arcs, state, 1.0)
    take_cheapest_arcs(arcs, state)
    for scenario in range(len(capacities)):
        if not reoptimise(arcs, state, capacities[scenario], halt):
            return
        costs[scenario] = total_cost(state)


@subroutine
def set_arc_costs(arcs: Arcs, state: Assignment, scale: float) -> None:
    """Find each arc's cheapest option, with holding and diverting multiplied by `scale`."""
    for arc in range(len(arcs.slot)):
        least, best = np.inf, 0
        for option in range(arcs.first_option[arc], arcs.first_option[arc + 1]):
            choice = arcs.option_choice[option]
            cost = state.choice_cost[choice] + scale * arcs.option_cost[option]
            if cost < least:
                least, best = cost, choice
        state.cost[arc], state.choice[arc] = least, best


@subroutine
def take_cheapest_arcs(arcs: Arcs, state: Assignment) -> None:
    """Establish the invariant at the present prices, whatever the capacities are."""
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
def reoptimise(arcs: Arcs, state: Assignment, capacity: Ints, halt: Ints) -> bool:
    """Make the assignment optimal for these capacities, and return False if halted."""
    for slot in range(len(capacity)):
        while state.load[slot] > capacity[slot] and not halt[0]:
            _push_out(arcs, state, capacity, slot)
    for slot in range(len(capacity)):
        while state.load[slot] < capacity[slot] and state.price[slot] > 0 and not halt[0]:
            _pull_in(arcs, state, slot)
    return not halt[0]


@subroutine
def total_cost(state: Assignment) -> float:
    """Return the cost of the arcs that the flights take, without the prices."""
    total = 0.0
    for arc in state.taken:
        total += state.cost[arc]
    return total


@subroutine
def _push_out(arcs: Arcs, state: Assignment, capacity: Ints, start: int) -> None:
    """Move a flight out of an overfull slot, by the shortest path of moves to a slot with room."""
    shortest, end = np.inf, start
    settled, labelled = np.int64(0), _label(state, start, 0.0, np.int64(0))
    while _settle_nearest(state, settled, labelled, shortest):
        slot = state.queue[settled]
        settled += 1
        for i in range(arcs.first_inbound[slot], arcs.first_inbound[slot + 1]):
            old_arc = arcs.inbound[i]
            flight = arcs.flight[old_arc]
            if state.taken[flight] != old_arc:
                continue
            old_cost = state.cost[old_arc] + state.price[slot]
            for arc in range(arcs.first_arc[flight], arcs.first_arc[flight + 1]):
                target = arcs.slot[arc]
                extra = state.cost[arc] + state.price[target] - old_cost
                # Rounding must not make a move's length negative, or the path could loop.
                distance = state.distance[slot] + max(extra, 0.0)
                if distance < shortest and distance < state.distance[target]:
                    state.move[target] = arc
                    if target == len(capacity) or state.load[target] < capacity[target]:
                        shortest, end = distance, target
                    else:
                        labelled = _label(state, target, distance, labelled)
    _shift_prices(state, settled, labelled, shortest, 1.0)
    while end != start:
        end = _move_flight(arcs, state, state.move[end])


@subroutine
def _pull_in(arcs: Arcs, state: Assignment, start: int) -> None:
    """Lower the price of a slot with room, until it is zero or a path of moves adds a flight."""
    shortest, end = state.price[start], start
    settled, labelled = np.int64(0), _label(state, start, 0.0, np.int64(0))
    while _settle_nearest(state, settled, labelled, shortest):
        slot = state.queue[settled]
        settled += 1
        for i in range(arcs.first_inbound[slot], arcs.first_inbound[slot + 1]):
            arc = arcs.inbound[i]
            old_arc = state.taken[arcs.flight[arc]]
            source = arcs.slot[old_arc]
            extra = state.cost[arc] + state.price[slot] - state.cost[old_arc] - state.price[source]
            distance = state.distance[slot] + max(extra, 0.0)
            if distance < shortest and distance < state.distance[source]:
                state.move[source] = arc
                labelled = _label(state, source, distance, labelled)
                # The path may end at any slot, whose price must then fall to zero.
                if distance + state.price[source] < shortest:
                    shortest, end = distance + state.price[source], source
    _shift_prices(state, settled, labelled, shortest, -1.0)
    state.price[end] = 0.0
    while end != start:
        arc = state.move[end]
        _move_flight(arcs, state, arc)
        end = arcs.slot[arc]


@subroutine
def _label(state: Assignment, slot: int, distance: float, labelled: np.int64) -> np.int64:
    """Give a slot its distance, and return the new number of labelled slots."""
    if state.distance[slot] == np.inf:
        state.queue[labelled] = slot
        labelled += 1
    state.distance[slot] = distance
    return labelled


@subroutine
def _settle_nearest(state: Assignment, settled: np.int64, labelled: np.int64, limit: float) -> bool:
    """Put the nearest unsettled slot next in the queue, or return False if none is within limit."""
    nearest = -1
    for i in range(settled, labelled):
        if state.distance[state.queue[i]] < limit:
            nearest, limit = i, state.distance[state.queue[i]]
    if nearest >= 0:
        state.queue[settled], state.queue[nearest] = state.queue[nearest], state.queue[settled]
    return nearest >= 0


@subroutine
def _shift_prices(
    state: Assignment, settled: np.int64, labelled: np.int64, length: float, sign: float
) -> None:
    """Raise or lower prices so that every move of the path breaks even, and clear the labels."""
    for i in range(labelled):
        slot = state.queue[i]
        if i < settled:
            state.price[slot] = max(state.price[slot] + sign * (length - state.distance[slot]), 0.0)
        state.distance[slot] = np.inf


@subroutine
def _move_flight(arcs: Arcs, state: Assignment, arc: int) -> int:
    """Move a flight to this arc, and return the slot that it left."""
    flight = arcs.flight[arc]
    old_slot: int = arcs.slot[state.taken[flight]]
    state.load[old_slot] -= 1
    state.load[arcs.slot[arc]] += 1
    state.taken[flight] = arc
    return old_slot
