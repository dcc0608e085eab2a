"""A whole problem: flights and a forecast."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import FailFast, Field, field_validator, model_validator

from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Forecast, forecast_leaves
from tfm_sppy.problem.limits import MAX_FLIGHTS
from tfm_sppy.problem.record import Amount, Record, at_most


class Instance(Record):
    """Flights that head for one sector, and the forecast of its capacity."""

    format: Literal["tfm-instance"] = "tfm-instance"
    version: Literal[1] = 1
    name: str | None = None
    period_minutes: Annotated[int, Field(strict=True, ge=1, le=1440)] = 15
    start: datetime | None = None
    # An IANA name, so that clock times stay right when daylight saving begins or ends.
    timezone: str | None = None
    # What decisions made before period 1 have cost. It is part of no bound.
    spent_cost: Amount = 0.0
    flights: Annotated[tuple[Flight, ...], FailFast(), at_most(MAX_FLIGHTS, "flights")]
    forecast: Forecast

    @field_validator("start", mode="before")
    @classmethod
    def _parse_start(cls, start: Any) -> Any:
        if start is None or isinstance(start, datetime):
            return start
        try:
            return datetime.fromisoformat(start)
        except (TypeError, ValueError):
            raise ValueError(
                f"{start!r:.60} is not a time like 2008-04-04T14:00:00-04:00"
            ) from None

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, OSError, ValueError):
            raise ValueError(f"{name!r:.60} is not a time zone like America/New_York") from None

    @model_validator(mode="after")
    def _check_unique_ids(self) -> Self:
        seen: dict[str, int] = {}
        for i, flight in enumerate(self.flights):
            if seen.setdefault(flight.id, i) != i:
                raise ValueError(
                    f"flights[{seen[flight.id]}] and flights[{i}] have the same id, {flight.id!r}"
                )
        return self

    @model_validator(mode="after")
    def _check_forecast_covers_flights(self) -> Self:
        needed = self.periods
        for leaf in forecast_leaves(self.forecast):
            covered = leaf.weather.covered
            if needed and not (needed[0] in covered and needed[-1] in covered):
                period = needed[-1] if needed[0] in covered else needed[0]
                flight = next(flight for flight in self.flights if period in flight.entries)
                where = f" of branch {list(leaf.branch)}" if leaf.branch else ""
                span = f"periods {covered[0]} to {covered[-1]}" if covered else "no period"
                raise ValueError(
                    f"flight {flight.id!r} could enter in period {period}, "
                    f"but the forecast{where} covers {span}"
                )
        return self

    @model_validator(mode="after")
    def _check_clock_range(self) -> Self:
        if self.start and self.flights:
            try:
                self.clock(min(f.departure for f in self.flights))
                self.clock(max(f.departure + f.departure_minute for f in self.flights))
                self.clock(self.periods.stop, max(f.arrival_minute for f in self.flights))
            except OverflowError:
                raise ValueError("with this start, flights fall outside the calendar") from None
        return self

    @property
    def periods(self) -> range:
        """From the first to the last period in which some flight could enter the sector."""
        entries = [flight.entries for flight in self.flights]
        return range(
            min((e.start for e in entries), default=1), max((e.stop for e in entries), default=1)
        )

    def clock(self, period: int, minute: int = 0) -> datetime | None:
        """The clock time this many minutes into a period, if the instance has a `start`."""
        if self.start is None:
            return None
        elapsed = timedelta(minutes=(period - 1) * self.period_minutes + minute)
        if self.start.tzinfo is None:
            return self.start + elapsed
        # Adding to a zone's own wall clock would skip or repeat an hour at daylight saving.
        zone = ZoneInfo(self.timezone) if self.timezone else self.start.tzinfo
        return (self.start.astimezone(UTC) + elapsed).astimezone(zone)
