"""Read the tables of an HTML page, which is what many sites export under the name ".xls"."""

import io
import json
import re
from collections.abc import Iterator
from functools import partial
from html.parser import HTMLParser
from pathlib import Path

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.cells import MergedCell, Sheet, sheet_of_rows
from tfm_sppy.importing.tables.delimited import decoded

_MARKUP = re.compile(r"[\s\ufeff]*<(?:[!?]|(?:html|head|body|meta|style|table|div|p|h\d)\b)", re.I)
_HIDDEN = ("script", "style", "title", "xml")
_ENDS_A_LINE = ("table", "caption", "p", "div", "br", "body", "h1", "h2", "h3", "h4", "h5", "h6")
_WIDEST_CELL = 1_000
"""Columns. This is the limit that HTML itself sets."""
_CHUNK = 1 << 16


def is_markup(stream: io.BufferedReader) -> bool:
    """Whether the content begins as HTML or XML does."""
    start = stream.peek(1024)[:1024]
    return bool(_MARKUP.match(start.decode(json.detect_encoding(start), "ignore")))


def html_sheet(path: Path, stream: io.BufferedReader) -> Sheet:
    """The page's rows in order. Text outside the tables makes lines too, as titles and footers."""
    parser = _RowParser(path)

    def rows() -> Iterator[list[str]]:
        for chunk in iter(partial(decoded(stream).read, _CHUNK), ""):
            parser.feed(chunk)
            yield from parser.take_rows()
        parser.close()
        yield from parser.take_rows()

    return sheet_of_rows(rows(), parser.merged)


class _RowParser(HTMLParser):
    """Collects rows of cells. End tags are optional in HTML, so a start tag also ends a cell."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.merged: dict[int, list[MergedCell]] = {}
        self._path = path
        self._rows: list[list[str]] = []
        self._number = 1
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
        self._hidden |= tag in _HIDDEN
        if tag in ("td", "th"):
            given = dict(attrs)
            self._spans = (
                _span(given.get("rowspan")),
                min(_span(given.get("colspan")), _WIDEST_CELL),
            )
            self._text = []

    def handle_endtag(self, tag: str) -> None:
        if tag in _HIDDEN:
            self._hidden = False
        elif tag in ("td", "th"):
            self._end_cell()
        elif tag in ("tr", "table") or (tag in _ENDS_A_LINE and not (self._spans or self._cells)):
            self._end_row()
        elif tag in _ENDS_A_LINE:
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
        while self._covered_until.get(len(self._cells), 0) >= self._number:
            self._cells.append("")
        column, last_row = len(self._cells), self._number + rows - 1
        self._cells += [self._take_text()] + [""] * (columns - 1)
        if rows > 1:
            self.merged.setdefault(self._number, []).append(MergedCell(column, last_row))
            self._covered_until |= dict.fromkeys(range(column, column + columns), last_row)

    def _end_row(self) -> None:
        self._end_cell()
        outside = self._take_text()
        if self._cells or outside:
            self._rows.append(self._cells or [outside])
            self._cells, self._number = [], self._number + 1


def _span(text: str | None) -> int:
    digits = re.match(r"\s*([1-9]\d{0,6})", text or "")
    return int(digits[1]) if digits else 1
