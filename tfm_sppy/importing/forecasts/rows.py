"""Read the rows of a forecast table.

This takes two steps. `read_forecast_table` finds the columns, which shows whether the table is for
a network. `read_rate_rows` parses the values once the flights have given the day and the zone.
"""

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
    MINUTES_PER_DAY,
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

_NEEDED_COLUMNS = ("from", "to", "hourly_rate")
_RATE_COLUMNS = ("hourly_rate", "at_once")
_MAX_RATE = 1_000_000


class RateRow(NamedTuple):
    """One parsed row of a forecast table.

    Attributes:
        row: The row as it was read, by which messages name its line.
        span: The interval of clock time that the row covers, or None for all other times.
        dated: Whether the row gave a date, and not only a time of day.
        rate: The flights that may enter in an hour or, with `at_once`, be inside in one period.
        at_once: Whether the rate limits occupancy, and not entries.
        probability: The probability of this rate or of its member, if the row gives one.
        member: The name of the ensemble member that the row belongs to, or "" if there is none.
        resource: The resource's name, or "" for a single sector.
    """

    row: Row
    span: Window | None
    dated: bool
    rate: float
    at_once: bool
    probability: float | None
    member: str
    resource: str


class ForecastTable(NamedTuple):
    """A forecast table whose columns are known, but whose values are not parsed yet.

    Attributes:
        header: The table's name and columns.
        rows: The rows below the header.
    """

    header: Table
    rows: list[Row]

    @property
    def names_resources(self) -> bool:
        """Whether the table has a `resource` column, and so is for a network."""
        return "resource" in self.header.columns

    @property
    def resources(self) -> set[str]:
        """The names of the resources that the rows give."""
        return {_resource(row) for row in self.rows}


def read_forecast_table(source: TableSource, columns: str | Mapping[str, str]) -> ForecastTable:
    """Read a forecast table, and find its columns.

    Args:
        source: A file or a DataFrame.
        columns: The table's own names for its columns, as `--forecast-columns` gives them.

    Returns:
        The table, with at least one row.

    Raises:
        InputError: The table cannot be read, lacks a column or a rate, or has too many resources.
    """
    choice = chosen_columns(columns, FORECAST, "--forecast-columns")
    with open_table(source, names_in(FORECAST), _NEEDED_COLUMNS, choice) as table:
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
    """Parse the times, rates and probabilities of a forecast table.

    Args:
        forecast: The table.
        window: The time window of the selected flights. A span without a date is put on the day
            that brings it nearest to this.
        zone: The zone of the flights' clock, or None if it is unknown.
        account: Receives notes and warnings about how the table was read.

    Returns:
        The rows in the table's order, with their spans on the flights' clock.
    """
    table, rows = forecast
    times = {row.text(key) for row in rows for key in ("from", "to")}
    order = evident_order(times, window.opens.date())
    parse_time = partial(parse_moment, order=order, hhmm=written_as_hhmm(times))
    parse_end = partial(parse_time, day_marks=True)
    if stated_zone := _stated_zone(table, zone):
        account.notes.append(f"Read the forecast's times in {stated_zone}.")
    table.report(account)
    _warn_of_similar_members(rows, account)
    rate_rows = []
    for row in rows:
        span, dated = None, False
        if row.text("from") or row.text("to"):
            begins = row.require("from", parse_time).with_default_zone(stated_zone)
            ends = row.require("to", parse_end).with_default_zone(stated_zone)
            span = _span(row, begins, ends, window, zone)
            dated = begins.day is not None
            if zone and window.opens.date() == STAND_IN_DAY:
                warn_if_season_matters([begins], zone, account)
        unit = table.factor("probability", SHARE)
        probability = row.read("probability", partial(_probability, unit))
        at_once = forecast.names_resources and _counts_at_once(row)
        rate = _occupancy_limit(row) if at_once else _hourly_rate(row)
        member = row.text("member")
        resource = _resource(row)
        rate_rows.append(RateRow(row, span, dated, rate, at_once, probability, member, resource))
    return rate_rows


