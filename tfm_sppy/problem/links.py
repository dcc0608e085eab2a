"""Rotations and limits, which are the constraints that link one flight's decision to another's.

This module checks a given plan against them directly. `formulation/linking_rows.py` states the same
constraints as linear rows, for the solvers.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import FailFast, Field, model_validator

from tfm_sppy.arrays import Ints
from tfm_sppy.errors import InputError
from tfm_sppy.problem.flight import Decision, Flight
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.problem.record import Cost, Count, Name, Record, at_most
from tfm_sppy.problem.resources import spelling_hint
from tfm_sppy.problem.revision import decisions_in_force
from tfm_sppy.problem.size_limits import (
    MAX_LIMITED_FLIGHTS,
    MAX_NETWORK_FLIGHTS,
    MAX_ROTATION_FLIGHTS,
)

if TYPE_CHECKING:
    from tfm_sppy.problem.instance import Instance

Measure = Literal["planned_cost", "ground_delay", "cancellations", "reroutes"]

LIMIT_TOLERANCE = 1e-9
"""A sum may pass its limit by this fraction of the limit, which is only rounding."""

_RotationFlights = Annotated[
    tuple[Name, ...], FailFast(), at_most(MAX_ROTATION_FLIGHTS, "flights in a rotation")
]
_LimitFlights = Annotated[
    tuple[Name, ...], Field(fail_fast=True), at_most(MAX_NETWORK_FLIGHTS, "flights")
]


class Rotation(Record):
    """Flights that one aircraft flies, in order.

    The aircraft starts at the origin of the first flight. Each flight that is not cancelled leaves
    from the airport where the aircraft last landed, once the aircraft has turned around.

    Attributes:
        aircraft: The aircraft's name, such as its tail number. It may have several rotations.
        flights: The flights' ids.
        turns: For each flight but the last, the least number of periods from its planned arrival
            to the aircraft's next departure.
    """

    aircraft: Name
    flights: _RotationFlights
    turns: Annotated[tuple[Count, ...], FailFast()] = ()

    @model_validator(mode="after")
    def _check_turns(self) -> Self:
        if not self.flights:
            raise ValueError("it has no flight")
        if len(self.turns) != len(self.flights) - 1:
            raise ValueError(
                "turns needs an entry for each flight but the last, "
                f"which makes {len(self.flights) - 1}, but has {len(self.turns):,}"
            )
        return self

    @property
    def label(self) -> str:
        """The phrase by which messages refer to the rotation."""
        return f"the rotation of aircraft {self.aircraft!r}"


class Limit(Record):
    """A cap on the sum of a measure over some flights, in the plan of every branch.

    Attributes:
        name: The name by which messages and the report refer to the limit.
        carrier: If given, only this carrier's flights count.
        flights: If given, only the flights with these ids count.
        measure: What each flight adds: the `planned_cost` of its decision, its periods of
            `ground_delay`, or 1 if it is among the `cancellations` or the `reroutes`.
        at_most: The greatest sum that a plan may have. It is not negative.
    """

    name: Name | None = None
    carrier: str | None = None
    flights: _LimitFlights | None = None
    measure: Measure
    at_most: Cost

    def label(self, position: int) -> str:
        """Return what a message calls the limit, given its position among the instance's."""
        if self.name:
            return f"the limit {self.name!r}"
        whose = "" if self.carrier is None else f" of carrier {self.carrier!r}"
        return f"the limit on {self.measure}{whose} (limits[{position}])"

    def among(self, ids: Collection[str]) -> Self:
        """Return a copy of the limit that names only those of its flights that are in `ids`."""
        if self.flights is None:
            return self
        return self.model_copy(update={"flights": tuple(i for i in self.flights if i in ids)})

    def allows(self, used: float) -> bool:
        """Return whether a plan may use this much of the limit, allowing for rounding."""
        return used <= self.at_most + LIMIT_TOLERANCE * max(self.at_most, 1)


def amount(measure: Measure, flight: Flight, decision: Decision) -> float:
    """Return what one flight's decision adds to a measure."""
    match measure:
        case "planned_cost":
            return flight.cost(decision)
        case "ground_delay":
            return 0.0 if decision is None else flight.ground_delay(decision)
        case "cancellations":
            return float(decision is None)
        case "reroutes":
            return float(decision is not None and decision.route is not None)


