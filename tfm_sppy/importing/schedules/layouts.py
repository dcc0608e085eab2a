"""Which layout a schedule is nearest to, and what it lacks of it.

One pass over a download: count all that it holds, and keep the few rows that may be wanted.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from tfm_sppy.importing.account import Account, listed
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

_NEEDED = ("flight", "departure", "arrival")
_PLACE = re.compile(r"[A-Za-z]\w{2,3}|\D+")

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
_DATA_EXPO = {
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
    """Open a schedule of any layout, with the columns that the user chose."""
    known = names_in(ON_TIME, PLAIN)
    with open_table(source, known, _NEEDED, request.columns, _data_expo_labels) as table:
        _set_aside_places(table)
        if request.rotations:
            table.name_columns(AIRCRAFT)
            if "aircraft" not in table.columns:
                advice = table.how_to_choose(["aircraft"], request.columns)
                raise table.fault(f"--rotations needs a column of tail numbers; {advice}")
        yield table


def is_download(table: Table) -> bool:
    """Names that only one layout has settle it. After them, a term shows a user's own table."""
    fields = table.matches(ON_TIME).keys()
    plain_will_do = not _lacking_for_plain(table)
    own_times = any(header.stem in _NEVER_IN_DOWNLOADS for header in table.headers)
    if has_download_names(table):
        placed = fields & {"destination", "duration"} and _is_dated(fields)
        return not plain_will_do or bool(placed and not own_times)
    own = own_times or fields & TERMS.keys() or table.chosen.keys() & PLAIN_TIMES.keys()
    return not _lacking_for_download(table) and not (plain_will_do and own)


def name_download_columns(table: Table, account: Account) -> None:
    if lacking := _lacking_for_download(table):
        raise table.fault(
            "it is nearest to a US on-time download, but lacks columns that place a flight's "
            f"scheduled arrival; download it again with {', and '.join(lacking)}"
        )
    table.name_columns(ON_TIME)
    if terms := [table.label(key) for key in TERMS if key in table.columns]:
        account.notes.append(f"Took each flight's own terms from {listed(terms)}.")
    if not has_download_names(table):
        _warn_of_unused(table, account)


def name_plain_columns(table: Table, choice: ColumnChoice, account: Account) -> None:
    if lacking := _lacking_for_plain(table):
        raise table.fault(
            "it is nearest to a flights table, which needs a column named "
            f"{' and one named '.join(lacking)}; {table.how_to_choose(lacking, choice)}"
        )
    table.name_columns(PLAIN)
    renamed = [key for key in table.columns if key not in TERMS and table.header(key).name != key]
    if taken := [f"{key} from {table.label(key)}" for key in renamed]:
        account.notes.append(f"Took {listed(taken)}.")
    _warn_of_unused(table, account)


def has_download_names(table: Table) -> bool:
    """Whether some column has a name that only the US on-time data use."""
    return any(_ONLY_IN_DOWNLOADS.fullmatch(header.stem) for header in table.headers)


def title_airport(table: Table, role: str) -> str | None:
    """The airport that a Detailed Statistics report names above its table."""
    matches = (re.match(rf"{role} airport:.*\((\w{{3}})\)", t, re.IGNORECASE) for t in table.titles)
    return next((airport_code(match[1]) for match in matches if match), None)


def _set_aside_places(table: Table) -> None:
    """Columns named departure and arrival may hold airports, and leave the times to others."""
    fields = table.matches(PLAIN)
    for time, end in (("departure", "origin"), ("arrival", "destination")):
        for place in () if time in table.chosen else fields.get(time, ()):
            values = table.first_values(place) if table.headers[place].name == time else []
            if 2 * sum(bool(_PLACE.fullmatch(value)) for value in values) > len(values):
                # A column that is chosen for any key is no longer found by its name.
                named = end in fields or end in table.chosen
                table.chosen[f"unused {place}" if named else end] = [place]


def _is_dated(fields: Collection[str]) -> bool:
    return "date" in fields or all(part in fields for part in DATE_PARTS)


def _lacking_for_plain(table: Table) -> list[str]:
    fields = table.matches(PLAIN)
    return [key for key in _NEEDED if key not in fields]


def _lacking_for_download(table: Table) -> list[str]:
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


def _warn_of_unused(table: Table, account: Account) -> None:
    used = table.columns.values()
    if unused := [h.label for i, h in enumerate(table.headers) if i not in used and h.label]:
        account.warnings.append(f"ignored the columns that are not known: {listed(unused)}")


def _data_expo_labels(cells: list[str]) -> list[str] | None:
    """Name the columns of a Data Expo 2009 row; pieces of those files have no header."""
    if len(cells) < _DATA_EXPO_WIDTH or any(map(str.strip, cells[_DATA_EXPO_WIDTH:])):
        return None
    telling = " ".join(cells[i].strip() for i in (0, 1, 2, 16, 17))
    if not re.fullmatch(r"\d{4} \d\d? \d\d? [A-Za-z]{3} [A-Za-z]{3}", telling):
        return None
    return [_DATA_EXPO.get(i, "") for i in range(_DATA_EXPO_WIDTH)]
