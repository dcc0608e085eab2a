"""The names that columns go by, and which kind of schedule they show."""

import re

from tfm_sppy.files.costs.terms import FlightTerms
from tfm_sppy.files.tables.table import Vocabulary, plain_name


def _vocabulary(**names: str) -> dict[str, list[str]]:
    return {key: aliases.split() for key, aliases in names.items()}


# The operating carrier comes before the marketing one, since it tells more about the aircraft.
ON_TIME: Vocabulary = _vocabulary(
    date="fldate flightdate date",
    year="year",
    month="month",
    day="dayofmonth day",
    carrier="opuniquecarrier opcarrier uniquecarrier reportingairline iatacodereportingairline "
    "operatingairline iatacodeoperatingairline carriercode airlinecode carrier mktuniquecarrier "
    "mktcarrier marketingairlinenetwork iatacodemarketingairline airline",
    number="opcarrierflnum flightnumberreportingairline flightnumberoperatingairline flightnum "
    "flnum flnumber flightnumber mktcarrierflnum flightnumbermarketingairline flight",
    origin="origin originairport origincode originairportid originairportseqid",
    destination="dest destination destinationairport destairport destcode destairportid "
    "destairportseqid",
    departure="crsdeptime scheduleddeparture scheduleddeparturetime scheddeptime "
    "scheduleddeptime crsdeparturetime",
    arrival="crsarrtime scheduledarrival scheduledarrivaltime schedarrtime scheduledarrtime "
    "crsarrivaltime",
    duration="crselapsedtime scheduledtime scheduledelapsedtime scheduledduration",
    miles="distance",
)

PLAIN: Vocabulary = {name: [plain_name(name)] for name in FlightTerms.model_fields} | _vocabulary(
    flight="flight flightid id callsign flightnumber flightno",
    departure="departure scheduleddeparture departuretime std etd",
    arrival="arrival scheduledarrival arrivaltime sta eta",
    date="date",
    carrier="carrier airline",
    origin="origin",
    destination="destination dest",
    miles="miles distance",
    aircraft_class="aircraftclass class",
)

EXPECTED = "flight, departure and arrival, or those of a US on-time download"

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


def is_plain(labels: list[str]) -> bool:
    """A download calls its times scheduled or actual, and has a date and airports."""
    names = set(map(plain_name, labels))

    def has(vocabulary: Vocabulary, *keys: str) -> bool:
        return any(not names.isdisjoint(vocabulary[key]) for key in keys)

    if names & {"departure", "arrival", "std", "sta", "etd", "eta"}:
        return True
    # A Detailed Statistics report names one of its airports in the title.
    placed = has(ON_TIME, "destination") or has(ON_TIME, "duration")
    return has(PLAIN, "departure", "arrival") and not (placed and has(ON_TIME, "date", "year"))
