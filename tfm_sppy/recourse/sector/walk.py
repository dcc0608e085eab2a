"""The expectation of the flow's cost and prices, by a depth-first walk over busy spells.

When no flight holds past a period, nothing later can change what happened up to it. The spell is
closed: its prices go into the totals, and its probability joins all others that start afresh in
the next period. So the work grows with the length of the spells, not of the horizon.

A spell may also be closed early. Its prices still satisfy the dual, so they give a valid cut and
a lower estimate. Diverting the flights that were holding gives an upper one.
"""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.sector.flow import (
    LOG_EMPTY,
    LOG_FULL,
    TINY,
    Flow,
    arrive,
    limit,
    list_used_arcs,
    undo,
)
from tfm_sppy.recourse.sector.groups import FlowGraph
from tfm_sppy.runtime.compiled import kernel, subroutine
from tfm_sppy.weather.chain import Chain

SHARING_DEPTH = 7
"""Threads all walk a spell this deep, and deal out the subtrees below."""


class Edges(NamedTuple):
    """A chain in flat arrays, with states numbered through all layers."""

    first_state: Ints
    first_edge: Ints
    target: Ints
    capacity: Ints
    probability: Floats


class Path(NamedTuple):
    """The capacities on the path being walked, and the chain's states that agree with them."""

    capacity: Ints
    log_mark: Ints
    live_count: Ints
    live_states: Ints
    """Each layer's are listed from its `first_state` on."""
    chance: Floats


class Totals(NamedTuple):
    """Expectations, summed over closed spells."""

    group_price: Floats
    intercept: Floats
    """Minus each slot's price times its capacity."""
    amount: Floats
    """Flights on each arc. Left alone when it is empty."""
    spill: Floats
    """What diverting the flights that held past each slot would add, in spells closed early."""
    linked: Ints
    """Whether any spell ran on past each slot."""


class Task(NamedTuple):
    """Which spells to walk, and how far."""

    first_start: int
    stop_start: int
    tolerance: float
    """A spell closes early when that moves the two estimates no further apart than this."""
    halt: Ints
    """When another thread sets its one entry, every spell closes at once."""
    thread: int


def flatten(chain: Chain) -> Edges:
    first_state = np.cumsum([0, *map(len, chain.marginals)])
    layers = list(enumerate(chain.layers))
    none = np.zeros(0, np.int64)
    source = np.concatenate([none, *(layer.source + first_state[t] for t, layer in layers)])
    return Edges(
        first_state,
        np.searchsorted(source, np.arange(first_state[-1] + 1)),
        np.concatenate([none, *(layer.target + first_state[t + 1] for t, layer in layers)]),
        np.concatenate([none, *(layer.capacity for layer in chain.layers)]),
        np.concatenate([np.zeros(0), *(layer.probability for layer in chain.layers)]),
    )


def empty_path(edges: Edges) -> Path:
    layers, states = len(edges.first_state), int(edges.first_state[-1])
    capacity, log_mark, live_count = np.zeros((3, layers), np.int64)
    return Path(capacity, log_mark, live_count, np.zeros(states, np.int64), np.zeros(states))


