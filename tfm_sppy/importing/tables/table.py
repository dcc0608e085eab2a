"""A table whose header has been found, and its rows.

Both are read by field. A field is something that the import reads, such as a flight's `origin`,
and `key` is always a field's name. `Table.name_columns` finds the column of each.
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
from tfm_sppy.importing.account import Account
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
    stated_clock,
    zone_warnings,
)
from tfm_sppy.wording import listed

_FOOTER = re.compile(r"# |(grand |sub[- ]?)?totals?\s*(:|$)|(source|notes?):", re.IGNORECASE)
# SUM and AVG in capitals are airports.
_SUMMARY = re.compile(r"\b(?:(?i:(?:sub|grand)?totals?|averages?|mean|summary)|[Ss]um|[Aa]vg)\b")
_DIGIT = re.compile(r"\d")
_TIME_FIELDS = ("time", "departure", "date")
_UNDECODED = re.compile("[\udc80-\udcff\ufffd]")
"""These characters stand for bytes that could not be decoded."""

Value = TypeVar("Value")


@dataclass
class Table:
    """A table whose rows stream from its file, and so can be read only once.

    Attributes:
        name: What messages call the table.
        titles: The lines above the header, and the footers that have been read so far.
        labels: The cells of the header, as they are written.
        headers: Those cells, parsed.
        source: The numbered lines that have not been read yet.
        separator: The separator of a text file, or None in another format.
        decimal_mark: The decimal mark of the table's numbers, if anything shows it.
        columns: The index of each field's column, once `name_columns` has found it.
        chosen: For each field that the user chose, a list with its column's index. The list is
            empty if the user chose to leave the field without a column.
        skipped_lines: The footers, units, totals and repeated headers that were met among the rows.
        warnings: The doubts about time zones that `report` will pass on.
    """

    name: str
    titles: list[str]
    labels: list[str]
    headers: list[Header]
    source: Iterator[tuple[int, list[str]]]
    separator: str | None
    decimal_mark: str | None
    columns: dict[str, int] = field(default_factory=dict)
    chosen: dict[str, list[int]] = field(default_factory=dict)
    skipped_lines: list[Line] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def choose_columns(self, choice: ColumnChoice) -> None:
        """Apply the user's choice. A zone or a unit in the user's label replaces the header's."""
        for key, label in choice.labels.items():
            header = Header.parse(label)
            try:
                self.chosen[key] = [chosen_column(header, self.headers)] if label else []
            except ValueError as error:
                raise self.fault(f"{choice.option}: {error}") from None
            for column in self.chosen[key] if header.remarks else ():
                self.headers[column] = header

    def matches(self, vocabulary: Vocabulary) -> dict[str, list[int]]:
        """Return the fields that the table has, each with all the columns that could hold it."""
        chosen = [column for columns in self.chosen.values() for column in columns]
        free = {i: header for i, header in enumerate(self.headers) if i not in chosen}
        named = {key: columns_named(names, free) for key, names in vocabulary.items()}
        return {key: columns for key in named if (columns := self.chosen.get(key, named[key]))}

    def name_columns(self, vocabulary: Vocabulary) -> None:
        """Find the column of each field that the table has. Refuse two columns of one name."""
        for key, (column, *others) in self.matches(vocabulary).items():
            if others:
                raise self.fault(f"two columns are named {self.headers[column].label!r}")
            self.columns[key] = column
        if "date" in self.columns and (pattern := digit_date_pattern(self.label("date"))):
            self.source = _with_iso_dates(self.source, self.columns["date"], pattern)

    def how_to_choose(self, fields: Sequence[str], choice: ColumnChoice) -> str:
        """Return the end of a message about missing fields, which says how to choose columns."""
        labels = listed([header.label for header in self.headers if header.label], 30)
        return f"choose among {labels} with {choice.advice(fields)}"

    def first_values(self, column: int) -> list[str]:
        """Return the values near the top of a column, without using up their lines."""
        head = list(islice(self.source, HEAD_LINES))
        self.source = chain(head, self.source)
        return [text for _, cells in head if column < len(cells) and (text := clean(cells[column]))]

    def report(self, account: Account) -> None:
        """Tell the user what was skipped or is in doubt. Call this after reading the rows."""
        lines = [line.number for line in self.skipped_lines]
        account.warn_skipped(lines, f"of remarks or totals in {self.name}")
        account.warnings += [f"{self.name}: {warning}" for warning in dict.fromkeys(self.warnings)]

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the raw cells of each row of data. This is faster than `rows_of`."""
        width = len(self.labels)
        time_column = next((self.columns[key] for key in _TIME_FIELDS if key in self.columns), None)
        for number, cells in self.source:
            if len(cells) < width:
                cells = cells + [""] * (width - len(cells))
            # A row that starts with a digit and has a time is data. This quick test spares nearly
            # every row of a large file the slower ones.
            if time_column is None or not (
                cells[0][:1].isdigit() and cells[1] and cells[time_column][-1:].isdigit()
            ):
                if not any(map(str.strip, cells)):
                    continue
                if self._is_remark(cells) or (
                    time_column is not None and _is_summary(cells, time_column)
                ):
                    self._skip(number, cells)
                    continue
            if len(cells) > width and self.separator and any(map(str.strip, cells[width:])):
                raise self.fault(
                    f"line {number}: it has {len(cells)} cells but the header has {width}; "
                    f"put quotes around a value that holds {self.separator!r}"
                )
            yield number, cells

    def label(self, key: str) -> str:
        """Return the label of a field's column."""
        return self.header(key).label

    def header(self, key: str) -> Header:
        """Return the header of a field's column."""
        return self.headers[self.columns[key]]

    def clock(self, key: str) -> Clock | None:
        """Return the clock that a field's header names, or None if it names none."""
        if key not in self.columns:
            return None
        with self._blame_column(key):
            clock = stated_clock(self.header(key).remarks)
        self.warnings += zone_warnings(clock)
        return clock

    def date_column(self) -> str:
        """Return the field that gives the day: `date`, or else the `day` of the month."""
        return "day" if "day" in self.columns and "date" not in self.columns else "date"

    def title_clock(self, zone: tzinfo | None) -> Clock | None:
        """Return the clock that a title or a footer names. `zone` is the sector's, if known."""
        try:
            clock = clock_in_titles(self.titles, zone, self.warnings)
        except ValueError as error:
            cause = str(error).partition(";")[0]
            raise self.fault(f"the title or a footer: {cause}; {HOW_TO_NAME}") from None
        self.warnings += zone_warnings(clock)
        return clock

    def factor(self, key: str, quantity: Quantity) -> float:
        """Return the factor that converts a field's numbers to the quantity's standard unit."""
        if key not in self.columns:
            return 1
        with self._blame_column(key):
            return stated_factor(self.header(key).remarks, quantity)

    def fault(self, cause: str) -> InputError:
        """Make an error that names the table."""
        return InputError(f"{self.name}: {cause}")

    @contextmanager
    def _blame_column(self, key: str) -> Iterator[None]:
        """Turn a ValueError into an error that names the table and the field's column."""
        try:
            yield
        except ValueError as error:
            raise self.fault(f"column {self.label(key)}: {error}") from None

    def _skip(self, number: int, cells: list[str]) -> None:
        """Record a skipped line. A footer joins the titles, since it too may name the clock."""
        self.skipped_lines.append(Line(number, cells))
        if " " in cells[0].strip() and cells != self.labels:
            self.titles.append(clean(" ".join(cells)))

    def _is_remark(self, cells: list[str]) -> bool:
        """Return whether a line is a lone sentence, a footer or the header, or has no digit."""
        if len(cells) > 1 and cells[0][:1].isdigit() and cells[1]:
            return False
        is_sentence = " " in cells[0].strip() and not any(map(str.strip, cells[1:]))
        has_no_digit = not any(map(_DIGIT.search, cells))
        return is_sentence or has_no_digit or cells == self.labels or bool(_FOOTER.match(cells[0]))


