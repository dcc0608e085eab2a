"""Ration-by-Schedule: flights take the expected slots one at a time, in order of the schedule.

The whole slots that a forecast gives on average, which today's practice treats as certain.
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
"""A single sector is a resource with this name."""

_ROUNDING = 1e-7
"""Ten periods at a mean of 0.1 make a slot, though their sum in floating point falls short."""


def expected_slots(instance: Instance) -> dict[int, int]:
    """Return a sector's slots by period. Rounding the running total down loses no fractions."""
    mean = np.sum(
        [leaf.probability * leaf.weather.mean_capacity for leaf in leaves_of(instance)], 0
    )
    return _whole_slots(mean, instance.periods)


def expected_slots_by_resource(instance: Instance) -> dict[str, dict[int, int]]:
    """Return the same for each resource of a network, or for the one `SECTOR`."""
    if not instance.is_network:
        return {SECTOR: expected_slots(instance)}
    periods = instance.periods
    means = {name: np.zeros(len(periods)) for name in instance.resources}
    for *_, probability, ensemble in forecast_leaves(instance.forecast):
        assert isinstance(ensemble, Ensemble)
        chances = probability * np.array([member.probability for member in ensemble.members])
        # A forecast need not cover the periods in which no flight can use its resources.
        covered = np.isin(periods, ensemble.covered)
        for name in ensemble.resources or ():
            mean = chances @ resource_capacity(instance, ensemble, name, periods)
            means[name] += covered * mean
        for name in instance.capacity or ():
            means[name][:] = resource_capacity(instance, ensemble, name, periods)[0]
    return {name: _whole_slots(mean, periods) for name, mean in means.items()}


def _whole_slots(mean: Floats, periods: range) -> dict[int, int]:
    slots = np.diff(np.floor(np.cumsum(mean) + _ROUNDING).astype(int), prepend=0)
    return dict(zip(periods, slots.tolist(), strict=True))


class FreeSlots:
    """The expected slots that no flight has taken yet.

    Attributes:
        left: The slots by resource and period.
    """

    def __init__(self, instance: Instance) -> None:
        self.left = expected_slots_by_resource(instance)
        self._is_network = instance.is_network

    def first_trip(self, flight: Flight, trip: AnyTrip, fleet: Fleet) -> AnyTrip | None:
        """Delay a trip on the ground until it has its aircraft and its slots, if it can be."""
        wait = self._first_fit(flight, trip, fleet.delays(flight, trip))
        return None if wait is None else delayed(trip, wait)

    def take(self, flight: Flight, trip: AnyTrip, held: int = 0) -> None:
        """Take the slots that a trip needs after holding for this many periods."""
        for (name, period), slots in self._needed(flight, trip).items():
            self.left[name][period + held] -= slots

    def take_by_holding(self, flight: Flight, trip: AnyTrip) -> bool:
        """Take the first slots that a trip can hold for, and say whether there were any."""
        held = self._first_fit(flight, trip, range(len(flight.hold_costs) + 1))
        if held is not None:
            self.take(flight, trip, held)
        return held is not None

    def _first_fit(self, flight: Flight, trip: AnyTrip, waits: Iterable[int]) -> int | None:
        needed = self._needed(flight, trip).items()
        fitting = (
            wait
            for wait in waits
            if all(self.left[name][period + wait] >= slots for (name, period), slots in needed)
        )
        return next(fitting, None)

    def _needed(self, flight: Flight, trip: AnyTrip) -> Counter[tuple[str, int]]:
        """A route may take two slots of one resource in the same period."""
        stays = flight.stays(trip) if self._is_network else [Stay(SECTOR, trip.arrival, 1)]
        return Counter((name, first + i) for name, first, length in stays for i in range(length))


def as_scheduled(instance: Instance) -> list[Decision]:
    """Ration nothing. In a revised instance, a flight may still have to wait for its aircraft."""
    fleet = Fleet(instance, _is_only_delayed)
    queue = fleet.in_order(instance.flights)
    decided = {flight.id: fleet.decide(flight, fleet.without_slot(flight)) for flight in queue}
    return [decided[flight.id] for flight in instance.flights]


def ration_by_schedule(instance: Instance) -> list[Decision]:
    """Plan by the plain rule, in which no flight is swapped, rerouted or cancelled.

    Args:
        instance: A sector or a network.

    Returns:
        Each flight's decision. One with no slot in reach leaves as soon as its aircraft is ready.
    """
    return ration_in_order(
        instance, sorted(instance.flights, key=lambda f: (not f.airborne, *due(f)))
    )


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
    free, fleet, decided = FreeSlots(instance), Fleet(instance, _is_only_delayed), {}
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


def due(flight: Flight, waited: int = 0) -> tuple[int, int, int]:
    """Return when a flight was due at its first resource and at its last, before it `waited`."""
    stays = flight.stays(flight.scheduled)
    first = stays[0].period if stays else flight.arrival
    return first - waited, flight.arrival - waited, flight.arrival_minute


def _is_only_delayed(flight: Flight, decision: Decision) -> bool:
    return decision is not None and decision.route is None and not flight.speed_change(decision)
