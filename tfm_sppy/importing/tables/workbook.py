"""Read an xlsx workbook's cells as the text that a CSV would hold."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils import column_index_from_string

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.cells import (
    HEAD_LINES,
    MergedCell,
    Sheet,
    as_text,
    sheet_of_rows,
)

_EXCEL_DAY_ZERO = datetime(1899, 12, 31)
_MERGED_RANGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")
_CHUNK = 1 << 20


def workbook_sheets(path: Path, stream: io.BufferedReader) -> Iterator[Sheet]:
    with _reading(path):
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
    for sheet in sheets:
        if sheet.sheet_state == "visible":
            with _reading(path):
                merged = _merged_cells(sheet)
            yield sheet_of_rows(_rows(path, sheet), merged)


def _rows(path: Path, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would hide rows.
    rows = sheet.iter_rows(values_only=True)
    while True:
        with _reading(path):
            batch = [list(map(_as_text, row)) for row in islice(rows, HEAD_LINES)]
        if not batch:
            return
        yield from batch


def _merged_cells(sheet: Any) -> dict[int, list[MergedCell]]:
    """By their first row. openpyxl tells of them only if it loads every cell into memory."""
    merged: dict[int, list[MergedCell]] = {}
    with sheet._get_source() as xml:
        unfinished = b""
        for chunk in iter(partial(xml.read, _CHUNK), b""):
            tags, _, unfinished = (unfinished[-_CHUNK:] + chunk).rpartition(b">")
            for column, first, last in _MERGED_RANGE.findall(tags):
                cell = MergedCell(column_index_from_string(column.decode()) - 1, int(last))
                merged.setdefault(int(first), []).append(cell)
    return merged


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            yield
    except Exception as error:  # openpyxl has no error type of its own for a damaged file.
        raise InputError(f"{path}: the workbook is damaged ({error})") from None


def _as_text(value: Any) -> str:
    if isinstance(value, time):
        value = datetime.combine(_EXCEL_DAY_ZERO, value)
    if isinstance(value, datetime) and value.year <= 1900:  # A bare time, 24:00 included.
        value -= _EXCEL_DAY_ZERO
    return as_text(value)
