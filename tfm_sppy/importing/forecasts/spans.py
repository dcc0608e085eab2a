"""Match a forecast table's spans to periods, and hourly rates to whole slots."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

from tfm_sppy.importing.account import Account
from tfm_sppy.importing.forecasts.rows import RateRow
from tfm_sppy.importing.timeline import MINUTE, Window

Spans = dict[Window | None, list[RateRow]]

_ROUNDING = 1e-9


def group_by_span(rows: Sequence[RateRow]) -> Spans:
    spans: Spans = {}
    for row in rows:
        spans.setdefault(row.span, []).append(row)
    for earlier, later in pairwise(sorted(filter(None, spans))):
        if later.opens < earlier.closes:
            raise spans[later][0].row.fault(
                f"{later} overlaps {earlier} on line {spans[earlier][0].row.line}; "
                "the states of one span need the same from and to"
            )
    return spans


def rows_at(spans: Spans, begins: datetime, minutes: int, account: Account) -> list[RateRow]:
    """The rows for the middle of a period, which are none if the table leaves it uncovered."""
    middle = begins + minutes * MINUTE / 2
    for span, rows in spans.items():
        if span and span.holds(middle):
            return rows
    if None in spans:
        return spans[None]
    # Delays run past the end of a table that lists the hours of one day.
    for span, rows in spans.items():
        if span and not rows[0].dated and any(span.shifted(d).holds(middle) for d in (-1, 1)):
            news = f"the forecast has no row for other times, so {span} repeats on {middle.date()}"
            if news not in account.warnings:
                account.warnings.append(news)
            return rows
    return []


def slots(hourly_rate: float, begins: datetime, minutes: int) -> int:
    """Round the running total since midnight, so that each clock hour sums to the rate."""
    elapsed = begins.hour * 60 + begins.minute
    before, after = (hourly_rate * m / 60 + _ROUNDING for m in (elapsed, elapsed + minutes))
    return math.floor(after) - math.floor(before)
