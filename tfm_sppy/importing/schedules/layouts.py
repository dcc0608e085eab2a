"""Open a schedule, decide which of the two layouts it has, and find its columns.

A download of the US on-time data has local times at each airport, and is read by `on_time`. Any
other schedule is a plain flights table, which `plain` reads.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from tfm_sppy.importing.account import Account
from tfm_sppy.importing.columns import (
    AIRCRAFT,
    ON_TIME,
    PLAIN,
    PLAIN_TIMES,
    RUNWAY_TIMES,
    TERMS,
    US_TIMES,
)
from tfm_sppy.importing.schedules.airports import airport_code
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.tables.header import ColumnChoice, names_in
from tfm_sppy.importing.tables.moments import DATE_PARTS
from tfm_sppy.importing.tables.reader import TableSource, open_table
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.wording import listed

_NEEDED_COLUMNS = ("flight", "departure", "arrival")
_AIRPORT_OR_CITY = re.compile(r"[A-Za-z]\w{2,3}|\D+")

_ONLY_IN_DOWNLOADS = re.compile(
    r"crs(dep|arr|elapsed)\w*time|sched(dep|arr)time|scheduled(elapsed)?time|fldate|dayofmonth"
    r"|(op|mkt|unique)+carrier\w*|\w*reportingairline|(origin|dest)airport(seq)?id"
)
# In a download, these are the times that were flown.
_ACTUAL_TIMES = {"departuretime", "arrivaltime", "deptime", "arrtime", *RUNWAY_TIMES}
_NEVER_IN_DOWNLOADS = names_in(PLAIN_TIMES) - names_in(US_TIMES) - _ACTUAL_TIMES
_US_TIME_COLUMNS = {
    "departure": "CRSDepTime (CRS_DEP_TIME)",
    "arrival": "CRSArrTime (CRS_ARR_TIME)",
    "duration": "CRSElapsedTime (CRS_ELAPSED_TIME)",
}

_DATA_EXPO_WIDTH = 29
_DATA_EXPO_LABELS = {
    0: "Year",
    1: "Month",
    2: "DayofMonth",
    5: "CRSDepTime",
    7: "CRSArrTime",
    8: "UniqueCarrier",
    9: "FlightNum",
    10: "TailNum",
    12: "CRSElapsedTime",
    16: "Origin",
    17: "Dest",
    18: "Distance",
    23: "Diverted",
}


@contextmanager
def open_schedule(source: TableSource, request: Request) -> Iterator[Table]:
    """Open a schedule of either layout.

    Args:
        source: A file or a DataFrame.
        request: Gives the columns that the user chose, and whether tail numbers are needed.

    Yields:
        The table, whose rows can be read until the context ends.

    Raises:
        InputError: The table cannot be read, or rotations need tail numbers that it lacks.
    """
    known = names_in(ON_TIME, PLAIN)
    with open_table(source, known, _NEEDED_COLUMNS, request.columns, _data_expo_labels) as table:
        _reassign_airport_columns(table)
        if request.rotations:
            table.name_columns(AIRCRAFT)
            if "aircraft" not in table.columns:
                advice = table.how_to_choose(["aircraft"], request.columns)
                raise table.fault(f"--rotations needs a column of tail numbers; {advice}")
        yield table


def is_download(table: Table) -> bool:
    """Return whether a schedule is nearer to a US on-time download than to a plain table."""
    fields = table.matches(ON_TIME).keys()
    fits_plain = not _lacking_for_plain(table)
    has_plain_times = any(header.stem in _NEVER_IN_DOWNLOADS for header in table.headers)
    if has_download_names(table):
        can_place_arrivals = fields & {"destination", "duration"} and _is_dated(fields)
        return not fits_plain or bool(can_place_arrivals and not has_plain_times)
    # Both layouts use names like scheduled_departure. A column of terms, or a time that the user
    # chose, shows that the user made the table.
    looks_plain = (
        has_plain_times or fields & TERMS.keys() or table.chosen.keys() & PLAIN_TIMES.keys()
    )
    return not _lacking_for_download(table) and not (fits_plain and looks_plain)


def name_download_columns(table: Table, account: Account) -> None:
    """Find the columns of a US on-time download, or say which to download it again with."""
    if lacking := _lacking_for_download(table):
        raise table.fault(
            "it is nearest to a US on-time download, but lacks columns that place a flight's "
            f"scheduled arrival; download it again with {', and '.join(lacking)}"
        )
    table.name_columns(ON_TIME)
    if terms := [table.label(key) for key in TERMS if key in table.columns]:
        account.notes.append(f"Took each flight's own terms from {listed(terms)}.")
    if not has_download_names(table):
        _warn_of_unused_columns(table, account)


def name_plain_columns(table: Table, choice: ColumnChoice, account: Account) -> None:
    """Find the columns of a plain flights table, or say how to choose the missing ones."""
    if lacking := _lacking_for_plain(table):
        raise table.fault(
            "it is nearest to a flights table, which needs a column named "
            f"{' and one named '.join(lacking)}; {table.how_to_choose(lacking, choice)}"
        )
    table.name_columns(PLAIN)
    renamed = [key for key in table.columns if key not in TERMS and table.header(key).name != key]
    if sources := [f"{key} from {table.label(key)}" for key in renamed]:
        account.notes.append(f"Took {listed(sources)}.")
    _warn_of_unused_columns(table, account)


def has_download_names(table: Table) -> bool:
    """Return whether some column has a name that only the US on-time data use."""
    return any(_ONLY_IN_DOWNLOADS.fullmatch(header.stem) for header in table.headers)


def title_airport(table: Table, end: str) -> str | None:
    """Return the `origin` or `destination` that a Detailed Statistics report's title names."""
    matches = (re.match(rf"{end} airport:.*\((\w{{3}})\)", t, re.IGNORECASE) for t in table.titles)
    return next((airport_code(match[1]) for match in matches if match), None)


