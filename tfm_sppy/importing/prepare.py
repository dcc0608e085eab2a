"""Make an instance from a schedule, a forecast and a policy."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.files.explain import explain
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.costs.flights import priced_flights
from tfm_sppy.importing.costs.policy import Policy, read_policy
from tfm_sppy.importing.forecasts.by_period import Draw
from tfm_sppy.importing.forecasts.rows import ForecastTable
from tfm_sppy.importing.forecasts.source import SectorClock, load_forecast, open_forecast
from tfm_sppy.importing.schedules.first_period import note_first_period, timeline_for
from tfm_sppy.importing.schedules.leg import Schedule
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.selection import select_flights
from tfm_sppy.importing.tables.moments import AnyTime, DateOrder
from tfm_sppy.importing.tables.reader import TableSource
from tfm_sppy.importing.tables.zones import doubts_about
from tfm_sppy.importing.timeline import Timeline
from tfm_sppy.problem.capacity import Reserved
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Forecast
from tfm_sppy.problem.instance import Instance


@dataclass(frozen=True)
class Prepared:
    """An instance that is ready to solve, and an account of how it was made."""

    instance: Instance
    notes: tuple[str, ...]
    """What was read, selected and derived."""
    warnings: tuple[str, ...]
    """What was skipped or assumed."""


def import_schedule(
    schedule: TableSource,
    forecast: TableSource | Forecast,
    *,
    airport: str | None = None,
    date: str | dt.date | None = None,
    from_time: str | dt.time | None = None,
    to_time: str | dt.time | None = None,
    now: AnyTime | None = None,
    carriers: str | Iterable[str] = (),
    policy: AnyPath | None = None,
    period_minutes: int = 15,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    columns: str | Mapping[str, str] = "",
    draw: Draw = "period",
    airspace: AnyPath | Mapping[str, Any] | None = None,
    detours: float | None = None,
    name_property: str | None = None,
    forecast_columns: str | Mapping[str, str] = "",
    reserve: bool = True,
    rotations: bool = False,
    progress: Callable[[str], None] = lambda step: None,
) -> Prepared:
    """Make the instance for the flights due in [`from_time`, `to_time`) on `date`.

    `schedule` is a US on-time download or a plain flights table; `airport` and `date` are needed
    only if it has several, and `columns`, like `{"flight": "Vol"}`, for names that are not known.
    `forecast` is a table of hourly rates, a JSON file or a forecast. A table may be a DataFrame.
    A table's rates are drawn anew in each period, or with `draw="span"` once for each span.
    Period 1 begins at `now`, by default just before the first departure. `policy` is a TOML file
    of costs, bounds and exemptions. Raises `InputError` with the place and cause of a fault.
    Flights that only the window leaves out keep their scheduled slots, unless `reserve` is false.

    A table with a `resource` column makes a network, on the clock of `timezone`. Its lines and
    outlines are in `airspace`, a GeoJSON file or object, and `detours` offers reroutes that many
    miles to either side. `airport` may then be several, like `"EWR,JFK"`. `progress` hears each
    step's name. `name_property` chooses the property that holds the features' names, and
    `forecast_columns` is to the forecast what `columns` is to the schedule. With `rotations`, a
    network's flights are linked by their tail numbers.
    """
    request = Request.parse(
        airport, date, from_time, to_time, carriers, timezone, date_order, columns
    )
    rules = read_policy(Path(policy)) if policy else Policy()
    account = Account(warnings=doubts_about(request.zone))
    opened = open_forecast(forecast, forecast_columns)
    if isinstance(opened, ForecastTable) and opened.names_resources:
        # Only a network needs shapely and pyproj, which are slow to load.
        from tfm_sppy.importing.airspace.network import NetworkImport

        request = request.for_network(airport or (), rotations)
        job = NetworkImport(request, rules, account, progress)
        fields = job.fields(
            schedule,
            opened,
            airspace,
            now=now,
            period_minutes=period_minutes,
            draw=draw,
            detours=detours,
            name_property=name_property,
            reserve=reserve,
        )
        return prepared(fields, forecast, account)
    if airspace is not None or detours is not None or name_property:
        raise InputError(
            "--airspace, --name-property and --detours are for a network, which needs a forecast "
            "table with a resource column"
        )
    if rotations:
        raise InputError(
            "--rotations is for a network, which needs a forecast table with a resource column"
        )
    selected = select_flights(schedule, request, account)
    timeline = timeline_for(selected, now, period_minutes)
    flights = priced_flights(selected.legs, rules, timeline, account)
    note_first_period(timeline, flights, account)
    clock = SectorClock(timeline, selected.window, selected.zone)
    fields = {
        "name": f"{selected.airport or 'Sector'} {selected.window}",
        **timeline.instance_fields(selected.zone),
        "reserved": _reserved(selected, flights, timeline, account) if reserve else None,
        "flights": flights,
        "limits": rules.limits_of(flights, account),
        "forecast": load_forecast(opened, draw, flights, clock, account),
    }
    return prepared(fields, forecast, account)


def _reserved(
    selected: Schedule, flights: Sequence[Flight], timeline: Timeline, account: Account
) -> Reserved | None:
    """The slots of the flights outside the window, in the periods that `flights` could reach."""
    reach = range(min(f.entries.start for f in flights), max(f.entries.stop for f in flights))
    arrivals = (timeline.locate(leg.arrival)[0] for leg in selected.outside)
    taken = [period for period in arrivals if period in reach]
    account.note_reserved(len(taken))
    return Reserved.from_counts(Counter((None, period) for period in taken))


def prepared(fields: dict[str, Any], forecast: object, account: Account) -> Prepared:
    """The flights are sound by now, so a fault is laid at the `forecast`'s door."""
    try:
        instance = Instance(**fields)
    except ValidationError as error:
        place = f"{forecast}: " if isinstance(forecast, str | PathLike) else ""
        raise InputError(place + explain(error, None, ())) from None
    return Prepared(instance, tuple(account.notes), tuple(account.warnings))
