"""Make a forecast from past rates, in the form of the table that `import` and `revise` read."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.columns import HISTORY, chosen_columns
from tfm_sppy.importing.histories.past_rates import read_history
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.tables.moments import AnyTime, DateOrder, moment_option
from tfm_sppy.importing.tables.reader import TableSource, source_name
from tfm_sppy.importing.tables.zones import zone_warnings
from tfm_sppy.importing.timeline import ONE_DAY
from tfm_sppy.weather.history import QUARTER
from tfm_sppy.weather.like_days import MEMBERS, LikeDays, check_members, like_days
from tfm_sppy.wording import counted


@dataclass(frozen=True)
class HistoryForecast:
    """A forecast whose members are earlier days, as `forecast_from_history` returns it.

    Attributes:
        days: The earlier days that were taken, with their probabilities. The likeliest is first.
        rows: The rows of the forecast table, with the keys `member`, `from`, `to`, `hourly_rate`
            and `probability`. `import_schedule` takes `pandas.DataFrame(rows)` as its forecast.
        notes: Sentences that say what was read.
        warnings: Sentences that say what was skipped or assumed.
    """

    days: dict[dt.date, float]
    rows: tuple[dict[str, Any], ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def forecast_from_history(
    history: TableSource,
    *,
    date: str | dt.date,
    now: AnyTime,
    members: int = MEMBERS,
    airport: str | None = None,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    columns: str | Mapping[str, str] = "",
) -> HistoryForecast:
    """Forecast the rates of `date` from the earlier days that were most like it until `now`.

    Args:
        history: A table of times and hourly arrival rates, as a file or a DataFrame.
        date: The day to forecast.
        now: The time at which the forecast is made. No row that begins later is used.
        members: How many earlier days to take.
        airport: The airport's code. It chooses among several in the table, and gives the local
            clock for times that are in UTC.
        timezone: The IANA name of the airport's zone, if its code does not give it.
        date_order: How to read 01/02/2024, if nothing in the table shows it.
        columns: The table's own names for its columns, like `{"time": "Stunde"}`.

    Returns:
        The days that were taken and the rows of the forecast table, with notes and warnings.

    Raises:
        InputError: An option or the table has a fault, or the table has no whole earlier day.
    """
    check_members(members)
    request = Request.parse(airport, date, None, None, (), timezone, date_order, "")
    if request.day is None:
        raise InputError("--date: give the day to forecast, like 2024-06-30")
    account = Account(warnings=zone_warnings(request.zone))
    made_at = _wall_time(now, request.day)
    choice = chosen_columns(columns, HISTORY, "--columns")
    past_rates = read_history(history, request, choice, account, until=made_at).rates
    try:
        similar = like_days(past_rates, request.day, made_at, members)
    except InputError as error:
        raise InputError(f"{source_name(history)}: {error}") from None
    if not similar.informed:
        account.warnings.append(
            f"the history has no rate for {made_at:%Y-%m-%d %H:%M}, so the days were chosen "
            "without it"
        )
    if len(similar.days) < members:
        account.warnings.append(f"the history has only {counted(len(similar.days), 'whole day')}")
    days = dict(zip(similar.days, similar.probabilities.tolist(), strict=True))
    return HistoryForecast(days, _rows(similar), tuple(account.notes), tuple(account.warnings))


def _wall_time(now: AnyTime, day: dt.date) -> dt.datetime:
    """Parse `--now` as a time on the airport's clock, on the forecast's day or the one before."""
    moment = moment_option("--now", now)
    wall = moment.wall_clock(day)
    if moment.offset:
        raise InputError("--now: should be a time on the airport's clock, with no offset")
    if not day - ONE_DAY <= wall.date() <= day:
        raise InputError(f"--now: {wall:%Y-%m-%d %H:%M} is not on {day} or the day before")
    return wall


def _rows(similar: LikeDays) -> tuple[dict[str, Any], ...]:
    """Return a table row for each run of equal rates in each of the days."""
    rows = []
    for day, probability, rates in zip(
        similar.days, similar.probabilities, similar.rates, strict=True
    ):
        ends = similar.start
        for rate, quarters in groupby(rates.tolist()):
            begins = ends
            ends = begins + len(list(quarters)) * QUARTER
            span = {"from": f"{begins:%Y-%m-%d %H:%M}", "to": f"{ends:%Y-%m-%d %H:%M}"}
            state = {"hourly_rate": rate, "probability": float(probability)}
            rows.append({"member": day.isoformat(), **span, **state})
    return tuple(rows)
