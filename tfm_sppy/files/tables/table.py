"""A table's rows, with cells found by the names of their columns."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from tfm_sppy.errors import InputError
from tfm_sppy.files.tables.numbers import parse_number

Vocabulary = Mapping[str, Sequence[str]]
"""For each field, the names that its column may have, best first, as `plain_name` gives them."""

Value = TypeVar("Value")

_MISSING = frozenset(("", "-", "na", "n/a", "#n/a", "nan", "null", "\\n"))
_FOOTER = re.compile(r"# |(grand )?totals?\s*$|(totals?|source|notes?):", re.IGNORECASE)
_DIGIT = re.compile(r"\d")
_UNDECODED = re.compile("[\udc80-\udcff\ufffd]")


def plain_name(label: str) -> str:
    """`CRS_DEP_TIME` and `CRS Dep Time (local)` are both `crsdeptime`."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", clean(label).lower())


def clean(cell: str) -> str:
    """The cell without spacing or typography, and empty if it says that there is no value."""
    text = " ".join(unicodedata.normalize("NFKC", cell).split()).strip("\0\ufeff\u200b")
    return "" if text.lower() in _MISSING else text


@dataclass
class Table:
    """Rows that are read once, as they stream from the file."""

    path: Path
    titles: list[str]
    labels: list[str]
    source: Iterator[tuple[int, list[str]]]
    separator: str | None
    decimal_mark: str | None
    columns: dict[str, int] = field(default_factory=dict)
    remarks: list[int] = field(default_factory=list)
    """The lines that were passed over as footers, units, totals or repeated headers."""

    def name_columns(self, vocabulary: Vocabulary) -> None:
        names = [plain_name(label) for label in self.labels]
        self.columns = {}
        for key, aliases in vocabulary.items():
            if name := next((alias for alias in aliases if alias in names), None):
                if names.count(name) > 1:
                    raise self.fault(f"two columns are named {self.labels[names.index(name)]!r}")
                self.columns[key] = names.index(name)

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        """Raw cells, for a reader that discards most of a large file."""
        width = len(self.labels)
        for number, cells in self.source:
            if not any(map(str.strip, cells)):
                continue
            if self._is_remark(cells):
                self.remarks.append(number)
                continue
            if len(cells) > width and self.separator and any(map(str.strip, cells[width:])):
                raise self.fault(
                    f"line {number}: it has {len(cells)} cells but the header has {width}; "
                    f"put quotes around a value that holds {self.separator!r}"
                )
            yield number, cells if len(cells) >= width else cells + [""] * (width - len(cells))

    def rows(self) -> Iterator["Row"]:
        return (Row(self, number, cells) for number, cells in self.lines())

    def label(self, key: str) -> str:
        return clean(self.labels[self.columns[key]])

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def _is_remark(self, cells: list[str]) -> bool:
        """Every row of data has a digit somewhere, and is more than a lone sentence."""
        if len(cells) > 1 and cells[0][:1].isdigit() and cells[1]:
            return False  # Nearly every row of a large file ends its test here.
        sentence = " " in cells[0].strip() and not any(map(str.strip, cells[1:]))
        wordy = not any(map(_DIGIT.search, cells))
        return sentence or wordy or cells == self.labels or bool(_FOOTER.match(cells[0]))


@dataclass(frozen=True, slots=True)
class Row:
    table: Table
    line: int
    cells: list[str]

    def text(self, key: str) -> str:
        """Empty if the table has no such column or the cell has no value."""
        text = clean(self.cells[self.table.columns[key]]) if key in self.table.columns else ""
        if _UNDECODED.search(text):
            raise self.fault("the text is not UTF-8 or UTF-16; save the file as UTF-8", key)
        return text

    def read(self, key: str, parse: Callable[[str], Value]) -> Value | None:
        """`parse` raises a ValueError whose message reads on from the cell's text."""
        text = self.text(key)
        try:
            return parse(text) if text else None
        except ValueError as error:
            raise self.fault(f"{text[:60]!r} {error}", key) from None

    def require(self, key: str, parse: Callable[[str], Value]) -> Value:
        value = self.read(key, parse)
        if value is None:
            raise self.fault("it has no value", key)
        return value

    def amount(self, text: str) -> float:
        """Parse a number that is not negative, as this table writes them."""
        number = parse_number(text, self.table.decimal_mark)
        if number < 0:
            raise ValueError("should not be negative")
        return number

    def fault(self, cause: str, key: str | None = None) -> InputError:
        column = f", column {self.table.label(key)}" if key else ""
        return self.table.fault(f"line {self.line}{column}: {cause}")
