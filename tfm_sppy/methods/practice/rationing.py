"""Ration-by-Schedule: flights take the expected slots one at a time, in order of the schedule.

The expected slots are the forecast's mean capacities, rounded to integers. Today's practice treats
them as certain.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.program import leaves_of
from tfm_sppy.methods.practice.fleet import Fleet, delayed
from tfm_sppy.problem.capacity import resource_capacity
from tfm_sppy.problem.flight import AnyTrip, Decision, Flight
from tfm_sppy.problem.forecast import Ensemble, forecast_leaves
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.route import Stay

SECTOR = ""
"""A single sector is treated as a resource with this name."""

_ROUNDING = 1e-7
"""Ten periods at a mean of 0.1 make a slot, though their sum in floating point falls short."""


def ration_by_schedule(instance: Instance) -> list[Decision]:
    """Plan by the plain rule, in which no flight is swapped, rerouted or cancelled.

    Args:
        instance: A sector or a network.

    Returns:
        Each flight's decision. One with no slot in reach leaves as soon as its aircraft is ready.
    """
    return ration_in_order(instance, airborne_first(instance.flights))


def as_scheduled(instance: Instance) -> list[Decision]:
    """Ration nothing. In a revised instance, a flight may still have to wait for its aircraft."""
    fleet = Fleet(instance, _is_only_delayed)
    queue = fleet.in_order(instance.flights)
    decided = {flight.id: fleet.decide(flight, fleet.without_slot(flight)) for flight in queue}
    return [decided[flight.id] for flight in instance.flights]


def ration_in_order(
    instance: Instance, queue: Iterable[Flight], cancel_unplaced: bool = False
) -> list[Decision]:
    """Give each flight in turn the least delay at which all of its resources have a slot for it.

    Args:
        instance: A sector or a network.
        queue: Its flights, in the order in which they choose.
        cancel_unplaced: Whether a flight with no slot in reach is cancelled, if it may be.

    Returns:
        The decisions, in the order of the instance's flights.
    """
    free = FreeSlots(instance)
    fleet = Fleet(instance, _is_only_delayed)
    decided = {}
    for flight in fleet.in_order(queue):
        decision = fleet.without_slot(flight)
        if not flight.ground_costs:
            placed = decision is not None and free.take_by_holding(flight, decision)
        elif trip := free.first_trip(flight, flight.scheduled, fleet):
            free.take(flight, trip)
            decision, placed = trip, True
        else:
            placed = False
        if cancel_unplaced and not placed and flight.allows(None) and fleet.is_open(flight, None):
            decision = None
        decided[flight.id] = fleet.decide(flight, decision)
    return [decided[flight.id] for flight in instance.flights]


def airborne_first(flights: Iterable[Flight]) -> list[Flight]:
    """Return the flights in the air and then the others, each in order of the schedule."""
    return sorted(flights, key=lambda flight: (not flight.airborne, *schedule_order(flight)))


def schedule_order(flight: Flight, waited: int = 0) -> tuple[int, int, int]:
    """Return the key that sorts flights by their schedule.

    Args:
        flight: The flight.
        waited: The periods by which revisions have already moved its schedule.

    Returns:
        The periods in which it was due at its first resource and to arrive, and the minute of that
        arrival.
    """
    stays = flight.stays(flight.scheduled)
    first_entry = stays[0].period if stays else flight.arrival
    return first_entry - waited, flight.arrival - waited, flight.arrival_minute


def _is_only_delayed(flight: Flight, decision: Decision) -> bool:
    return decision is not None and decision.route is None and not flight.speed_change(decision)


class FreeSlots:
    """The expected slots that no flight has taken yet.

    Attributes:
        remaining: The number of free slots, by resource and then by period.
    """

    def __init__(self, instance: Instance) -> None:
        self.remaining = expected_slots_by_resource(instance)
        self._is_network = instance.is_network

    def first_trip(self, flight: Flight, trip: AnyTrip, fleet: Fleet) -> AnyTrip | None:
        """Delay a trip on the ground until it has its aircraft and its slots, or return None."""
        wait = self._first_fit(flight, trip, fleet.delays(flight, trip))
        return None if wait is None else delayed(trip, wait)

    def take(self, flight: Flight, trip: AnyTrip, held: int = 0) -> None:
        """Take the slots that a trip needs after holding for `held` periods."""
        for (resource, period), slots in self._needed(flight, trip).items():
            self.remaining[resource][period + held] -= slots

    def take_by_holding(self, flight: Flight, trip: AnyTrip) -> bool:
        """Take the first slots that a trip can hold for, and say whether there were any."""
        held = self._first_fit(flight, trip, range(len(flight.hold_costs) + 1))
        if held is not None:
            self.take(flight, trip, held)
        return held is not None

    def _first_fit(self, flight: Flight, trip: AnyTrip, waits: Iterable[int]) -> int | None:
        """Return the first of some waits after which all the slots that a trip needs are free."""
        needed = self._needed(flight, trip).items()
        for wait in waits:
            if all(
                self.remaining[name][period + wait] >= slots for (name, period), slots in needed
            ):
                return wait
        return None

    def _needed(self, flight: Flight, trip: AnyTrip) -> Counter[tuple[str, int]]:
        """Count a trip's slots by resource and period. A route may take two of the same."""
        stays = flight.stays(trip) if self._is_network else [Stay(SECTOR, trip.arrival, 1)]
        return Counter((name, first + i) for name, first, length in stays for i in range(length))


def expected_slots(instance: Instance) -> dict[int, int]:
    """Return a sector's expected slots by period."""
    mean = np.sum(
        [leaf.probability * leaf.weather.mean_capacity for leaf in leaves_of(instance)], 0
    )
    return _integer_slots(mean, instance.periods)


def expected_slots_by_resource(instance: Instance) -> dict[str, dict[int, int]]:
    """Return the expected slots by period at each resource of a network, or at the one `SECTOR`."""
    if not instance.is_network:
        return {SECTOR: expected_slots(instance)}
    periods = instance.periods
    means = {name: np.zeros(len(periods)) for name in instance.resources}
    for *_, leaf_probability, ensemble in forecast_leaves(instance.forecast):
        assert isinstance(ensemble, Ensemble)
        weights = leaf_probability * np.array([member.probability for member in ensemble.members])
        # A forecast need not cover the periods in which no flight can use its resources.
        covered = np.isin(periods, ensemble.covered)
        for name in ensemble.resources or ():
            mean = weights @ resource_capacity(instance, ensemble, name, periods)
            means[name] += covered * mean
        for name in instance.capacity or ():
            means[name][:] = resource_capacity(instance, ensemble, name, periods)[0]
    return {name: _integer_slots(mean, periods) for name, mean in means.items()}


def _integer_slots(mean: Floats, periods: range) -> dict[int, int]:
    """Round the running total of the mean capacities down, so that fractions are carried on."""
    slots = np.diff(np.floor(np.cumsum(mean) + _ROUNDING).astype(int), prepend=0)
    return dict(zip(periods, slots.tolist(), strict=True))
