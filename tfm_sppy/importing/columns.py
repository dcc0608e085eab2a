"""The names that the columns of schedules, forecasts and histories go by.

A field is something that the import reads, such as a flight's `origin`. A vocabulary lists, for
each field, the names that its column may have. They are in order of preference, in lower case and
without punctuation.
"""

import re
from collections.abc import Mapping

from tfm_sppy.errors import InputError
from tfm_sppy.importing.costs.policy import FlightTerms
from tfm_sppy.importing.tables.header import ColumnChoice, Vocabulary, names_in, plain_name
from tfm_sppy.wording import listed


def _vocabulary(**names: str) -> dict[str, list[str]]:
    return {key: aliases.split() for key, aliases in names.items()}


def _joined(*vocabularies: Vocabulary) -> dict[str, list[str]]:
    """Merge vocabularies. A field prefers the names from the earlier ones."""
    merged: dict[str, list[str]] = {}
    for vocabulary in vocabularies:
        for key, names in vocabulary.items():
            merged.setdefault(key, []).extend(names)
    return merged


_DATES = _vocabulary(
    date="date yyyymmdd yymmdd mmddyyyy ddmmyyyy",
    year="year yyyy",
    month="month",
    day="dayofmonth day daynum",
)

TERMS: Vocabulary = {name: [plain_name(name)] for name in FlightTerms.model_fields} | _vocabulary(
    aircraft_class="aircraftclass class"
)
"""The columns in which a row may set its own flight's class, bounds and costs."""

# The operating carrier comes before the marketing one, since it tells more about the aircraft.
_US_FIELDS = _vocabulary(
    flight="opcarrierflnum flightnumberreportingairline flightnumberoperatingairline flightnum "
    "flnum flnumber flightnumber mktcarrierflnum flightnumbermarketingairline flight",
    date="fldate flightdate date",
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

# The names that the manual gives come first, then those of timetables, EUROCONTROL and OpenSky.
_PLAIN_FIELDS = _vocabulary(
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
PLAIN_TIMES = _vocabulary(
    departure="departure scheduleddeparture departuretime std etd scheduleddeparturetime "
    "scheduleddeptime scheddep deptime sobt eobt iobt filedoffblocktime etot firstseen "
    "takeofftime takeoff",
    arrival="arrival scheduledarrival arrivaltime sta eta scheduledarrivaltime "
    "scheduledarrtime schedarr arrtime sibt eibt filedarrivaltime eldt lastseen "
    "landingtime landing",
)
_RUNWAY_FIELDS = _vocabulary(
    departure="firstseen etot ctot ttot stot atot wheelsoff takeofftime takeoff",
    arrival="lastseen eldt tldt sldt aldt wheelson landingtime landing touchdown",
)
RUNWAY_TIMES = names_in(_RUNWAY_FIELDS)
"""The names of times at the runway. All others are taken to be at the gate."""

ON_TIME: Vocabulary = {**_joined(_US_FIELDS, _PLAIN_FIELDS, _DATES), **US_TIMES, **TERMS}
"""The columns of a US on-time download."""
PLAIN: Vocabulary = {**_joined(_PLAIN_FIELDS, _US_FIELDS, _DATES), **PLAIN_TIMES, **TERMS}
"""The columns of a plain flights table."""

# A column named aircraft may hold types, so the names that always mean a tail come first.
AIRCRAFT: Vocabulary = _vocabulary(
    aircraft="tailnum tailnumber tailno tailnr tail registration aircraftregistration "
    "acregistration acreg reg aircraft icao24",
    diverted="diverted",
)
"""The further columns of a schedule that are read for rotations."""

_BEGINNINGS = "from start starttime fromtime validfrom begin begintime periodstart"
_RATES = (
    "hourlyrate arrrate arrivalrate aar airportarrivalrate capacityaar effaar rate efficiencyaar "
    "acceptancerate airportacceptancerate arrivalsperhour"
)
FORECAST: Vocabulary = {"from": _BEGINNINGS.split()} | _vocabulary(
    to="to end until totime endtime validto validuntil periodend",
    hourly_rate=f"hourlyrate rate aar {_RATES}",
    probability="probability prob chance",
    member="member scenario",
    resource="resource",
    at_once="atonce",
)
HISTORY: Vocabulary = _joined(
    _vocabulary(
        time="localtime datetime timestamp time from start starttime localhour hourlocal hrlocal "
        f"hour hr {_BEGINNINGS} hourofday hhmm",
        rate=_RATES,
        airport="airport facility locid airportcode apt arpt icao iata",
        quarter="quarter qtr quarterhour localqtr",
        minute="minute",
        date="localdate",
        year_month="yyyymm",
        day="day daynum",
    ),
    _DATES,
)

_BETWEEN_CHOICES = re.compile(r",(?=[\w ]+=)")
"""A label may contain commas, so only a comma before `field=` begins the next choice."""


def chosen_columns(
    columns: str | Mapping[str, str], vocabulary: Vocabulary, option: str
) -> ColumnChoice:
    """Read the value of an option like `--columns flight=Vol,departure=Départ`.

    Args:
        columns: The option's text, or its pairs of field and label.
        vocabulary: The table's fields. Any name of a field stands for it.
        option: The option's name, for messages.

    Returns:
        The label that each field was given.

    Raises:
        InputError: A field is unknown, has no label or is given twice.
    """
    if isinstance(columns, str):
        pairs = [item.split("=", 1) for item in _BETWEEN_CHOICES.split(columns.strip(", ")) if item]
    else:
        pairs = [[str(field), str(label)] for field, label in columns.items()]
    field_by_name = {name: key for key, names in vocabulary.items() for name in names}
    field_by_name |= {plain_name(key): key for key in vocabulary}
    labels = {}
    for field, *label in pairs:
        if not label:
            raise InputError(f"{option}: {field!r} is not like {next(iter(vocabulary))}=NAME")
        if not (key := field_by_name.get(plain_name(field))):
            known = listed(list(vocabulary), len(vocabulary))
            raise InputError(f"{option}: {field.strip()!r} is not a field; the fields are {known}")
        if key in labels:
            raise InputError(f"{option}: {field.strip()} is given twice")
        labels[key] = label[0].strip()
    return ColumnChoice(option, labels)