@dataclass(frozen=True, slots=True)
class Row:
    """A row of data, whose cells are found by field.

    Attributes:
        table: The table that it is from.
        line: Its line number, for messages.
        cells: Its raw cells. There is one for every column.
    """

    table: Table
    line: int
    cells: list[str]

    def text(self, key: str, clean: Callable[[str], str] = clean) -> str:
        """Return a field's text, or "" if the table has no such column or the cell no value."""
        text = clean(self.cells[self.table.columns[key]]) if key in self.table.columns else ""
        if _UNDECODED.search(text):
            raise self.fault("the text is not UTF-8 or UTF-16; save the file as UTF-8", key)
        return text

    def read(self, key: str, parse: Callable[[str], Value]) -> Value | None:
        """Parse a field's text.

        Args:
            key: The field.
            parse: The parser. It may raise a ValueError whose message continues from the text,
                like "is not a number".

        Returns:
            The value, or None if the table has no such column or the cell no value.

        Raises:
            InputError: The parser refused the text. The message names the line and the column.
        """
        text = self.text(key)
        try:
            return parse(text) if text else None
        except ValueError as error:
            raise self.fault(f"{text[:60]!r} {error}", key) from None

    def require(self, key: str, parse: Callable[[str], Value]) -> Value:
        """Parse a field's text as `read` does, but refuse a cell with no value."""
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
        """Read a field's amount, and convert it from the header's unit to the standard one."""
        amount = self.read(key, self.amount)
        return None if amount is None else amount * self.table.factor(key, quantity)

    def offset_of_date(
        self, day: date, clock: Clock | None, default_zone: tzinfo | None
    ) -> tzinfo | None:
        """Find the offset that a date like 2025-07-15T00:00+02:00 gives to the row's times.

        Args:
            day: The row's date.
            clock: The clock that the header gives the times, if any.
            default_zone: The zone that they would otherwise be read in, if it is known.

        Returns:
            The offset, or None if the date has none or it changes nothing.

        Raises:
            InputError: The offset leaves it unclear which day is meant.
        """
        stated = self.read("date", time_with_offset)
        zone = clock if isinstance(clock, tzinfo) else default_zone
        if not stated or (zone and stated.shown_in(zone, day) == stated.wall_clock(day)):
            return None
        if stated.minutes or isinstance(clock, tzinfo):
            cause = "is not on the clock of the row's times, so its day is unclear"
            raise self.fault(f"{self.text('date')!r} {cause}; write the date alone", "date")
        return None if clock else stated.offset

    def fault(self, cause: str, key: str | None = None) -> InputError:
        """Make an error that names the table, the line and, if `key` is given, the column."""
        column = f", column {self.table.label(key)}" if key else ""
        return self.table.fault(f"line {self.line}{column}: {cause}")


def rows_of(table: Table) -> Iterator[Row]:
    """Stream a table's rows of data."""
    return (Row(table, number, cells) for number, cells in table.lines())


def _is_summary(cells: list[str], time_column: int) -> bool:
    """Return whether a line holds totals or means, and so has such a word and no time."""
    time = cells[time_column]
    if time[-1:].isdigit():
        return False
    return any(map(_SUMMARY.search, [time] if _DIGIT.search(time) else cells))


def _with_iso_dates(
    lines: Iterator[tuple[int, list[str]]], column: int, pattern: re.Pattern[str]
) -> Iterator[tuple[int, list[str]]]:
    convert = cache(partial(as_iso_date, pattern=pattern))
    for number, cells in lines:
        if column < len(cells):
            cells[column] = convert(cells[column])
        yield number, cells
