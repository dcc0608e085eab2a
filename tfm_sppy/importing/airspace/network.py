"""Make a network of the resources that a forecast table names."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC
from typing import Any

from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.importing.account import Account, counted, listed
from tfm_sppy.importing.airspace.geojson import LONGITUDE_FIRST, Airspace, outline_of
from tfm_sppy.importing.airspace.itineraries import (
    Itinerary,
    Navigator,
    Visit,
    check_detours,
    detours_of,
    direct_track,
)
from tfm_sppy.importing.airspace.lookup import named_features
from tfm_sppy.importing.costs.flights import priced_flights
from tfm_sppy.importing.costs.policy import Policy
from tfm_sppy.importing.forecasts.by_period import Draw, ResourceRates
from tfm_sppy.importing.forecasts.rows import ForecastTable
from tfm_sppy.importing.schedules.aircraft import Chain, rotations_of, with_later_flights
from tfm_sppy.importing.schedules.airports import airport_position
from tfm_sppy.importing.schedules.first_period import note_first_period, timeline_for
from tfm_sppy.importing.schedules.leg import Leg, Schedule
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.selection import select_flights
from tfm_sppy.importing.tables.moments import AnyTime, wall_clock
from tfm_sppy.importing.tables.reader import TableSource, source_name
from tfm_sppy.importing.timeline import Timeline
from tfm_sppy.problem.capacity import Reserved, Slot
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.resources import spans_of_use


@dataclass(frozen=True)
class NetworkImport:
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
        """Those of the instance."""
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
        if airspace and (swapped := navigator.swapped_features()):
            self.account.warnings.append(
                f"{airspace.name}: no flight touches {listed([repr(name) for name in swapped])}, "
                f"but some would if longitude and latitude were swapped; {LONGITUDE_FIRST}"
            )
        selected = self._entering(selected, direct, rates.rows.keys())
        chains: list[Chain] = []
        if self.request.rotations:
            self.progress("Linking each aircraft's flights")
            selected, chains = with_later_flights(selected, self.account)
            direct = _itineraries(selected.legs, navigator)
        timeline = timeline_for(selected, now, period_minutes)
        routes: dict[str, dict[str, Any]] = {
            leg.id: {"origin": leg.origin, "destination": leg.destination}
            | {"crossings": direct[leg.id].crossings(timeline)}
            for leg in selected.legs
        }
        if detours:
            self.progress("Drawing detours")
            uncertain = rates.uncertain & features.keys()
            exposed = [
                leg
                for leg in selected.legs
                if any(visit.resource in uncertain for visit in direct[leg.id].visits)
            ]
            offered = detours_of(exposed, detours, navigator, self.policy, timeline)
            for flight, reroutes in offered.items():
                routes[flight]["reroutes"] = reroutes
            self._note_detours(len(offered), detours)

        self.progress("Pricing the flights and laying out the forecast")
        flights = priced_flights(selected.legs, self.policy, timeline, self.account, routes)
        note_first_period(timeline, flights, self.account)
        taken = _slots_of_stays_under_way([direct[leg.id] for leg in selected.legs], timeline)
        if reserve:
            taken += self._slots_of_others(selected.outside, flights, navigator, timeline)
        steady, ensemble = rates.capacities(flights, timeline, self.account)
        return {
            "name": f"Network {selected.window}",
            **timeline.instance_fields(selected.zone),
            "capacity": steady or None,
            "outlines": {name: outline_of(own.geometry) for name, own in features.items()} or None,
            "reserved": Reserved.from_counts(taken),
            "flights": flights,
            "rotations": rotations_of(chains, self.policy, timeline, self.account),
            "limits": self.policy.limits_of(flights, self.account),
            "forecast": ensemble,
        }

    def _warn_of_unknown_airports(self, legs: Sequence[Leg], navigator: Navigator) -> None:
        lost = [leg for leg in legs if not direct_track(leg)]
        if lost and navigator.features:
            ends = {code for leg in lost for code in (leg.origin, leg.destination)}
            unknown = sorted(code or "none given" for code in ends if not airport_position(code))
            self.account.skipped(
                sorted(leg.row.line for leg in lost),
                f"at lines and outlines, for an airport of unknown position ({listed(unknown, 5)})",
            )

    def _entering(
        self, selected: Schedule, direct: Mapping[str, Itinerary], resources: Collection[str]
    ) -> Schedule:
        """The flights that enter some resource within the window."""
        window, zone = selected.window, selected.zone or UTC
        entered = {
            flight: [v.resource for v in own.visits if window.holds(wall_clock(v.enters, zone))]
            for flight, own in direct.items()
        }
        legs = [leg for leg in selected.legs if entered[leg.id]]
        if not legs:
            cause = f"none of the {counted(len(direct), 'flight')} under way enters a resource"
            clues = "".join(f"; {warning}" for warning in self.account.warnings)
            raise InputError(f"{selected.legs[0].row.table.name}: {cause} from {window}{clues}")
        users = Counter(name for names in entered.values() for name in names)
        self.account.notes += [
            f"Kept the {len(legs):,} that enter a resource then, "
            f"and left out {len(direct) - len(legs):,} that enter none. Flights entering:",
            *(f"{count:>8,}  {name}" for name, count in users.most_common()),
        ]
        if idle := [repr(name) for name in resources if name not in users]:
            self.account.warnings.append(f"no flight enters {listed(idle)} from {window}")
        others = tuple(leg for leg in selected.legs if not entered[leg.id])
        outside, unselected = selected.outside + others, selected.unselected + others
        return replace(selected, legs=legs, outside=outside, unselected=unselected)

    def _slots_of_others(
        self,
        others: Sequence[Leg],
        flights: Sequence[Flight],
        navigator: Navigator,
        timeline: Timeline,
    ) -> Counter[Slot]:
        """The scheduled slots of the `others`, wherever and whenever `flights` could reach them."""
        spans = spans_of_use(flights).items()
        reach = {name: range(first.period, last.period + 1) for name, (first, last) in spans}
        latest = max((periods[-1] for periods in reach.values()), default=0)
        flying = [
            (leg, direct_track(leg))
            for leg in others
            if timeline.locate(leg.arrival)[0] >= 1 and timeline.locate(leg.departure)[0] <= latest
        ]
        navigator.chart(track for _, track in flying if track)
        taken: Counter[Slot] = Counter()
        keeping = 0
        for leg, track in flying:
            scheduled = _slots(navigator.itinerary(leg, track).visits, timeline)
            contested = [(name, at) for name, at in scheduled if at in reach.get(name, ())]
            taken.update(contested)
            keeping += bool(contested)
        self.account.reserved(keeping)
        return taken

    def _note_detours(self, flights: int, miles: float) -> None:
        if flights:
            news = f"Offered {counted(flights, 'flight')} detours {miles:g} miles left and right."
            self.account.notes.append(news)
        else:
            self.account.warnings.append(
                "--detours changes nothing, as no flight that may be rerouted crosses a line or "
                "an outline of uncertain capacity"
            )


def _itineraries(legs: Sequence[Leg], navigator: Navigator) -> dict[str, Itinerary]:
    """Return each flight's visits on the direct track, by its id."""
    tracks = [direct_track(leg) for leg in legs]
    navigator.chart(filter(None, tracks))
    return {
        leg.id: navigator.itinerary(leg, track) for leg, track in zip(legs, tracks, strict=True)
    }


def _slots_of_stays_under_way(
    itineraries: Iterable[Itinerary], timeline: Timeline
) -> Counter[Slot]:
    """A flight that is inside a resource when period 1 begins keeps its slots until it leaves."""
    begun = (v for flown in itineraries for v in flown.visits if timeline.locate(v.enters)[0] < 1)
    return Counter(_slots(begun, timeline))


def _slots(visits: Iterable[Visit], timeline: Timeline) -> Iterator[tuple[str, int]]:
    """The resources and periods that the visits take, from period 1 on."""
    for resource, enters, leaves in visits:
        for period in range(max(timeline.locate(enters)[0], 1), timeline.locate(leaves)[0] + 1):
            yield resource, period
