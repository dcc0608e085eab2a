"""An instance is a whole problem: the flights, the forecast and the side constraints."""

import contextlib
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import FailFast, Field, ValidationInfo, field_validator, model_validator

from tfm_sppy.problem.capacity import Reserved
from tfm_sppy.problem.flight import Flight, periods_of_entry
from tfm_sppy.problem.forecast import Forecast, forecast_leaves
from tfm_sppy.problem.links import Limit, Rotation, check_links
from tfm_sppy.problem.record import Amount, Count, Name, Record, at_most, check_length
from tfm_sppy.problem.resources import (
    Outline,
    check_resources,
    periods_of_use,
    resource_names,
    spelling_hint,
)
from tfm_sppy.problem.revision import Revision
from tfm_sppy.problem.size_limits import MAX_FLIGHTS, MAX_LIMITS, MAX_NETWORK_FLIGHTS

VERSION_3_KEYS = ("reserved", "rotations", "limits", "revision")
"""An instance that has none of these is written as version 1 or 2, which older releases read."""


class Instance(Record):
    """A problem to solve: flights that head for one sector or cross a network, and a forecast.

    Time passes in periods, and planning begins at the start of period 1. An instance is a network
    if its forecast's members name their resources, and otherwise a single sector.

    Attributes:
        format: Always "tfm-instance".
        version: The version of the file format: 1 for a sector, 2 for a network, and 3 for either
            with `reserved`, `rotations`, `limits` or `revision`. If it is left out in Python, it
            is inferred from the other fields.
        name: The title of the report.
        period_minutes: The length of a period in minutes.
        start: The time at which period 1 begins. With it, outputs show clock times.
        timezone: The IANA name of the clock's zone, such as "America/New_York". It keeps clock
            times right when daylight saving begins or ends.
        spent_cost: What the decisions made before period 1 have cost. No bound includes it.
        capacity: In a network, the capacity of each resource for which it is the same in every
            period and every scenario. The forecast gives those of the other resources.
        outlines: In a network, the shapes of resources, for the report's map.
        reserved: The slots that other traffic takes.
        flights: The flights to plan.
        rotations: In a network, the sequences of flights that share an aircraft.
        limits: Caps on what a plan may ask of the flights, such as a number of cancellations.
        forecast: An `Independent`, `Markov` or `Ensemble` forecast of capacity, or an `Update`
            whose branches end in such forecasts. It must cover every period in which a flight
            could take a slot.
        revision: The plan in force and the original schedule, if `revise` made this instance.
    """

    format: Literal["tfm-instance"] = "tfm-instance"
    version: Literal[1, 2, 3] = 1
    name: str | None = None
    period_minutes: Annotated[int, Field(strict=True, ge=1, le=1440)] = 15
    start: datetime | None = None
    timezone: str | None = None
    spent_cost: Amount = 0.0
    capacity: dict[Name, Count] | None = None
    outlines: dict[Name, Outline] | None = None
    reserved: Reserved | None = None
    flights: Annotated[tuple[Flight, ...], FailFast()]
    rotations: Annotated[
        tuple[Rotation, ...], FailFast(), at_most(MAX_NETWORK_FLIGHTS, "rotations")
    ] = ()
    limits: Annotated[tuple[Limit, ...], FailFast(), at_most(MAX_LIMITS, "limits")] = ()
    forecast: Forecast
    revision: Revision | None = None

    @model_validator(mode="before")
    @classmethod
    def _infer_version(cls, given: Any) -> Any:
        if isinstance(given, dict) and "version" not in given:
            return given | {"version": oldest_version(given)}
        return given

    @field_validator("flights", mode="before")
    @classmethod
    def _limit_flights(cls, flights: Any, info: ValidationInfo) -> Any:
        limit = MAX_FLIGHTS if info.data.get("version", 1) == 1 else MAX_NETWORK_FLIGHTS
        return check_length(flights, limit, "flights")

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
    def _check_version(self) -> Self:
        newer_keys = [key for key in VERSION_3_KEYS if getattr(self, key)]
        if newer_keys and self.version < 3:
            raise ValueError(f'the key {newer_keys[0]!r} needs "version": 3')
        if not self.is_network:
            check_length(self.flights, MAX_FLIGHTS, "flights")
        return self

    @model_validator(mode="after")
    def _check_unique_ids(self) -> Self:
        first_with_id: dict[str, int] = {}
        for i, flight in enumerate(self.flights):
            if (first := first_with_id.setdefault(flight.id, i)) != i:
                raise ValueError(
                    f"flights[{first}] and flights[{i}] have the same id, {flight.id!r}"
                )
        return self

    @model_validator(mode="after")
    def _check_capacities(self) -> Self:
        if self.is_network:
            check_resources(self.flights, self.capacity or {}, self.forecast)
        else:
            self._check_no_resources()
            self._check_forecast_covers_entries()
        return self

    def _check_no_resources(self) -> None:
        has_routes = any(flight.crossings or flight.reroutes for flight in self.flights)
        weathers = (leaf.weather for leaf in forecast_leaves(self.forecast))
        if has_routes or self.capacity is not None or any(map(_names_resources, weathers)):
            raise ValueError(
                "crossings, reroutes and capacities by resource belong to a network, "
                'which has "version": 2 and members that name their resources'
            )

    def _check_forecast_covers_entries(self) -> None:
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

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        has_airports = any(flight.origin or flight.destination for flight in self.flights)
        if not self.is_network and (has_airports or self.outlines is not None):
            raise ValueError('origin, destination and outlines belong to a network, "version": 2')
        if unknown := sorted(set(self.outlines or ()) - set(self.resources)):
            raise ValueError(f"outlines: {unknown[0]!r} is not one of the resources")
        return self

    @model_validator(mode="after")
    def _check_reserved(self) -> Self:
        if self.reserved is None:
            return self
        slots = self.reserved.slots
        if isinstance(slots, dict) != self.is_network:
            shape = "a list for each resource" if self.is_network else "one list"
            kind = "a network" if self.is_network else "a single sector"
            raise ValueError(f"reserved.slots: {kind} needs {shape}")
        if isinstance(slots, dict) and (unknown := sorted(slots.keys() - set(self.resources))):
            hint = spelling_hint(unknown[0], self.resources)
            raise ValueError(f"reserved.slots: {unknown[0]!r} is not one of the resources{hint}")
        return self

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        if self.rotations or self.limits:
            check_links(self)
        return self

    @model_validator(mode="after")
    def _check_clock_range(self) -> Self:
        """Convert the extreme periods now, so that no output can fail on a clock time later."""
        if self.start and self.flights:
            try:
                self.clock(min(f.departure for f in self.flights))
                self.clock(
                    max(f.departure for f in self.flights),
                    max(f.departure_minute for f in self.flights),
                )
                self.clock(
                    max(f.entries.stop for f in self.flights),
                    max(f.arrival_minute for f in self.flights),
                )
                if self.revision:
                    periods = self.revision.periods()
                    self.clock(min(periods, default=1))
                    self.clock(max(periods, default=1) + 1)
            except OverflowError:
                raise ValueError("with this start, flights fall outside the calendar") from None
        return self

    @property
    def is_network(self) -> bool:
        """Whether the flights cross a network of resources, and not a single sector."""
        return _names_resources(self.forecast) if self.version == 3 else self.version == 2

    @property
    def resources(self) -> list[str]:
        """The names of a network's resources, beginning with those that the forecast names."""
        return resource_names(self.capacity, self.forecast)

    @property
    def periods(self) -> range:
        """The periods from the first to the last in which some flight could take a slot."""
        return periods_of_use(self.flights) if self.is_network else periods_of_entry(self.flights)

    def clock(self, period: int, minute: int = 0) -> datetime | None:
        """Convert a period to a clock time.

        Args:
            period: The period.
            minute: The minutes that have passed since the period began.

        Returns:
            The time in the instance's zone, or None if the instance has no `start`.
        """
        if self.start is None:
            return None
        elapsed = timedelta(minutes=(period - 1) * self.period_minutes + minute)
        if self.start.tzinfo is None:
            return self.start + elapsed
        # Adding to a zone's own wall clock would skip or repeat an hour at daylight saving.
        zone = ZoneInfo(self.timezone) if self.timezone else self.start.tzinfo
        return (self.start.astimezone(UTC) + elapsed).astimezone(zone)


def oldest_version(fields: Mapping[str, Any]) -> int:
    """Return the oldest version of the format that can hold an instance with these fields."""
    if any(fields.get(key) for key in VERSION_3_KEYS):
        return 3
    return 2 if _names_resources(fields.get("forecast")) else 1


def _names_resources(forecast: Any) -> bool:
    """Return whether a forecast's first member has its capacities by resource.

    The forecast may also be raw JSON that has not been checked yet. If it is malformed, the answer
    is False, and the later check reports the fault.
    """
    with contextlib.suppress(LookupError, TypeError, ValueError):
        while "branches" in (forecast := dict(forecast)):
            forecast = dict(forecast["branches"][0])["forecast"]
        return isinstance(dict(forecast["members"][0])["capacity"], Mapping)
    return False
