"""Work out when scheduled flights are at each resource, on the direct track or on a detour.

A flight follows its track at constant speed from takeoff to landing. Its itinerary is in clock
times, and is converted to crossings once the periods are known.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import chain
from typing import NamedTuple

import shapely

from tfm_sppy.errors import InputError
from tfm_sppy.importing.airspace.geojson import Feature
from tfm_sppy.importing.airspace.tracks import Touch, Track, detour, length_in_miles, touches
from tfm_sppy.importing.costs.flights import cost_model_of, is_exempt
from tfm_sppy.importing.costs.policy import Policy, Taxi
from tfm_sppy.importing.schedules.airports import airport_position
from tfm_sppy.importing.schedules.leg import Leg
from tfm_sppy.importing.schedules.time_columns import is_runway_time
from tfm_sppy.importing.timeline import MINUTE, Timeline
from tfm_sppy.problem.route import Crossing, Reroute

_MAX_DETOUR_MILES = 2_000
_SIDES = {"left": -1, "right": 1}
"""This gives the name of each detour, and the sign of its distance to the right of the track."""


class Visit(NamedTuple):
    """The time that a flight spends at one resource.

    Attributes:
        resource: The resource's name.
        enters: When the flight first touches it.
        leaves: When it last does, if the resource counts occupancy. Otherwise this equals `enters`.
    """

    resource: str
    enters: datetime
    leaves: datetime


class Itinerary(NamedTuple):
    """A flight's times on one track.

    Attributes:
        departure: The scheduled time of departure.
        arrival: The time of arrival, which on a detour is later than scheduled.
        visits: The resources that it visits, in order.
    """

    departure: datetime
    arrival: datetime
    visits: list[Visit]

    def enroute(self, timeline: Timeline) -> int:
        """Return the number of periods from departure to arrival."""
        return timeline.locate(self.arrival)[0] - timeline.locate(self.departure)[0]

    def crossings(self, timeline: Timeline) -> tuple[Crossing, ...]:
        """Convert the visits to crossings, without those that began before period 1."""
        departure = timeline.locate(self.departure)[0]
        crossings = []
        for resource, enters, leaves in self.visits:
            first, last = timeline.locate(enters)[0], timeline.locate(leaves)[0]
            if first >= 1:
                crossings.append(
                    Crossing(resource=resource, after=first - departure, periods=last - first + 1)
                )
        return tuple(crossings)


def direct_track(leg: Leg) -> Track | None:
    """Return the track from origin to destination, or None if either position is unknown."""
    start, end = airport_position(leg.origin), airport_position(leg.destination)
    return (start, end) if start and end else None


class Navigator:
    """Works out the itineraries of scheduled flights.

    Many flights share a track, so each track is intersected with the features only once.

    Attributes:
        resources: The names of all the network's resources, including the airports'.
        features: The resources that are lines or areas, by name.
        taxi: The time that a flight spends on the ground at either end.
    """

    def __init__(
        self, resources: Collection[str], features: Mapping[str, Feature], taxi: Taxi
    ) -> None:
        self.resources = resources
        self.features = features
        self.taxi = taxi
        self._names = list(features)
        self._touches: dict[Track, list[Touch]] = {}

    def add_tracks(self, tracks: Iterable[Track]) -> None:
        """Intersect tracks with the features, which is much faster for many tracks at once."""
        new = [track for track in dict.fromkeys(tracks) if track not in self._touches]
        shapes = [feature.geometry for feature in self.features.values()]
        self._touches |= zip(new, touches(new, shapes), strict=True)

    def itinerary(self, leg: Leg, track: Track | None) -> Itinerary:
        """Work out when a flight is at each resource.

        Args:
            leg: The scheduled flight.
            track: A track that `add_tracks` has been given. A detour is flown at the speed of the
                direct track, and so arrives later. With None, only the airports are visited.

        Returns:
            The flight's times and visits.
        """
        takeoff, flying_time = self._takeoff_and_flying_time(leg)
        extra_time = timedelta()
        if track and len(track) > 2:
            direct_miles = length_in_miles((track[0], track[-1]))
            extra_time = flying_time * (length_in_miles(track) / direct_miles - 1)
        flying_time += extra_time
        visits = []
        for shape, first, last in self._touches[track] if track else ():
            name = self._names[shape]
            feature = self.features[name]
            if not feature.destinations or leg.destination in feature.destinations:
                enters = leaves = takeoff + _to_the_second(flying_time * first)
                if feature.occupancy:
                    leaves = takeoff + _to_the_second(flying_time * last)
                visits.append(Visit(name, enters, leaves))
        arrival = leg.arrival + _to_the_second(extra_time)
        visits = [
            Visit(f"{leg.origin} departures", leg.departure, leg.departure),
            *sorted(visits, key=lambda visit: (visit.enters, visit.resource)),
            Visit(f"{leg.destination} arrivals", arrival, arrival),
        ]
        visits = [visit for visit in visits if visit.resource in self.resources]
        return Itinerary(leg.departure, arrival, visits)

    def swapped_features(self) -> list[str]:
        """Name the features that tracks touch only if longitude and latitude are exchanged."""
        touched = {touch.shape for touch in chain.from_iterable(self._touches.values())}
        untouched = [name for shape, name in enumerate(self._names) if shape not in touched]
        shapes = [self.features[name].geometry for name in untouched]
        mirrored = [shapely.transform(shape, lambda points: points[:, ::-1]) for shape in shapes]
        mirrored_touches = chain.from_iterable(touches(list(self._touches), mirrored))
        return sorted({untouched[touch.shape] for touch in mirrored_touches})

    def _takeoff_and_flying_time(self, leg: Leg) -> tuple[datetime, timedelta]:
        table = leg.row.table
        out_minutes = 0 if is_runway_time(table, "departure") else self.taxi.out_minutes
        in_minutes = 0 if is_runway_time(table, "arrival") else self.taxi.in_minutes
        taxi_minutes = out_minutes + in_minutes
        # A flight that is too short for both taxi times has them shortened in proportion.
        scale = min(leg.minutes / taxi_minutes, 1) if taxi_minutes else 1
        takeoff = leg.departure + _to_the_second(scale * out_minutes * MINUTE)
        return takeoff, max(leg.minutes - taxi_minutes, 0) * MINUTE


def check_detours(miles: float | None) -> None:
    """Raise `InputError` if the distance that `--detours` gives is out of range."""
    if miles is not None and not 0 < miles <= _MAX_DETOUR_MILES:
        raise InputError(
            f"--detours: should be above 0 and at most {_MAX_DETOUR_MILES:,} miles, "
            f"but is {miles:g}"
        )


def detours_of(
    legs: Sequence[Leg], miles: float, navigator: Navigator, policy: Policy, timeline: Timeline
) -> dict[str, list[Reroute]]:
    """Make a reroute to the left and one to the right of each flight's direct track.

    Args:
        legs: The flights to consider.
        miles: How far to the side of the track's middle each detour passes.
        navigator: Finds the detours' crossings.
        policy: Gives the exemptions, and the costs of fuel and lateness.
        timeline: The instance's periods.

    Returns:
        The reroutes by flight id. A flight is not included if it has left, is exempt, or does not
        join two different airports of known position.
    """
    eligible = [
        (leg, track)
        for leg in legs
        if leg.departure >= timeline.start and not is_exempt(leg, policy)
        if (track := direct_track(leg)) and track[0] != track[1]
    ]
    detours = {
        track: {name: detour(track, side * miles) for name, side in _SIDES.items()}
        for track in dict.fromkeys(track for _, track in eligible)
    }
    navigator.add_tracks(track for sides in detours.values() for track in sides.values())
    reroutes: dict[str, list[Reroute]] = {leg.id: [] for leg, _ in eligible}
    for leg, direct in eligible:
        costs = cost_model_of(leg, policy, timeline)
        for name, track in detours[direct].items():
            itinerary = navigator.itinerary(leg, track)
            cost = costs.detour_cost((itinerary.arrival - leg.arrival) / MINUTE)
            with leg.explain_validation_errors():
                crossings = itinerary.crossings(timeline)
                enroute = itinerary.enroute(timeline)
                reroute = Reroute(name=name, cost=cost, enroute=enroute, crossings=crossings)
            reroutes[leg.id].append(reroute)
    return reroutes


def _to_the_second(time: timedelta) -> timedelta:
    """Round a duration, so that floating point cannot move an entry into the period before."""
    return timedelta(seconds=round(time.total_seconds()))
