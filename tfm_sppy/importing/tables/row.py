"""A table's row, with cells found by the names of their columns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, tzinfo
from typing import TypeVar

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.cells import clean
from tfm_sppy.importing.tables.moments import time_with_offset
from tfm_sppy.importing.tables.numbers import parse_number
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.tables.units import Quantity
from tfm_sppy.importing.tables.zones import Clock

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
