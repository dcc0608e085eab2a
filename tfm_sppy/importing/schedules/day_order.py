"""Settle whether a schedule's 01/02/2024 is in January or February, or refuse to guess."""

import re
from collections.abc import Collection, Iterable
from datetime import date
from itertools import groupby

from tfm_sppy.importing.account import Account, listed
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.tables.moments import DateOrder, evident_order, possible_dates
from tfm_sppy.importing.tables.table import Table

_TRANSTATS_DATE = re.compile(r"\d\d?/\d\d?/\d{4} 12:00:00 AM")
_LABELS: dict[DateOrder, str] = {"mdy": "mm.dd.yy", "dmy": "dd.mm.yy"}


def settle_order(
    table: Table, texts: Collection[str], request: Request, account: Account
) -> DateOrder:
    """An order under which all the texts that begin with a date can be read."""
    dated = sorted(text for text in texts if possible_dates(text))
    order = request.date_order or evident_order(dated) or _declared_order(table, dated)
    unclear = [text for text in dated if len(set(possible_dates(text).values())) > 1]
    if unclear and not order and (order := evident_order(dated, request.day)):
        day = possible_dates(unclear[0])[order]
        account.notes.append(f"Read {unclear[0]!r} as {day}: only so is {request.day} in the file.")
    if unclear and not order:
        one, other = possible_dates(unclear[0]).values()
        raise table.fault(
            f"the date {unclear[0]!r} could be {one} or {other}; give --date-order mdy or dmy"
        )
    order = order or "mdy"
    if misfit := next((text for text in dated if order not in possible_dates(text)), None):
        raise table.fault(f"the date {misfit!r} is not in the order of the others ({order})")
    return order


def settle_dates(
    table: Table, texts: Collection[str], request: Request, account: Account
) -> dict[str, date]:
    order = settle_order(table, texts, request, account)
    return {text: possible_dates(text)[order] for text in texts}


def show_dates(dates: Iterable[date]) -> str:
    """List dates, with each run of days as its two ends."""
    numbered = enumerate(sorted(set(dates)))
    runs = groupby(numbered, key=lambda pair: pair[1].toordinal() - pair[0])
    ends = ([day for _, day in run] for _, run in runs)
    return listed([f"{run[0]} to {run[-1]}" if run[1:] else run[0] for run in ends])


def _declared_order(table: Table, texts: Collection[str]) -> DateOrder | None:
    labels = " ".join(header.label for header in table.headers).lower()
    if texts and all(map(_TRANSTATS_DATE.fullmatch, texts)):
        return "mdy"
    return next((order for order, form in _LABELS.items() if re.search(form, labels)), None)
