"""Read a pandas DataFrame or a Parquet file as the text that a CSV file would hold."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.cells import Line, Sheet, as_text
from tfm_sppy.importing.tables.header import Header

ColumnFilter = Callable[[str], bool]
"""This says whether a column is wanted. Converting all hundred of a download would be slow."""

_BATCH_ROWS = 10_000
_NO_DATE = "1900-01-01 "
"""pandas gives this date to a time that it parsed without one."""


@runtime_checkable
class DataFrame(Protocol):
    """This recognises a pandas DataFrame, so that pandas need not be installed."""

    def itertuples(self) -> Any:
        """Iterate over the rows."""


def frame_sheet(frame: Any, is_wanted: ColumnFilter) -> Sheet:
    """Read a DataFrame. A named index counts as a column, and unwanted columns are left empty."""
    if any(name and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    labels = [str(label) for label in frame.columns]
    wanted = [i for i, label in enumerate(labels) if is_wanted(label)]
    used = frame.iloc[:, wanted].astype(object)
    return _sheet(labels, wanted, used.where(used.notna(), None).itertuples(index=False, name=None))


def parquet_sheet(path: Path, stream: io.BufferedReader, is_wanted: ColumnFilter) -> Sheet:
    """Read a Parquet file in batches. Unwanted columns are left empty."""
    try:
        from pyarrow import parquet, timestamp
    except ImportError:
        raise InputError(
            f"{path}: reading Parquet needs pyarrow; install it, or tfm-sppy[parquet]"
        ) from None
    with _explain_arrow_errors(path):
        file = parquet.ParquetFile(stream, coerce_int96_timestamp_unit="us")
        in_utc = _columns_in_utc(file)
        labels = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
    wanted = [i for i, label in enumerate(labels) if is_wanted(label)]

    def records() -> Iterator[Sequence[Any]]:
        with _explain_arrow_errors(path):
            columns = [labels[i] for i in wanted]
            for batch in file.iter_batches(_BATCH_ROWS, columns=columns, use_threads=False):
                typed = (
                    column.cast(timestamp("us", "+00:00")) if label in in_utc else column
                    for label, column in zip(columns, batch.columns, strict=True)
                )
                yield from zip(*(column.to_pylist() for column in typed), strict=True)

    return _sheet(labels, wanted, records())


def _columns_in_utc(file: Any) -> set[str]:
    """Find the INT96 timestamps of Spark and Hive, which are in UTC though they do not say so."""
    keys = b" ".join(file.metadata.metadata or ())
    if b"org.apache.spark" not in keys and "parquet-mr" not in (file.metadata.created_by or ""):
        return set()
    int96_labels = (column.path for column in file.schema if column.physical_type == "INT96")
    # A column whose label names a clock was shifted to that clock by its writer.
    return {label for label in int96_labels if not Header.parse(label).remarks}


def _sheet(labels: list[str], wanted: list[int], records: Iterable[Sequence[Any]]) -> Sheet:
    """Make a sheet from the values of the wanted columns. Lines are numbered as in a CSV file."""

    def lines_after(header: int) -> Iterator[Line]:
        for number, record in enumerate(records, header + 1):
            cells = [""] * len(labels)
            for column, value in zip(wanted, record, strict=True):
                cells[column] = as_text(value).removeprefix(_NO_DATE)
            yield Line(number, cells)

    return Sheet([Line(1, labels)], lines_after, None)


@contextmanager
def _explain_arrow_errors(path: Path) -> Iterator[None]:
    from pyarrow import ArrowException

    try:
        yield
    except (ArrowException, OverflowError, ValueError) as error:
        raise InputError(f"{path}: the Parquet file cannot be read ({error})") from None
