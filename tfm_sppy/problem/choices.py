"""The flights' first-stage choices, held as arrays.

A choice is one thing that a flight may do before the weather is known: make a trip, with some
ground delay, speed and route, or be cancelled. A national day has some 200,000 choices, which is
too many for an object each.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, ranges, starts
from tfm_sppy.problem.flight import Decision, Flight, ReroutedTrip, Trip

CANCELLED = -1
"""This stands in place of the route of a cancellation, and in place of its group."""


class Choices(NamedTuple):
    """A list of choices, as parallel arrays. Each choice is a trip or a cancellation.

    Attributes:
        flight: The flight's position in its list.
        delay: The periods of ground delay.
        speed_change: The periods lost in the air, which are negative if it flies faster.
        route: 0 for the scheduled route, r for the r-th reroute, or `CANCELLED`.
    """

    flight: Ints
    delay: Ints
    speed_change: Ints
    route: Ints

    @property
    def flown(self) -> Any:
        """Whether each choice is a trip."""
        return self.route != CANCELLED

    def at(self, index: Any) -> "Choices":
        """Return the choices that a mask or an array of positions picks."""
        return Choices(*(column[index] for column in self))


class FlightTable:
    """A list of flights with their bounds in arrays, which lists, converts and costs `Choices`.

    Every array but `enroute` is indexed by the flight's position in the list.

    Attributes:
        flights: The flights.
        departure: The scheduled period of departure.
        max_delay: The most periods of ground delay.
        max_early: The most periods that can be gained in the air.
        speeds: The number of speeds, including the scheduled one.
        routes: The number of routes, including the scheduled one.
        first_route: Where the flight's routes begin in `enroute`. A last entry gives their total.
        enroute: The scheduled periods on every route of every flight, end to end.
        cancel_cost: The cost of cancelling, or NaN if the flight may not be cancelled.
    """

    def __init__(self, flights: Sequence[Flight]) -> None:
        self.flights = flights
        self.departure = _integers(flight.departure for flight in flights)
        self.max_delay = _integers(len(flight.ground_costs) for flight in flights)
        self.max_early = _integers(len(flight.early_costs) for flight in flights)
        self.speeds = self.max_early + 1 + _integers(len(flight.late_costs) for flight in flights)
        self.routes = _integers(1 + len(flight.reroutes) for flight in flights)
        self.first_route = starts(self.routes)
        self.enroute = _integers(route.enroute for flight in flights for route in flight.routes)
        self.cancel_cost = np.array([flight.cancel_cost for flight in flights], float)

    @property
    def trip_counts(self) -> Ints:
        """The number of trips that each flight may make."""
        return (self.max_delay + 1) * self.speeds * self.routes

    def every_choice(self) -> Choices:
        """List each flight's trips by delay, speed and route, and then its cancellation."""
        trips = self.trip_counts
        sizes = trips + ~np.isnan(self.cancel_cost)
        flight = np.repeat(np.arange(len(sizes)), sizes)
        position = ranges(np.zeros_like(sizes), sizes)
        delay_and_speed, route = np.divmod(position, self.routes[flight])
        delay, speed = np.divmod(delay_and_speed, self.speeds[flight])
        flown = position < trips[flight]
        speed_change = speed - self.max_early[flight]
        return Choices(
            flight, delay * flown, speed_change * flown, np.where(flown, route, CANCELLED)
        )

    def choices(self, decisions: Sequence[Decision]) -> Choices:
        """Return the choices that one plan makes, in the order of the flights."""
        rows = [
            (0, 0, CANCELLED)
            if trip is None
            else (trip.departure, trip.arrival, _route_number(flight, trip))
            for flight, trip in zip(self.flights, decisions, strict=True)
        ]
        departure, arrival, route = np.array(rows, np.int64).reshape(-1, 3).T
        flown = route != CANCELLED
        speed_change = arrival - departure - self.enroute[self.first_route[:-1] + route * flown]
        delay = departure - self.departure
        return Choices(np.arange(len(rows)), delay * flown, speed_change * flown, route)

    def decisions(self, choices: Choices) -> list[Decision]:
        """Return each choice as a trip, or as None for a cancellation."""
        columns = choices.flight, self.departures(choices), self.arrivals(choices), choices.route
        return [
            Trip(departure, arrival)
            if route == 0
            else ReroutedTrip(departure, arrival, self.flights[flight].reroutes[route - 1].name)
            if route > 0
            else None
            for flight, departure, arrival, route in zip(
                *(c.tolist() for c in columns), strict=True
            )
        ]

    def departures(self, choices: Choices) -> Ints:
        """Return the period in which each trip leaves."""
        return self.departure[choices.flight] + choices.delay

    def arrivals(self, choices: Choices) -> Ints:
        """Return the period in which each trip is due."""
        enroute = self.enroute[self._route(choices)]
        return self.departures(choices) + enroute + choices.speed_change

    def costs(self, choices: Choices) -> Floats:
        """Return what each choice costs before any holding or diverting."""
        by_delay = _end_to_end((0.0, *f.ground_costs) for f in self.flights)
        by_speed = _end_to_end((*f.early_costs[::-1], 0.0, *f.late_costs) for f in self.flights)
        by_route = _end_to_end((0.0, *(route.cost for route in f.reroutes)) for f in self.flights)
        flight = choices.flight
        no_delay = starts(self.max_delay + 1)[flight]
        scheduled_speed = starts(self.speeds)[flight] + self.max_early[flight]
        trip_costs = (
            by_delay[no_delay + choices.delay]
            + by_speed[scheduled_speed + choices.speed_change]
            + by_route[self._route(choices)]
        )
        return np.where(choices.flown, trip_costs, self.cancel_cost[flight])

    def positions(self, choices: Choices) -> Ints:
        """Return each choice's position among its flight's, in the order of `every_choice`."""
        flight = choices.flight
        speed = choices.speed_change + self.max_early[flight]
        trip = (choices.delay * self.speeds[flight] + speed) * self.routes[flight] + choices.route
        return np.where(choices.flown, trip, self.trip_counts[flight])

    def _route(self, choices: Choices) -> Ints:
        """Return each trip's position in `enroute`. A cancellation gets the scheduled route's."""
        return np.asarray(self.first_route[choices.flight] + choices.route.clip(0))


def _route_number(flight: Flight, trip: Trip | ReroutedTrip) -> int:
    """Return 0 for the scheduled route, and r for the flight's r-th reroute."""
    if trip.route is None:
        return 0
    return 1 + [route.name for route in flight.reroutes].index(trip.route)


def _integers(numbers: Iterable[int]) -> Ints:
    return np.fromiter(numbers, np.int64)


def _end_to_end(lists: Iterable[Sequence[float]]) -> Floats:
    return np.fromiter(chain.from_iterable(lists), float)
