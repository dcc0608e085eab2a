"""Read an xlsx workbook's cells as the text that a CSV would hold."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import openpyxl

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.cells import HEAD_LINES, Line, Sheet, as_text

_EXCEL_DAY_ZERO = datetime(1899, 12, 31)


def workbook_sheets(path: Path, stream: io.BufferedReader) -> Iterator[Sheet]:
    with _reading(path):
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
    for sheet in sheets:
        if sheet.sheet_state == "visible":
            rest = _lines(path, sheet)
            head = list(islice(rest, HEAD_LINES))
            yield Sheet(head, partial(_lines_after, head, rest), None)


def _lines_after(head: list[Line], rest: Iterator[Line], number: int) -> Iterator[Line]:
    return chain(head[number:], rest)


def _lines(path: Path, sheet: Any) -> Iterator[Line]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would hide rows.
    rows = sheet.iter_rows(values_only=True)
    number = 0
    while True:
        with _reading(path):
            batch = [list(map(_as_text, row)) for row in islice(rows, HEAD_LINES)]
        if not batch:
            return
        for cells in batch:
            number += 1
            yield Line(number, cells)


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
