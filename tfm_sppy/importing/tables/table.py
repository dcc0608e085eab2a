"""A table's lines, and what its header says of each column.

A table's row, with cells found by the names of their columns.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, tzinfo
from functools import cache, partial
from itertools import chain, islice
from typing import TypeVar

from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import Account, listed
from tfm_sppy.importing.tables.cells import HEAD_LINES, Line, clean, parse_number
from tfm_sppy.importing.tables.header import (
    ColumnChoice,
    Header,
    Quantity,
    Vocabulary,
    chosen_column,
    columns_named,
    stated_factor,
)
from tfm_sppy.importing.tables.moments import as_iso_date, digit_date_pattern, time_with_offset
from tfm_sppy.importing.tables.zones import (
    HOW_TO_NAME,
    Clock,
    clock_in_titles,
    doubts_about,
    stated_clock,
)

_FOOTER = re.compile(r"# |(grand |sub[- ]?)?totals?\s*(:|$)|(source|notes?):", re.IGNORECASE)
# SUM and AVG in capitals are airports.
_SUMMARY = re.compile(r"\b(?:(?i:(?:sub|grand)?totals?|averages?|mean|summary)|[Ss]um|[Aa]vg)\b")
_DIGIT = re.compile(r"\d")
_TIME_FIELDS = ("time", "departure", "date")


@dataclass
class Table:
    """Rows that are read once, as they stream from the file."""

    name: str
    titles: list[str]
    """The lines above the header, and the footers that have been read so far."""
    labels: list[str]
    headers: list[Header]
    source: Iterator[tuple[int, list[str]]]
    separator: str | None
    decimal_mark: str | None
    columns: dict[str, int] = field(default_factory=dict)
    chosen: dict[str, list[int]] = field(default_factory=dict)
    """The column, or none, that the user gave a field."""
    skipped_lines: list[Line] = field(default_factory=list)
    """The lines that were passed over as footers, units, totals or repeated headers."""
    warnings: list[str] = field(default_factory=list)

    def choose_columns(self, choice: ColumnChoice) -> None:
        """Give fields their columns. Remarks in the user's label replace those in the header."""
        for key, label in choice.labels.items():
            header = Header.parse(label)
            try:
                self.chosen[key] = [chosen_column(header, self.headers)] if label else []
            except ValueError as error:
                raise self.fault(f"{choice.option}: {error}") from None
            for place in self.chosen[key] if header.remarks else ():
                self.headers[place] = header

    def matches(self, vocabulary: Vocabulary) -> dict[str, list[int]]:
        """The fields that are there, each with all the columns that could be it."""
        taken = [place for places in self.chosen.values() for place in places]
        free = {i: header for i, header in enumerate(self.headers) if i not in taken}
        named = {key: columns_named(names, free) for key, names in vocabulary.items()}
        return {key: places for key in named if (places := self.chosen.get(key, named[key]))}

    def name_columns(self, vocabulary: Vocabulary) -> None:
        for key, (place, *others) in self.matches(vocabulary).items():
            if others:
                raise self.fault(f"two columns are named {self.headers[place].label!r}")
            self.columns[key] = place
        if "date" in self.columns and (form := digit_date_pattern(self.label("date"))):
            self.source = _with_dates_spelt_out(self.source, self.columns["date"], form)

    def how_to_choose(self, fields: Sequence[str], choice: ColumnChoice) -> str:
        """The end of a message about missing columns, which says how to choose them."""
        labels = listed([header.label for header in self.headers if header.label], 30)
        return f"choose among {labels} with {choice.advice(fields)}"

    def first_values(self, place: int) -> list[str]:
        """The values near the top of a column. Their lines can still be read."""
        head = list(islice(self.source, HEAD_LINES))
        self.source = chain(head, self.source)
        return [text for _, cells in head if place < len(cells) and (text := clean(cells[place]))]

    def report(self, account: Account) -> None:
        """Tell the user what was passed over or is in doubt, once the rows have been read."""
        lines = [line.number for line in self.skipped_lines]
        account.warn_skipped(lines, f"of remarks or totals in {self.name}")
        account.warnings += [f"{self.name}: {news}" for news in dict.fromkeys(self.warnings)]

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        """Raw cells, for a reader that discards most of a large file."""
        width = len(self.labels)
        timed = next((self.columns[key] for key in _TIME_FIELDS if key in self.columns), None)
        for number, cells in self.source:
            if len(cells) < width:
                cells = cells + [""] * (width - len(cells))
            # Nearly every row of a large file ends its tests at the first.
            if timed is None or not (
                cells[0][:1].isdigit() and cells[1] and cells[timed][-1:].isdigit()
            ):
                if not any(map(str.strip, cells)):
                    continue
                if self._is_remark(cells) or (timed is not None and _is_summary(cells, timed)):
                    self._pass_over(number, cells)
                    continue
            if len(cells) > width and self.separator and any(map(str.strip, cells[width:])):
                raise self.fault(
                    f"line {number}: it has {len(cells)} cells but the header has {width}; "
                    f"put quotes around a value that holds {self.separator!r}"
                )
            yield number, cells

    def label(self, key: str) -> str:
        return self.header(key).label

    def header(self, key: str) -> Header:
        return self.headers[self.columns[key]]

    def clock(self, key: str) -> Clock | None:
        if key not in self.columns:
            return None
        with self._in_column(key):
            clock = stated_clock(self.header(key).remarks)
        self.warnings += doubts_about(clock)
        return clock

    def date_column(self) -> str:
        """The field that gives the day: a whole date, or else the day of the month."""
        return "day" if "day" in self.columns and "date" not in self.columns else "date"

    def title_clock(self, zone: tzinfo | None) -> Clock | None:
        """The clock that a title or a footer names. The `zone` is the sector's, if it is known."""
        try:
            clock = clock_in_titles(self.titles, zone, self.warnings)
        except ValueError as error:
            cause = str(error).partition(";")[0]
            raise self.fault(f"the title or a footer: {cause}; {HOW_TO_NAME}") from None
        self.warnings += doubts_about(clock)
        return clock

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

    def _pass_over(self, number: int, cells: list[str]) -> None:
        """A footer is kept, since it may name the table's clock as a title does."""
        self.skipped_lines.append(Line(number, cells))
        if " " in cells[0].strip() and cells != self.labels:
            self.titles.append(clean(" ".join(cells)))

    def _is_remark(self, cells: list[str]) -> bool:
        """Every row of data has a digit somewhere, and is more than a lone sentence."""
        if len(cells) > 1 and cells[0][:1].isdigit() and cells[1]:
            return False
        sentence = " " in cells[0].strip() and not any(map(str.strip, cells[1:]))
        wordy = not any(map(_DIGIT.search, cells))
        return sentence or wordy or cells == self.labels or bool(_FOOTER.match(cells[0]))


