"""When scheduled flights are at each resource, on the direct track or a detour.

Reroutes to the left and right of a flight's track.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import shapely

from tfm_sppy.errors import InputError
from tfm_sppy.importing.airspace.geojson import Feature
from tfm_sppy.importing.airspace.tracks import Touch, Track, detour, length_in_miles, touches
from tfm_sppy.importing.costs.flights import is_exempt, pricing_of
from tfm_sppy.importing.costs.policy import Policy, Taxi
from tfm_sppy.importing.schedules.airports import airport_position
from tfm_sppy.importing.schedules.leg import Leg
from tfm_sppy.importing.schedules.time_columns import is_in_the_air
from tfm_sppy.importing.timeline import MINUTE, Timeline
from tfm_sppy.problem.route import Crossing, Reroute


class Visit(NamedTuple):
    resource: str
    enters: datetime
    leaves: datetime
    """The same instant, unless the resource counts occupancy."""


class Itinerary(NamedTuple):
    """A flight's visits on one track, in order."""

    departure: datetime
    arrival: datetime
    visits: list[Visit]

    def enroute(self, timeline: Timeline) -> int:
        return timeline.locate(self.arrival)[0] - timeline.locate(self.departure)[0]

    def crossings(self, timeline: Timeline) -> tuple[Crossing, ...]:
        """Those that begin in period 1 or later. A stay that is under way cannot be moved."""
        departure, crossings = timeline.locate(self.departure)[0], []
        for resource, enters, leaves in self.visits:
            first, last = timeline.locate(enters)[0], timeline.locate(leaves)[0]
            if first >= 1:
                crossings.append(
                    Crossing(resource=resource, after=first - departure, periods=last - first + 1)
                )
        return tuple(crossings)


def direct_track(leg: Leg) -> Track | None:
    """None unless both airports are known."""
    start, end = airport_position(leg.origin), airport_position(leg.destination)
    return (start, end) if start and end else None


@dataclass
class Navigator:
    """Flies legs through the resources. Many share a track, whose geometry is worked out once."""

    resources: Collection[str]
    features: Mapping[str, Feature]
    taxi: Taxi
    _touches: dict[Track, list[Touch]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._names = list(self.features)

    def chart(self, tracks: Iterable[Track]) -> None:
        """Must come before a track's first itinerary. Many at once are much faster."""
        new = [track for track in dict.fromkeys(tracks) if track not in self._touches]
        shapes = [feature.geometry for feature in self.features.values()]
        self._touches |= zip(new, touches(new, shapes), strict=True)

    def itinerary(self, leg: Leg, track: Track | None) -> Itinerary:
        """A detour is flown at the speed of the direct track, and so arrives later."""
        takeoff, airborne = self._in_the_air(leg)
        extra = timedelta()
        if track and len(track) > 2:
            extra = airborne * (length_in_miles(track) / length_in_miles((track[0], track[-1])) - 1)
        visits = []
        for shape, first, last in self._touches[track] if track else ():
            feature = self.features[self._names[shape]]
            if not feature.destinations or leg.destination in feature.destinations:
                shares = first, last if feature.occupancy else first
                enters, leaves = (takeoff + _whole((airborne + extra) * s) for s in shares)
                visits.append(Visit(self._names[shape], enters, leaves))
        arrival = leg.arrival + _whole(extra)
        visits = [
            Visit(f"{leg.origin} departures", leg.departure, leg.departure),
            *sorted(visits, key=lambda visit: (visit.enters, visit.resource)),
            Visit(f"{leg.destination} arrivals", arrival, arrival),
        ]
        visits = [visit for visit in visits if visit.resource in self.resources]
        return Itinerary(leg.departure, arrival, visits)

    def swapped_features(self) -> list[str]:
        """Those that no track touches, but some would with longitude and latitude exchanged."""
        touched = {touch.shape for own in self._touches.values() for touch in own}
        idle = [name for shape, name in enumerate(self._names) if shape not in touched]
        shapes = [self.features[name].geometry for name in idle]
        mirrored = [shapely.transform(shape, lambda points: points[:, ::-1]) for shape in shapes]
        found = touches(list(self._touches), mirrored)
        return sorted({idle[touch.shape] for own in found for touch in own})

    def _in_the_air(self, leg: Leg) -> tuple[datetime, timedelta]:
        """The takeoff and the flying time. A leg that is too short taxis for less."""
        table = leg.row.table
        out_minutes = 0 if is_in_the_air(table, "departure") else self.taxi.out_minutes
        taxiing = out_minutes + (0 if is_in_the_air(table, "arrival") else self.taxi.in_minutes)
        share = min(leg.minutes / taxiing, 1) if taxiing else 1
        takeoff = leg.departure + _whole(share * out_minutes * MINUTE)
        return takeoff, max(leg.minutes - taxiing, 0) * MINUTE


def _whole(time: timedelta) -> timedelta:
    """To the second, so that rounding cannot move an entry on the quarter hour to before it."""
    return timedelta(seconds=round(time.total_seconds()))


_WIDEST_MILES = 2_000
_SIDES = {"left": -1, "right": 1}


def check_detours(miles: float | None) -> None:
    if miles is not None and not 0 < miles <= _WIDEST_MILES:
        raise InputError(
            f"--detours: should be above 0 and at most {_WIDEST_MILES:,} miles, but is {miles:g}"
        )


def detours_of(
    legs: Sequence[Leg], miles: float, navigator: Navigator, policy: Policy, timeline: Timeline
) -> dict[str, list[Reroute]]:
    """By flight, for those that are on the ground and not exempt."""
    free = [
        (leg, track)
        for leg in legs
        if leg.departure >= timeline.start and not is_exempt(leg, policy)
        if (track := direct_track(leg)) and track[0] != track[1]
    ]
    around = {
        track: {name: detour(track, side * miles) for name, side in _SIDES.items()}
        for track in dict.fromkeys(track for _, track in free)
    }
    navigator.chart(track for sides in around.values() for track in sides.values())
    reroutes: dict[str, list[Reroute]] = {leg.id: [] for leg, _ in free}
    for leg, direct in free:
        pricing = pricing_of(leg, policy, timeline)
        for name, track in around[direct].items():
            flown = navigator.itinerary(leg, track)
            cost = pricing.detour_cost((flown.arrival - leg.arrival) / MINUTE)
            with leg.named_in_faults():
                crossings, enroute = flown.crossings(timeline), flown.enroute(timeline)
                reroute = Reroute(name=name, cost=cost, enroute=enroute, crossings=crossings)
            reroutes[leg.id].append(reroute)
    return reroutes