class Links:
    """An instance's rotations and limits, with their flights as positions in its list.

    A `plan` here is one branch's decisions, in the order of the flights.

    Attributes:
        legs: For each rotation, the positions of its flights, in the order flown.
        covered: For each limit, the positions of the flights that count towards it, in order.
    """

    def __init__(self, instance: Instance) -> None:
        self._flights = flights = instance.flights
        self._rotations = instance.rotations
        self._limits = instance.limits
        position = {flight.id: i for i, flight in enumerate(flights)}
        self.legs = [[position[name] for name in rotation.flights] for rotation in self._rotations]
        carriers: defaultdict[str | None, list[int]] = defaultdict(list)
        for i, flight in enumerate(flights if self._limits else ()):
            carriers[flight.carrier].append(i)
        of_carrier = {carrier: np.array(indices) for carrier, indices in carriers.items()}
        # A limit that names no carrier covers every flight.
        of_carrier[None] = np.arange(len(flights))

        def covered_by(limit: Limit) -> Ints:
            if limit.flights is None:
                return of_carrier.get(limit.carrier, np.zeros(0, np.int64))
            named = sorted({position[name] for name in limit.flights})
            matching = [i for i in named if limit.carrier in (None, flights[i].carrier)]
            return np.array(matching, np.int64)

        self.covered = [covered_by(limit) for limit in self._limits]

    def used(self, plan: Sequence[Decision]) -> list[float]:
        """Return how much of each limit a plan uses."""
        amounts = {
            measure: np.array(
                [amount(measure, *pair) for pair in zip(self._flights, plan, strict=True)], float
            )
            for measure in {limit.measure for limit in self._limits}
        }
        pairs = zip(self._limits, self.covered, strict=True)
        return [float(amounts[limit.measure][covered].sum()) for limit, covered in pairs]

    def broken_rotations(self, plan: Sequence[Decision]) -> Iterator[str]:
        """Name each rotation that a plan breaks, and say how."""
        for number, rotation in enumerate(self._rotations):
            if cause := self._first_missing_aircraft(number, plan):
                yield f"{rotation.label}: {cause}"

    def broken_limits(self, plan: Sequence[Decision]) -> Iterator[str]:
        """Name each limit that a plan breaks, and say by how much."""
        for i, (limit, used) in enumerate(zip(self._limits, self.used(plan), strict=True)):
            if not limit.allows(used):
                yield f"{limit.label(i)}: it uses {used:,.12g} of at most {limit.at_most:,.12g}"

    def with_delays_passed_on(self, plan: Sequence[Decision]) -> list[Decision]:
        """Change a plan so that every flight waits for its aircraft.

        A flight that cannot wait so long is cancelled, with those that follow until one leaves from
        the same airport. If one of them may not be cancelled, the flight waits past its bound
        instead.

        Args:
            plan: One branch's decisions, which may break rotations.

        Returns:
            The changed decisions. The caller must check for flights that wait past their bounds,
            and for flights that the aircraft never reaches.
        """
        changed = list(plan)
        for rotation, legs in zip(self._rotations, self.legs, strict=True):
            airport = self._flights[legs[0]].origin
            ready = None
            for k, (leg, turn) in enumerate(zip(legs, (*rotation.turns, 0), strict=True)):
                flight, trip = self._flights[leg], changed[leg]
                if trip is None:
                    continue
                wait = 0 if ready is None else max(ready - trip.departure, 0)
                trip = trip._replace(departure=trip.departure + wait, arrival=trip.arrival + wait)
                cannot_fly = flight.origin != airport or (wait > 0 and not flight.allows(trip))
                later = (self._flights[i] for i in legs[k + 1 :] if changed[i])
                if cannot_fly and flight.allows(None) and _can_stay_at(airport, later):
                    changed[leg] = None
                else:
                    changed[leg] = trip
                    airport, ready = flight.destination, trip.arrival + turn
        return changed

    def _first_missing_aircraft(self, number: int, plan: Sequence[Decision]) -> str | None:
        """Describe the first flight of a rotation that leaves without its aircraft, if one does."""
        rotation, legs = self._rotations[number], self.legs[number]
        airport = self._flights[legs[0]].origin
        ready = None
        for leg, turn in zip(legs, (*rotation.turns, 0), strict=True):
            flight, trip = self._flights[leg], plan[leg]
            if trip is None:
                continue
            if flight.origin != airport:
                return (
                    f"flight {flight.id!r} leaves from {flight.origin!r}, "
                    f"but the aircraft is at {airport!r}"
                )
            if ready is not None and trip.departure < ready:
                return (
                    f"flight {flight.id!r} leaves in period {trip.departure}, "
                    f"but the aircraft is not ready until period {ready}"
                )
            airport, ready = flight.destination, trip.arrival + turn
        return None


