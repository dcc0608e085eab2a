"""Make an instance from a schedule, a forecast and a policy."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.files.explain import explain
from tfm_sppy.importing.account import Account, counted
from tfm_sppy.importing.costs.flights import priced_flights
from tfm_sppy.importing.costs.policy import Policy, read_policy
from tfm_sppy.importing.forecasts.readings import Draw
from tfm_sppy.importing.forecasts.source import SectorClock, load_forecast
from tfm_sppy.importing.schedules.first_period import timeline_for
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.selection import select_flights
from tfm_sppy.importing.tables.dates import DateOrder
from tfm_sppy.importing.tables.moments import AnyTime
from tfm_sppy.importing.tables.reader import TableSource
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
) -> Prepared:
    """Make the instance for the flights due in [`from_time`, `to_time`) on `date`.

    `schedule` is a US on-time download or a plain flights table; `airport` and `date` are needed
    only if it has several, and `columns`, like `{"flight": "Vol"}`, for names that are not known.
    `forecast` is a table of hourly rates, a JSON file or a forecast. A table may be a DataFrame.
    A table's rates are drawn anew in each period, or with `draw="span"` once for each span.
    Period 1 begins at `now`, by default just before the first departure. `policy` is a TOML file
    of costs, bounds and exemptions. Raises `InputError` with the place and cause of a fault.
    """
    request = Request.parse(
        airport, date, from_time, to_time, carriers, timezone, date_order, columns
    )
    rules = read_policy(Path(policy)) if policy else Policy()
    account = Account()
    selected = select_flights(schedule, request, account)
    timeline = timeline_for(selected, now, period_minutes)
    flights = priced_flights(selected.legs, rules, timeline, account)
    account.notes.append(
        f"Period 1 begins at {timeline.wall(1):%Y-%m-%d %H:%M}, "
        f"with {counted(sum(flight.airborne for flight in flights), 'flight')} already gone."
    )
    if overdue := sum(flight.arrival < 1 for flight in flights):
        account.warnings.append(
            f"--now is after the arrival of {counted(overdue, 'flight')}; "
            "a later --from leaves them out"
        )
    clock = SectorClock(timeline, selected.window, selected.zone)
    fields = {
        "name": f"{selected.airport or 'Sector'} {selected.window}",
        "period_minutes": period_minutes,
        "start": timeline.local_start if selected.zone else timeline.wall(1),
        "timezone": getattr(selected.zone, "key", None),
        "flights": flights,
        "forecast": load_forecast(forecast, draw, flights, clock, account),
    }
    return prepared(fields, forecast, account)


def prepared(fields: dict[str, Any], forecast: object, account: Account) -> Prepared:
    """The flights are sound by now, so a fault is laid at the `forecast`'s door."""
    try:
        instance = Instance(**fields)
    except ValidationError as error:
        place = f"{forecast}: " if isinstance(forecast, str | PathLike) else ""
        raise InputError(place + explain(error, None, ())) from None
    return Prepared(instance, tuple(account.notes), tuple(account.warnings))
