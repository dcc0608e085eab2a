"""Read xlsx workbooks and HTML tables as the text that a CSV file would hold.

Many sites export an HTML table under the suffix ".xls". Both formats can have merged cells.
"""

import io
import json
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime, time
from functools import partial
from html.parser import HTMLParser
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.cells import HEAD_LINES, Line, Sheet, as_text
from tfm_sppy.importing.tables.file_formats import open_text

_EXCEL_DAY_ZERO = datetime(1899, 12, 31)
_MERGED_RANGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")
_XML_CHUNK = 1 << 20

_MARKUP = re.compile(r"[\s\ufeff]*<(?:[!?]|(?:html|head|body|meta|style|table|div|p|h\d)\b)", re.I)
_HIDDEN_TAGS = ("script", "style", "title", "xml")
_BLOCK_TAGS = ("table", "caption", "p", "div", "br", "body", "h1", "h2", "h3", "h4", "h5", "h6")
_MAX_COLSPAN = 1_000
"""HTML itself lets a cell span no more columns than this."""
_HTML_CHUNK = 1 << 16


class _MergedCell(NamedTuple):
    """A cell that reaches down over several rows. Columns count from 0, and rows from 1."""

    column: int
    last_row: int


def workbook_sheets(path: Path, stream: io.BufferedReader) -> Iterator[Sheet]:
    """Yield the visible sheets of an xlsx workbook."""
    import openpyxl  # It is slow to load, and most tables are not workbooks.

    with _explain_workbook_errors(path):
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
    for sheet in sheets:
        if sheet.sheet_state == "visible":
            with _explain_workbook_errors(path):
                merged = _merged_cells(sheet)
            yield _sheet_of_rows(_workbook_rows(path, sheet), merged)


