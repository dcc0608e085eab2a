"""The rows of a forecast table."""

from collections.abc import Mapping
from datetime import UTC, datetime, time, tzinfo
from functools import partial
from typing import NamedTuple

from tfm_sppy.importing.account import Account
from tfm_sppy.importing.columns import FORECAST, chosen_columns
from tfm_sppy.importing.schedules.airports import resource_airport
from tfm_sppy.importing.tables.cells import clean, clean_code, parse_number
from tfm_sppy.importing.tables.header import HOURLY, SHARE, names_in
from tfm_sppy.importing.tables.moments import (
    DAY,
    STAND_IN_DAY,
    Moment,
    evident_order,
    parse_moment,
    warn_if_season_matters,
    written_as_hhmm,
)
from tfm_sppy.importing.tables.reader import TableSource, open_table
from tfm_sppy.importing.tables.table import Row, Table, rows_of
from tfm_sppy.importing.tables.zones import LOCAL
from tfm_sppy.importing.timeline import MINUTE, ONE_DAY, Window
from tfm_sppy.problem.size_limits import MAX_RESOURCES

_NEEDED = ("from", "to", "hourly_rate")
_RATES = ("hourly_rate", "at_once")
_HIGHEST_RATE = 1_000_000


class RateRow(NamedTuple):
    row: Row
    span: Window | None
    """None stands for all other times."""
    dated: bool
    rate: float
    """Flights in an hour, or else `at_once`."""
    at_once: bool
    probability: float | None
    member: str
    resource: str
    """Empty for a single sector."""


class ForecastTable(NamedTuple):
    """A table as it was read, before anything says which day it is for."""

    header: Table
    rows: list[Row]

    @property
    def names_resources(self) -> bool:
        return "resource" in self.header.columns

    @property
    def resources(self) -> set[str]:
        return {_resource(row) for row in self.rows}


def read_forecast_table(source: TableSource, columns: str | Mapping[str, str]) -> ForecastTable:
    choice = chosen_columns(columns, FORECAST, "--forecast-columns")
    with open_table(source, names_in(FORECAST), _NEEDED, choice) as table:
        table.name_columns(FORECAST)
        rate = "at_once" if table.columns.keys() >= {"resource", "at_once"} else "hourly_rate"
        if lacking := [key for key in ("from", "to", rate) if key not in table.columns]:
            raise table.fault(
                f"it has no column {lacking[0]}; {table.how_to_choose(lacking, choice)}"
            )
        rows = list(rows_of(table))
    if not rows:
        raise table.fault("it has no rows below the header")
    _check_no_rate_is_missing(table, rows)
    forecast = ForecastTable(table, rows)
    if (count := len(forecast.resources)) > MAX_RESOURCES:
        raise table.fault(f"{count:,} is past the limit of {MAX_RESOURCES:,} resources")
    return forecast


def read_rate_rows(
    forecast: ForecastTable, window: Window, zone: tzinfo | None, account: Account
) -> list[RateRow]:
    """A span without a date is put on the day that brings it nearest to the arrivals' `window`."""
    table, rows = forecast
    times = {row.text(key) for row in rows for key in ("from", "to")}
    order = evident_order(times, window.opens.date())
    moment = partial(parse_moment, order=order, hhmm=written_as_hhmm(times))
    if stated := _stated_zone(table, zone):
        account.notes.append(f"Read the forecast's times in {stated}.")
    table.report(account)
    _warn_of_twin_members(rows, account)
    rate_rows = []
    for row in rows:
        span, dated = None, False
        if row.text("from") or row.text("to"):
            begins = row.require("from", moment).by_default_in(stated)
            ends = row.require("to", partial(moment, day_marks=True)).by_default_in(stated)
            span, dated = _span(row, begins, ends, window, zone), begins.day is not None
            if zone and window.opens.date() == STAND_IN_DAY:
                warn_if_season_matters([begins], zone, account)
        chance = row.read("probability", partial(_probability, table.factor("probability", SHARE)))
        at_once = forecast.names_resources and _counts_at_once(row)
        rate = _most_at_once(row) if at_once else _rate(row)
        names = row.text("member"), _resource(row)
        rate_rows.append(RateRow(row, span, dated, rate, at_once, chance, *names))
    return rate_rows


