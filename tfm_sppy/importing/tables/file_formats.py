"""Unpack a compressed or zipped file, and cut delimited text into cells."""

import bz2
import csv
import gzip
import io
import json
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path, PurePosixPath
from typing import Any

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.cells import HEAD_LINES, Line, Sheet

# A format's magic number is the bytes that every such file begins with.
ZIP_MAGIC = b"PK\x03\x04"
PARQUET_MAGIC = b"PAR1"
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zX": lzma.open}
_UNSUPPORTED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"%PDF": "a PDF file",
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_PAGE_SUFFIXES = (".xls", ".html", ".htm")
_READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

_SEPARATORS = ",;\t|"
_LONGEST_LINE = 200_000
"""A longer line is read in pieces, so that a file with no line ends cannot fill the memory."""


@contextmanager
def open_unpacked(path: Path) -> Iterator[io.BufferedReader]:
    """Open a file that may be compressed, or may be a zip archive with one table in it.

    The first bytes tell the format, since a file's suffix is often wrong.

    Args:
        path: The file.

    Yields:
        The table's bytes. A workbook stays the zip file that it is.

    Raises:
        InputError: The file is missing, damaged, or in a format that is not supported.
    """
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            for magic, decompress in _DECOMPRESSORS.items():
                if stream.peek(4).startswith(magic):
                    stream = stack.enter_context(io.BufferedReader(decompress(stream)))
            if stream.peek(4).startswith(ZIP_MAGIC):
                stream = stack.enter_context(_table_in_archive(path, stream))
            for magic, name in _UNSUPPORTED_FORMATS.items():
                if stream.peek(4).startswith(magic):
                    raise InputError(f"{path}: this is {name}; save it as CSV or xlsx")
            yield stream
    except _READ_ERRORS as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"{path}: cannot be read: {cause}") from None


def _table_in_archive(path: Path, stream: Any) -> Any:
    """Open the table in a zip file, or return the file itself if it is a workbook."""
    try:
        archive = zipfile.ZipFile(stream)
        if "xl/workbook.xml" in archive.namelist():
            stream.seek(0)
            return stream
        member: Any = archive.open(_only_table(path, archive.namelist()))
    except (RuntimeError, UnicodeError) as error:  # A password, or a packing that Python lacks.
        raise InputError(f"{path}: cannot be unpacked: {error}") from None
    return io.BufferedReader(member)


def _only_table(path: Path, members: list[str]) -> str:
    """Return the name of an archive's one table. A web page counts only if there is no other."""
    hidden = (".", "readme")
    visible = [name for name in members if not PurePosixPath(name).name.lower().startswith(hidden)]
    tables = [name for name in visible if name.lower().endswith(_TABLE_SUFFIXES)]
    tables = tables or [name for name in visible if name.lower().endswith(_PAGE_SUFFIXES)]
    if len(tables) != 1:
        found = (
            f"several tables ({', '.join(tables[:5])})"
            if tables
            else "no CSV, xlsx or Parquet file"
        )
        raise InputError(f"{path}: the archive holds {found}; give one table")
    return tables[0]


def text_sheets(path: Path, stream: io.BufferedReader) -> Iterator[Sheet]:
    """Yield a sheet for each usual separator. Only one of them may be read beyond its head."""
    text = open_text(stream)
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
        yield Sheet(list(_split_head(head, separator)), partial(lines_after, separator), separator)


def open_text(stream: io.BufferedReader) -> io.TextIOWrapper:
    """Decode a stream as UTF-8, UTF-16 or UTF-32, whichever its first bytes show."""
    encoding = json.detect_encoding(stream.peek(4)[:4])
    # Bytes of an old code page are kept, and refused only in a cell that is used.
    errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(stream, encoding, errors, newline="")


def _split_head(head: list[str], separator: str) -> Iterator[Line]:
    """Split the first lines leniently, since this may be the wrong separator."""
    reader = csv.reader(head, delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):
        for cells in reader:
            yield Line(reader.line_num, cells)