def _workbook_rows(path: Path, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would hide rows.
    rows = sheet.iter_rows(values_only=True)
    while True:
        with _explain_workbook_errors(path):
            batch = [list(map(_workbook_text, row)) for row in islice(rows, HEAD_LINES)]
        if not batch:
            return
        yield from batch


def _merged_cells(sheet: Any) -> dict[int, list[_MergedCell]]:
    """Find the merged cells in the sheet's XML, and list them by their first row."""
    from openpyxl.utils import column_index_from_string

    merged: dict[int, list[_MergedCell]] = {}
    # openpyxl reports merged cells only if it loads every cell into memory.
    with sheet._get_source() as xml:
        unfinished = b""
        for chunk in iter(partial(xml.read, _XML_CHUNK), b""):
            tags, _, unfinished = (unfinished[-_XML_CHUNK:] + chunk).rpartition(b">")
            for column, first, last in _MERGED_RANGE.findall(tags):
                cell = _MergedCell(column_index_from_string(column.decode()) - 1, int(last))
                merged.setdefault(int(first), []).append(cell)
    return merged


@contextmanager
def _explain_workbook_errors(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            yield
    except Exception as error:  # openpyxl has no error type of its own for a damaged file.
        raise InputError(f"{path}: the workbook is damaged ({error})") from None


def _workbook_text(value: Any) -> str:
    if isinstance(value, time):
        value = datetime.combine(_EXCEL_DAY_ZERO, value)
    if isinstance(value, datetime) and value.year <= 1900:  # It is a time without a date, or 24:00.
        value -= _EXCEL_DAY_ZERO
    return as_text(value)


def is_markup(stream: io.BufferedReader) -> bool:
    """Return whether the content begins as HTML or XML does."""
    start = stream.peek(1024)[:1024]
    return bool(_MARKUP.match(start.decode(json.detect_encoding(start), "ignore")))


def html_sheet(path: Path, stream: io.BufferedReader) -> Sheet:
    """Read the rows of all a page's tables. Text outside them becomes titles and footers."""
    parser = _RowParser(path)

    def rows() -> Iterator[list[str]]:
        for chunk in iter(partial(open_text(stream).read, _HTML_CHUNK), ""):
            parser.feed(chunk)
            yield from parser.take_rows()
        parser.close()
        yield from parser.take_rows()

    return _sheet_of_rows(rows(), parser.merged)


class _RowParser(HTMLParser):
    """A parser that collects rows. End tags are optional, so a start tag also ends a cell."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.merged: dict[int, list[_MergedCell]] = {}
        self._path = path
        self._rows: list[list[str]] = []
        self._row_number = 1
        self._cells: list[str] = []
        self._text: list[str] = []
        self._spans: tuple[int, int] | None = None
        """The rows and columns of the cell that is open."""
        self._covered_until: dict[int, int] = {}
        """For each column, the last row that a cell from above reaches."""
        self._hidden = False

    def take_rows(self) -> list[list[str]]:
        rows, self._rows = self._rows, []
        return rows

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "workbook":
            raise InputError(f"{self._path}: this is an XML spreadsheet; save it as CSV or xlsx")
        self.handle_endtag(tag)
        self._hidden |= tag in _HIDDEN_TAGS
        if tag in ("td", "th"):
            attributes = dict(attrs)
            self._spans = (
                _span(attributes.get("rowspan")),
                min(_span(attributes.get("colspan")), _MAX_COLSPAN),
            )
            self._text = []

    def handle_endtag(self, tag: str) -> None:
        if tag in _HIDDEN_TAGS:
            self._hidden = False
        elif tag in ("td", "th"):
            self._end_cell()
        elif tag in ("tr", "table") or (tag in _BLOCK_TAGS and not (self._spans or self._cells)):
            self._end_row()
        elif tag in _BLOCK_TAGS:
            self._text.append(" ")

    def handle_data(self, data: str) -> None:
        if not self._hidden:
            self._text.append(data)

    def close(self) -> None:
        super().close()
        self._end_row()

    def _take_text(self) -> str:
        text, self._text = " ".join("".join(self._text).split()), []
        return text

    def _end_cell(self) -> None:
        if not self._spans:
            return
        (rows, columns), self._spans = self._spans, None
        while self._covered_until.get(len(self._cells), 0) >= self._row_number:
            self._cells.append("")
        column, last_row = len(self._cells), self._row_number + rows - 1
        self._cells += [self._take_text()] + [""] * (columns - 1)
        if rows > 1:
            self.merged.setdefault(self._row_number, []).append(_MergedCell(column, last_row))
            self._covered_until |= dict.fromkeys(range(column, column + columns), last_row)

    def _end_row(self) -> None:
        self._end_cell()
        outside = self._take_text()
        if self._cells or outside:
            self._rows.append(self._cells or [outside])
            self._cells, self._row_number = [], self._row_number + 1


def _span(text: str | None) -> int:
    """Parse a `rowspan` or a `colspan`. One that is missing or invalid is 1."""
    digits = re.match(r"\s*([1-9]\d{0,6})", text or "")
    return int(digits[1]) if digits else 1


def _sheet_of_rows(rows: Iterator[list[str]], merged: Mapping[int, list[_MergedCell]]) -> Sheet:
    """Number the rows, and repeat each merged cell, listed by its first row, in its others."""

    def lines() -> Iterator[Line]:
        above: dict[_MergedCell, str] = {}
        for number, cells in enumerate(rows, 1):
            if above:
                above = {cell: text for cell, text in above.items() if cell.last_row >= number}
            # An otherwise empty row only makes the one above it taller.
            for cell, text in above.items() if any(cells) else ():
                cells += [""] * (cell.column + 1 - len(cells))
                cells[cell.column] = text
            for cell in merged.get(number, ()):
                above[cell] = cells[cell.column] if cell.column < len(cells) else ""
            yield Line(number, cells)

    rest = lines()
    head = list(islice(rest, HEAD_LINES))
    return Sheet(head, lambda number: chain(head[number:], rest), None)
