"""A table's row, with cells found by the names of their columns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.cells import clean
from tfm_sppy.importing.tables.numbers import parse_number
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.tables.units import Quantity

Value = TypeVar("Value")

_UNDECODED = re.compile("[\udc80-\udcff\ufffd]")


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

    def measure(self, key: str, quantity: Quantity) -> float | None:
        """An amount in our own unit, whichever the header names."""
        amount = self.read(key, self.amount)
        return None if amount is None else amount * self.table.factor(key, quantity)

    def fault(self, cause: str, key: str | None = None) -> InputError:
        column = f", column {self.table.label(key)}" if key else ""
        return self.table.fault(f"line {self.line}{column}: {cause}")


def rows_of(table: Table) -> Iterator[Row]:
    return (Row(table, number, cells) for number, cells in table.lines())