@kernel
def walk(
    graph: FlowGraph,
    edges: Edges,
    counts: Floats,
    fresh: Floats,
    task: Task,
    flow: Flow,
    path: Path,
    totals: Totals,
) -> int:
    """Walk the task's spells and return the number of nodes visited.

    Summed over threads, `fresh[thread, state]` is the chance that a spell starts in that state.
    """
    list_used_arcs(graph, flow, counts)
    nodes = 0
    for start in range(task.first_start, task.stop_start):
        _forget(edges, path, start)
        for state in range(edges.first_state[start], edges.first_state[start + 1]):
            for thread in range(len(fresh)):
                _believe(edges, path, start, state, fresh[thread, state])
        slot, top, subtrees, entering = start, LOG_EMPTY, 0, True
        while slot >= start:
            if entering:
                path.log_mark[slot] = top
                top = arrive(graph, flow, counts, slot, top)
                if top == LOG_FULL:
                    return LOG_FULL
            # Capacities are tried from high to low, so each flow repairs the one before.
            previous = 0 if entering else path.capacity[slot]
            chance = _next_capacity(edges, path, slot, entering)
            entering = False
            if chance < 0:
                top = undo(flow, top, path.log_mark[slot])
                slot -= 1
                continue
            top = limit(graph, flow, slot, float(path.capacity[slot] - previous), top)
            if top == LOG_FULL:
                return LOG_FULL
            if slot - start == SHARING_DEPTH:
                subtrees += 1
                if subtrees % len(fresh) != task.thread:
                    continue
            nodes += 1
            spill = chance * _cost_of_diverting_spill(graph, flow, start, slot)
            shared = slot - start < SHARING_DEPTH
            # Threads see the halt at different times, but must agree on shared nodes.
            if spill > task.tolerance and (shared or not task.halt[0]):
                totals.linked[slot] = 1
                slot += 1
                entering = True
            elif task.thread == 0 or not shared:
                totals.spill[slot] += spill
                _close(graph, flow, path, start, slot, chance, totals)
                first = edges.first_state[slot + 1]
                for i in range(first, first + path.live_count[slot + 1]):
                    fresh[task.thread, path.live_states[i]] += path.chance[path.live_states[i]]
    return nodes


@subroutine
def _forget(edges: Edges, path: Path, layer: int) -> None:
    first = edges.first_state[layer]
    for i in range(first, first + path.live_count[layer]):
        path.chance[path.live_states[i]] = 0.0
    path.live_count[layer] = 0


@subroutine
def _believe(edges: Edges, path: Path, layer: int, state: int, chance: float) -> None:
    if chance > 0:
        if path.chance[state] == 0:
            path.live_states[edges.first_state[layer] + path.live_count[layer]] = state
            path.live_count[layer] += 1
        path.chance[state] += chance


@subroutine
def _next_capacity(edges: Edges, path: Path, slot: int, first_try: bool) -> float:
    """Move the path to the slot's next lower capacity, and return its chance; -1 if none."""
    first = edges.first_state[slot]
    capacity = -1
    for i in range(first, first + path.live_count[slot]):
        state = path.live_states[i]
        for edge in range(edges.first_edge[state], edges.first_edge[state + 1]):
            if first_try or edges.capacity[edge] < path.capacity[slot]:
                capacity = max(capacity, edges.capacity[edge])
    if capacity < 0:
        return -1.0
    path.capacity[slot] = capacity
    _forget(edges, path, slot + 1)
    total = 0.0
    for i in range(first, first + path.live_count[slot]):
        state = path.live_states[i]
        for edge in range(edges.first_edge[state], edges.first_edge[state + 1]):
            if edges.capacity[edge] == capacity:
                chance = path.chance[state] * edges.probability[edge]
                _believe(edges, path, slot + 1, edges.target[edge], chance)
                total += chance
    return total


@subroutine
def _cost_of_diverting_spill(graph: FlowGraph, flow: Flow, start: int, slot: int) -> float:
    earliest = max(start, slot + 1 - graph.longest_hold)
    extra = 0.0
    for group in range(graph.first_group[earliest], graph.first_group[slot + 1]):
        diversion = graph.first_arc[group + 1] - 1
        arc = diversion - 1
        while graph.slot[arc] > slot:
            if flow.amount[arc] > TINY:
                extra += flow.amount[arc] * (graph.cost[diversion] - graph.cost[arc])
            arc -= 1
    return extra


@subroutine
def _close(
    graph: FlowGraph, flow: Flow, path: Path, start: int, last: int, chance: float, totals: Totals
) -> None:
    first, stop = graph.first_group[start], graph.first_group[last + 1]
    for slot in range(start, last + 1):
        totals.intercept[slot] -= chance * flow.price[slot] * path.capacity[slot]
    for group in range(first, stop):
        price = np.inf
        for arc in range(graph.first_arc[group], graph.first_arc[group + 1]):
            price = min(price, graph.cost[arc] + flow.price[graph.slot[arc]])
        totals.group_price[group] += chance * price
    if len(totals.amount):
        for arc in range(graph.first_arc[first], graph.first_arc[stop]):
            totals.amount[arc] += chance * flow.amount[arc]
