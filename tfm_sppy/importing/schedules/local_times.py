"""A flight's instants, from any two of its local departure, local arrival and duration."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

from tfm_sppy.importing.tables.clocks import DAY
from tfm_sppy.importing.tables.moments import Moment
from tfm_sppy.importing.timeline import MINUTE, ONE_DAY

LONGEST_FLIGHT = timedelta(hours=20)
# A rough flight time. It only chooses between the two readings of an hour that repeats.
_TAXI_MINUTES, _MILES_PER_MINUTE = 35, 8


class UnusableTimesError(Exception):
    """The row does not fix its flight's times. The message reads on from "skipped 3 lines"."""


class Times(NamedTuple):
    departure: datetime
    arrival: datetime
    derived: str | None


@dataclass(frozen=True)
class LocalTimes:
    day: date
    """The date of the departure, at the origin."""
    departure: Moment | None
    arrival: Moment | None
    duration: timedelta | None
    miles: float | None
    origin_zone: tzinfo | None
    zone: tzinfo

    def resolve(self) -> Times:
        if self.arrival and self.duration:
            return self._back_from_arrival(self.arrival, self.duration)
        if not self.departure or not (self.arrival or self.duration):
            raise UnusableTimesError("without two of scheduled departure, arrival and duration")
        if not self.origin_zone:
            raise UnusableTimesError("whose times need the unknown time zone of the origin")
        left = self.departure.instant(self.day, self.origin_zone)
        if self.duration:
            return Times(left, left + self.duration, "arrival from departure and duration")
        assert self.arrival
        possible = [at for at in self._arrivals(self.arrival) if left < at <= left + LONGEST_FLIGHT]
        if not possible:
            raise UnusableTimesError("whose arrival is not after the departure")
        usual = (_TAXI_MINUTES + (self.miles or 0) / _MILES_PER_MINUTE) * MINUTE
        arrival = min(possible, key=lambda at: abs(at - left - usual))
        return Times(left, arrival, "duration from departure and arrival")

    def _back_from_arrival(self, clock: Moment, duration: timedelta) -> Times:
        # The departure only picks the arrival's day, so the sector's zone is near enough for an
        # unknown origin, and noon for a departure that is known only to be on this date.
        rough = self.departure or Moment(None, DAY // 2)
        stated = [rough.instant(self.day, self.origin_zone or self.zone, fold) for fold in (0, 1)]
        arrival = min(
            self._arrivals(clock), key=lambda at: min(abs(at - duration - s) for s in stated)
        )
        disagree = self.origin_zone and arrival - duration not in stated
        derived = "departure from arrival and duration"
        if self.departure:
            return Times(
                arrival - duration,
                arrival,
                f"{derived}, as the three disagree" if disagree else None,
            )
        return Times(arrival - duration, arrival, derived)

    def _arrivals(self, clock: Moment) -> list[datetime]:
        """When the sector's clock shows this time, on either side of the date line."""
        days = (self.day + shift * ONE_DAY for shift in range(-2, 3))
        return [clock.instant(day, self.zone, fold) for day in days for fold in (0, 1)]