def _reassign_airport_columns(table: Table) -> None:
    """Take a column named departure or arrival as the airport's, if it mostly holds airports."""
    fields = table.matches(PLAIN)
    for time, end in (("departure", "origin"), ("arrival", "destination")):
        for column in () if time in table.chosen else fields.get(time, ()):
            values = table.first_values(column) if table.headers[column].name == time else []
            if 2 * sum(bool(_AIRPORT_OR_CITY.fullmatch(value)) for value in values) > len(values):
                # A column that is chosen for any key is no longer found by its name.
                has_airport_column = end in fields or end in table.chosen
                table.chosen[f"unused {column}" if has_airport_column else end] = [column]


def _is_dated(fields: Collection[str]) -> bool:
    return "date" in fields or all(part in fields for part in DATE_PARTS)


def _lacking_for_plain(table: Table) -> list[str]:
    fields = table.matches(PLAIN)
    return [key for key in _NEEDED_COLUMNS if key not in fields]


def _lacking_for_download(table: Table) -> list[str]:
    """Describe the columns that a download needs and the table lacks, by TranStats' names."""
    fields = table.matches(ON_TIME).keys()
    lacking = [] if _is_dated(fields) else ["FlightDate (FL_DATE)"]
    if "destination" not in fields and not title_airport(table, "destination"):
        lacking.append("Dest (DEST)")
    times = [name for key, name in _US_TIME_COLUMNS.items() if key not in fields]
    if len(times) > 1:
        lacking.append(" or ".join(times) if len(times) == 2 else " and ".join(times))
    origin_known = "origin" in fields or title_airport(table, "origin")
    if not origin_known and not fields >= {"arrival", "duration"}:
        lacking.append("Origin (ORIGIN)")
    if len(times) == len(_US_TIME_COLUMNS):
        lacking[-1] += "; a table of your own needs the columns flight, departure and arrival"
    return lacking


def _warn_of_unused_columns(table: Table, account: Account) -> None:
    used = table.columns.values()
    if unused := [h.label for i, h in enumerate(table.headers) if i not in used and h.label]:
        account.warnings.append(f"ignored the columns that are not known: {listed(unused)}")


def _data_expo_labels(cells: list[str]) -> list[str] | None:
    """Return the labels for a row of Data Expo 2009, since pieces of its files have no header."""
    if len(cells) < _DATA_EXPO_WIDTH or any(map(str.strip, cells[_DATA_EXPO_WIDTH:])):
        return None
    date_and_airports = " ".join(cells[i].strip() for i in (0, 1, 2, 16, 17))
    if not re.fullmatch(r"\d{4} \d\d? \d\d? [A-Za-z]{3} [A-Za-z]{3}", date_and_airports):
        return None
    return [_DATA_EXPO_LABELS.get(i, "") for i in range(_DATA_EXPO_WIDTH)]
