"""Airport codes, time zones and positions."""

import math
import re
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple
from zoneinfo import ZoneInfo

import airportsdata

from tfm_sppy.importing.tables.cells import clean_code
from tfm_sppy.importing.tables.table import Row

EARTH_RADIUS_MILES = 3959
# They are in older on-time files, but no longer in airportsdata.
_CLOSED_AIRPORT_ZONES = {"ISN": "America/Chicago", "PFN": "America/Chicago"}
_CLOSED_AIRPORT_POSITIONS = {"ISN": (-103.64, 48.18), "PFN": (-85.68, 30.21)}
# Renamed airports keep one code here, whichever of the two this release of airportsdata has.
_OTHER_CODES = {"PBI": "DJT", "BSZ": "FRU", "NQZ": "TSE", "RMO": "KIV"}
_AFTER_A_NAME = re.compile(r".*\(([A-Z]{3,4})\)")
_BRACKETED = re.compile(r"[(\[]([^][()]*)[)\]]")
_BETWEEN_NAMES = re.compile(r"[/|:\N{EN DASH}\N{EM DASH}-]")
# A sequence id is the airport's id with two more digits.
_NUMERIC_ID = re.compile(r"(1\d{4})(?:\d\d)?(?:[.,]0+)?")
_AIRPORT_RESOURCE = re.compile(r"(\w+) (arrival|departure)s?", re.IGNORECASE)


class Position(NamedTuple):
    longitude: float
    latitude: float


@lru_cache(maxsize=4096)
def airport_code(text: str) -> str:
    """The IATA code for a code of any kind or a US DOT id. An unknown one stands for itself."""
    text = text.strip().rstrip(".")
    code = _code_beside_name(text.upper() if text.islower() else text) or text.upper()
    if match := _NUMERIC_ID.fullmatch(code):
        return _codes_by_id().get(match[1], match[1])
    return _codes_by_alias().get(code, code)


def airport_in(row: Row, key: str) -> str:
    """The IATA code of the airport in a row's cell. It is empty if the cell has no value."""
    return airport_code(row.text(key, clean_code))


def airport_zone(code: str | None) -> ZoneInfo | None:
    airport = _airports().get(code or "")
    name = _CLOSED_AIRPORT_ZONES.get(code or "") or (airport["tz"] if airport else None)
    return ZoneInfo(name) if name else None


def airport_position(code: str | None) -> Position | None:
    if airport := _airports().get(code or ""):
        return Position(airport["lon"], airport["lat"])
    closed = _CLOSED_AIRPORT_POSITIONS.get(code or "")
    return Position(*closed) if closed else None


def resource_airport(name: str) -> tuple[str, str] | None:
    """The code and `arrivals` or `departures`, if the resource is a known airport's."""
    match = _AIRPORT_RESOURCE.fullmatch(name)
    if not match or not airport_position(code := airport_code(match[1])):
        return None
    return code, f"{match[2].lower()}s"


def miles_between(origin: str | None, destination: str | None) -> float | None:
    """The great-circle distance, if both airports are known."""
    one, other = _airports().get(origin or ""), _airports().get(destination or "")
    if not (one and other):
        return None
    a, b, apart = map(math.radians, (one["lat"], other["lat"], one["lon"] - other["lon"]))
    cosine = math.sin(a) * math.sin(b) + math.cos(a) * math.cos(b) * math.cos(apart)
    return round(EARTH_RADIUS_MILES * math.acos(min(cosine, 1)))


def _code_beside_name(text: str) -> str | None:
    """The code in a text like `Orlando (MCO)`, `Orlando (MCO/KMCO)` or `MCO - Orlando`."""
    if text.isalnum():
        return None
    if match := _AFTER_A_NAME.fullmatch(text):
        return match[1]
    # Brackets come first, since a name in capitals can be another airport's code.
    bracketed = re.split(r"[/|:,;-]", "/".join(_BRACKETED.findall(text)))
    for words in (bracketed, _BETWEEN_NAMES.split(_BRACKETED.sub("/", text))):
        codes = {_codes_by_alias().get(word, word) for word in map(str.strip, words)}
        if len(known := list(filter(airport_position, codes))) == 1:
            return known[0]
    match = _AFTER_A_NAME.fullmatch(text.upper())
    return match[1] if match else None


@cache
def _airports() -> dict[str, airportsdata.Airport]:
    airports = airportsdata.load("IATA")
    for code, other in _OTHER_CODES.items():
        if other in airports:
            airports[code] = airports.pop(other)
    return airports


@cache
def _codes_by_alias() -> dict[str, str]:
    """ICAO codes, and those that a renaming leaves behind or brings before IATA follows."""
    airports = _airports()
    aliases = {other: code for code, other in _OTHER_CODES.items()}
    for code, airport in airports.items():
        if airport["lid"] and airport["lid"] not in airports:  # The FAA's own code.
            aliases[airport["lid"]] = code
    for known, code in {**aliases, **{code: code for code in airports}}.items():
        if airports[code]["icao"].startswith("K"):
            aliases[f"K{known}"] = code
    return aliases | {airport["icao"]: code for code, airport in airports.items()}


@cache
def _codes_by_id() -> dict[str, str]:
    lines = files(__package__).joinpath("airport_ids.txt").read_text("utf-8").splitlines()
    pairs = (pair for line in lines if not line.startswith("#") for pair in line.split())
    return dict(pair.split("=") for pair in pairs)
