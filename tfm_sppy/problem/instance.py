"""A whole problem: flights and a forecast."""

import contextlib
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import FailFast, Field, ValidationInfo, field_validator, model_validator

from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Ensemble, Forecast, forecast_leaves
from tfm_sppy.problem.limits import MAX_FLIGHTS, MAX_NETWORK_FLIGHTS
from tfm_sppy.problem.outline import Outline
from tfm_sppy.problem.record import Amount, Count, Name, Record, check_length
from tfm_sppy.problem.resources import check_resources, spans_of_use


class Instance(Record):
    """Flights that head for one sector or cross a network, and the forecast of capacity."""

    format: Literal["tfm-instance"] = "tfm-instance"
    # 2 is a network. In Python it follows from the forecast.
    version: Literal[1, 2] = 1
    name: str | None = None
    period_minutes: Annotated[int, Field(strict=True, ge=1, le=1440)] = 15
    start: datetime | None = None
    # An IANA name, so that clock times stay right when daylight saving begins or ends.
    timezone: str | None = None
    # What decisions made before period 1 have cost. It is part of no bound.
    spent_cost: Amount = 0.0
    # In a network: the resources whose capacity is the same in every period and every weather.
    capacity: dict[Name, Count] | None = None
    # In a network: the shapes of resources, for the report's map.
    outlines: dict[Name, Outline] | None = None
    flights: Annotated[tuple[Flight, ...], FailFast()]
    forecast: Forecast

    @model_validator(mode="before")
    @classmethod
    def _know_a_network(cls, given: Any) -> Any:
        if isinstance(given, dict) and "version" not in given:
            return given | {"version": 2 if _names_resources(given.get("forecast")) else 1}
        return given

    @field_validator("flights", mode="before")
    @classmethod
    def _limit_flights(cls, flights: Any, known: ValidationInfo) -> Any:
        most = MAX_NETWORK_FLIGHTS if known.data.get("version") == 2 else MAX_FLIGHTS
        return check_length(flights, most, "flights")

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
        if self.is_network:
            check_resources(self.flights, self.capacity or {}, self.forecast)
            return self
        routed = any(flight.crossings or flight.reroutes for flight in self.flights)
        weathers = (leaf.weather for leaf in forecast_leaves(self.forecast))
        if routed or self.capacity is not None or any(map(_names_resources, weathers)):
            raise ValueError(
                "crossings, reroutes and capacities by resource belong to a network, "
                'which has "version": 2 and members that name their resources'
            )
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
    def _check_map(self) -> Self:
        placed = any(flight.origin or flight.destination for flight in self.flights)
        if not self.is_network and (placed or self.outlines is not None):
            raise ValueError('origin, destination and outlines belong to a network, "version": 2')
        if strangers := sorted(set(self.outlines or ()) - set(self.resources)):
            raise ValueError(f"outlines: {strangers[0]!r} is not one of the resources")
        return self

    @model_validator(mode="after")
    def _check_clock_range(self) -> Self:
        if self.start and self.flights:
            try:
                self.clock(min(f.departure for f in self.flights))
                self.clock(max(f.departure + f.departure_minute for f in self.flights))
                self.clock(
                    max(f.entries.stop for f in self.flights),
                    max(f.arrival_minute for f in self.flights),
                )
            except OverflowError:
                raise ValueError("with this start, flights fall outside the calendar") from None
        return self

    @property
    def is_network(self) -> bool:
        return self.version == 2

    @property
    def resources(self) -> list[str]:
        """A network's, with the uncertain ones first."""
        weather = next(forecast_leaves(self.forecast)).weather
        uncertain = weather.resources if isinstance(weather, Ensemble) else None
        return [*(uncertain or ()), *(self.capacity or ())]

    @property
    def periods(self) -> range:
        """From the first to the last period in which some flight could take a slot."""
        if self.is_network:
            spans = spans_of_use(self.flights).values()
            entries = [range(first.period, last.period + 1) for first, last in spans]
        else:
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


def _names_resources(forecast: Any) -> bool:
    """Whether its first member does. It may be a forecast, or what is yet to be checked as one."""
    with contextlib.suppress(LookupError, TypeError, ValueError):
        while "branches" in (forecast := dict(forecast)):
            forecast = dict(forecast["branches"][0])["forecast"]
        return isinstance(dict(forecast["members"][0])["capacity"], Mapping)
    return False
