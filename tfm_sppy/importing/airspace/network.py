"""Import a network from a schedule, a forecast table that names resources, and their shapes."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from typing import Any

from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.airspace.geojson import Airspace, outline_of
from tfm_sppy.importing.airspace.itineraries import (
    Itinerary,
    Navigator,
    Visit,
    check_detours,
    detours_of,
    direct_track,
)
from tfm_sppy.importing.airspace.lookup import named_features
from tfm_sppy.importing.airspace.shapes import LONGITUDE_FIRST
from tfm_sppy.importing.costs.flights import flights_with_costs
from tfm_sppy.importing.costs.policy import Policy
from tfm_sppy.importing.forecasts.by_period import Draw, ResourceRates
from tfm_sppy.importing.forecasts.rows import ForecastTable
from tfm_sppy.importing.schedules.airports import airport_position
from tfm_sppy.importing.schedules.first_period import note_first_period, timeline_for
from tfm_sppy.importing.schedules.leg import Leg, Schedule
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.rotations import LinkedLegs, rotations_of, with_later_flights
from tfm_sppy.importing.schedules.selection import select_flights
from tfm_sppy.importing.tables.moments import AnyTime, wall_clock
from tfm_sppy.importing.tables.reader import TableSource, source_name
from tfm_sppy.importing.timeline import Timeline
from tfm_sppy.problem.capacity import Reserved, Slot
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.resources import spans_of_use
from tfm_sppy.wording import counted, listed


@dataclass(frozen=True)
class NetworkImport:
    """One import of a network. `import_schedule` makes it, and calls `fields`.

    Attributes:
        request: Says which flights to select, and on which clock.
        policy: Gives the costs, bounds, exemptions, taxi times and limits.
        account: Receives the notes and warnings for the user.
        progress: Is called with the name of each step as it begins.
    """

    request: Request
    policy: Policy
    account: Account
    progress: Callable[[str], None]

    def fields(
        self,
        schedule: TableSource,
        forecast: ForecastTable,
        geojson: AnyPath | Mapping[str, Any] | None,
        *,
        now: AnyTime | None,
        period_minutes: int,
        draw: Draw,
        detours: float | None,
        name_property: str | None,
        reserve: bool,
    ) -> dict[str, Any]:
        """Select the flights, route them through the resources, and add costs and capacities.

        Args:
            schedule: The table of flights.
            forecast: The table of rates, with a `resource` column.
            geojson: The file of lines and areas, or its content. Airports alone need none.
            now: When period 1 begins. By default it is just before the first departure.
            period_minutes: The length of a period.
            draw: How to read a span of the forecast that has several rates.
            detours: If given, flights get reroutes this many miles to either side.
            name_property: The GeoJSON property that holds the names, if the user chose one.
            reserve: Whether flights outside the time window keep their scheduled slots.

        Returns:
            The keyword arguments for an `Instance`.
        """
        check_detours(detours)
        airspace = None if geojson is None else Airspace(geojson, forecast.resources, name_property)
        self.progress(f"Reading {source_name(schedule)}")
        selected = select_flights(schedule, self.request, self.account)
        rates = ResourceRates.read(forecast, draw, selected.window, selected.zone, self.account)
        features = named_features(rates.rows, airspace, self.account)

        self.progress(
            f"Flying {counted(len(selected.legs), 'flight')} "
            f"through {counted(len(rates.rows), 'resource')}"
        )
        navigator = Navigator(rates.rows.keys(), features, self.policy.taxi)
        direct = _itineraries(selected.legs, navigator)
        self._warn_of_unknown_airports(selected.legs, navigator)
        if airspace:
            self._warn_of_swapped_coordinates(airspace, navigator)
        selected = self._keep_entering_flights(selected, direct, rates.rows.keys())
        linked_legs: list[LinkedLegs] = []
        if self.request.rotations:
            self.progress("Linking each aircraft's flights")
            selected, linked_legs = with_later_flights(selected, self.account)
            direct = _itineraries(selected.legs, navigator)
        timeline = timeline_for(selected, now, period_minutes)
        routes = {leg.id: _route_fields(leg, direct[leg.id], timeline) for leg in selected.legs}
        if detours:
            self.progress("Drawing detours")
            exposed = _visiting(rates.uncertain & features.keys(), selected.legs, direct)
            offered = detours_of(exposed, detours, navigator, self.policy, timeline)
            for flight_id, reroutes in offered.items():
                routes[flight_id]["reroutes"] = reroutes
            self._note_detours(len(offered), detours)

        self.progress("Working out the flights' costs and laying out the forecast")
        flights = flights_with_costs(selected.legs, self.policy, timeline, self.account, routes)
        note_first_period(timeline, flights, self.account)
        reserved = _slots_of_stays_under_way([direct[leg.id] for leg in selected.legs], timeline)
        if reserve:
            reserved += self._slots_of_others(selected.outside, flights, navigator, timeline)
        constant, ensemble = rates.capacities(flights, timeline, self.account)
        outlines = {name: outline_of(feature.geometry) for name, feature in features.items()}
        return {
            "name": f"Network {selected.window}",
            **timeline.instance_fields(selected.zone),
            "capacity": constant or None,
            "outlines": outlines or None,
            "reserved": Reserved.from_counts(reserved),
            "flights": flights,
            "rotations": rotations_of(linked_legs, self.policy, timeline, self.account),
            "limits": self.policy.limits_of(flights, self.account),
            "forecast": ensemble,
        }

    def _warn_of_unknown_airports(self, legs: Sequence[Leg], navigator: Navigator) -> None:
        unplaced = [leg for leg in legs if not direct_track(leg)]
        if unplaced and navigator.features:
            ends = {code for leg in unplaced for code in (leg.origin, leg.destination)}
            unknown = sorted(code or "none given" for code in ends if not airport_position(code))
            self.account.warn_skipped(
                sorted(leg.row.line for leg in unplaced),
                f"at lines and outlines, for an airport of unknown position ({listed(unknown, 5)})",
            )

    def _warn_of_swapped_coordinates(self, airspace: Airspace, navigator: Navigator) -> None:
        if swapped := navigator.swapped_features():
            self.account.warnings.append(
                f"{airspace.name}: no flight touches {listed([repr(name) for name in swapped])}, "
                f"but some would if longitude and latitude were swapped; {LONGITUDE_FIRST}"
            )

    def _keep_entering_flights(
        self, selected: Schedule, direct: Mapping[str, Itinerary], resources: Collection[str]
    ) -> Schedule:
        """Narrow the selection to the flights that enter some resource within the window."""
        window = selected.window
        zone = selected.zone or UTC
        entered = {
            flight_id: [
                visit.resource
                for visit in itinerary.visits
                if window.contains(wall_clock(visit.enters, zone))
            ]
            for flight_id, itinerary in direct.items()
        }
        legs = [leg for leg in selected.legs if entered[leg.id]]
        if not legs:
            cause = f"none of the {counted(len(direct), 'flight')} under way enters a resource"
            clues = "".join(f"; {warning}" for warning in self.account.warnings)
            raise InputError(f"{selected.legs[0].row.table.name}: {cause} from {window}{clues}")
        entries = Counter(name for names in entered.values() for name in names)
        self.account.notes += [
            f"Kept the {len(legs):,} that enter a resource then, "
            f"and left out {len(direct) - len(legs):,} that enter none. Flights entering:",
            *(f"{count:>8,}  {name}" for name, count in entries.most_common()),
        ]
        if unused := [repr(name) for name in resources if name not in entries]:
            self.account.warnings.append(f"no flight enters {listed(unused)} from {window}")
        others = tuple(leg for leg in selected.legs if not entered[leg.id])
        return replace(
            selected,
            legs=legs,
            outside=selected.outside + others,
            unselected=selected.unselected + others,
        )

    def _slots_of_others(
        self,
        others: Sequence[Leg],
        flights: Sequence[Flight],
        navigator: Navigator,
        timeline: Timeline,
    ) -> Counter[Slot]:
        """Count the scheduled slots of the `others` that `flights` could also want."""
        spans = spans_of_use(flights).items()
        reach = {name: range(first.period, last.period + 1) for name, (first, last) in spans}
        latest = max((periods[-1] for periods in reach.values()), default=0)
        flying = [
            (leg, direct_track(leg))
            for leg in others
            if timeline.locate(leg.arrival)[0] >= 1 and timeline.locate(leg.departure)[0] <= latest
        ]
        navigator.add_tracks(track for _, track in flying if track)
        reserved: Counter[Slot] = Counter()
        flights_with_slots = 0
        for leg, track in flying:
            scheduled = _slots(navigator.itinerary(leg, track).visits, timeline)
            contested = [
                (name, period) for name, period in scheduled if period in reach.get(name, ())
            ]
            reserved.update(contested)
            flights_with_slots += bool(contested)
        self.account.note_reserved(flights_with_slots)
        return reserved

    def _note_detours(self, flights: int, miles: float) -> None:
        if flights:
            note = f"Offered {counted(flights, 'flight')} detours {miles:g} miles left and right."
            self.account.notes.append(note)
        else:
            self.account.warnings.append(
                "--detours changes nothing, as no flight that may be rerouted crosses a line or "
                "an outline of uncertain capacity"
            )


def _itineraries(legs: Sequence[Leg], navigator: Navigator) -> dict[str, Itinerary]:
    """Return each flight's visits on the direct track, by its id."""
    tracks = [direct_track(leg) for leg in legs]
    navigator.add_tracks(filter(None, tracks))
    return {
        leg.id: navigator.itinerary(leg, track) for leg, track in zip(legs, tracks, strict=True)
    }


