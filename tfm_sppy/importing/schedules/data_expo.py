"""The one layout that comes without a header."""

import re

_DATA_EXPO_WIDTH = 29
_DATA_EXPO = {
    0: "Year",
    1: "Month",
    2: "DayofMonth",
    5: "CRSDepTime",
    7: "CRSArrTime",
    8: "UniqueCarrier",
    9: "FlightNum",
    12: "CRSElapsedTime",
    16: "Origin",
    17: "Dest",
    18: "Distance",
}


def data_expo_labels(cells: list[str]) -> list[str] | None:
    """Name the columns of a Data Expo 2009 row; pieces of those files have no header."""
    if len(cells) < _DATA_EXPO_WIDTH or any(map(str.strip, cells[_DATA_EXPO_WIDTH:])):
        return None
    telling = " ".join(cells[i].strip() for i in (0, 1, 2, 16, 17))
    if not re.fullmatch(r"\d{4} \d\d? \d\d? [A-Za-z]{3} [A-Za-z]{3}", telling):
        return None
    return [_DATA_EXPO.get(i, "") for i in range(_DATA_EXPO_WIDTH)]
