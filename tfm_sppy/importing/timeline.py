"""Periods on the sector's clock."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any, NamedTuple

from tfm_sppy.importing.tables.moments import wall_clock

MINUTE = timedelta(minutes=1)
ONE_DAY = timedelta(days=1)


class Window(NamedTuple):
    """A half-open stretch of the sector's wall clock."""

    opens: datetime
    closes: datetime

    @classmethod
    def on(cls, day: date, first_minute: int, last_minute: int) -> "Window":
        midnight = datetime.combine(day, time())
        return cls(midnight + first_minute * MINUTE, midnight + last_minute * MINUTE)

    def contains(self, wall: datetime) -> bool:
        return self.opens <= wall < self.closes

    def shifted(self, days: int) -> "Window":
        return Window(self.opens + days * ONE_DAY, self.closes + days * ONE_DAY)

    def __str__(self) -> str:
        midnight = self.closes.time() == time()
        same_day = (self.closes - MINUTE).date() == self.opens.date()
        form = ("24:00" if midnight else "%H:%M") if same_day else "%Y-%m-%d %H:%M"
        return f"{self.opens:%Y-%m-%d %H:%M} to {self.closes:{form}}"


@dataclass(frozen=True)
class Timeline:
    """Periods count elapsed time, so the clock's jumps at daylight saving do not move them."""

    start: datetime
    zone: tzinfo
    period_minutes: int

    def locate(self, instant: datetime) -> tuple[int, int]:
        """An instant's period, and its minutes into that period."""
        whole, minutes = divmod((instant - self._origin) // MINUTE, self.period_minutes)
        return 1 + whole, minutes

    def wall(self, period: int) -> datetime:
        """What the sector's clock shows when a period begins."""
        return wall_clock(self._origin + (period - 1) * self.period_minutes * MINUTE, self.zone)

    def instance_fields(self, zone: tzinfo | None) -> dict[str, Any]:
        """The `zone` is None if nothing says where the clock is."""
        return {
            "period_minutes": self.period_minutes,
            "start": self.local_start if zone else self.wall(1),
            "timezone": getattr(zone, "key", None),
        }

    @property
    def local_start(self) -> datetime:
        """The start with its offset from UTC, as an instance file holds it."""
        return datetime.fromisoformat(self.start.astimezone(self.zone).isoformat())

    @property
    def _origin(self) -> datetime:
        return self.start.astimezone(UTC)
