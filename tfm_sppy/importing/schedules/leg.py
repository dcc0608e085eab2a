"""What every layout of schedule is read into.

The class, bounds and costs that a row gives its flight.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import partial
from typing import Any

from pydantic import ValidationError

from tfm_sppy.errors import InputError
from tfm_sppy.files.explain import explain
from tfm_sppy.importing.costs.policy import FlightTerms
from tfm_sppy.importing.tables.header import DURATION, HOURLY, PER_FLIGHT, SHARE, Quantity
from tfm_sppy.importing.tables.table import Row
from tfm_sppy.importing.timeline import MINUTE, Window

LONGEST_FLIGHT = timedelta(hours=20)


@dataclass(frozen=True)
class Leg:
    """One scheduled flight, with its times in UTC."""

    row: Row
    id: str
    carrier: str | None
    origin: str | None
    destination: str | None
    departure: datetime
    arrival: datetime
    miles: float | None
    terms: FlightTerms | None = None
    derived: str | None = None
    """What had to be worked out, in words that can follow a count of flights."""

    @property
    def minutes(self) -> int:
        return (self.arrival - self.departure) // MINUTE

    @property
    def place(self) -> str:
        return f"{self.row.table.name}: line {self.row.line}"

    @contextmanager
    def explain_validation_errors(self, fields: Any = None) -> Iterator[None]:
        """Lay a failed check of what is made from this leg at its line."""
        try:
            yield
        except ValidationError as error:
            cause = explain(error, fields, ())
            raise InputError(f"{self.place}: {cause} (flight {self.id!r})") from None


@dataclass(frozen=True)
class Schedule:
    """Flights bound for a sector, of which those that arrive in the window are wanted."""

    legs: list[Leg]
    airport: str | None
    zone: tzinfo | None
    """None when nothing says where the sector is. Its clock is then treated as UTC."""
    window: Window
    contents: str
    """What the file holds, for the message when nothing is selected."""
    outside: tuple[Leg, ...] = ()
    """Once flights are selected: those that only the window leaves out."""
    unselected: tuple[Leg, ...] = ()
    """Once flights are selected: all others, with any repeats among them."""


_YES, _NO = ("yes", "y", "true", "1", "x"), ("no", "n", "false", "0")


def terms_in(row: Row) -> FlightTerms | None:
    keys = [key for key in FlightTerms.model_fields if row.text(key)]
    fields = {key: row.read(key, _parser(key, row)) for key in keys}
    try:
        return FlightTerms(**fields) if fields else None
    except ValidationError as error:
        raise row.fault(explain(error, fields, ())) from None


def _parser(key: str, row: Row) -> Callable[[str], Any]:
    if key in ("exempt", "cancellable"):
        return _yes_or_no
    if key in ("aircraft_class", "fuel_curve"):
        return str
    factor = row.table.factor(key, _quantity(key))
    if key.endswith("_costs"):
        return partial(_cost_list, row)
    return lambda text: row.amount(text) * factor


def _quantity(key: str) -> Quantity:
    if key.endswith("_minutes"):
        return DURATION
    if key in ("load_factor", "connecting_share"):
        return SHARE
    return HOURLY if key.endswith("_per_hour") else PER_FLIGHT


def _yes_or_no(text: str) -> bool:
    if text.lower() not in _YES + _NO:
        raise ValueError("should be yes or no")
    return text.lower() in _YES


def _cost_list(row: Row, text: str) -> list[float]:
    if re.search(r",\d{3}", text):
        raise ValueError("is unclear; put spaces between costs, and no commas in them")
    return [row.amount(cost) for cost in re.split(r", |[ ;|]+", text.strip("[]")) if cost]
