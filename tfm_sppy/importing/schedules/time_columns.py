"""Find which clocks a schedule's departures and arrivals are on."""

from datetime import UTC, tzinfo
from typing import NamedTuple

from tfm_sppy.importing.columns import RUNWAY_TIMES
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.tables.zones import LOCAL, Clock

# EUROCONTROL's research archive and OpenSky give these columns only in UTC.
_ALWAYS_UTC = {"filedoffblocktime", "filedarrivaltime", "firstseen", "lastseen"}


class Clocks(NamedTuple):
    """The clocks of a schedule's two columns of times. None stands for the sector's clock."""

    departure: Clock | None
    arrival: Clock | None

    def __str__(self) -> str:
        if self.departure == self.arrival:
            return f"times {_in_words(self.arrival, 'each airport')}"
        return (
            f"departures {_in_words(self.departure, 'the origin')} "
            f"and arrivals {_in_words(self.arrival, 'the destination')}"
        )


def stated_clocks(table: Table, zone: tzinfo | None) -> Clocks:
    """Find the clocks that a schedule names, once its rows and so its footers have been read.

    Args:
        table: The schedule. A column that names no clock is on the date's, or else the title's.
        zone: The sector's zone, if it is known.

    Returns:
        The clocks of the departures and of the arrivals.

    Raises:
        InputError: A zone is not understood, or the date is on another clock than the departure.
    """
    date_clock = table.clock(table.date_column())

    def clock_of(key: str) -> Clock | None:
        implied = UTC if key in table.columns and table.header(key).name in _ALWAYS_UTC else None
        return table.clock(key) or date_clock or table.title_clock(zone) or implied

    clocks = Clocks(clock_of("departure"), clock_of("arrival"))
    if date_clock and date_clock != clocks.departure:
        raise table.fault(
            f"the columns {table.label(table.date_column())} and {table.label('departure')} "
            "are on different clocks; give the date on the departure's"
        )
    return clocks


def is_runway_time(table: Table, key: str) -> bool:
    """Return whether `departure` or `arrival` is a time at the runway, and not at the gate."""
    return key in table.columns and table.header(key).stem in RUNWAY_TIMES


def _in_words(clock: Clock | None, airport: str) -> str:
    if clock is None:
        return "on the sector's clock"
    return f"on the local clock of {airport}" if clock == LOCAL else f"in {clock}"
