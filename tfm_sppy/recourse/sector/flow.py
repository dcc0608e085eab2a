"""One scenario's recourse in a sector: a minimum-cost flow, solved one period at a time.

An arc a leads from a group of flights to a slot, which here is one period of the sector, or to
diversion. With n_g flights in group g and a capacity K_t in slot t, the problem is

    minimise    sum_a cost_a y_a
    subject to  the arcs out of each group g carry n_g in all,
                the arcs into each slot t carry at most K_t in all, and y >= 0.

The capacities are imposed in order of time, by the method of successive shortest paths. After each
one, the flow is optimal for the capacities so far, with all later slots unlimited. The slots'
prices prove that by complementary slackness: each group uses only arcs of least cost plus price,
and only full slots have a price.

Every change goes into an undo log, so that a depth-first enumeration of scenarios can backtrack.
A routine that changes the flow takes the log's length and returns its new length, or `LOG_FULL`.
"""

from typing import NamedTuple, cast

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.sector.groups import FlowGraph
from tfm_sppy.runtime.compiled import kernel, subroutine

NEGLIGIBLE_FLOW = 1e-10
"""A flow of fewer flights than this is a rounding error, and counts as none."""
LOG_FULL = -1
"""A routine returns this when the undo log has no room for its changes."""
LOG_EMPTY = cast(int, np.int64(0))
"""The length of an empty log. For a literal 0, numba would compile each subroutine twice."""


class Flow(NamedTuple):
    """The state of the flow, its undo log, and scratch space for shortest paths.

    Attributes:
        state: `amount`, `price` and `slack` are views of this array, so one log covers all three.
        amount: The flights on each arc.
        price: The dual price of each slot's capacity.
        slack: Each slot's capacity less its load.
        first_inbound: The arcs into slot t are `inbound[first_inbound[t] : first_inbound[t + 1]]`.
        inbound: The arcs into each slot, without those of groups that have no flights.
        log_index: The position in `state` of each logged change.
        log_value: The value that each logged change overwrote.
        distance: Each slot's label in Dijkstra's algorithm. It is infinite between searches.
        settled: Whether each slot's label is final.
        arc_left: The shortest path reaches each slot by moving flights off this arc.
        arc_taken: It moves them onto this arc, which belongs to the same group.
    """

    state: Floats
    amount: Floats
    price: Floats
    slack: Floats
    first_inbound: Ints
    inbound: Ints
    log_index: Ints
    log_value: Floats
    distance: Floats
    settled: Ints
    arc_left: Ints
    arc_taken: Ints


def empty_flow(graph: FlowGraph, log_size: int) -> Flow:
    """Return a flow with no flights, whose undo log has room for `log_size` changes."""
    arcs = len(graph.slot)
    slots = len(graph.first_group)  # Diversion counts as one more slot.
    state = np.zeros(arcs + 2 * slots)
    return Flow(
        state,
        amount=state[:arcs],
        price=state[arcs : arcs + slots],
        slack=state[arcs + slots :],
        first_inbound=np.zeros(slots, np.int64),
        inbound=np.zeros(arcs, np.int64),
        log_index=np.empty(log_size, np.int64),
        log_value=np.empty(log_size),
        distance=np.full(slots, np.inf),
        settled=np.zeros(slots, np.int64),
        arc_left=np.zeros(slots, np.int64),
        arc_taken=np.zeros(slots, np.int64),
    )


@kernel
def cost_each_scenario(
    graph: FlowGraph, flow: Flow, counts: Floats, capacities: Ints, costs: Floats
) -> int:
    """Fill `costs` with the cost of each row of capacities, and return 0 or else `LOG_FULL`."""
    list_inbound_arcs(graph, flow, counts)
    for scenario in range(len(capacities)):
        flow.state[:] = 0.0
        for slot in range(capacities.shape[1]):
            # Nothing is undone here, so each period may overwrite the log.
            logged = add_arrivals(graph, flow, counts, slot, LOG_EMPTY)
            if logged != LOG_FULL:
                capacity = float(capacities[scenario, slot])
                logged = change_capacity(graph, flow, slot, capacity, logged)
            if logged == LOG_FULL:
                return LOG_FULL
        costs[scenario] = 0.0
        for arc in range(len(flow.amount)):
            costs[scenario] += flow.amount[arc] * graph.cost[arc]
    flow.state[:] = 0.0
    return 0


@subroutine
def list_inbound_arcs(graph: FlowGraph, flow: Flow, counts: Floats) -> None:
    """List the arcs into each slot from the groups that have flights.

    When every flight has its own costs, most groups are empty and need not be searched.
    """
    listed = 0
    for slot in range(len(flow.first_inbound) - 1):
        for i in range(graph.first_inbound[slot], graph.first_inbound[slot + 1]):
            if counts[graph.group[graph.inbound[i]]] > NEGLIGIBLE_FLOW:
                flow.inbound[listed] = graph.inbound[i]
                listed += 1
        flow.first_inbound[slot + 1] = listed


