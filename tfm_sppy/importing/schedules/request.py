"""The options that say which flights to import, parsed and checked."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self, get_args
from zoneinfo import ZoneInfo

from tfm_sppy.errors import InputError
from tfm_sppy.importing.columns import AIRCRAFT, ON_TIME, chosen_columns
from tfm_sppy.importing.schedules.airports import airport_code, airport_zone
from tfm_sppy.importing.tables.header import ColumnChoice
from tfm_sppy.importing.tables.moments import (
    MINUTES_PER_DAY,
    DateOrder,
    format_clock,
    moment_option,
    parse_date,
)
from tfm_sppy.importing.tables.zones import zone_option
from tfm_sppy.importing.timeline import Window


@dataclass(frozen=True)
class Request:
    """The flights that the user asked for, and how to read the table that has them.

    Attributes:
        airport: The IATA code of a single sector's airport, if one was given.
        day: The day of arrival, if one was given.
        minutes: The ends of the time window, in minutes from the start of the day, or None if
            neither `--from` nor `--to` was given. The second may be on the next day.
        carriers: The carriers to keep. If there are none, all are kept.
        zone: The zone that `--timezone` gives.
        date_order: The order of day and month that `--date-order` gives.
        columns: The columns that `--columns` chooses.
        network: Whether to select the flights that are under way in the window, wherever they are
            bound, and not those that arrive in it.
        destinations: In a network, the airports at which flights must land, if any were given.
        rotations: In a network, whether to link the flights of each aircraft.
    """

    airport: str | None
    day: dt.date | None
    minutes: tuple[int, int] | None
    carriers: frozenset[str]
    zone: ZoneInfo | None
    date_order: DateOrder | None
    columns: ColumnChoice
    network: bool = False
    destinations: frozenset[str] = frozenset()
    rotations: bool = False

    @classmethod
    def parse(
        cls,
        airport: str | int | None,
        date: str | dt.date | None,
        from_time: str | dt.time | None,
        to_time: str | dt.time | None,
        carriers: str | Iterable[str],
        timezone: str | None,
        date_order: DateOrder | None,
        columns: str | Mapping[str, str],
    ) -> Self:
        """Parse the arguments of `import_schedule` that have these names, for a single sector."""
        if date_order not in (None, *get_args(DateOrder)):
            raise InputError(f"--date-order: should be mdy or dmy, but is {date_order!r}")
        return cls(
            airport=airport_code(str(airport)) if airport else None,
            day=_parse_day(str(date).strip(), date_order) if date else None,
            minutes=_window_minutes(from_time, to_time),
            carriers=frozenset(code.strip().upper() for code in _split_codes(carriers)),
            zone=zone_option(timezone) if timezone else None,
            date_order=date_order,
            columns=chosen_columns(columns, {**ON_TIME, **AIRCRAFT}, "--columns"),
        )

    def for_network(self, airports: str | Iterable[str], rotations: bool) -> Self:
        """Turn this into a request for a network, whose flights land at `airports` if given."""
        if not self.zone:
            raise InputError(
                "a network needs --timezone, like America/New_York: "
                "the clock of the forecast table, --date, --from and --to"
            )
        destinations = frozenset(map(airport_code, _split_codes(airports)))
        return replace(
            self, airport=None, network=True, destinations=destinations, rotations=rotations
        )

    @property
    def sector_zone(self) -> ZoneInfo | None:
        """The zone that `--timezone` or else `--airport` gives."""
        return self.zone or airport_zone(self.airport)

    def window(self, day: dt.date) -> Window:
        """Return the time window on a day. By default it is the whole day."""
        return Window.on(day, *(self.minutes or (0, MINUTES_PER_DAY)))


def _split_codes(given: str | Iterable[str]) -> Iterable[str]:
    return given.replace(",", " ").split() if isinstance(given, str) else given


def _parse_day(text: str, order: DateOrder | None) -> dt.date:
    try:
        return parse_date(text, order)
    except ValueError as error:
        raise InputError(f"--date: {text!r} {error}") from None


def _window_minutes(
    from_time: str | dt.time | None, to_time: str | dt.time | None
) -> tuple[int, int] | None:
    if from_time is None and to_time is None:
        return None
    opens = 0 if from_time is None else _minutes_of_option("--from", from_time)
    closes = (
        MINUTES_PER_DAY
        if to_time is None
        else _minutes_of_option("--to", to_time) or MINUTES_PER_DAY
    )
    if opens < closes:
        return opens, closes
    # 22:00 to 02:00 is a night, but 20:00 to 16:00 is more likely a mistake.
    if opens - closes < MINUTES_PER_DAY // 2:
        raise InputError(f"--to {format_clock(closes)} is not after --from {format_clock(opens)}")
    return opens, closes + MINUTES_PER_DAY


def _minutes_of_option(option: str, value: str | dt.time) -> int:
    moment = moment_option(option, value)
    if moment.day or moment.offset:
        raise InputError(f"{option}: should be a time on the sector's clock, like 16:00")
    return moment.minutes
