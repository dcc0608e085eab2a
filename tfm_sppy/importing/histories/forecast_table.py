"""A forecast from a history, as the table that `import` and `revise` read."""

import datetime as dt
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import Account, counted
from tfm_sppy.importing.histories.past_rates import read_history
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.tables.dates import DateOrder
from tfm_sppy.importing.tables.moments import AnyTime, moment_option
from tfm_sppy.importing.tables.reader import TableSource, source_name
from tfm_sppy.importing.timeline import ONE_DAY
from tfm_sppy.weather.history import QUARTER
from tfm_sppy.weather.like_days import MEMBERS, LikeDays, check_members, like_days


@dataclass(frozen=True)
class HistoryForecast:
    """An ensemble of earlier days, and an account of how it was made."""

    days: dict[dt.date, float]
    """The days that were taken, likeliest first, with their probabilities."""
    rows: tuple[dict[str, Any], ...]
    """Of the forecast table. `pandas.DataFrame(rows)` can be imported as it is."""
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
) -> HistoryForecast:
    """Forecast the rates of `date` from the earlier days that were most like it until `now`.

    No row that begins after `now` is used. `airport` chooses among several in the table, and like
    `timezone` gives the clock for times that are in UTC.
    """
    check_members(members)
    request = Request.parse(airport, date, None, None, (), timezone, date_order, "")
    if request.day is None:
        raise InputError("--date: give the day to forecast, like 2024-06-30")
    account, made_at = Account(), _wall_time(now, request.day)
    known = read_history(history, request, account, until=made_at)
    try:
        found = like_days(known, request.day, made_at, members)
    except InputError as error:
        raise InputError(f"{source_name(history)}: {error}") from None
    if not found.informed:
        account.warnings.append(
            f"the history has no rate for {made_at:%Y-%m-%d %H:%M}, so the days were chosen "
            "without it"
        )
    if len(found.days) < members:
        account.warnings.append(f"the history has only {counted(len(found.days), 'whole day')}")
    days = dict(zip(found.days, found.probabilities.tolist(), strict=True))
    return HistoryForecast(days, _rows(found), tuple(account.notes), tuple(account.warnings))


def _wall_time(now: AnyTime, day: dt.date) -> dt.datetime:
    moment = moment_option("--now", now)
    wall = moment.wall(day)
    if moment.offset:
        raise InputError("--now: should be a time on the airport's clock, with no offset")
    if not day - ONE_DAY <= wall.date() <= day:
        raise InputError(f"--now: {wall:%Y-%m-%d %H:%M} is not on {day} or the day before")
    return wall


def _rows(found: LikeDays) -> tuple[dict[str, Any], ...]:
    rows = []
    for day, probability, rates in zip(found.days, found.probabilities, found.rates, strict=True):
        ends = found.start
        for rate, quarters in groupby(rates.tolist()):
            begins, ends = ends, ends + len(list(quarters)) * QUARTER
            span = {"from": f"{begins:%Y-%m-%d %H:%M}", "to": f"{ends:%Y-%m-%d %H:%M}"}
            state = {"hourly_rate": rate, "probability": float(probability)}
            rows.append({"member": day.isoformat(), **span, **state})
    return tuple(rows)
