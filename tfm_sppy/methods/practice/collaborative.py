"""Ration-by-Schedule as it is really run, with the carriers' swaps and cancellations.

In a ground delay programme a slot belongs to the carrier, not to the flight. Each carrier puts its
flights into its slots as suits it, and the slots that its cancellations leave empty go to later
flights, which is called compression.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tfm_sppy.arrays import Ints, first_equal
from tfm_sppy.methods.practice.fleet import Fleet
from tfm_sppy.methods.practice.rationing import SECTOR, FreeSlots, airborne_first, schedule_order
from tfm_sppy.methods.subgradient.assignment import arcs_of, assign_each_scenario, empty_assignment
from tfm_sppy.problem.choices import CANCELLED, FlightTable
from tfm_sppy.problem.flight import AnyTrip, Decision, Flight, ReroutedTrip
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.revision import original_flights
from tfm_sppy.recourse.sector.groups import Group, Groups


@dataclass(frozen=True)
class CollaborativeParams:
    """Settings of the simulated programme.

    Attributes:
        cancel_fraction: The share of the wanted cancellations that takes effect in each round. A
            larger share needs fewer rounds, but carriers then cancel against a queue that is about
            to shorten.
        tie_break: The most that is added to a choice's cost, as a share of the least positive cost,
            so that flights that are alike keep their order. A much larger value could outweigh
            real differences in cost.
    """

    cancel_fraction: float = 0.1
    tie_break: float = 1e-6


def collaborative(
    instance: Instance, params: CollaborativeParams = CollaborativeParams()
) -> list[Decision]:
    """Ration the expected slots by the original schedule, and let the carriers respond.

    Args:
        instance: A sector or a network. In a network there are no swaps.
        params: The settings.

    Returns:
        Each flight's decision. One that may not be cancelled and has no slot flies as scheduled.
    """
    free = FreeSlots(instance)
    for flight in airborne_first(filter(_is_exempt, instance.flights)):
        free.take_by_holding(flight, flight.scheduled)
    originals = original_flights(instance)

    def original_order(flight: Flight) -> tuple[int, int, int]:
        waited = flight.arrival - originals.get(flight.id, flight).arrival
        return schedule_order(flight, waited)

    queue = sorted(instance.flights, key=original_order)
    if instance.is_network:
        fleet = Fleet(instance, _keeps_speed)
        decided = {
            flight.id: fleet.decide(flight, _take_cheapest(flight, free, fleet))
            for flight in fleet.in_order(queue)
        }
    else:
        queue = [flight for flight in queue if not _is_exempt(flight)]
        decisions = _swap_and_compress(queue, free.remaining[SECTOR], params)
        decided = {flight.id: decision for flight, decision in zip(queue, decisions, strict=True)}
    return [decided.get(flight.id, flight.scheduled) for flight in instance.flights]


def load_kernel() -> None:
    """Compile the swaps' kernel or read it from the cache, so that no time limit pays for that."""
    flight = Flight(id="any", departure=1, enroute=0, divert_cost=1.0)
    _swap_and_compress([flight], {1: 1}, CollaborativeParams())


def _is_exempt(flight: Flight) -> bool:
    """Say whether a programme can ask nothing of the flight, as when it is in the air."""
    return not (flight.ground_costs or flight.reroutes or flight.allows(None))


def _keeps_speed(flight: Flight, decision: Decision) -> bool:
    return not (decision and flight.speed_change(decision))


def _take_cheapest(flight: Flight, free: FreeSlots, fleet: Fleet) -> Decision:
    """Choose among a network flight's routes, each at its first free slots, and cancelling it."""
    if _is_exempt(flight):
        return fleet.without_slot(flight)
    routes: list[AnyTrip] = [flight.scheduled]
    routes += [
        ReroutedTrip(flight.departure, flight.departure + reroute.enroute, reroute.name)
        for reroute in flight.reroutes
    ]
    trips = (free.first_trip(flight, trip, fleet) for trip in routes)
    options: list[Decision] = [*filter(None, trips)]
    if flight.allows(None) and fleet.is_open(flight, None):
        options.append(None)
    if not options:
        return fleet.without_slot(flight)
    if cheapest := min(options, key=lambda option: fleet.cost(flight, option)):
        free.take(flight, cheapest)
    return cheapest


def _swap_and_compress(
    flights: Sequence[Flight], capacity: Mapping[int, int], params: CollaborativeParams
) -> list[Decision]:
    """Run a sector's programme for flights that are in order of their original schedule."""
    # Here and below, a flight is known by its place in that order, and a slot by its period.
    if not flights:
        return []
    carriers = _Carriers(flights, params.tie_break)
    slots = _first_free_slots({i: flight.arrival for i, flight in enumerate(flights)}, capacity)
    while True:
        slots, to_cancel = carriers.swap(slots)
        for i in to_cancel[: math.ceil(params.cancel_fraction * len(to_cancel))]:
            carriers.cancel(i)
            del slots[i]
        # Compression goes in order of the slots, so that no flight gets a later one than it had.
        in_order = sorted(slots, key=lambda i: (slots[i], i))
        earliest = {i: min(flights[i].arrival, slots[i]) for i in in_order}
        compressed = _first_free_slots(earliest, capacity)
        if not to_cancel and compressed == slots:
            return carriers.decisions()
        slots = compressed


