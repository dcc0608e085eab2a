"""Look up airports' codes, time zones and positions. Each airport goes by its IATA code."""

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
# These airports are in older on-time files, but no longer in airportsdata.
_CLOSED_AIRPORT_ZONES = {"ISN": "America/Chicago", "PFN": "America/Chicago"}
_CLOSED_AIRPORT_POSITIONS = {"ISN": (-103.64, 48.18), "PFN": (-85.68, 30.21)}
# A renamed airport goes by the first code of its pair, whichever one airportsdata has.
_RENAMED_AIRPORTS = {"PBI": "DJT", "BSZ": "FRU", "NQZ": "TSE", "RMO": "KIV"}
_AFTER_A_NAME = re.compile(r".*\(([A-Z]{3,4})\)")
_BRACKETED = re.compile(r"[(\[]([^][()]*)[)\]]")
_BETWEEN_NAMES = re.compile(r"[/|:\N{EN DASH}\N{EM DASH}-]")
# The US DOT gives each airport an id of five digits, and a sequence id that adds two more.
_NUMERIC_ID = re.compile(r"(1\d{4})(?:\d\d)?(?:[.,]0+)?")
_AIRPORT_RESOURCE = re.compile(r"(\w+) (arrival|departure)s?", re.IGNORECASE)


class Position(NamedTuple):
    """A point on the earth, in degrees."""

    longitude: float
    latitude: float


@lru_cache(maxsize=4096)
def airport_code(text: str) -> str:
    """Convert any code or US DOT id to the IATA code. An unknown one stands for itself."""
    text = text.strip().rstrip(".")
    code = _code_beside_name(text.upper() if text.islower() else text) or text.upper()
    if match := _NUMERIC_ID.fullmatch(code):
        return _codes_by_id().get(match[1], match[1])
    return _codes_by_alias().get(code, code)


def airport_in(row: Row, key: str) -> str:
    """Return the IATA code of the airport in a row's field, or "" if the cell has no value."""
    return airport_code(row.text(key, clean_code))


@lru_cache(maxsize=4096)
def airport_in_cell(cell: str) -> str:
    """Return the IATA code in a raw cell. A pass over a large file meets each cell many times."""
    return airport_code(clean_code(cell))


def airport_zone(code: str | None) -> ZoneInfo | None:
    """Return an airport's time zone, or None if it is unknown."""
    airport = _airports().get(code or "")
    name = _CLOSED_AIRPORT_ZONES.get(code or "") or (airport["tz"] if airport else None)
    return ZoneInfo(name) if name else None


def airport_position(code: str | None) -> Position | None:
    """Return an airport's position, or None if it is unknown."""
    if airport := _airports().get(code or ""):
        return Position(airport["lon"], airport["lat"])
    closed = _CLOSED_AIRPORT_POSITIONS.get(code or "")
    return Position(*closed) if closed else None


def resource_airport(name: str) -> tuple[str, str] | None:
    """Split a name like `KEWR arrivals` into `EWR` and `arrivals`, if it is an airport's."""
    match = _AIRPORT_RESOURCE.fullmatch(name)
    if not match or not airport_position(code := airport_code(match[1])):
        return None
    return code, f"{match[2].lower()}s"


def miles_between(origin: str | None, destination: str | None) -> float | None:
    """Return the great-circle distance between two airports, if both are known."""
    one, other = airport_position(origin), airport_position(destination)
    if not (one and other):
        return None
    lat1, lat2 = math.radians(one.latitude), math.radians(other.latitude)
    lon_gap = math.radians(one.longitude - other.longitude)
    cosine = math.sin(lat1) * math.sin(lat2) + math.cos(lat1) * math.cos(lat2) * math.cos(lon_gap)
    return round(EARTH_RADIUS_MILES * math.acos(min(cosine, 1)))


def _code_beside_name(text: str) -> str | None:
    """Find the code in a text like `Orlando (MCO)`, `Orlando (MCO/KMCO)` or `MCO - Orlando`."""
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
    for code, other in _RENAMED_AIRPORTS.items():
        if other in airports:
            airports[code] = airports.pop(other)
    return airports


@cache
def _codes_by_alias() -> dict[str, str]:
    """Map ICAO codes, FAA codes and the other codes of renamed airports to the IATA code."""
    airports = _airports()
    aliases = {other: code for code, other in _RENAMED_AIRPORTS.items()}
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
