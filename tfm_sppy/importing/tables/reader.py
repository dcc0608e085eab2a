"""Find the table in a file: its sheet or separator, and the line that names its columns."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.cells import Line, Sheet, clean, decimal_mark
from tfm_sppy.importing.tables.dataframes import ColumnFilter, DataFrame, frame_sheet, parquet_sheet
from tfm_sppy.importing.tables.file_formats import (
    PARQUET_MAGIC,
    ZIP_MAGIC,
    open_unpacked,
    text_sheets,
)
from tfm_sppy.importing.tables.header import ColumnChoice, Header, parse_headers, plain_name
from tfm_sppy.importing.tables.spreadsheets import html_sheet, is_markup, workbook_sheets
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.wording import listed

TableSource = str | PathLike[str] | DataFrame
HeaderGuesser = Callable[[list[str]], list[str] | None]
"""Given a row of data, this returns the columns' labels if it recognises the layout."""

_HEADER_LINES = 40
"""The header must be among this many lines at the top."""
_FEWEST_KNOWN_NAMES = 2
"""A line with a single known name could be a title or a row of data."""


@contextmanager
def open_table(
    source: TableSource,
    known: Collection[str],
    needed: Sequence[str],
    choice: ColumnChoice,
    guess_header: HeaderGuesser | None = None,
) -> Iterator[Table]:
    """Open the table in a file or a DataFrame.

    Each sheet of a workbook is a candidate, and so is a text file as each usual separator cuts it.
    The header is the line, in any candidate, that has the most known names.

    Args:
        source: A path or a DataFrame.
        known: The names that columns may have.
        needed: The fields that such a table must have. They are named if no header is found.
        choice: The columns that the user chose.
        guess_header: Recognises a layout that comes without a header.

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

    def count_known(line: Line) -> int:
        return len(set(filter(is_known, line.cells)))

    name = source_name(source)
    with _open_sheets(source, is_known) as sheets:
        candidates = [(sheet, line) for sheet in sheets for line in sheet.head[:_HEADER_LINES]]
        if not any(clean(cell) for _, line in candidates for cell in line.cells):
            raise InputError(f"{name}: the file is empty")
        sheet, header = max(candidates, key=lambda pair: count_known(pair[1]))
        if count_known(header) < _FEWEST_KNOWN_NAMES:
            guessed = guess_header and _guessed_header(candidates, guess_header)
            if not guessed:
                expected = f"{listed(needed)}; name others with {choice.advice(needed)}"
                if chosen:
                    expected = f"{listed(chosen)}, as {choice.option} says"
                raise InputError(f"{name}: no line names the columns; expected {expected}")
            sheet, header = guessed
        table = _table_below(header, sheet, name)
        table.choose_columns(choice)
        yield table


def source_name(source: TableSource) -> str:
    """Return what messages call a table's source."""
    return "the DataFrame" if isinstance(source, DataFrame) else str(Path(source))


@contextmanager
def _open_sheets(source: TableSource, is_wanted: ColumnFilter) -> Iterator[list[Sheet]]:
    """Cut the source into cells, with the reader that its first bytes call for."""
    if isinstance(source, DataFrame):
        yield [frame_sheet(source, is_wanted)]
        return
    path = Path(source)
    with open_unpacked(path) as stream:
        if stream.peek(4).startswith(PARQUET_MAGIC):
            yield [parquet_sheet(path, stream, is_wanted)]
        elif stream.peek(4).startswith(ZIP_MAGIC):  # Once unpacked, only a workbook is a zip file.
            yield list(workbook_sheets(path, stream))
        elif is_markup(stream):
            yield [html_sheet(path, stream)]
        else:
            yield list(text_sheets(path, stream))


def _guessed_header(
    candidates: list[tuple[Sheet, Line]], guess_header: HeaderGuesser
) -> tuple[Sheet, Line] | None:
    """Put a header just above the first line whose layout is recognised."""
    for sheet, line in candidates:
        if labels := guess_header(line.cells):
            return sheet, Line(line.number - 1, labels)
    return None


def _table_below(header: Line, sheet: Sheet, name: str) -> Table:
    above = (line for line in sheet.head if line.number <= header.number and line != header)
    below = [line.cells for line in sheet.head if line.number > header.number]
    return Table(
        name,
        titles=[clean(" ".join(line.cells)) for line in above],
        labels=header.cells,
        headers=parse_headers(header.cells, below[0] if below else []),
        source=sheet.lines_after(header.number),
        separator=sheet.separator,
        decimal_mark=decimal_mark((cell for cells in below for cell in cells), sheet.separator),
    )