def broken_links(instance: Instance, decisions: Decisions) -> list[str]:
    """Name each rotation and limit that a plan breaks, and say how.

    Args:
        instance: The flights with their rotations and limits.
        decisions: For each branch, decisions that are within the flights' bounds.

    Returns:
        Phrases that can follow "the plan breaks", for the first branch in which there are any.
    """
    if not (instance.rotations or instance.limits):
        return []
    links = Links(instance)
    # One plan that serves every branch is checked once, and its messages name no branch.
    plans = {id(plan): (branch, plan) for branch, plan in decisions.items()}
    for branch, plan in plans.values():
        if broken := [*links.broken_rotations(plan), *links.broken_limits(plan)]:
            where = f" in branch {list(branch)}" if len(plans) > 1 else ""
            return [phrase + where for phrase in broken]
    return []


def require_links_kept(instance: Instance, decisions: Decisions) -> None:
    """Raise `InputError` if a plan breaks a rotation or a limit, and name the first."""
    if broken := broken_links(instance, decisions):
        others = f"; it breaks {len(broken) - 1:,} more" if len(broken) > 1 else ""
        raise InputError(f"the plan breaks {broken[0]}{others}")


def idle_limits(instance: Instance) -> list[str]:
    """Return a warning for each limit that covers no flight, as when its carrier is misspelt."""
    if not instance.limits:
        return []
    pairs = enumerate(zip(instance.limits, Links(instance).covered, strict=True))
    return [
        f"{limit.label(i)} covers no flight" for i, (limit, covered) in pairs if not len(covered)
    ]


def check_links(instance: Instance) -> None:
    """Check that the rotations and limits fit the flights, and that some plan obeys them.

    Args:
        instance: The instance that is being validated.

    Raises:
        ValueError: A rotation or a limit is malformed, or neither the schedule nor, in a revised
            instance, the plan in force shows that they can all be obeyed.
    """
    flights = {flight.id: flight for flight in instance.flights}
    _check_rotations(instance, flights)
    _check_flights_of_limits(instance, flights)
    links = Links(instance)
    if (total := sum(map(len, links.covered))) > MAX_LIMITED_FLIGHTS:
        raise ValueError(
            f"limits: they cover {total:,} flights in all, past the limit of "
            f"{MAX_LIMITED_FLIGHTS:,}"
        )
    _check_some_plan_is_feasible(instance, links)


def _check_rotations(instance: Instance, flights: dict[str, Flight]) -> None:
    if instance.rotations and not instance.is_network:
        raise ValueError("rotations: only a network has them, and this is a single sector")
    rotation_of: dict[str, int] = {}
    for i, rotation in enumerate(instance.rotations):
        place = f"rotations[{i}] (aircraft {rotation.aircraft!r})"
        for name in rotation.flights:
            if name not in flights:
                hint = spelling_hint(name, flights)
                raise ValueError(f"{place}: there is no flight {name!r}{hint}")
            if not (flights[name].origin and flights[name].destination):
                raise ValueError(f"{place}: flight {name!r} needs an origin and a destination")
            if (other := rotation_of.get(name)) is not None:
                aircraft = instance.rotations[other].aircraft
                where = "twice" if other == i else f"in rotations[{other}] too, for {aircraft!r}"
                raise ValueError(f"{place}: flight {name!r} is listed {where}")
            rotation_of[name] = i


def _check_flights_of_limits(instance: Instance, flights: dict[str, Flight]) -> None:
    for i, limit in enumerate(instance.limits):
        if unknown := next((name for name in limit.flights or () if name not in flights), None):
            named = f" ({limit.name!r})" if limit.name else ""
            hint = spelling_hint(unknown, flights)
            raise ValueError(f"limits[{i}]{named}: there is no flight {unknown!r}{hint}")


def _check_some_plan_is_feasible(instance: Instance, links: Links) -> None:
    schedule: list[Decision] = [flight.scheduled for flight in instance.flights]
    if instance.revision is None:
        # The schedule uses nothing of any limit.
        if broken := next(links.broken_rotations(schedule), None):
            raise ValueError(f"the schedule breaks {broken}")
        return
    in_force = decisions_in_force(instance)
    for plan in in_force.values():
        if broken := next(links.broken_rotations(plan), None):
            raise ValueError(f"the plan in force breaks {broken}")
    # The plan in force may break a limit that was added since, provided that the schedule can
    # replace it once each flight waits for its aircraft.
    if exceeded := broken_links(instance, in_force):
        earliest = links.with_delays_passed_on(schedule)
        within_bounds = all(map(Flight.allows, instance.flights, earliest))
        if not within_bounds or broken_links(instance, {(): earliest}):
            raise ValueError(
                f"the plan in force breaks {exceeded[0]}, and the schedule cannot take its place"
            )


def _can_stay_at(airport: str | None, later_flights: Iterable[Flight]) -> bool:
    """Return whether all flights before the next one from this airport may be cancelled."""
    elsewhere = takewhile(lambda flight: flight.origin != airport, later_flights)
    return all(flight.allows(None) for flight in elsewhere)
