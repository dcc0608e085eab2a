"""A table's lines, and what its header says of each column."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.header import Header, Vocabulary, place_chosen, places_named
from tfm_sppy.importing.tables.units import Quantity, stated_factor
from tfm_sppy.importing.tables.zones import Clock, remarks_on_times, stated_clock

_FOOTER = re.compile(r"# |(grand )?totals?\s*$|(totals?|source|notes?):", re.IGNORECASE)
_DIGIT = re.compile(r"\d")


@dataclass
class Table:
    """Rows that are read once, as they stream from the file."""

    name: str
    titles: list[str]
    labels: list[str]
    headers: list[Header]
    source: Iterator[tuple[int, list[str]]]
    separator: str | None
    decimal_mark: str | None
    columns: dict[str, int] = field(default_factory=dict)
    chosen: dict[str, list[int]] = field(default_factory=dict)
    """The column, or none, that the user gave a field."""
    remarks: list[int] = field(default_factory=list)
    """The lines that were passed over as footers, units, totals or repeated headers."""

    def choose_columns(self, labels: Mapping[str, str]) -> None:
        """Give fields their columns. Remarks in the user's label replace those in the header."""
        for key, label in labels.items():
            choice = Header.parse(label)
            try:
                self.chosen[key] = [place_chosen(choice, self.headers)] if label else []
            except ValueError as error:
                raise self.fault(f"--columns: {error}") from None
            for place in self.chosen[key] if choice.remarks else ():
                self.headers[place] = choice

    def matches(self, vocabulary: Vocabulary) -> dict[str, list[int]]:
        """The fields that are there, each with all the columns that could be it."""
        taken = [place for places in self.chosen.values() for place in places]
        free = {i: header for i, header in enumerate(self.headers) if i not in taken}
        named = {key: places_named(names, free) for key, names in vocabulary.items()}
        return {key: places for key in named if (places := self.chosen.get(key, named[key]))}

    def name_columns(self, vocabulary: Vocabulary) -> None:
        for key, (place, *others) in self.matches(vocabulary).items():
            if others:
                raise self.fault(f"two columns are named {self.headers[place].label!r}")
            self.columns[key] = place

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

    def label(self, key: str) -> str:
        return self.header(key).label

    def header(self, key: str) -> Header:
        return self.headers[self.columns[key]]

    def clock(self, key: str) -> Clock | None:
        if key not in self.columns:
            return None
        with self._in_column(key):
            return stated_clock(self.header(key).remarks)

    def titled_clock(self) -> Clock | None:
        try:
            return stated_clock(remarks_on_times(self.titles))
        except ValueError as error:
            raise self.fault(f"the title: {error}") from None

    def factor(self, key: str, quantity: Quantity) -> float:
        """What turns a column's numbers into our own unit."""
        if key not in self.columns:
            return 1
        with self._in_column(key):
            return stated_factor(self.header(key).remarks, quantity)

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")

    @contextmanager
    def _in_column(self, key: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise self.fault(f"column {self.label(key)}: {error}") from None

    def _is_remark(self, cells: list[str]) -> bool:
        """Every row of data has a digit somewhere, and is more than a lone sentence."""
        if len(cells) > 1 and cells[0][:1].isdigit() and cells[1]:
            return False  # Nearly every row of a large file ends its test here.
        sentence = " " in cells[0].strip() and not any(map(str.strip, cells[1:]))
        wordy = not any(map(_DIGIT.search, cells))
        return sentence or wordy or cells == self.labels or bool(_FOOTER.match(cells[0]))
