"""The lines of cells that a file of any format is cut into, and the text of a cell."""

import unicodedata
from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

HEAD_LINES = 200
"""How far down to look for the column names, and for how numbers are written."""

_MISSING = frozenset(("", "-", "na", "n/a", "#n/a", "nan", "null", "\\n"))


class Line(NamedTuple):
    number: int
    cells: list[str]


class Sheet(NamedTuple):
    head: list[Line]
    lines_after: Callable[[int], Iterator[tuple[int, list[str]]]]
    """Stream all that follows a line's number. It can be called once."""
    separator: str | None
    """None in a workbook."""


def clean(cell: str) -> str:
    """The cell without spacing or typography, and empty if it says that there is no value."""
    text = " ".join(unicodedata.normalize("NFKC", cell).split()).strip("\0\ufeff\u200b")
    return "" if text.lower() in _MISSING else text


def as_text(value: Any) -> str:
    """A typed value as a CSV would hold it."""
    # Times that were stored as fractions of a day can fall just short of their minute.
    if isinstance(value, timedelta):
        hours, minutes = divmod(round(value.total_seconds()) // 60, 60)
        return f"{hours:02}:{minutes:02}"
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "minutes")
    if isinstance(value, time):
        return value.isoformat("minutes")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float):  # One gap turns a column of whole numbers into floats.
        return str(value).removesuffix(".0")
    return "" if value is None else str(value)
