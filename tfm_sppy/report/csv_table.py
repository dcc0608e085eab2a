"""Rows of our own numbers and dates as a CSV file. Users' names would need more care."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from tfm_sppy.files.text import write_text


def write_csv(rows: Sequence[Mapping[str, object]], path: Path) -> None:
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(f"{c:.15g}" if isinstance(c, float) else c for c in row.values())
    write_text(path, buffer.getvalue())
