"""A scheduled flight and a schedule, which every layout of table is read into.

A row may also set its flight's terms: the class, bounds and costs that a policy would otherwise
give it.
"""

import re
from collections.abc import Callable, Iterable, Iterator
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
"""A flight that seems to last longer than this has a wrong time, or is placed on the wrong day."""
DAYS_AROUND = range(-2, 3)
"""A flight arrives this many days from the date on its row, whatever clock that date is on."""

_YES, _NO = ("yes", "y", "true", "1", "x"), ("no", "n", "false", "0")


@dataclass(frozen=True)
class Leg:
    """A scheduled flight as its row gives it, before it has periods or costs.

    Attributes:
        row: The row that it was read from.
        id: The flight's name, which becomes unique when the flights are selected.
        carrier: The carrier's code, if it is known.
        origin: The origin's IATA code, if it is known.
        destination: The destination's IATA code, if it is known.
        departure: The scheduled departure, in UTC.
        arrival: The scheduled arrival, in UTC.
        miles: The distance, if it is known.
        terms: The class, bounds and costs that the row sets, if any.
        derived: What the row lacked and was worked out, in words that follow "Derived the".
    """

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

    @property
    def minutes(self) -> int:
        """The scheduled duration."""
        return (self.arrival - self.departure) // MINUTE

    @property
    def place(self) -> str:
        """The table and the line, for messages."""
        return f"{self.row.table.name}: line {self.row.line}"

    @contextmanager
    def explain_validation_errors(self, fields: Any = None) -> Iterator[None]:
        """Turn a failed validation of `fields` into an error that names this flight's line."""
        try:
            yield
        except ValidationError as error:
            cause = explain(error, fields, ())
            raise InputError(f"{self.place}: {cause} (flight {self.id!r})") from None


@dataclass(frozen=True)
class Schedule:
    """The flights of a table, and the time window in which they are wanted.

    Attributes:
        legs: The flights that were read or, after `select_flights`, those that it selected.
        airport: The code of a single sector's airport, if it is known.
        zone: The zone of the sector's clock. If nothing gives one it is None, and UTC stands in.
        window: The time window, on the sector's clock.
        contents: A description of what the table holds, for the message if nothing is selected.
        outside: After selection, the flights that only the time window leaves out.
        unselected: After selection, all the flights that were left out, including repeated rows.
    """

    legs: list[Leg]
    airport: str | None
    zone: tzinfo | None
    window: Window
    contents: str
    outside: tuple[Leg, ...] = ()
    unselected: tuple[Leg, ...] = ()


def by_arrival(legs: Iterable[Leg]) -> list[Leg]:
    """Sort flights by arrival. Ties are broken so that the order of the rows does not matter."""
    return sorted(legs, key=lambda leg: (leg.arrival, leg.departure, leg.id))


def terms_in(row: Row) -> FlightTerms | None:
    """Read the class, bounds and costs that a row sets, or return None if it sets none."""
    keys = [key for key in FlightTerms.model_fields if row.text(key)]
    fields = {key: row.read(key, _term_parser(key, row)) for key in keys}
    try:
        return FlightTerms(**fields) if fields else None
    except ValidationError as error:
        raise row.fault(explain(error, fields, ())) from None


def _term_parser(key: str, row: Row) -> Callable[[str], Any]:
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
