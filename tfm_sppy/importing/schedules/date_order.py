"""Settle whether a schedule's 01/02/2024 is in January or February, or refuse to guess."""

import re
from collections.abc import Collection, Iterable
from datetime import date

from tfm_sppy.importing.account import Account
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.tables.moments import DateOrder, evident_order, possible_dates
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.wording import listed

_TRANSTATS_DATE = re.compile(r"\d\d?/\d\d?/\d{4} 12:00:00 AM")
"""TranStats, the US download site, writes dates in this form, always with the month first."""
_LABEL_PATTERNS: dict[DateOrder, str] = {"mdy": "mm.dd.yy", "dmy": "dd.mm.yy"}


def settle_order(
    table: Table, texts: Collection[str], request: Request, account: Account
) -> DateOrder:
    """Decide whether a table's dates have the month or the day first.

    The first of these that gives an answer is used: `--date-order`; the only order that fits all
    the dates; the order that the header or TranStats' format declares; the only order that puts
    `--date` in the table.

    Args:
        table: The table.
        texts: Its cells that may begin with a date. The others among them are ignored.
        request: Gives `--date-order` and `--date`.
        account: Receives a note if `--date` decided.

    Returns:
        An order under which all the dates can be read.

    Raises:
        InputError: Nothing settles an ambiguous date, or no one order fits them all.
    """
    dated = sorted(text for text in texts if possible_dates(text))
    order = request.date_order or evident_order(dated) or _declared_order(table, dated)
    ambiguous = [text for text in dated if len(set(possible_dates(text).values())) > 1]
    if ambiguous and not order and (order := evident_order(dated, request.day)):
        day = possible_dates(ambiguous[0])[order]
        account.notes.append(
            f"Read {ambiguous[0]!r} as {day}: only so is {request.day} in the file."
        )
    if ambiguous and not order:
        one, other = possible_dates(ambiguous[0]).values()
        raise table.fault(
            f"the date {ambiguous[0]!r} could be {one} or {other}; give --date-order mdy or dmy"
        )
    order = order or "mdy"
    if misfit := next((text for text in dated if order not in possible_dates(text)), None):
        raise table.fault(f"the date {misfit!r} is not in the order of the others ({order})")
    return order


def format_dates(dates: Iterable[date]) -> str:
    """List dates for a message, with each run of consecutive days as its two ends."""
    runs: list[list[date]] = []
    for day in sorted(set(dates)):
        if runs and (day - runs[-1][-1]).days == 1:
            runs[-1].append(day)
        else:
            runs.append([day])
    return listed([f"{run[0]} to {run[-1]}" if len(run) > 1 else run[0] for run in runs])


def _declared_order(table: Table, texts: Collection[str]) -> DateOrder | None:
    labels = " ".join(header.label for header in table.headers).lower()
    if texts and all(map(_TRANSTATS_DATE.fullmatch, texts)):
        return "mdy"
    return next(
        (order for order, pattern in _LABEL_PATTERNS.items() if re.search(pattern, labels)), None
    )
