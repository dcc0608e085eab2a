"""Open a file's content, whether it is plain, compressed or in a zip archive."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from tfm_sppy.errors import InputError

ZIP_MARK = b"PK\x03\x04"
PARQUET_MARK = b"PAR1"
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zX": lzma.open}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"%PDF": "a PDF file",
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_PAGE_SUFFIXES = (".xls", ".html", ".htm")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@contextmanager
def unpacked(path: Path) -> Iterator[io.BufferedReader]:
    """Stream the content. The first bytes tell the packing, since names often lie."""
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            for mark, decompress in _DECOMPRESSORS.items():
                if stream.peek(4).startswith(mark):
                    stream = stack.enter_context(io.BufferedReader(decompress(stream)))
            if stream.peek(4).startswith(ZIP_MARK):
                stream = stack.enter_context(_table_in_archive(path, stream))
            for mark, name in _OTHER_FORMATS.items():
                if stream.peek(4).startswith(mark):
                    raise InputError(f"{path}: this is {name}; save it as CSV or xlsx")
            yield stream
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"{path}: cannot be read: {cause}") from None


def _table_in_archive(path: Path, stream: Any) -> Any:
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
    hidden = (".", "readme")
    shown = [name for name in members if not PurePosixPath(name).name.lower().startswith(hidden)]
    tables = [name for name in shown if name.lower().endswith(_TABLE_SUFFIXES)]
    tables = tables or [name for name in shown if name.lower().endswith(_PAGE_SUFFIXES)]
    if len(tables) != 1:
        found = (
            f"several tables ({', '.join(tables[:5])})"
            if tables
            else "no CSV, xlsx or Parquet file"
        )
        raise InputError(f"{path}: the archive holds {found}; give one table")
    return tables[0]
