"""One way to cut a file into cells: a workbook's sheet, or text with one separator."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

HEAD_LINES = 200
"""How far down to look for the column names, and for how numbers are written."""


class Line(NamedTuple):
    number: int
    cells: list[str]


class Sheet(NamedTuple):
    head: list[Line]
    lines_after: Callable[[int], Iterator[tuple[int, list[str]]]]
    """Stream all that follows a line's number. It can be called once."""
    separator: str | None
    """None in a workbook."""
