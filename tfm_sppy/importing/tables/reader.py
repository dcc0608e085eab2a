"""Find the table in a file: its sheet or separator, and the line that names its columns."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.cells import Line, Sheet, clean
from tfm_sppy.importing.tables.delimited import text_sheets
from tfm_sppy.importing.tables.header import Header, parse_headers
from tfm_sppy.importing.tables.numbers import decimal_mark
from tfm_sppy.importing.tables.packing import PARQUET_MARK, ZIP_MARK, unpacked
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.tables.typed import DataFrame, Wanted, frame_sheet, parquet_sheet

TableSource = str | PathLike[str] | DataFrame
Labeller = Callable[[list[str]], list[str] | None]
"""Gives the column names for a row of a layout that is known to have no header."""

_HEADER_LINES = 40
_FEWEST_KNOWN_NAMES = 2


@contextmanager
def open_table(
    source: TableSource, known: Collection[str], expected: str, headerless: Labeller | None = None
) -> Iterator[Table]:
    """The header is the line with the most `known` names, which `expected` puts in words."""

    @cache
    def is_known(cell: str) -> bool:
        header = Header.parse(cell)
        return header.name in known or header.stem in known

    def score(line: Line) -> int:
        return len(set(filter(is_known, line.cells)))

    name = source_name(source)
    with _sheets(source, is_known) as sheets:
        lines = [(sheet, line) for sheet in sheets for line in sheet.head[:_HEADER_LINES]]
        if not any(clean(cell) for _, line in lines for cell in line.cells):
            raise InputError(f"{name}: the file is empty")
        sheet, header = max(lines, key=lambda pair: score(pair[1]))
        if score(header) < _FEWEST_KNOWN_NAMES:
            unnamed = headerless and _assumed_header(lines, headerless)
            if not unnamed:
                raise InputError(f"{name}: no line names the columns; expected {expected}")
            sheet, header = unnamed
        yield _table(name, sheet, header)


def source_name(source: TableSource) -> str:
    return "the DataFrame" if isinstance(source, DataFrame) else str(Path(source))


@contextmanager
def _sheets(source: TableSource, wanted: Wanted) -> Iterator[list[Sheet]]:
    if isinstance(source, DataFrame):
        yield [frame_sheet(source, wanted)]
        return
    path = Path(source)
    with unpacked(path) as stream:
        if stream.peek(4).startswith(PARQUET_MARK):
            yield [parquet_sheet(path, stream, wanted)]
        elif stream.peek(4).startswith(ZIP_MARK):
            from tfm_sppy.importing.tables.workbook import (
                workbook_sheets,  # openpyxl is slow to load.
            )

            yield list(workbook_sheets(path, stream))
        else:
            yield list(text_sheets(path, stream))


def _assumed_header(lines: list[tuple[Sheet, Line]], label: Labeller) -> tuple[Sheet, Line] | None:
    for sheet, line in lines:
        if labels := label(line.cells):
            return sheet, Line(line.number - 1, labels)
    return None


def _table(name: str, sheet: Sheet, header: Line) -> Table:
    above = (line for line in sheet.head if line.number <= header.number)
    below = [line.cells for line in sheet.head if line.number > header.number]
    return Table(
        name,
        titles=[clean(" ".join(line.cells)) for line in above if line != header],
        labels=header.cells,
        headers=parse_headers(header.cells, below[0] if below else []),
        source=sheet.lines_after(header.number),
        separator=sheet.separator,
        decimal_mark=decimal_mark((cell for cells in below for cell in cells), sheet.separator),
    )