def _is_summary(cells: list[str], timed: int) -> bool:
    """Whether it is a row of totals or means, which has a word for that and no time."""
    time = cells[timed]
    if time[-1:].isdigit():
        return False
    return any(map(_SUMMARY.search, [time] if _DIGIT.search(time) else cells))


def _with_dates_spelt_out(
    lines: Iterator[tuple[int, list[str]]], place: int, form: re.Pattern[str]
) -> Iterator[tuple[int, list[str]]]:
    spell = cache(partial(as_iso_date, form=form))
    for number, cells in lines:
        if place < len(cells):
            cells[place] = spell(cells[place])
        yield number, cells


Value = TypeVar("Value")

_UNDECODED = re.compile("[\udc80-\udcff\ufffd]")


@dataclass(frozen=True, slots=True)
class Row:
    table: Table
    line: int
    cells: list[str]

    def text(self, key: str, clean: Callable[[str], str] = clean) -> str:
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

    def measure(self, key: str, quantity: Quantity) -> float | None:
        """An amount in our own unit, whichever the header names."""
        amount = self.read(key, self.amount)
        return None if amount is None else amount * self.table.factor(key, quantity)

    def offset_of_date(self, day: date, clock: Clock | None, usual: tzinfo | None) -> tzinfo | None:
        """Find the offset from UTC that the row's date gives to its times of day.

        Args:
            day: The row's date.
            clock: The clock that the header gives the times, if any.
            usual: The zone that they would otherwise be read in, if it is known.

        Returns:
            The offset, or None if the date has none or it changes nothing.

        Raises:
            InputError: The offset leaves it unclear which day is meant.
        """
        stated = self.read("date", time_with_offset)
        zone = clock if isinstance(clock, tzinfo) else usual
        if not stated or (zone and stated.shown_in(zone, day) == stated.wall(day)):
            return None
        if stated.minutes or isinstance(clock, tzinfo):
            cause = "is not on the clock of the row's times, so its day is unclear"
            raise self.fault(f"{self.text('date')!r} {cause}; write the date alone", "date")
        return None if clock else stated.offset

    def fault(self, cause: str, key: str | None = None) -> InputError:
        column = f", column {self.table.label(key)}" if key else ""
        return self.table.fault(f"line {self.line}{column}: {cause}")


def rows_of(table: Table) -> Iterator[Row]:
    return (Row(table, number, cells) for number, cells in table.lines())
