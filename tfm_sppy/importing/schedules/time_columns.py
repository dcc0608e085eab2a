"""The clocks that a schedule's departures and arrivals are on."""

from datetime import UTC
from typing import NamedTuple

from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.tables.zones import LOCAL, Clock

# EUROCONTROL's research archive and OpenSky have no other clock.
_ALWAYS_UTC = {"filedoffblocktime", "filedarrivaltime", "firstseen", "lastseen"}


class Clocks(NamedTuple):
    """None stands for the sector's clock."""

    departure: Clock | None
    arrival: Clock | None

    def __str__(self) -> str:
        if self.departure == self.arrival:
            return f"times {_in_words(self.arrival, 'each airport')}"
        return (
            f"departures {_in_words(self.departure, 'the origin')} "
            f"and arrivals {_in_words(self.arrival, 'the destination')}"
        )


def stated_clocks(table: Table, default: Clock | None = None) -> Clocks:
    """A column that names no clock is on that of the date, or else of the title."""
    of_date, titled = table.clock("date"), table.titled_clock()

    def clock_of(key: str) -> Clock | None:
        by_name = UTC if key in table.columns and table.header(key).name in _ALWAYS_UTC else None
        return table.clock(key) or of_date or titled or by_name or default

    clocks = Clocks(clock_of("departure"), clock_of("arrival"))
    if of_date and of_date != clocks.departure:
        raise table.fault(
            f"the columns {table.label('date')} and {table.label('departure')} are on different "
            "clocks; give the date on the departure's"
        )
    return clocks


def _in_words(clock: Clock | None, airport: str) -> str:
    if clock is None:
        return "on the sector's clock"
    return f"on the local clock of {airport}" if clock == LOCAL else f"in {clock}"