@subroutine
def add_arrivals(graph: FlowGraph, flow: Flow, counts: Floats, slot: int, logged: int) -> int:
    """Put the flights that arrive at a slot into it, and set its slack as for a capacity of 0."""
    first, stop = graph.first_group[slot], graph.first_group[slot + 1]
    if logged + stop - first + 2 > len(flow.log_index):
        return LOG_FULL
    for group in range(first, stop):
        if counts[group] > NEGLIGIBLE_FLOW:
            logged = _add(flow, graph.first_arc[group], counts[group], logged)
    load = 0.0
    for i in range(flow.first_inbound[slot], flow.first_inbound[slot + 1]):
        load += flow.amount[flow.inbound[i]]
    return _add(flow, _slack_index(flow, slot), -load, logged)


@subroutine
def change_capacity(graph: FlowGraph, flow: Flow, slot: int, change: float, logged: int) -> int:
    """Add to the latest slot's capacity, which starts at 0, and move out what does not fit."""
    if logged >= len(flow.log_index):
        return LOG_FULL
    logged = _add(flow, _slack_index(flow, slot), change, logged)
    while flow.slack[slot] < -NEGLIGIBLE_FLOW:
        length, sink, earliest = _shortest_path(graph, flow, slot)
        # Each labelled slot may change its price and two arcs.
        if logged + 3 * (slot - earliest + 2) > len(flow.log_index):
            return LOG_FULL
        # Raising the prices keeps every reduced cost nonnegative, and makes the path's zero.
        for other in range(earliest, slot + 1):
            if flow.distance[other] < length:
                rise = length - flow.distance[other]
                logged = _add(flow, _price_index(flow, other), rise, logged)
            flow.distance[other] = np.inf
            flow.settled[other] = 0
        logged = _augment(graph, flow, slot, sink, logged)
    return logged


@subroutine
def undo(flow: Flow, logged: int, mark: int) -> int:
    """Restore the state in which the log had `mark` entries, and return that length."""
    for entry in range(logged - 1, mark - 1, -1):
        flow.state[flow.log_index[entry]] = flow.log_value[entry]
    return mark


@subroutine
def _shortest_path(graph: FlowGraph, flow: Flow, slot: int) -> tuple[float, int, int]:
    """Run Dijkstra's algorithm on reduced costs, from the overfull slot to the nearest sink.

    A sink is an earlier slot with slack, any later slot, or diversion.

    Returns:
        The path's length, its sink, and the earliest slot that was labelled.
    """
    length = np.inf
    sink = earliest = current = slot
    flow.distance[slot] = 0.0
    while current >= 0:
        flow.settled[current] = 1
        for i in range(flow.first_inbound[current], flow.first_inbound[current + 1]):
            left = flow.inbound[i]
            if flow.amount[left] <= NEGLIGIBLE_FLOW:
                continue
            group = graph.group[left]
            to_group = flow.distance[current] - graph.cost[left] - flow.price[current]
            for taken in range(graph.first_arc[group], graph.first_arc[group + 1]):
                head = graph.slot[taken]
                distance = to_group + graph.cost[taken] + flow.price[head]
                if distance >= length or distance >= flow.distance[head] or flow.settled[head]:
                    continue
                flow.arc_left[head], flow.arc_taken[head] = left, taken
                if head > slot or flow.slack[head] > NEGLIGIBLE_FLOW:
                    length, sink = distance, head
                else:
                    flow.distance[head] = distance
                    earliest = min(earliest, head)
        current, nearest = -1, length
        for other in range(earliest, slot):
            if flow.distance[other] < nearest and not flow.settled[other]:
                current, nearest = other, flow.distance[other]
    return length, sink, earliest


@subroutine
def _augment(graph: FlowGraph, flow: Flow, slot: int, sink: int, logged: int) -> int:
    """Move as much of a slot's excess as the shortest path can carry to its sink."""
    moved = -flow.slack[slot]
    if sink < slot:
        moved = min(moved, flow.slack[sink])
    current = sink
    while current != slot:
        moved = min(moved, flow.amount[flow.arc_left[current]])
        current = graph.slot[flow.arc_left[current]]
    current = sink
    while current != slot:
        logged = _add(flow, flow.arc_taken[current], moved, logged)
        logged = _add(flow, flow.arc_left[current], -moved, logged)
        current = graph.slot[flow.arc_left[current]]
    logged = _add(flow, _slack_index(flow, slot), moved, logged)
    if sink < slot:
        logged = _add(flow, _slack_index(flow, sink), -moved, logged)
    return logged


@subroutine
def _add(flow: Flow, index: int, change: float, logged: int) -> int:
    """Add to one entry of `flow.state`, and log its old value. An arc's index is its number."""
    flow.log_index[logged] = index
    flow.log_value[logged] = flow.state[index]
    flow.state[index] += change
    return logged + 1


@subroutine
def _price_index(flow: Flow, slot: int) -> int:
    return len(flow.amount) + slot


@subroutine
def _slack_index(flow: Flow, slot: int) -> int:
    return len(flow.amount) + len(flow.price) + slot
