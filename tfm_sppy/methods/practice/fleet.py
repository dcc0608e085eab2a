"""Keep every aircraft's rotation flyable while its flights are decided one at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from tfm_sppy.problem.flight import AnyTrip, Decision, Flight
from tfm_sppy.problem.instance import Instance


class _Aircraft(NamedTuple):
    """Where an aircraft is before a leg of its rotation, and from which period it can leave."""

    rotation: int
    leg: int
    airport: str | None
    ready: float


class _Outlook(NamedTuple):
    """The best that the rest of a rotation can do if capacity is no obstacle."""

    exceptions: float
    """The flights that must do something that the rule would not ask of them."""
    cost: float


_STRANDED = _Outlook(math.inf, math.inf)


class Fleet:
    """The aircraft of an instance, as a rule decides their flights in order.

    A decision is open to a flight only if the aircraft is there and ready, and the later flights
    can still be flown within their bounds or cancelled. A shortest path through them shows that.
    A flight in no rotation may do anything.
    """

    def __init__(self, instance: Instance, usual: Callable[[Flight, Decision], bool]) -> None:
        """`usual` says whether the rule makes such a decision unless a rotation forces it to."""
        flights = {flight.id: flight for flight in instance.flights}
        self._usual = usual
        self._legs = [[flights[name] for name in r.flights] for r in instance.rotations]
        self._turns = [(*rotation.turns, 0) for rotation in instance.rotations]
        self._place = {
            flight.id: (rotation, leg)
            for rotation, legs in enumerate(self._legs)
            for leg, flight in enumerate(legs)
        }
        self._aircraft = [
            _Aircraft(rotation, 0, legs[0].origin, -math.inf)
            for rotation, legs in enumerate(self._legs)
        ]
        self._outlooks: dict[_Aircraft, _Outlook] = {}

    def in_order(self, queue: Iterable[Flight]) -> Iterator[Flight]:
        """Yield the queue, but no flight before its aircraft's earlier ones.

        The caller must `decide` each flight before it asks for the next.
        """
        for flight in queue:
            if flight.id not in self._place:
                yield flight
                continue
            rotation, leg = self._place[flight.id]
            yield from self._legs[rotation][self._aircraft[rotation].leg : leg + 1]

    def delays(self, flight: Flight, trip: AnyTrip) -> Iterator[int]:
        """Yield the further periods on the ground after which a trip is open, from the fewest."""
        spare = len(flight.ground_costs) - flight.ground_delay(trip)
        return (wait for wait in range(spare + 1) if self.is_open(flight, delayed(trip, wait)))

    def is_open(self, flight: Flight, decision: Decision) -> bool:
        """Say whether the rest of the rotation can follow, with no exception that is avoidable."""
        if (aircraft := self._aircraft_of(flight)) is None:
            return True
        return self._outlook(aircraft, decision).exceptions <= self._best(aircraft).exceptions

    def cost(self, flight: Flight, decision: Decision) -> float:
        """Return a decision's cost, with the delays and cancellations that it passes on."""
        aircraft = self._aircraft_of(flight)
        return flight.cost(decision) if aircraft is None else self._outlook(aircraft, decision).cost

    def without_slot(self, flight: Flight) -> Decision:
        """Return the scheduled trip or, if the rotation does not allow it, the next best thing."""
        wait = next(self.delays(flight, flight.scheduled), None)
        if wait is not None:
            return delayed(flight.scheduled, wait)
        aircraft = self._aircraft_of(flight)
        assert aircraft
        return min(self._earliest(aircraft), key=lambda option: self._outlook(aircraft, option))

    def decide(self, flight: Flight, decision: Decision) -> Decision:
        """Move the aircraft on, and return the decision."""
        if aircraft := self._aircraft_of(flight):
            self._aircraft[aircraft.rotation] = self._after(aircraft, decision)
        return decision

    def _aircraft_of(self, flight: Flight) -> _Aircraft | None:
        return self._aircraft[self._place[flight.id][0]] if flight.id in self._place else None

    def _after(self, aircraft: _Aircraft, decision: Decision) -> _Aircraft:
        rotation, leg, airport, ready = aircraft
        if decision:
            airport = self._legs[rotation][leg].destination
            ready = decision.arrival + self._turns[rotation][leg]
        return _Aircraft(rotation, leg + 1, airport, ready)

    def _earliest(self, aircraft: _Aircraft) -> list[Decision]:
        """List the next flight's choices that leave as soon as it can, and its cancellation."""
        flight = self._legs[aircraft.rotation][aircraft.leg]
        leaves = max(aircraft.ready, flight.departure)
        trips = [trip for trip in flight.trips() if trip.departure == leaves]
        return [*trips, None] if flight.allows(None) else [*trips]

    def _outlook(self, aircraft: _Aircraft, decision: Decision) -> _Outlook:
        flight = self._legs[aircraft.rotation][aircraft.leg]
        if decision and (flight.origin != aircraft.airport or decision.departure < aircraft.ready):
            return _STRANDED
        exceptions, cost = self._best(self._after(aircraft, decision))
        return _Outlook(
            exceptions + (not self._usual(flight, decision)), cost + flight.cost(decision)
        )

    def _best(self, aircraft: _Aircraft) -> _Outlook:
        legs = self._legs[aircraft.rotation]
        if aircraft.leg == len(legs):
            return _Outlook(0, 0.0)
        if aircraft not in self._outlooks:
            outlooks = [self._outlook(aircraft, option) for option in self._earliest(aircraft)]
            self._outlooks[aircraft] = min(outlooks, default=_STRANDED)
        return self._outlooks[aircraft]


def delayed(trip: AnyTrip, periods: int) -> AnyTrip:
    """Return the same trip, this many periods later."""
    return trip._replace(departure=trip.departure + periods, arrival=trip.arrival + periods)
