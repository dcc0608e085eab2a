"""Convert between an instance's periods and the time on the sector's clock.

Throughout the import, an instant is a datetime with a zone, and a wall-clock time (`wall`) is one
without. The sector's clock is the zone in which the user gives times and reads the results.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any, NamedTuple

from tfm_sppy.importing.tables.moments import wall_clock

MINUTE = timedelta(minutes=1)
ONE_DAY = timedelta(days=1)


class Window(NamedTuple):
    """An interval of wall-clock time, which includes `opens` but not `closes`."""

    opens: datetime
    closes: datetime

    @classmethod
    def on(cls, day: date, first_minute: int, last_minute: int) -> "Window":
        """Make a window whose ends are given in minutes from the start of `day`."""
        midnight = datetime.combine(day, time())
        return cls(midnight + first_minute * MINUTE, midnight + last_minute * MINUTE)

    def contains(self, wall: datetime) -> bool:
        """Return whether a wall-clock time is in the window."""
        return self.opens <= wall < self.closes

    def shifted(self, days: int) -> "Window":
        """Return the same window, this many days later."""
        return Window(self.opens + days * ONE_DAY, self.closes + days * ONE_DAY)

    def __str__(self) -> str:
        ends_at_midnight = self.closes.time() == time()
        same_day = (self.closes - MINUTE).date() == self.opens.date()
        end_format = ("24:00" if ends_at_midnight else "%H:%M") if same_day else "%Y-%m-%d %H:%M"
        return f"{self.opens:%Y-%m-%d %H:%M} to {self.closes:{end_format}}"


@dataclass(frozen=True)
class Timeline:
    """The periods of an instance.

    Periods count elapsed time, so daylight saving does not change their length.

    Attributes:
        start: The instant at which period 1 begins.
        zone: The zone of the sector's clock.
        period_minutes: The length of a period.
    """

    start: datetime
    zone: tzinfo
    period_minutes: int

    def locate(self, instant: datetime) -> tuple[int, int]:
        """Return an instant's period, and how many minutes into it the instant is."""
        elapsed, minutes = divmod((instant - self._start_in_utc) // MINUTE, self.period_minutes)
        return 1 + elapsed, minutes

    def wall_clock(self, period: int) -> datetime:
        """Return the wall-clock time at which a period begins."""
        return wall_clock(
            self._start_in_utc + (period - 1) * self.period_minutes * MINUTE, self.zone
        )

    def instance_fields(self, zone: tzinfo | None) -> dict[str, Any]:
        """Return an `Instance`'s fields about time. `zone` is None if it is unknown."""
        return {
            "period_minutes": self.period_minutes,
            "start": self.local_start if zone else self.wall_clock(1),
            "timezone": getattr(zone, "key", None),
        }

    @property
    def local_start(self) -> datetime:
        """The start with its offset from UTC, as an instance file holds it."""
        return datetime.fromisoformat(self.start.astimezone(self.zone).isoformat())

    @property
    def _start_in_utc(self) -> datetime:
        return self.start.astimezone(UTC)
