"""What every layout of schedule is read into."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Any

from pydantic import ValidationError

from tfm_sppy.errors import InputError
from tfm_sppy.files.explain import explain
from tfm_sppy.importing.costs.terms import FlightTerms
from tfm_sppy.importing.tables.row import Row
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
    def named_in_faults(self, fields: Any = None) -> Iterator[None]:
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
