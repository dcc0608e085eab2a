"""The rows of a forecast table."""

from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tfm_sppy.files.account import Account
from tfm_sppy.files.tables.clocks import DAY, written_as_hhmm
from tfm_sppy.files.tables.dates import evident_order
from tfm_sppy.files.tables.moments import Moment, parse_moment, wall_clock
from tfm_sppy.files.tables.numbers import parse_number
from tfm_sppy.files.tables.reader import open_table
from tfm_sppy.files.tables.table import Row, Vocabulary
from tfm_sppy.files.timeline import MINUTE, ONE_DAY, Window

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


def read_rate_rows(path: Path, window: Window, zone: tzinfo, account: Account) -> list[RateRow]:
    """A span without a date is put on the day that brings it nearest to the arrivals' `window`."""
    with open_table(path, (_COLUMNS,), _EXPECTED) as table:
        table.name_columns(_COLUMNS)
        if lacking := [key for key in ("from", "to", "hourly_rate") if key not in table.columns]:
            raise table.fault(f"it has no column {lacking[0]}; expected {_EXPECTED}")
        rows = list(table.rows())
    if not rows:
        raise table.fault("it has no rows below the header")
    account.skipped(table.remarks, f"of remarks or totals in {path}")
    times = {row.text(key) for row in rows for key in ("from", "to")}
    order = evident_order(times, window.opens.date())
    moment = partial(parse_moment, order=order, hhmm=written_as_hhmm(times))
    rate_rows = []
    for row in rows:
        span, dated = None, False
        if row.text("from") or row.text("to"):
            begins, ends = row.require("from", moment), row.require("to", moment)
            span, dated = _span(row, begins, ends, window, zone), begins.day is not None
        rate = row.require("hourly_rate", row.amount)
        if rate > _HIGHEST_RATE:
            raise row.fault(f"{rate:g} is past the limit of {_HIGHEST_RATE:,}", "hourly_rate")
        chance = row.read("probability", partial(_probability, row))
        rate_rows.append(RateRow(row, span, dated, rate, chance, row.text("member")))
    return rate_rows


def _probability(row: Row, text: str) -> float:
    percent = text.endswith("%") or "%" in row.table.label("probability")
    # No probability has thousands, so any mark in it is the decimal one.
    number = parse_number(text.removesuffix("%").replace(",", "."), ".")
    chance = round(number / 100, 14) if percent else number
    if not 0 <= chance <= 1:
        raise ValueError("is not a probability like 0.3 or 30%")
    return chance


def _span(row: Row, begins: Moment, ends: Moment, window: Window, zone: tzinfo) -> Window:
    day = begins.day or window.opens.date()
    opens, closes = (
        wall_clock(moment.instant(day, zone), zone) if moment.offset else moment.wall(day)
        for moment in (begins, ends)
    )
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