def _first_free_slots(earliest: Mapping[int, int], capacity: Mapping[int, int]) -> dict[int, int]:
    """Give each flight in turn the first free slot from its earliest period on, however late."""
    # The period after the last is in no flight's reach, and stands for all the later ones.
    free = dict(capacity)
    slots = {}
    # A search from some period resumes where the last one from that period ended.
    resume_at: dict[int, int] = {}
    for flight, start in earliest.items():
        period = resume_at.get(start, start)
        while free.get(period) == 0:
            period += 1
        slots[flight] = resume_at[start] = period
        if period in free:
            free[period] -= 1
    return slots


class _Carriers:
    """Every carrier's cheapest use of its own slots, as one assignment problem.

    A cell of that problem is a carrier in a period, and its capacity is the slots that the carrier
    holds then. A flight with no carrier counts as a carrier of its own.
    """

    def __init__(self, flights: Sequence[Flight], tie_break: float) -> None:
        self._table = table = FlightTable(flights)
        self._choices = choices = table.every_choice()
        self._first_choice = np.searchsorted(choices.flight, np.arange(len(flights) + 1))
        carriers = (flight.carrier or i for i, flight in enumerate(flights))
        self._carrier_of = first_equal(carriers).tolist()
        self._arrivals = table.arrivals(choices)
        self._cells: dict[tuple[int, int], int] = {}
        cell_of = []
        for i, arrival, flown in zip(
            choices.flight.tolist(), self._arrivals.tolist(), choices.flown, strict=True
        ):
            cell = self._carrier_of[i], arrival
            cell_of.append(self._cells.setdefault(cell, len(self._cells)) if flown else CANCELLED)

        # A tiny cost of lateness, which is larger for earlier flights, breaks ties in their favour.
        costs = table.costs(choices)
        lateness = choices.delay + choices.speed_change
        lateness = np.where(choices.flown, lateness, lateness.max() + 1) - lateness.min()
        seniority = 1 - choices.flight / len(flights)
        tie_cost = tie_break * costs.min(where=costs > 0, initial=costs.max() or 1)
        costs = costs + tie_cost * seniority * lateness / max(lateness.max(), 1)

        # The solver sees each cell as a period in which flights cannot hold, and flying with no
        # slot as diverting. That costs more than any plan, so it is only ever a last resort.
        worst_plan_cost = float(np.maximum.reduceat(costs, self._first_choice[:-1]).sum())
        no_slot_cost = 2 * worst_plan_cost + tie_cost
        cells = range(len(self._cells))
        graph = Groups((Group(cell, (), no_slot_cost) for cell in cells), cells).graph
        self._arcs = arcs_of(graph, choices.flight, np.array(cell_of))
        self._state = empty_assignment(self._arcs, costs)

    def swap(self, slots: Mapping[int, int]) -> tuple[dict[int, int], list[int]]:
        """Let each carrier rearrange its flights among the slots that they hold.

        Args:
            slots: The slot of each flight that is not yet cancelled.

        Returns:
            Each of those flights' slot after the swaps, and the flights that their carriers want
            to cancel. A flight that uses no slot keeps one that its carrier has to spare, and the
            earliest flights keep the earliest.
        """
        spare = Counter((self._carrier_of[i], period) for i, period in slots.items())
        capacity = np.array([[spare[cell] for cell in self._cells]], np.int64)
        never_halt = np.zeros(1, np.int64)
        assign_each_scenario(self._arcs, self._state, capacity, never_halt, np.empty(1))
        chosen, has_slot = self._solution()
        arrivals = self._arrivals[chosen].tolist()
        swapped = {i: arrivals[i] for i in slots if has_slot[i]}

        spare.subtract((self._carrier_of[i], period) for i, period in swapped.items())
        latest_first = defaultdict(list)
        for carrier, period in sorted(spare.elements(), reverse=True):
            latest_first[carrier].append(period)
        unplaced = sorted(slots.keys() - swapped.keys())
        swapped |= {i: latest_first[self._carrier_of[i]].pop() for i in unplaced}
        flown = self._choices.flown[chosen]
        return swapped, [i for i in unplaced if not flown[i]]

    def cancel(self, flight: int) -> None:
        """Forbid all of a flight's choices but the last, which is its cancellation."""
        trips = slice(self._first_choice[flight], self._first_choice[flight + 1] - 1)
        self._state.choice_cost[trips] = np.inf

    def decisions(self) -> list[Decision]:
        """Return what the flights do after the latest swaps."""
        chosen, has_slot = self._solution()
        decisions = self._table.decisions(self._choices.at(chosen))
        return [
            decision if placed or decision is None else flight.scheduled
            for flight, decision, placed in zip(
                self._table.flights, decisions, has_slot, strict=True
            )
        ]

    def _solution(self) -> tuple[Ints, np.ndarray]:
        """Return each flight's choice, and whether it has a slot."""
        arcs = self._state.taken
        return self._state.choice[arcs], self._arcs.slot[arcs] < len(self._cells)
