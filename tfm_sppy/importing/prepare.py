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
from tfm_sppy.importing.costs.flights import flights_with_costs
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
from tfm_sppy.importing.tables.zones import zone_warnings
from tfm_sppy.importing.timeline import Timeline
from tfm_sppy.problem.capacity import Reserved
from tfm_sppy.problem.flight import Flight, periods_of_entry
from tfm_sppy.problem.forecast import Forecast
from tfm_sppy.problem.instance import Instance


@dataclass(frozen=True)
class Prepared:
    """An instance that is ready to solve, and an account of how it was made.

    Attributes:
        instance: The instance.
        notes: What was read, selected and derived.
        warnings: What was skipped or assumed.
    """

    instance: Instance
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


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
    """Make an instance from a schedule and a forecast, as `tfm-sppy import` does.

    A forecast table with a `resource` column makes a network. Any other forecast makes a single
    sector.

    Args:
        schedule: A US on-time download or a plain flights table, as a file or a DataFrame.
        forecast: A table of hourly rates, as a file or a DataFrame; a JSON file; or a forecast.
        airport: The destination, which is needed if a download has several. For a network it may
            be a list like `"EWR,JFK"`, and only the flights that land there are kept.
        date: The day of arrival, which is needed if the schedule has several.
        from_time: Flights are selected if they are due at this time or later.
        to_time: Flights are selected if they are due before this time.
        now: When period 1 begins. By default it is the last period boundary at or before the
            first departure.
        carriers: If given, only these carriers' flights are selected.
        policy: A TOML file of costs, bounds, exemptions and limits.
        period_minutes: The length of a period.
        timezone: The zone of the sector's clock, like `"Europe/Paris"`. By default it is the
            airport's. A network needs it.
        date_order: `"mdy"` or `"dmy"`, for a date like 01/02/2024 that nothing else settles.
        columns: The schedule's labels for columns that are not recognised, like
            `{"flight": "Vol"}`.
        draw: Whether a forecast table's rate is drawn anew in each `"period"`, or once for each
            `"span"`.
        airspace: A network's lines and areas, as a GeoJSON file or dictionary.
        detours: If given, a network's flights are offered reroutes this many miles to either side.
        name_property: The GeoJSON property that holds the features' names, if it is not found.
        forecast_columns: The forecast table's labels for columns that are not recognised.
        reserve: Whether the flights outside the time window keep their scheduled slots.
        rotations: Whether a network's flights are linked by their tail numbers.
        progress: Is called with the name of each step of a network's import as it begins.

    Returns:
        The instance, with notes on what was read and warnings about what was skipped or assumed.

    Raises:
        InputError: A file or an option cannot be used. The message gives the place and the cause.
    """
    request = Request.parse(
        airport, date, from_time, to_time, carriers, timezone, date_order, columns
    )
    parsed_policy = read_policy(Path(policy)) if policy else Policy()
    account = Account(warnings=zone_warnings(request.zone))
    opened_forecast = open_forecast(forecast, forecast_columns)
    if isinstance(opened_forecast, ForecastTable) and opened_forecast.names_resources:
        # Only a network needs shapely and pyproj, which are slow to load.
        from tfm_sppy.importing.airspace.network import NetworkImport

        request = request.for_network(airport or (), rotations)
        network_import = NetworkImport(request, parsed_policy, account, progress)
        fields = network_import.fields(
            schedule,
            opened_forecast,
            airspace,
            now=now,
            period_minutes=period_minutes,
            draw=draw,
            detours=detours,
            name_property=name_property,
            reserve=reserve,
        )
        return validate_instance(fields, forecast, account)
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
    flights = flights_with_costs(selected.legs, parsed_policy, timeline, account)
    note_first_period(timeline, flights, account)
    clock = SectorClock(timeline, selected.window, selected.zone)
    fields = {
        "name": f"{selected.airport or 'Sector'} {selected.window}",
        **timeline.instance_fields(selected.zone),
        "reserved": _reserved_slots(selected, flights, timeline, account) if reserve else None,
        "flights": flights,
        "limits": parsed_policy.limits_of(flights, account),
        "forecast": load_forecast(opened_forecast, draw, flights, clock, account),
    }
    return validate_instance(fields, forecast, account)


def _reserved_slots(
    selected: Schedule, flights: Sequence[Flight], timeline: Timeline, account: Account
) -> Reserved | None:
    """Reserve the slots of the flights outside the window, where `flights` could want them."""
    reach = periods_of_entry(flights)
    arrivals = (timeline.locate(leg.arrival)[0] for leg in selected.outside)
    contested = [period for period in arrivals if period in reach]
    account.note_reserved(len(contested))
    return Reserved.from_counts(Counter((None, period) for period in contested))


def validate_instance(fields: dict[str, Any], forecast: object, account: Account) -> Prepared:
    """Validate an instance, and return it with the account of how it was made.

    Args:
        fields: The keyword arguments for the `Instance`.
        forecast: The source of the forecast. The flights have been checked by now, so if this is
            a path, an error names it as the file at fault.
        account: The notes and warnings.

    Returns:
        The instance with its notes and warnings.

    Raises:
        InputError: The fields do not make a valid instance.
    """
    try:
        instance = Instance(**fields)
    except ValidationError as error:
        place = f"{forecast}: " if isinstance(forecast, str | PathLike) else ""
        raise InputError(place + explain(error, None, ())) from None
    return Prepared(instance, tuple(account.notes), tuple(account.warnings))
