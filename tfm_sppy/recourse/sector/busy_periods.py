"""The expected cost and prices of a sector's flow, by depth-first enumeration of busy periods.

A *busy period*, as in a queue, is a run of slots that ends at the first slot past which no flight
holds. Nothing later can change the flow or the prices up to that slot. So a scenario's cost is a
sum over its busy periods, and

    E[cost] = sum over slots t, and over the busy periods B that start at t, of P(B) cost(B).

The weather is a Markov chain, so P(B) depends on the past only through the probability that a busy
period starts at t in each state of the chain. For each t in turn, the kernel enumerates the tree of
capacities from t on. Where a busy period ends, the kernel adds its prices to the totals, and its
probability to that of starting in the next slot. The work therefore grows exponentially with the
length of the busy periods, but only linearly with the horizon.

A busy period may also be *truncated*, that is, ended while flights still hold. Its prices are still
feasible in the dual, so they give a valid cut and a lower bound. Diverting the flights that were
holding gives a feasible flow, and so an upper bound.
"""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.sector.flow import (
    LOG_EMPTY,
    LOG_FULL,
    NEGLIGIBLE_FLOW,
    Flow,
    add_arrivals,
    change_capacity,
    list_inbound_arcs,
    undo,
)
from tfm_sppy.recourse.sector.groups import FlowGraph
from tfm_sppy.runtime.compiled import kernel, subroutine
from tfm_sppy.weather.chain import Chain


class FlatChain(NamedTuple):
    """A weather's chain in flat arrays, with its states numbered through all the layers.

    Attributes:
        first_state: The states before slot t run from `first_state[t]` to `first_state[t + 1]`.
        first_edge: The edges out of state s run from `first_edge[s]` to `first_edge[s + 1]`.
        target: The state to which each edge leads.
        capacity: The capacity on each edge.
        probability: Each edge's probability, given the state that it leaves.
    """

    first_state: Ints
    first_edge: Ints
    target: Ints
    capacity: Ints
    probability: Floats


class Path(NamedTuple):
    """The current path in the tree of capacities, and the chain's states that agree with it.

    Attributes:
        capacity: The capacity of each slot on the path.
        log_mark: The length of the flow's undo log before each slot's flights arrived.
        support_size: For each layer, the number of states with a positive `probability`.
        support: Those states. Each layer's are listed from its `first_state` on.
        probability: The joint probability of each state and of the path that leads to its layer.
    """

    capacity: Ints
    log_mark: Ints
    support_size: Ints
    support: Ints
    probability: Floats


class Totals(NamedTuple):
    """Expectations, summed over the busy periods that have ended.

    Attributes:
        group_price: For each group, the least cost plus price of its arcs.
        intercept: For each slot, minus its price times its capacity.
        amount: The flights on each arc. If this array is empty, they are not worked out.
        truncation_cost: For each slot, the extra cost of diverting the flights that held past it,
            in the busy periods that were truncated there.
        linked: Whether any busy period ran on past each slot.
    """

    group_price: Floats
    intercept: Floats
    amount: Floats
    truncation_cost: Floats
    linked: Ints


class Task(NamedTuple):
    """Which busy periods one thread enumerates, and how far.

    Attributes:
        first_start: The first slot in which the busy periods may start.
        stop_start: One past the last such slot.
        tolerance: A busy period is truncated if that moves the bounds no further apart than this.
        halt: When another thread sets its one entry, busy periods are truncated at once.
        shared_depth: Every thread visits the nodes above this depth. The subtrees at this depth go
            to the threads in turn.
        thread: This thread's number.
    """

    first_start: int
    stop_start: int
    tolerance: float
    halt: Ints
    shared_depth: int
    thread: int


def flatten(chain: Chain) -> FlatChain:
    """Return the chain in the form that the kernel reads."""
    first_state = np.cumsum([0, *map(len, chain.marginals)])
    layers = list(enumerate(chain.layers))
    empty = np.zeros(0, np.int64)  # A chain may have no layers, and `concatenate` needs an array.
    source = np.concatenate([empty, *(layer.source + first_state[t] for t, layer in layers)])
    target = np.concatenate([empty, *(layer.target + first_state[t + 1] for t, layer in layers)])
    return FlatChain(
        first_state,
        first_edge=np.searchsorted(source, np.arange(first_state[-1] + 1)),
        target=target,
        capacity=np.concatenate([empty, *(layer.capacity for layer in chain.layers)]),
        probability=np.concatenate([np.zeros(0), *(layer.probability for layer in chain.layers)]),
    )


def empty_path(chain: FlatChain) -> Path:
    """Allocate a path through this chain."""
    layers, states = len(chain.first_state), int(chain.first_state[-1])
    capacity, log_mark, support_size = np.zeros((3, layers), np.int64)
    return Path(capacity, log_mark, support_size, np.zeros(states, np.int64), np.zeros(states))


