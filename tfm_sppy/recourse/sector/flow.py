"""One scenario's holding and diverting: a min-cost flow, built one period at a time.

Invariant: given the capacities imposed so far, with all later slots unlimited, the flow is optimal
and the slot prices prove it. Each group uses only arcs of least cost plus price, and only full
slots have a price. Every change is logged, so that a walk over scenarios can step back.
"""

from typing import NamedTuple, cast

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.sector.groups import FlowGraph
from tfm_sppy.runtime.compiled import kernel, subroutine

TINY = 1e-10
"""Fewer flights than this are none."""

LOG_FULL = -1
LOG_EMPTY = cast(int, np.int64(0))
"""For a literal 0, numba would compile each subroutine a second time."""


class Flow(NamedTuple):
    """The state of the flow, its undo log, and scratch space for shortest paths."""

    state: Floats
    """`amount`, `price` and `spare` are views of this, so that one log covers all three."""
    amount: Floats
    price: Floats
    spare: Floats
    first_used: Ints
    used: Ints
    """Like the network's `inbound`, but only the arcs of groups that have flights."""
    log_index: Ints
    log_value: Floats
    distance: Floats
    settled: Ints
    arc_left: Ints
    arc_taken: Ints


def empty_flow(graph: FlowGraph, log_size: int) -> Flow:
    arcs, slots = len(graph.slot), len(graph.first_group)
    state = np.zeros(arcs + 2 * slots)
    return Flow(
        state,
        amount=state[:arcs],
        price=state[arcs : arcs + slots],
        spare=state[arcs + slots :],
        first_used=np.zeros(slots, np.int64),
        used=np.zeros(arcs, np.int64),
        log_index=np.empty(log_size, np.int64),
        log_value=np.empty(log_size),
        distance=np.full(slots, np.inf),
        settled=np.zeros(slots, np.int64),
        arc_left=np.zeros(slots, np.int64),
        arc_taken=np.zeros(slots, np.int64),
    )


@subroutine
def list_used_arcs(graph: FlowGraph, flow: Flow, counts: Floats) -> None:
    """When every flight has its own costs, most groups are empty and need not be searched."""
    total = 0
    for slot in range(len(flow.first_used) - 1):
        for i in range(graph.first_inbound[slot], graph.first_inbound[slot + 1]):
            if counts[graph.group[graph.inbound[i]]] > TINY:
                flow.used[total] = graph.inbound[i]
                total += 1
        flow.first_used[slot + 1] = total


@subroutine
def _add(flow: Flow, index: int, change: float, top: int) -> int:
    flow.log_index[top] = index
    flow.log_value[top] = flow.state[index]
    flow.state[index] += change
    return top + 1


@subroutine
def undo(flow: Flow, top: int, mark: int) -> int:
    """Return to the state in which the log had `mark` entries."""
    for entry in range(top - 1, mark - 1, -1):
        flow.state[flow.log_index[entry]] = flow.log_value[entry]
    return mark


@subroutine
def arrive(graph: FlowGraph, flow: Flow, counts: Floats, slot: int, top: int) -> int:
    """Put the flights that arrive at `slot` into it, and note how full that makes it."""
    first, stop = graph.first_group[slot], graph.first_group[slot + 1]
    if top + stop - first + 2 > len(flow.log_index):
        return LOG_FULL
    for group in range(first, stop):
        if counts[group] > TINY:
            top = _add(flow, graph.first_arc[group], counts[group], top)
    load = 0.0
    for i in range(flow.first_used[slot], flow.first_used[slot + 1]):
        load += flow.amount[flow.used[i]]
    return _add(flow, len(flow.amount) + len(flow.price) + slot, -load, top)


@subroutine
def limit(graph: FlowGraph, flow: Flow, slot: int, change: float, top: int) -> int:
    """Change the latest slot's capacity, which starts at 0, and move out what no longer fits."""
    prices, spares = len(flow.amount), len(flow.amount) + len(flow.price)
    if top >= len(flow.log_index):
        return LOG_FULL
    top = _add(flow, spares + slot, change, top)
    while flow.spare[slot] < -TINY:
        length, way_out, earliest = _cheapest_way_out(graph, flow, slot)
        if top + 3 * (slot - earliest + 2) > len(flow.log_index):
            return LOG_FULL
        for other in range(earliest, slot + 1):
            if flow.distance[other] < length:
                top = _add(flow, prices + other, length - flow.distance[other], top)
            flow.distance[other] = np.inf
            flow.settled[other] = 0
        moved = -flow.spare[slot]
        if way_out < slot:
            moved = min(moved, flow.spare[way_out])
        at = way_out
        while at != slot:
            moved = min(moved, flow.amount[flow.arc_left[at]])
            at = graph.slot[flow.arc_left[at]]
        at = way_out
        while at != slot:
            top = _add(flow, flow.arc_taken[at], moved, top)
            top = _add(flow, flow.arc_left[at], -moved, top)
            at = graph.slot[flow.arc_left[at]]
        top = _add(flow, spares + slot, moved, top)
        if way_out < slot:
            top = _add(flow, spares + way_out, -moved, top)
    return top


@subroutine
def _cheapest_way_out(graph: FlowGraph, flow: Flow, slot: int) -> tuple[float, int, int]:
    """Dijkstra on reduced costs, from the overfull slot to any slot with room, or to diversion.

    Returns the path's length, its last slot, and the earliest slot that was labelled.
    """
    length, way_out, earliest = np.inf, slot, slot
    flow.distance[slot] = 0.0
    at = slot
    while at >= 0:
        flow.settled[at] = 1
        for i in range(flow.first_used[at], flow.first_used[at + 1]):
            left = flow.used[i]
            if flow.amount[left] <= TINY:
                continue
            group = graph.group[left]
            base = flow.distance[at] - graph.cost[left] - flow.price[at]
            for taken in range(graph.first_arc[group], graph.first_arc[group + 1]):
                to = graph.slot[taken]
                distance = base + graph.cost[taken] + flow.price[to]
                if distance >= length or distance >= flow.distance[to] or flow.settled[to]:
                    continue
                flow.arc_left[to], flow.arc_taken[to] = left, taken
                if to > slot or flow.spare[to] > TINY:
                    length, way_out = distance, to
                else:
                    flow.distance[to] = distance
                    earliest = min(earliest, to)
        at, nearest = -1, length
        for other in range(earliest, slot):
            if flow.distance[other] < nearest and not flow.settled[other]:
                at, nearest = other, flow.distance[other]
    return length, way_out, earliest


@kernel
def cost_each_scenario(
    graph: FlowGraph, flow: Flow, counts: Floats, capacities: Ints, costs: Floats
) -> int:
    """Fill `costs` with the cost of each row of capacities."""
    list_used_arcs(graph, flow, counts)
    for scenario in range(len(capacities)):
        flow.state[:] = 0.0
        for slot in range(capacities.shape[1]):
            # Nothing is undone here, so each period may overwrite the log.
            top = arrive(graph, flow, counts, slot, LOG_EMPTY)
            if top != LOG_FULL:
                top = limit(graph, flow, slot, float(capacities[scenario, slot]), top)
            if top == LOG_FULL:
                return LOG_FULL
        costs[scenario] = 0.0
        for arc in range(len(flow.amount)):
            costs[scenario] += flow.amount[arc] * graph.cost[arc]
    flow.state[:] = 0.0
    return 0
