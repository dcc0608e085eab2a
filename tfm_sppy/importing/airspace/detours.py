"""Reroutes to the left and right of a flight's track."""

from collections.abc import Sequence

from tfm_sppy.errors import InputError
from tfm_sppy.importing.airspace.itineraries import Navigator, direct_track
from tfm_sppy.importing.airspace.tracks import detour
from tfm_sppy.importing.costs.flights import is_exempt, pricing_of
from tfm_sppy.importing.costs.policy import Policy
from tfm_sppy.importing.schedules.leg import Leg
from tfm_sppy.importing.timeline import MINUTE, Timeline
from tfm_sppy.problem.route import Reroute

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
