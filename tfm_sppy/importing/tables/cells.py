"""The lines of cells that a file of any format is cut into, and the text of a cell.

Numbers, with either decimal mark and any thousands separator.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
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


def clean_code(cell: str) -> str:
    """Clean a cell that holds a code or a name. Nadi's is NAN, where programs write NaN or nan."""
    return "NAN" if cell.strip() == "NAN" else clean(cell)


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


_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_SHOWS_DECIMAL_MARK = re.compile(r"[-+]?(?:[\d ]+([.,])\d\d?|0([.,])\d+)")


def decimal_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """The mark that a table's numbers use, if anything in it shows that."""
    if separator is None:
        return "."
    shown = (_SHOWS_DECIMAL_MARK.fullmatch(cell.strip()) for cell in cells)
    marks = {match[1] or match[2] for match in shown if match}
    if len(marks) == 1:
        return marks.pop()
    return "." if separator == "," else None


def parse_number(text: str, mark: str | None = None) -> float:
    """Read a finite number. The table's decimal `mark` decides only a case like 1,234."""
    digits = text.strip("$€£ ")
    unclear = _EITHER_WAY.fullmatch(digits)
    if unclear and mark is None:
        whole = digits.replace(unclear[1], "")
        raise ValueError(f"could be {whole} or a decimal; write it as {whole} or {digits}0")
    if (grouped := _GROUPED.fullmatch(digits)) and not (unclear and unclear[1] == mark):
        digits = digits.replace(grouped[1], "")
    digits = digits.replace(",", ".")
    if not _PLAIN.fullmatch(digits) or not math.isfinite(float(digits)):
        raise ValueError("is not a number")
    return float(digits)