@kernel
def enumerate_busy_periods(
    graph: FlowGraph,
    chain: FlatChain,
    counts: Floats,
    start_probability: Floats,
    task: Task,
    flow: Flow,
    path: Path,
    totals: Totals,
) -> int:
    """Enumerate the task's busy periods, and add their expectations to the totals.

    Args:
        graph: The arcs from groups to slots.
        chain: The weather.
        counts: The number of flights in each group.
        start_probability: A row for each thread and a column for each state. A column's sum is the
            probability that a busy period starts in that state. The kernel adds to its own row.
        task: Which busy periods to enumerate.
        flow: An empty flow, which is empty again afterwards unless its log fills.
        path: Scratch space.
        totals: The totals to add to.

    Returns:
        The number of nodes visited, or `LOG_FULL`.
    """
    list_inbound_arcs(graph, flow, counts)
    threads = len(start_probability)
    nodes = 0
    for start in range(task.first_start, task.stop_start):
        _clear_layer(chain, path, start)
        for state in range(chain.first_state[start], chain.first_state[start + 1]):
            for thread in range(threads):
                _add_probability(chain, path, start, state, start_probability[thread, state])
        slot = start
        logged = LOG_EMPTY
        subtrees = 0
        descending = True
        while slot >= start:
            if descending:
                path.log_mark[slot] = logged
                logged = add_arrivals(graph, flow, counts, slot, logged)
                if logged == LOG_FULL:
                    return LOG_FULL
            # Capacities are tried from high to low, so each flow is a repair of the one before.
            previous = 0 if descending else path.capacity[slot]
            probability = _next_capacity(chain, path, slot, descending)
            descending = False
            if probability < 0:
                logged = undo(flow, logged, path.log_mark[slot])
                slot -= 1
                continue
            change = float(path.capacity[slot] - previous)
            logged = change_capacity(graph, flow, slot, change, logged)
            if logged == LOG_FULL:
                return LOG_FULL
            if slot - start == task.shared_depth:
                subtrees += 1
                if subtrees % threads != task.thread:
                    continue
            nodes += 1
            truncation_cost = probability * _cost_of_truncating(graph, flow, start, slot)
            shared = slot - start < task.shared_depth
            # Threads see the halt at different times, but must agree on the shared nodes.
            if truncation_cost > task.tolerance and (shared or not task.halt[0]):
                totals.linked[slot] = 1
                slot += 1
                descending = True
            elif task.thread == 0 or not shared:
                totals.truncation_cost[slot] += truncation_cost
                _add_to_totals(graph, flow, path, start, slot, probability, totals)
                first = chain.first_state[slot + 1]
                for i in range(first, first + path.support_size[slot + 1]):
                    state = path.support[i]
                    start_probability[task.thread, state] += path.probability[state]
    return nodes


@subroutine
def _next_capacity(chain: FlatChain, path: Path, slot: int, is_first: bool) -> float:
    """Move the path to the slot's highest capacity, or else to its next lower one.

    This also works out the probabilities of the next layer's states, as a forward filter does.

    Returns:
        The probability of the new path, or -1 if no capacity is left.
    """
    first = chain.first_state[slot]
    capacity = -1
    for i in range(first, first + path.support_size[slot]):
        state = path.support[i]
        for edge in range(chain.first_edge[state], chain.first_edge[state + 1]):
            if is_first or chain.capacity[edge] < path.capacity[slot]:
                capacity = max(capacity, chain.capacity[edge])
    if capacity < 0:
        return -1.0
    path.capacity[slot] = capacity
    _clear_layer(chain, path, slot + 1)
    total = 0.0
    for i in range(first, first + path.support_size[slot]):
        state = path.support[i]
        for edge in range(chain.first_edge[state], chain.first_edge[state + 1]):
            if chain.capacity[edge] == capacity:
                probability = path.probability[state] * chain.probability[edge]
                _add_probability(chain, path, slot + 1, chain.target[edge], probability)
                total += probability
    return total


@subroutine
def _clear_layer(chain: FlatChain, path: Path, layer: int) -> None:
    """Set the probability of each of a layer's states to zero."""
    first = chain.first_state[layer]
    for i in range(first, first + path.support_size[layer]):
        path.probability[path.support[i]] = 0.0
    path.support_size[layer] = 0


@subroutine
def _add_probability(
    chain: FlatChain, path: Path, layer: int, state: int, probability: float
) -> None:
    """Add to a state's probability, and list the state in its layer's support if it is new."""
    if probability > 0:
        if path.probability[state] == 0:
            path.support[chain.first_state[layer] + path.support_size[layer]] = state
            path.support_size[layer] += 1
        path.probability[state] += probability


@subroutine
def _cost_of_truncating(graph: FlowGraph, flow: Flow, start: int, slot: int) -> float:
    """Return the extra cost of diverting the flights that hold past this slot."""
    earliest = max(start, slot + 1 - graph.longest_hold)
    extra_cost = 0.0
    for group in range(graph.first_group[earliest], graph.first_group[slot + 1]):
        diversion = graph.first_arc[group + 1] - 1
        arc = diversion - 1
        while graph.slot[arc] > slot:
            if flow.amount[arc] > NEGLIGIBLE_FLOW:
                extra_cost += flow.amount[arc] * (graph.cost[diversion] - graph.cost[arc])
            arc -= 1
    return extra_cost


@subroutine
def _add_to_totals(
    graph: FlowGraph,
    flow: Flow,
    path: Path,
    start: int,
    last: int,
    probability: float,
    totals: Totals,
) -> None:
    """Add the prices and the flow of the busy period from slot `start` to slot `last`."""
    first, stop = graph.first_group[start], graph.first_group[last + 1]
    for slot in range(start, last + 1):
        totals.intercept[slot] -= probability * flow.price[slot] * path.capacity[slot]
    for group in range(first, stop):
        price = np.inf
        for arc in range(graph.first_arc[group], graph.first_arc[group + 1]):
            price = min(price, graph.cost[arc] + flow.price[graph.slot[arc]])
        totals.group_price[group] += probability * price
    if len(totals.amount):
        for arc in range(graph.first_arc[first], graph.first_arc[stop]):
            totals.amount[arc] += probability * flow.amount[arc]
