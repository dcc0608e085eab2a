"""The lines of cells that every format is cut into, and the text or number in a cell."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

HEAD_LINES = 200
"""This many lines are read ahead, to find the header and to see how numbers are written."""

_MISSING = frozenset(("", "-", "na", "n/a", "#n/a", "nan", "null", "\\n"))

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_WITH_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([,. '])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
"""In a number like 1,234, the mark could separate either thousands or decimals."""
_SHOWS_DECIMAL_MARK = re.compile(r"[-+]?(?:[\d ]+([.,])\d\d?|0([.,])\d+)")
"""In a number like 12,5 or 0,125, it can only be the decimal mark."""


class Line(NamedTuple):
    """A row of cells, with the number by which messages name it. The first line is 1."""

    number: int
    cells: list[str]


class Sheet(NamedTuple):
    """A grid of cells in which the header has not been found yet.

    Attributes:
        head: The first lines.
        lines_after: Streams all the lines after the one of this number. It can be called once.
        separator: The separator of a text file, or None in a format that needs none.
    """

    head: list[Line]
    lines_after: Callable[[int], Iterator[tuple[int, list[str]]]]
    separator: str | None


def clean(cell: str) -> str:
    """Normalise a cell's spaces and characters. A mark for no value, like NA, becomes ""."""
    text = " ".join(unicodedata.normalize("NFKC", cell).split()).strip("\0\ufeff\u200b")
    return "" if text.lower() in _MISSING else text


def clean_code(cell: str) -> str:
    """Clean a cell that holds a code. `NAN` is the airport of Nadi, and only `NaN` is no value."""
    return "NAN" if cell.strip() == "NAN" else clean(cell)


def as_text(value: Any) -> str:
    """Write a typed value as a CSV file would hold it."""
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


def decimal_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """Return the decimal mark that a table's cells or its separator show, or else None."""
    if separator is None:
        return "."
    matches = (_SHOWS_DECIMAL_MARK.fullmatch(cell.strip()) for cell in cells)
    marks = {match[1] or match[2] for match in matches if match}
    if len(marks) == 1:
        return marks.pop()
    return "." if separator == "," else None


def parse_number(text: str, mark: str | None = None) -> float:
    """Parse a finite number, with either decimal mark and any thousands separator.

    Args:
        text: The number, which may have a currency sign.
        mark: The table's decimal mark, if it is known. It decides only a case like 1,234.

    Returns:
        The number.

    Raises:
        ValueError: It is no number, or it could be two. The message continues from the text.
    """
    digits = text.strip("$€£ ")
    ambiguous = _AMBIGUOUS.fullmatch(digits)
    if ambiguous and mark is None:
        whole = digits.replace(ambiguous[1], "")
        raise ValueError(f"could be {whole} or a decimal; write it as {whole} or {digits}0")
    if (grouped := _WITH_THOUSANDS.fullmatch(digits)) and not (ambiguous and ambiguous[1] == mark):
        digits = digits.replace(grouped[1], "")
    digits = digits.replace(",", ".")
    if not _PLAIN_NUMBER.fullmatch(digits) or not math.isfinite(float(digits)):
        raise ValueError("is not a number")
    return float(digits)
