"""The arrays on which a scenario is solved as an assignment of flights to slots."""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.sector.groups import FlowGraph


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