def _check_no_rate_is_missing(table: Table, rows: list[Row]) -> None:
    """A row for all other times has no digit once its rate is gone, and looks like a remark."""
    for key in ("resource", "member"):
        if key in table.columns and table.remarks:
            names = {row.text(key) for row in rows} - {""}
            for line in table.remarks:
                name = clean(line.cells[table.columns[key]])
                rates = (line.cells[table.columns[k]] for k in _RATES if k in table.columns)
                marked_missing = any(cell.strip() and not clean(cell) for cell in rates)
                if name in names or resource_airport(name) or (name and marked_missing):
                    raise table.fault(f"line {line.number}: {name!r} has no rate")


def _warn_of_twin_members(rows: list[Row], account: Account) -> None:
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(row.text("member") for row in rows):
        if (first := spellings.setdefault(name.casefold().rstrip("."), name)) != name:
            account.warnings.append(
                f"{first!r} and {name!r} are two members; if they are one, spell them alike"
            )


def _stated_zone(table: Table, zone: tzinfo | None) -> tzinfo | None:
    """None for the sector's own clock."""
    begins, ends = (table.clock(key) or table.titled_clock(zone) or LOCAL for key in ("from", "to"))
    if begins != ends:
        raise table.fault(
            f"the columns {table.label('from')} and {table.label('to')} seem to be on different "
            "clocks; name the same in both"
        )
    return begins if isinstance(begins, tzinfo) else None


def _resource(row: Row) -> str:
    """`kewr Arrivals` is `EWR arrivals`."""
    name = row.text("resource", clean_code)
    if not name and "resource" in row.table.columns:
        raise row.fault("it has no value", "resource")
    return " ".join(resource_airport(name) or [name])


def _counts_at_once(row: Row) -> bool:
    if row.text("at_once") and row.text("hourly_rate"):
        raise row.fault(
            "it has both hourly_rate and at_once; keep the one that its resource counts"
        )
    return bool(row.text("at_once")) or "hourly_rate" not in row.table.columns


def _most_at_once(row: Row) -> float:
    count = row.require("at_once", row.amount)
    if count % 1 or count > _HIGHEST_RATE:
        raise row.fault(f"{count:g} is not a whole number up to {_HIGHEST_RATE:,}", "at_once")
    return count


def _rate(row: Row) -> float:
    rate = row.require("hourly_rate", row.amount) * row.table.factor("hourly_rate", HOURLY)
    if rate > _HIGHEST_RATE:
        raise row.fault(f"{rate:g} is past the limit of {_HIGHEST_RATE:,}", "hourly_rate")
    return rate


def _probability(factor: float, text: str) -> float:
    # No probability has thousands, so any mark in it is the decimal one.
    number = parse_number(text.removesuffix("%").replace(",", "."), ".")
    factor = 0.01 if text.endswith("%") else factor
    chance = number if factor == 1 else round(number * factor, 14)
    if not 0 <= chance <= 1:
        raise ValueError("is not a probability like 0.3 or 30%")
    return chance


def _span(row: Row, begins: Moment, ends: Moment, window: Window, zone: tzinfo | None) -> Window:
    if not zone and (begins.offset or ends.offset):
        raise row.fault(
            f"its times are in {begins.offset or ends.offset}, but the zone of the flights' clock "
            "is unknown; import them with --timezone or --airport"
        )
    zone, day = zone or UTC, begins.day or window.opens.date()
    if begins.offset and not begins.day:  # The date is the sector's, as for a time on its clock.
        day = begins.first_from(datetime.combine(day, time()), zone).day or day
    opens, closes = begins.shown_in(zone, day), ends.shown_in(zone, day)
    if not ends.day and (closes < opens or begins.minutes == ends.minutes == 0):
        closes += ONE_DAY
    if closes <= opens:
        raise row.fault("the span ends no later than it begins")
    span = Window(opens, closes)
    if begins.day or ends.day or (opens < window.closes and window.opens < closes):
        return span
    return min((span.shifted(days) for days in (0, 1, -1)), key=partial(_gap, window))


def _gap(one: Window, other: Window) -> int:
    """Minutes between two windows; negative if they overlap."""
    return max(-DAY, (max(one.opens, other.opens) - min(one.closes, other.closes)) // MINUTE)
