"""Keep every aircraft's rotation flyable while a rule decides its flights one at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from tfm_sppy.problem.flight import AnyTrip, Decision, Flight
from tfm_sppy.problem.instance import Instance


class _Aircraft(NamedTuple):
    """The state of an aircraft before a leg of its rotation.

    Attributes:
        rotation: The position of its rotation in the instance.
        leg: The position of its next flight in that rotation.
        airport: Where it is.
        ready: The first period in which it can leave.
    """

    rotation: int
    leg: int
    airport: str | None
    ready: float


class _CostToGo(NamedTuple):
    """The cost-to-go of a rotation if capacity is no obstacle. Fewer exceptions come first.

    Attributes:
        exceptions: How many flights must do something that the rule would not usually ask.
        cost: The first-stage cost of the remaining flights.
    """

    exceptions: float
    cost: float


_STRANDED = _CostToGo(math.inf, math.inf)
"""The cost-to-go of a rotation that cannot be completed."""


class Fleet:
    """The aircraft of an instance, as a rule decides their flights in order.

    A decision is open to a flight only if the aircraft is there and ready, and the later flights
    can still be flown within their bounds or cancelled. A shortest path through them shows that.
    A flight in no rotation may do anything.
    """

    def __init__(self, instance: Instance, is_usual: Callable[[Flight, Decision], bool]) -> None:
        """Put each aircraft at the start of its rotation.

        Args:
            instance: The flights and their rotations.
            is_usual: A function that says whether the rule makes such a decision of its own accord.
                Any other is an exception, which is made only if a rotation forces it.
        """
        flights = {flight.id: flight for flight in instance.flights}
        self._is_usual = is_usual
        self._legs = [
            [flights[name] for name in rotation.flights] for rotation in instance.rotations
        ]
        self._turns = [(*rotation.turns, 0) for rotation in instance.rotations]
        self._leg_of = {
            flight.id: (rotation, leg)
            for rotation, legs in enumerate(self._legs)
            for leg, flight in enumerate(legs)
        }
        self._aircraft = [
            _Aircraft(rotation, 0, legs[0].origin, -math.inf)
            for rotation, legs in enumerate(self._legs)
        ]
        self._costs_to_go: dict[_Aircraft, _CostToGo] = {}

    def in_order(self, queue: Iterable[Flight]) -> Iterator[Flight]:
        """Go through a queue, but put no flight before its aircraft's earlier ones.

        Args:
            queue: The flights in the rule's order. The caller must `decide` each flight that is
                yielded before it asks for the next.

        Yields:
            Each flight once.
        """
        for flight in queue:
            if flight.id not in self._leg_of:
                yield flight
                continue
            rotation, leg = self._leg_of[flight.id]
            yield from self._legs[rotation][self._aircraft[rotation].leg : leg + 1]

    def delays(self, flight: Flight, trip: AnyTrip) -> Iterator[int]:
        """Yield each further ground delay with which a trip is open, from the shortest."""
        spare = len(flight.ground_costs) - flight.ground_delay(trip)
        return (wait for wait in range(spare + 1) if self.is_open(flight, delayed(trip, wait)))

    def is_open(self, flight: Flight, decision: Decision) -> bool:
        """Say whether the rest of the rotation can follow, with no exception that is avoidable."""
        if (aircraft := self._aircraft_of(flight)) is None:
            return True
        unavoidable = self._least_cost(aircraft).exceptions
        return self._cost_with(aircraft, decision).exceptions <= unavoidable

    def cost(self, flight: Flight, decision: Decision) -> float:
        """Return a decision's cost, with the delays and cancellations that it passes on."""
        aircraft = self._aircraft_of(flight)
        return (
            flight.cost(decision) if aircraft is None else self._cost_with(aircraft, decision).cost
        )

    def without_slot(self, flight: Flight) -> Decision:
        """Return the scheduled route as soon as it is open, or else the best other decision."""
        wait = next(self.delays(flight, flight.scheduled), None)
        if wait is not None:
            return delayed(flight.scheduled, wait)
        aircraft = self._aircraft_of(flight)
        assert aircraft
        return min(
            self._earliest_decisions(aircraft), key=lambda option: self._cost_with(aircraft, option)
        )

    def decide(self, flight: Flight, decision: Decision) -> Decision:
        """Record a flight's decision by moving its aircraft on, and return that decision."""
        if aircraft := self._aircraft_of(flight):
            self._aircraft[aircraft.rotation] = self._after(aircraft, decision)
        return decision

    def _aircraft_of(self, flight: Flight) -> _Aircraft | None:
        return self._aircraft[self._leg_of[flight.id][0]] if flight.id in self._leg_of else None

    def _after(self, aircraft: _Aircraft, decision: Decision) -> _Aircraft:
        """Return the state of an aircraft after a decision for its next flight."""
        rotation, leg, airport, ready = aircraft
        if decision:
            airport = self._legs[rotation][leg].destination
            ready = decision.arrival + self._turns[rotation][leg]
        return _Aircraft(rotation, leg + 1, airport, ready)

    def _earliest_decisions(self, aircraft: _Aircraft) -> list[Decision]:
        """List the next flight's choices that leave as soon as it can, and its cancellation."""
        flight = self._legs[aircraft.rotation][aircraft.leg]
        departure = max(aircraft.ready, flight.departure)
        trips = [trip for trip in flight.trips() if trip.departure == departure]
        return [*trips, None] if flight.allows(None) else [*trips]

    def _cost_with(self, aircraft: _Aircraft, decision: Decision) -> _CostToGo:
        """Return the least cost-to-go if the aircraft's next flight gets this decision."""
        flight = self._legs[aircraft.rotation][aircraft.leg]
        if decision and (flight.origin != aircraft.airport or decision.departure < aircraft.ready):
            return _STRANDED
        exceptions, cost = self._least_cost(self._after(aircraft, decision))
        return _CostToGo(
            exceptions + (not self._is_usual(flight, decision)), cost + flight.cost(decision)
        )

    def _least_cost(self, aircraft: _Aircraft) -> _CostToGo:
        """Return the least cost-to-go from a state, by dynamic programming."""
        legs = self._legs[aircraft.rotation]
        if aircraft.leg == len(legs):
            return _CostToGo(0, 0.0)
        if aircraft not in self._costs_to_go:
            costs = [
                self._cost_with(aircraft, option) for option in self._earliest_decisions(aircraft)
            ]
            self._costs_to_go[aircraft] = min(costs, default=_STRANDED)
        return self._costs_to_go[aircraft]


def delayed(trip: AnyTrip, periods: int) -> AnyTrip:
    """Return the same trip, this many periods later."""
    return trip._replace(departure=trip.departure + periods, arrival=trip.arrival + periods)
