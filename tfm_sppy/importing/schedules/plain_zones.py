"""The zones of a plain table: the sector's own, and those that its times are given in."""

from datetime import UTC, tzinfo
from functools import partial

from tfm_sppy.importing.account import Account, counted
from tfm_sppy.importing.schedules.airports import airport_code, airport_zone
from tfm_sppy.importing.schedules.plain_times import Entry
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.time_columns import Clocks
from tfm_sppy.importing.tables.row import Row
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.tables.zones import LOCAL

_FLIGHT_PLAN_TIMES = {"eobt", "iobt", "etot", "sobt"}


def on_clocks(entry: Entry, clocks: Clocks, request: Request) -> Entry:
    row, departure, arrival = entry
    here = _zone_of(row, "destination") or airport_zone(request.airport)
    if clocks.departure == LOCAL and "origin" in row.table.columns and not departure.offset:
        departure = departure.by_default_in(_origin_zone(row))
    leaves_in, arrives_in = (here if clock == LOCAL else clock for clock in clocks)
    return Entry(row, departure.by_default_in(leaves_in), arrival.by_default_in(arrives_in))


def sector_zone(entries: list[Entry], request: Request) -> tzinfo | None:
    """The zone that was named. The first arrival's stands in for it, if the times have one."""
    if named := request.zone or airport_zone(request.airport):
        return named
    moments = [(m, entry.row) for entry in entries for m in (entry.arrival, entry.departure)]
    if not any(moment.offset for moment, _ in moments):
        return None
    if bare := next((row for moment, row in moments if not moment.offset), None):
        raise bare.fault("a time here has no offset from UTC, though others do; give --timezone")
    return min(entries, key=lambda e: e.arrival.instant(e.day, UTC)).arrival.offset


def clocks_in_words(as_written: list[Entry], clocks: Clocks) -> str:
    offsets = [moment.offset for e in as_written for moment in (e.departure, e.arrival)]
    if all(offsets):
        return "times that give their own offset from UTC"
    return f"{clocks}, but for those that give an offset from UTC" if any(offsets) else str(clocks)


def warn_of_likelier_clock(
    table: Table, entries: list[Entry], zone: tzinfo | None, account: Account
) -> None:
    """Tables that were not written for us seldom put departures on the sector's clock."""
    header = table.header("departure")
    if header.stem == "departure":
        return
    in_utc = header.stem in _FLIGHT_PLAN_TIMES
    doubtful = 0
    for entry in entries:
        read_in = zone or _zone_of(entry.row, "destination")
        likelier = UTC if in_utc else _zone_of(entry.row, "origin")
        if read_in and likelier:
            instant = partial(entry.departure.instant, entry.day)
            doubtful += instant(read_in) != instant(likelier)
    if not doubtful:
        return
    remark = "UTC" if in_utc else "local"
    account.warnings.append(
        f"{header.label} was read on the sector's clock; if the times are {remark}, which changes "
        f"{counted(doubtful, 'flight')}, write ({remark}) after the names of both columns, "
        "in the table or in --columns"
    )


def _origin_zone(row: Row) -> tzinfo:
    if zone := _zone_of(row, "origin"):
        return zone
    cause = f"the departure is local, but the time zone of {row.text('origin')!r} is unknown"
    raise row.fault(cause, "origin")


def _zone_of(row: Row, end: str) -> tzinfo | None:
    return airport_zone(airport_code(row.text(end)))
