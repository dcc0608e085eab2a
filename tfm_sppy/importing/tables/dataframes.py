"""Tables whose columns have names and types: a Parquet file, or a pandas DataFrame."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.cells import Line, Sheet, as_text
from tfm_sppy.importing.tables.header import Header

ColumnFilter = Callable[[str], bool]
"""Whether a label is of use. A download has a hundred columns, so the others are left empty."""

_BATCH_ROWS = 10_000
# pandas dates a time that it parsed without a date.
_NO_DATE = "1900-01-01 "


@runtime_checkable
class DataFrame(Protocol):
    """What tells a pandas DataFrame, so that pandas need not be installed."""

    def itertuples(self) -> Any: ...


def frame_sheet(frame: Any, wanted: ColumnFilter) -> Sheet:
    if any(name and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    labels = [str(label) for label in frame.columns]
    places = [i for i, label in enumerate(labels) if wanted(label)]
    used = frame.iloc[:, places].astype(object)
    return _sheet(labels, places, used.where(used.notna(), None).itertuples(index=False, name=None))


def parquet_sheet(path: Path, stream: io.BufferedReader, wanted: ColumnFilter) -> Sheet:
    try:
        from pyarrow import parquet, timestamp
    except ImportError:
        raise InputError(
            f"{path}: reading Parquet needs pyarrow; install it, or tfm-sppy[parquet]"
        ) from None
    with _reading(path):
        file = parquet.ParquetFile(stream, coerce_int96_timestamp_unit="us")
        in_utc = _columns_in_utc(file)
        labels = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
    places = [i for i, label in enumerate(labels) if wanted(label)]

    def records() -> Iterator[Sequence[Any]]:
        with _reading(path):
            columns = [labels[i] for i in places]
            for batch in file.iter_batches(_BATCH_ROWS, columns=columns, use_threads=False):
                typed = (
                    column.cast(timestamp("us", "+00:00")) if label in in_utc else column
                    for label, column in zip(columns, batch.columns, strict=True)
                )
                yield from zip(*(column.to_pylist() for column in typed), strict=True)

    return _sheet(labels, places, records())


def _columns_in_utc(file: Any) -> set[str]:
    """The INT96 timestamps of Spark and Hive, which are in UTC though their type does not say so.

    A column whose label names a clock was shifted to that clock by its writer.
    """
    keys = b" ".join(file.metadata.metadata or ())
    if b"org.apache.spark" not in keys and "parquet-mr" not in (file.metadata.created_by or ""):
        return set()
    old_style = (column.path for column in file.schema if column.physical_type == "INT96")
    return {label for label in old_style if not Header.parse(label).remarks}


def _sheet(labels: list[str], places: list[int], records: Iterable[Sequence[Any]]) -> Sheet:
    """Lines are numbered as in a CSV of the table."""

    def lines_after(header: int) -> Iterator[Line]:
        for number, record in enumerate(records, header + 1):
            cells = [""] * len(labels)
            for place, value in zip(places, record, strict=True):
                cells[place] = as_text(value).removeprefix(_NO_DATE)
            yield Line(number, cells)

    return Sheet([Line(1, labels)], lines_after, None)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    from pyarrow import ArrowException

    try:
        yield
    except (ArrowException, OverflowError, ValueError) as error:
        raise InputError(f"{path}: the Parquet file cannot be read ({error})") from None
