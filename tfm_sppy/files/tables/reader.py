"""Find the table in a file: its sheet or separator, and the line that names its columns."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tfm_sppy.errors import InputError
from tfm_sppy.files.tables.delimited import text_sheets
from tfm_sppy.files.tables.numbers import decimal_mark
from tfm_sppy.files.tables.packing import ZIP_MARK, unpacked
from tfm_sppy.files.tables.sheet import Line, Sheet
from tfm_sppy.files.tables.table import Table, Vocabulary, clean, plain_name

Labeller = Callable[[list[str]], list[str] | None]
"""Gives the column names for a row of a layout that is known to have no header."""

_HEADER_LINES = 40
_FEWEST_KNOWN_NAMES = 2


@contextmanager
def open_table(
    path: Path, vocabularies: Sequence[Vocabulary], wanted: str, headerless: Labeller | None = None
) -> Iterator[Table]:
    """The header is the line with the most known names. `wanted` describes it for a message."""
    known = {name for words in vocabularies for names in words.values() for name in names}

    def score(line: Line) -> int:
        return len(known.intersection(map(plain_name, line.cells)))

    with unpacked(path) as stream:
        sheets = _sheets(path, stream)
        lines = [(sheet, line) for sheet in sheets for line in sheet.head[:_HEADER_LINES]]
        if not any(clean(cell) for _, line in lines for cell in line.cells):
            raise InputError(f"{path}: the file is empty")
        sheet, header = max(lines, key=lambda pair: score(pair[1]))
        if score(header) < _FEWEST_KNOWN_NAMES:
            unnamed = headerless and _assumed_header(lines, headerless)
            if not unnamed:
                raise InputError(f"{path}: no line names the columns; expected {wanted}")
            sheet, header = unnamed
        yield _table(path, sheet, header)


def _sheets(path: Path, stream: io.BufferedReader) -> list[Sheet]:
    if not stream.peek(4).startswith(ZIP_MARK):
        return list(text_sheets(path, stream))
    from tfm_sppy.files.tables.workbook import workbook_sheets  # openpyxl is slow to load.

    return list(workbook_sheets(path, stream))


def _assumed_header(lines: list[tuple[Sheet, Line]], label: Labeller) -> tuple[Sheet, Line] | None:
    for sheet, line in lines:
        if labels := label(line.cells):
            return sheet, Line(line.number - 1, labels)
    return None


def _table(path: Path, sheet: Sheet, header: Line) -> Table:
    above = (line for line in sheet.head if line.number <= header.number)
    below = (cell for line in sheet.head if line.number > header.number for cell in line.cells)
    return Table(
        path,
        titles=[clean(" ".join(line.cells)) for line in above if line != header],
        labels=header.cells,
        source=sheet.lines_after(header.number),
        separator=sheet.separator,
        decimal_mark=decimal_mark(below, sheet.separator),
    )
