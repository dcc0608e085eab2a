"""A time of day that may come with a date and an offset from UTC."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import NamedTuple

from tfm_sppy.errors import InputError
from tfm_sppy.files.tables.clocks import parse_clock
from tfm_sppy.files.tables.dates import DateOrder, parse_date, time_after_date

AnyTime = str | time | datetime

_OFFSET = re.compile(r" ?(?:z|utc|([-+])([01]\d)(?::?([0-5]\d))?)$", re.IGNORECASE)


class Moment(NamedTuple):
    day: date | None
    minutes: int
    offset: tzinfo | None = None

    def wall(self, day: date) -> datetime:
        """The clock's reading, on `day` unless the moment has a date of its own."""
        return datetime.combine(self.day or day, time()) + timedelta(minutes=self.minutes)

    def instant(self, day: date, zone: tzinfo, fold: int = 0) -> datetime:
        """In UTC, where differences are elapsed time. `fold` picks from an hour that repeats."""
        return self.wall(day).replace(tzinfo=self.offset or zone, fold=fold).astimezone(UTC)


def parse_moment(text: str, order: DateOrder | None = None, hhmm: bool = False) -> Moment:
    """Read 16:05, 2024-06-30 16:05 or 2024-06-30T16:05+02:00."""
    clock = time_after_date(text)
    day = None if clock is None else parse_date(text, order)
    if clock == "":
        raise ValueError("has no time of day")
    clock = clock or text
    if not (match := _OFFSET.search(clock)):
        return Moment(day, parse_clock(clock, hhmm))
    ahead = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    offset = timezone(-ahead if match[1] == "-" else ahead)
    return Moment(day, parse_clock(clock[: match.start()], hhmm), offset)


def moment_option(option: str, value: AnyTime) -> Moment:
    text = value.strip() if isinstance(value, str) else value.isoformat()
    try:
        return parse_moment(text)
    except ValueError as error:
        raise InputError(f"{option}: {text!r} {error}") from None


def wall_clock(instant: datetime, zone: tzinfo) -> datetime:
    return instant.astimezone(zone).replace(tzinfo=None)
