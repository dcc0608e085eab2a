"""Dates, and which of day and month comes first."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Literal

from tfm_sppy.importing.tables.cells import clean

DATE_PARTS = ("year", "month", "day")

DateOrder = Literal["mdy", "dmy"]
_ORDERS: tuple[DateOrder, ...] = ("mdy", "dmy")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_TIME = r"(?:(?:T|,? |(?=Z$|[-+]\d\d:\d\d$))(?P<time>.+))?"
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?:\.0)?",
        rf"(?P<d>\d\d?)\.(?P<m>\d\d?)\.{_YEAR}",
        rf"(?P<d>\d\d?)[- ]?{_NAMED_MONTH}[- ]?{_YEAR}",
        rf"{_NAMED_MONTH} (?P<d>\d\d?),? {_YEAR}",
        rf"(?P<m>\d\d?)(?P<either>[-/])(?P<d>\d\d?)[-/]{_YEAR}",
    )
]
_YEARS = range(1901, 2200)


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[DateOrder, date]:
    """The date that the text begins with, under each order that makes it one."""
    found: dict[DateOrder, date] = {}
    if match := _match(text):
        year, day = _year(match["y"]), int(match["d"])
        month = int(match["m"]) if match["m"].isdigit() else _MONTHS.index(match["m"].lower()) + 1
        for order in _ORDERS if year in _YEARS else ():
            swap = order == "dmy" and "either" in match.groupdict()
            with suppress(ValueError):
                found[order] = date(year, day, month) if swap else date(year, month, day)
    return found


def time_after_date(text: str) -> str | None:
    """What follows the date, or None if the text does not begin with one."""
    match = _match(text)
    return match["time"] or "" if match else None


def parse_date(text: str, order: DateOrder | None = None) -> date:
    dates = {day for its_order, day in readings(text).items() if order in (None, its_order)}
    if len(dates) > 1:
        raise ValueError(f"could be {min(dates)} or {max(dates)}; write dates in that form")
    if not dates and re.fullmatch(r"\d{6}", text):
        raise ValueError("has no clear order; write one like (YYMMDD) after its column's name")
    if not dates and re.fullmatch(r"[345]\d{4}(\.\d+)?", text):
        raise ValueError("looks like a spreadsheet's count of days; format its column as dates")
    if not dates:
        raise ValueError("is not a date like 2024-06-30")
    return dates.pop()


def evident_order(texts: Collection[str], wanted: date | None = None) -> DateOrder | None:
    """The only order that fits all the dates, or else the only one that holds the `wanted` day."""
    dated = [found for found in map(readings, texts) if found]
    orders = [order for order in _ORDERS if all(order in found for found in dated)]
    if len(orders) > 1:
        orders = [order for order in orders if any(found[order] == wanted for found in dated)]
    return orders[0] if len(orders) == 1 else None


def date_text(cells: str | tuple[str, ...]) -> str:
    """A date's cell, or the cells of its parts, as one text. Empty if that is no date."""
    if isinstance(cells, str):
        text = clean(cells)
    else:
        text = "-".join(re.sub(r"[.,]0+$|[, ]", "", clean(cell)) for cell in cells)
    return text if readings(text) else ""


def compact_form(label: str) -> re.Pattern[str] | None:
    """The form of dates that are all digits, if their column's label gives it.

    That is a label like `Date (DDMMYY)`, or an ICAO flight plan's DOF, which is YYMMDD.
    """
    plain = label.lower()
    stated = re.search(r"yymmdd|(?:ddmm|mmdd)yy(?:yy)?", plain.replace("yyyymmdd", ""))
    if not stated and not re.match(r"\W*(?:dof|date.?of.?flight)(?![a-z])", plain):
        return None
    runs = re.findall("y+|m+|d+", stated[0] if stated else "yymmdd")
    # A spreadsheet drops a leading zero, and may add a decimal one.
    parts = [
        rf"(?P<{run[0]}>\d{{{len(run) if i else 1},{len(run)}}})" for i, run in enumerate(runs)
    ]
    return re.compile(rf"(?:DOF/)?{''.join(parts)}(?:\.0)?")


def spelt_out(cell: str, form: re.Pattern[str]) -> str:
    """The cell's date as 2025-07-15 if it has the compact `form`, and otherwise the cell."""
    match = form.fullmatch(clean(cell))
    return f"{_year(match['y'])}-{match['m']:0>2}-{match['d']:0>2}" if match else cell


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 70 else 2000)


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
