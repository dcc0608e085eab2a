"""The names that a schedule's columns go by."""

import re
from collections.abc import Mapping

from tfm_sppy.errors import InputError
from tfm_sppy.importing.costs.terms import FlightTerms
from tfm_sppy.importing.tables.header import Vocabulary, plain_name


def _vocabulary(**names: str) -> dict[str, list[str]]:
    return {key: aliases.split() for key, aliases in names.items()}


def _joined(first: Vocabulary, then: Vocabulary) -> dict[str, list[str]]:
    return {key: [*first.get(key, ()), *then.get(key, ())] for key in {**first, **then}}


TERMS: Vocabulary = {name: [plain_name(name)] for name in FlightTerms.model_fields} | _vocabulary(
    aircraft_class="aircraftclass class"
)

# The operating carrier comes before the marketing one, since it tells more about the aircraft.
_US_FIELDS = _vocabulary(
    flight="opcarrierflnum flightnumberreportingairline flightnumberoperatingairline flightnum "
    "flnum flnumber flightnumber mktcarrierflnum flightnumbermarketingairline flight",
    date="fldate flightdate date",
    year="year",
    month="month",
    day="dayofmonth day",
    carrier="opuniquecarrier opcarrier uniquecarrier reportingairline iatacodereportingairline "
    "operatingairline iatacodeoperatingairline carriercode airlinecode carrier mktuniquecarrier "
    "mktcarrier marketingairlinenetwork iatacodemarketingairline airline",
    origin="origin originairport origincode originairportid originairportseqid",
    destination="dest destination destinationairport destairport destcode destairportid "
    "destairportseqid",
    miles="distance",
)
US_TIMES = _vocabulary(
    departure="crsdeptime scheduleddeparture scheduleddeparturetime scheddeptime "
    "scheduleddeptime crsdeparturetime",
    arrival="crsarrtime scheduledarrival scheduledarrivaltime schedarrtime scheduledarrtime "
    "crsarrivaltime",
    duration="crselapsedtime scheduledtime scheduledelapsedtime scheduledduration",
)

# Ours come first, then those of timetables, EUROCONTROL and OpenSky.
_OWN_FIELDS = _vocabulary(
    flight="flight flightid id callsign flightnumber flightno flightnr flightcode flightiata "
    "flighticao fltno flt arcid acid fltid aircraftid ectrlid",
    transponder="icao24",
    date="date departuredate depdate dateofflight dof",
    carrier="carrier airline airlineiata airlineicao operator acoperator aircraftoperator",
    origin="origin departureairport depairport depiata depicao originiata originicao "
    "departurestation depstation from adep estdepartureairport",
    destination="destination dest arrivalairport arrairport arriata arricao destinationiata "
    "destinationicao destinationcode arrivalstation arrstation to ades estarrivalairport",
    miles="miles distance actualdistanceflown",
)
OWN_TIMES = _vocabulary(
    departure="departure scheduleddeparture departuretime std etd scheduleddeparturetime "
    "scheduleddeptime scheddep deptime sobt eobt iobt filedoffblocktime etot firstseen",
    arrival="arrival scheduledarrival arrivaltime sta eta scheduledarrivaltime "
    "scheduledarrtime schedarr arrtime sibt eibt filedarrivaltime eldt lastseen",
)

ON_TIME: Vocabulary = {**_joined(_US_FIELDS, _OWN_FIELDS), **US_TIMES, **TERMS}
PLAIN: Vocabulary = {**_joined(_OWN_FIELDS, _US_FIELDS), **OWN_TIMES, **TERMS}

_FIELDS = {plain_name(key): key for key in ON_TIME} | {
    "class": "aircraft_class",
    "distance": "miles",
}
_BETWEEN_CHOICES = re.compile(r",(?=[\w ]+=)")


def chosen_columns(columns: str | Mapping[str, str]) -> dict[str, str]:
    """The label that `--columns` gives each field. An empty one leaves the field without."""
    if isinstance(columns, str):
        pairs = [item.split("=", 1) for item in _BETWEEN_CHOICES.split(columns.strip(", ")) if item]
    else:
        pairs = [[str(field), str(label)] for field, label in columns.items()]
    chosen = {}
    for field, *label in pairs:
        if not label:
            raise InputError(f"--columns: {field!r} is not like flight=NAME,departure=NAME")
        if not (key := _FIELDS.get(plain_name(field))):
            raise InputError(
                f"--columns: {field.strip()!r} is not a field; the fields are flight, departure, "
                "arrival, date, carrier, origin, destination, miles, class and the policy's terms"
            )
        if key in chosen:
            raise InputError(f"--columns: {field.strip()} is given twice")
        chosen[key] = label[0].strip()
    return chosen
