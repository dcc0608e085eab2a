"""Cut text into cells."""

import csv
import io
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.cells import HEAD_LINES, Line, Sheet

_SEPARATORS = ",;\t|"
_LONGEST_LINE = 200_000


def text_sheets(path: Path, stream: io.BufferedReader) -> Iterator[Sheet]:
    """The text as each usual separator would cut it."""
    text = decoded(stream)
    rest = iter(partial(text.readline, _LONGEST_LINE), "")
    head = list(islice(rest, HEAD_LINES))

    def lines_after(separator: str, number: int) -> Iterator[tuple[int, list[str]]]:
        # Unless it is strict, the reader lets one stray quote swallow the rows below it.
        reader = csv.reader(
            chain(head[number:], rest), delimiter=separator, skipinitialspace=True, strict=True
        )
        start = number + 1
        try:
            for cells in reader:
                yield start, cells
                start = number + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{path}: line {start}: a quote is out of place ({error})") from None

    for separator in _SEPARATORS:
        yield Sheet(list(_cut(head, separator)), partial(lines_after, separator), separator)


def decoded(stream: io.BufferedReader) -> io.TextIOWrapper:
    """The stream as text in UTF-8, UTF-16 or UTF-32."""
    encoding = json.detect_encoding(stream.peek(4)[:4])
    # Bytes of an old code page are kept, and refused only in a cell that is used.
    errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(stream, encoding, errors, newline="")


def _cut(head: list[str], separator: str) -> Iterator[Line]:
    reader = csv.reader(head, delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):
        for cells in reader:
            yield Line(reader.line_num, cells)