def _route_fields(leg: Leg, itinerary: Itinerary, timeline: Timeline) -> dict[str, Any]:
    """Return the fields that a `Flight` has only in a network, apart from its reroutes."""
    crossings = itinerary.crossings(timeline)
    return {"origin": leg.origin, "destination": leg.destination, "crossings": crossings}


def _visiting(
    resources: Collection[str], legs: Sequence[Leg], direct: Mapping[str, Itinerary]
) -> list[Leg]:
    """Return the flights whose direct track visits one of these resources."""
    return [leg for leg in legs if any(v.resource in resources for v in direct[leg.id].visits)]


def _slots_of_stays_under_way(
    itineraries: Iterable[Itinerary], timeline: Timeline
) -> Counter[Slot]:
    """Count the slots that flights still take in the resources they entered before period 1."""
    visits = (visit for itinerary in itineraries for visit in itinerary.visits)
    begun = (visit for visit in visits if timeline.locate(visit.enters)[0] < 1)
    return Counter(_slots(begun, timeline))


def _slots(visits: Iterable[Visit], timeline: Timeline) -> Iterator[tuple[str, int]]:
    """Yield each resource and period in which the visits take a slot, from period 1 on."""
    for resource, enters, leaves in visits:
        for period in range(max(timeline.locate(enters)[0], 1), timeline.locate(leaves)[0] + 1):
            yield resource, period