def _check_no_rate_is_missing(table: Table, rows: list[Row]) -> None:
    """Refuse a row that the table reader skipped as a remark only because its rate is missing.

    A row for all other times has no digit once its rate is gone, which makes it look like one.
    """
    for key in ("resource", "member"):
        if key in table.columns and table.skipped_lines:
            names = {row.text(key) for row in rows} - {""}
            for line in table.skipped_lines:
                name = clean(line.cells[table.columns[key]])
                rates = (line.cells[table.columns[k]] for k in _RATE_COLUMNS if k in table.columns)
                marked_missing = any(cell.strip() and not clean(cell) for cell in rates)
                if name in names or resource_airport(name) or (name and marked_missing):
                    raise table.fault(f"line {line.number}: {name!r} has no rate")


def _warn_of_similar_members(rows: list[Row], account: Account) -> None:
    """Warn of members whose names differ only in letter case or a final full stop."""
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(row.text("member") for row in rows):
        if (first := spellings.setdefault(name.casefold().rstrip("."), name)) != name:
            account.warnings.append(
                f"{first!r} and {name!r} are two members; if they are one, spell them alike"
            )


def _stated_zone(table: Table, zone: tzinfo | None) -> tzinfo | None:
    """Return the zone that the headers or title give the times, or None for the flights' own."""
    begins, ends = (table.clock(key) or table.title_clock(zone) or LOCAL for key in ("from", "to"))
    if begins != ends:
        raise table.fault(
            f"the columns {table.label('from')} and {table.label('to')} seem to be on different "
            "clocks; name the same in both"
        )
    return begins if isinstance(begins, tzinfo) else None


def _resource(row: Row) -> str:
    """Return a row's resource. An airport's is respelt, so `kewr Arrivals` is `EWR arrivals`."""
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


def _occupancy_limit(row: Row) -> float:
    count = row.require("at_once", row.amount)
    if count % 1 or count > _MAX_RATE:
        raise row.fault(f"{count:g} is not a whole number up to {_MAX_RATE:,}", "at_once")
    return count


def _hourly_rate(row: Row) -> float:
    rate = row.require("hourly_rate", row.amount) * row.table.factor("hourly_rate", HOURLY)
    if rate > _MAX_RATE:
        raise row.fault(f"{rate:g} is past the limit of {_MAX_RATE:,}", "hourly_rate")
    return rate


def _probability(factor: float, text: str) -> float:
    """Parse a probability. `factor` is the column's unit, which a percent sign overrides."""
    # No probability has thousands, so any mark in it is the decimal one.
    number = parse_number(text.removesuffix("%").replace(",", "."), ".")
    factor = 0.01 if text.endswith("%") else factor
    probability = number if factor == 1 else round(number * factor, 14)
    if not 0 <= probability <= 1:
        raise ValueError("is not a probability like 0.3 or 30%")
    return probability


def _span(row: Row, begins: Moment, ends: Moment, window: Window, zone: tzinfo | None) -> Window:
    """Place a row's times on the flights' clock and, if they have no date, on the nearest day."""
    if not zone and (begins.offset or ends.offset):
        raise row.fault(
            f"its times are in {begins.offset or ends.offset}, but the zone of the flights' clock "
            "is unknown; import them with --timezone or --airport"
        )
    zone = zone or UTC
    day = begins.day or window.opens.date()
    if begins.offset and not begins.day:  # The date is the sector's, as for a time on its clock.
        day = begins.first_on_or_after(datetime.combine(day, time()), zone).day or day
    opens, closes = begins.shown_in(zone, day), ends.shown_in(zone, day)
    if not ends.day and (closes < opens or begins.minutes == ends.minutes == 0):
        closes += ONE_DAY  # The span runs past midnight, or lasts the whole day.
    if closes <= opens:
        raise row.fault("the span ends no later than it begins")
    span = Window(opens, closes)
    if begins.day or ends.day or (opens < window.closes and window.opens < closes):
        return span
    return min((span.shifted(days) for days in (0, 1, -1)), key=partial(_gap, window))


def _gap(one: Window, other: Window) -> int:
    """Return the minutes between two windows, which are negative if they overlap."""
    gap = max(one.opens, other.opens) - min(one.closes, other.closes)
    return max(-MINUTES_PER_DAY, gap // MINUTE)
