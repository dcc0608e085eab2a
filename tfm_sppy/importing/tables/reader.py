"""Find the table in a file: its sheet or separator, and the line that names its columns."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path

from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import listed
from tfm_sppy.importing.tables.cells import Line, Sheet, clean, decimal_mark
from tfm_sppy.importing.tables.dataframes import ColumnFilter, DataFrame, frame_sheet, parquet_sheet
from tfm_sppy.importing.tables.file_formats import (
    PARQUET_MARK,
    ZIP_MARK,
    open_unpacked,
    text_sheets,
)
from tfm_sppy.importing.tables.header import ColumnChoice, Header, parse_headers, plain_name
from tfm_sppy.importing.tables.spreadsheets import html_sheet, is_markup, workbook_sheets
from tfm_sppy.importing.tables.table import Table

TableSource = str | PathLike[str] | DataFrame
HeaderGuesser = Callable[[list[str]], list[str] | None]
"""Gives the column names for a row of a layout that is known to have no header."""

_HEADER_LINES = 40
_FEWEST_KNOWN_NAMES = 2


@contextmanager
def open_table(
    source: TableSource,
    known: Collection[str],
    needed: Sequence[str],
    choice: ColumnChoice,
    headerless: HeaderGuesser | None = None,
) -> Iterator[Table]:
    """Open the table in a file or a DataFrame. Its header is the line with the most known names.

    Args:
        source: A path or a DataFrame.
        known: The names that columns may have.
        needed: The fields that such a table cannot do without, for the message if it has no header.
        choice: The columns that the user chose.
        headerless: Recognises a layout that comes without a header.

    Yields:
        The table, whose rows can be read until the context ends.

    Raises:
        InputError: The file cannot be read, it has no header, or it lacks a chosen column.
    """
    chosen = [label for label in choice.labels.values() if label]
    known = {*known, *map(plain_name, chosen)}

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
                expected = f"{listed(needed)}; name others with {choice.advice(needed)}"
                if chosen:
                    expected = f"{listed(chosen)}, as {choice.option} says"
                raise InputError(f"{name}: no line names the columns; expected {expected}")
            sheet, header = unnamed
        table = _table(name, sheet, header)
        table.choose_columns(choice)
        yield table


def source_name(source: TableSource) -> str:
    return "the DataFrame" if isinstance(source, DataFrame) else str(Path(source))


@contextmanager
def _sheets(source: TableSource, wanted: ColumnFilter) -> Iterator[list[Sheet]]:
    if isinstance(source, DataFrame):
        yield [frame_sheet(source, wanted)]
        return
    path = Path(source)
    with open_unpacked(path) as stream:
        if stream.peek(4).startswith(PARQUET_MARK):
            yield [parquet_sheet(path, stream, wanted)]
        elif stream.peek(4).startswith(ZIP_MARK):
            yield list(workbook_sheets(path, stream))
        elif is_markup(stream):
            yield [html_sheet(path, stream)]
        else:
            yield list(text_sheets(path, stream))


def _assumed_header(
    lines: list[tuple[Sheet, Line]], label: HeaderGuesser
) -> tuple[Sheet, Line] | None:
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
