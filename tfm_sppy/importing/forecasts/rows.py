"""The rows of a forecast table."""

from datetime import UTC, datetime, time, tzinfo
from functools import partial
from typing import NamedTuple

from tfm_sppy.importing.account import Account
from tfm_sppy.importing.tables.clocks import DAY, written_as_hhmm
from tfm_sppy.importing.tables.dates import evident_order
from tfm_sppy.importing.tables.moments import Moment, parse_moment
from tfm_sppy.importing.tables.naming import Vocabulary, names_in
from tfm_sppy.importing.tables.numbers import parse_number
from tfm_sppy.importing.tables.reader import TableSource, open_table
from tfm_sppy.importing.tables.row import Row, rows_of
from tfm_sppy.importing.tables.stand_in import STAND_IN_DAY, warn_if_season_matters
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.tables.units import HOURLY, SHARE
from tfm_sppy.importing.tables.zones import LOCAL
from tfm_sppy.importing.timeline import MINUTE, ONE_DAY, Window

_COLUMNS: Vocabulary = {
    "from": ("from", "start", "fromtime", "starttime"),
    "to": ("to", "end", "until", "totime", "endtime"),
    "hourly_rate": ("hourlyrate", "rate", "aar", "arrivalrate"),
    "probability": ("probability", "prob", "chance"),
    "member": ("member", "scenario"),
}
_EXPECTED = "from, to, hourly_rate and probability"
_HIGHEST_RATE = 1_000_000


class RateRow(NamedTuple):
    row: Row
    span: Window | None
    """None stands for all other times."""
    dated: bool
    hourly_rate: float
    probability: float | None
    member: str


def read_rate_rows(
    source: TableSource, window: Window, zone: tzinfo | None, account: Account
) -> list[RateRow]:
    """A span without a date is put on the day that brings it nearest to the arrivals' `window`."""
    with open_table(source, names_in(_COLUMNS), _EXPECTED) as table:
        table.name_columns(_COLUMNS)
        if lacking := [key for key in ("from", "to", "hourly_rate") if key not in table.columns]:
            raise table.fault(f"it has no column {lacking[0]}; expected {_EXPECTED}")
        rows = list(rows_of(table))
    if not rows:
        raise table.fault("it has no rows below the header")
    account.skipped(table.remarks, f"of remarks or totals in {table.name}")
    times = {row.text(key) for row in rows for key in ("from", "to")}
    order = evident_order(times, window.opens.date())
    moment = partial(parse_moment, order=order, hhmm=written_as_hhmm(times))
    if stated := _stated_zone(table):
        account.notes.append(f"Read the forecast's times in {stated}.")
    rate_rows = []
    for row in rows:
        span, dated = None, False
        if row.text("from") or row.text("to"):
            begins, ends = (
                row.require(key, moment).by_default_in(stated) for key in ("from", "to")
            )
            span, dated = _span(row, begins, ends, window, zone), begins.day is not None
            if zone and window.opens.date() == STAND_IN_DAY:
                warn_if_season_matters([begins], zone, account)
        chance = row.read("probability", partial(_probability, table.factor("probability", SHARE)))
        rate_rows.append(RateRow(row, span, dated, _rate(row), chance, row.text("member")))
    return rate_rows


def _stated_zone(table: Table) -> tzinfo | None:
    """None for the sector's own clock."""
    begins, ends = (table.clock(key) or table.titled_clock() or LOCAL for key in ("from", "to"))
    if begins != ends:
        raise table.fault(
            f"the columns {table.label('from')} and {table.label('to')} seem to be on different "
            "clocks; name the same in both"
        )
    return begins if isinstance(begins, tzinfo) else None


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
