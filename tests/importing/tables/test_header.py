"""The zones and units in the headers of schedules and forecasts are honoured or refused."""

import pytest

from tfm_sppy.importing.tables.header import DISTANCE, Header, stated_factor

ORLANDO = {"airport": "MCO"}
DUE_AT_1540 = ("07-15 14:00", "07-15 15:40", 100)
FLIGHTS = "flight,date,departure,arrival\nA,2025-07-15,14:00,15:00\nB,2025-07-15,20:00,21:00"


def table(departure, arrival, row, date="date"):
    return f'flight,origin,{date},"{departure}","{arrival}"\nA,ORD,2025-07-15,{row}'


@pytest.fixture
def storm_periods(load):
    """Import a forecast, and return the times at which its periods with one slot begin."""

    def storm_periods(forecast):
        instance = load(FLIGHTS, forecast, **ORLANDO).instance
        periods = zip(instance.forecast.covered, instance.forecast.periods, strict=True)
        return [f"{instance.clock(t):%H:%M}" for t, period in periods if period.capacity == (1,)]

    return storm_periods


def test_the_window_selects_by_the_sectors_clock(load):
    prepared = load(
        "flight,date,departure (UTC),arrival (UTC),destination\n"
        "ZZ101,2025-07-15,18:00,19:40,MCO\nZZ102,2025-07-15,18:30,20:10,MCO\n"
        "ZZ103,2025-07-15,14:00,15:40,MCO\n",
        **ORLANDO,
        from_time="15:00",
        to_time="17:00",
    )
    assert [flight.id for flight in prepared.instance.flights] == ["ZZ101", "ZZ102"]
    assert prepared.notes[0].endswith("with times in UTC.")
    assert prepared.notes[1] == "The sector's clock is America/New_York."


@pytest.mark.parametrize(
    ("remark", "row"),
    [
        *((r, "18:00,19:40") for r in (" (UTC)", " [Z]", " (zulu)", "(GMT)", " (hh:mm, UTC)")),
        *((r, "18:00,19:40") for r in ("_utc", " UTC", "_z", "Zulu", " (scheduled) (UTC time)")),
        *((r, "20:00,21:40") for r in (" (UTC+2)", " (+02:00)", " (europe/paris)", " GMT+2")),
        *((r, "13:00,15:40") for r in (" (local)", " (Local time)", " LT", "_local")),
        *((r, "14:00,15:40") for r in (" (scheduled)", " (HH:MM)", " (EOBT)", " (block time)")),
        *((r, "14:00,15:40") for r in (" (SCHEDULED)", " (est.)", " (Date/Time)", " (24 h)")),
        (" (UTC)", "14:00-04:00,15:40-04:00"),
    ],
)
def test_a_zone_is_honoured_and_other_remarks_are_harmless(times, remark, row):
    flight_times = times(table(f"departure{remark}", f"arrival{remark}", row), **ORLANDO)
    assert flight_times == {"A": DUE_AT_1540}


@pytest.mark.parametrize(
    "schedule",
    [
        table("STD (local)", "STA (UTC)", "13:00,19:40"),
        table("departure", "arrival", "18:00,19:40", date="date (UTC)"),
        "Arrivals (all times UTC)\n" + table("departure", "arrival", "18:00,19:40"),
        table("departure", "arrival", "18:00,19:40").replace("\n", "\n,,,UTC,UTC\n"),
        "flight,date,departure (local),arrival (local)\nA,2025-07-15,14:00,15:40",
        "FL_DATE,FL_NUM,DEST,ORIGIN,CRS_DEP_TIME (UTC),CRS_ARR_TIME (UTC)\n"
        "2025-07-15,1,MCO,ORD,1800,1940",
        "FL_DATE,FL_NUM,DEST,CRS_ARR_TIME (Z),CRS_ELAPSED_TIME (hours)\n2025-07-15,1,MCO,1940,1.67",
    ],
    ids=["mixed", "date", "title", "row of units", "no origin", "download", "duration"],
)
def test_a_zone_or_unit_counts_wherever_the_header_has_it(times, schedule):
    assert list(times(schedule, **ORLANDO).values()) == [DUE_AT_1540]


def test_times_without_dates_arrive_on_the_sectors_date(load, times):
    evening = "flight,departure (UTC),arrival (UTC)\nA,22:00,23:30\nB,23:30,01:00"
    flight_times = times(evening, **ORLANDO, date="2025-07-15")
    assert [arrival for _, arrival, _ in flight_times.values()] == ["07-15 19:30", "07-15 21:00"]
    assert "as in January; give --date" in load(evening, **ORLANDO).warnings[-1]


@pytest.mark.parametrize(
    "zone",
    [
        "EST",
        "cet",
        "AEDT",
        "Eastern",
        "Paris time",
        "Berlin",
        "Mars/Olympus",
        "UTC+99",
        "UTC/local",
    ],
)
def test_a_zone_that_is_not_understood_is_refused(refusal, zone):
    cause = f"({zone}): the time zone {zone!r} is not understood"
    assert cause in refusal(table("departure", f"arrival ({zone})", "14:00,15:40"))
    assert cause in refusal(FLIGHTS, f"from ({zone}),to ({zone}),rate\n,,40")


@pytest.mark.parametrize(
    ("label", "miles"),
    [
        ("distance (km)", 62.1371),
        ("Distance [Kilometres]", 62.1371),
        ("distance_km", 62.1371),
        ("distance (NM)", 115.0779),
        ("miles (nautical miles)", 115.0779),
        ("distance (statute miles)", 100),
        ("distance (great circle)", 100),
    ],
)
def test_distances_become_miles(label, miles):
    assert 100 * stated_factor(Header.parse(label).remarks, DISTANCE) == pytest.approx(miles)


@pytest.mark.parametrize("names", ["flight,date,STD,STA", "FL_NUM,FL_DATE,CRSDepTime,CRSArrTime"])
@pytest.mark.parametrize(("unit", "exempt"), [("km", False), ("nm", True)])
def test_either_layout_converts_distances(load, names, unit, exempt):
    schedule = f"{names},origin,dest,distance ({unit})\n1,2025-07-15,1300,1540,ORD,MCO,"
    schedule += "1500" if unit == "km" else "900"
    (flight,) = load(schedule, policy="[exempt]\nbeyond_miles = 1000").instance.flights
    assert (flight.ground_costs == ()) == exempt


def test_a_terms_unit_is_honoured(load):
    header = "flight,departure,arrival,max_ground_minutes (h),load_factor (%),crew_cost (EUR)\n"
    (flight,) = load(header + "A,14:00,15:00,0.5,50,0").instance.flights
    assert (len(flight.ground_costs), flight.cancel_cost) == (2, 120 * 0.5 * (15 + 60))


@pytest.mark.parametrize(
    "label",
    [
        *("distance (furlongs)", "distance (m)", "distance (km/h)", "distance (1000 km)"),
        *("cancel_cost (k$)", "cancel_cost (thousands)", "ground_costs (per minute)"),
        "max_hold_minutes (periods)",
    ],
)
def test_a_unit_that_is_not_understood_is_refused(refusal, label):
    message = refusal(f"flight,departure,arrival,{label}\nA,14:00,15:00,5")
    assert message.startswith(f"schedule.csv: column {label}: the unit ")


@pytest.mark.parametrize(
    "forecast",
    [
        "from (UTC),to (UTC),rate\n,,40\n00:00,00:30,4",
        "from_z,to_z,rate\n,,40\n2025-07-16 00:00,2025-07-16 00:30,4",
        "from (UTC-5),to (UTC-5),rate\n,,40\n19:00,19:30,4",
        "from (local),to,rate (arrivals/h)\n,,40\n20:00,20:30,4",
        "from,to,rate (per 15 min)\n,,10\n20:00,20:30,1",
        "from,to,rate (per half hour),chance (percent)\n,,20,100\n20:00,20:30,2,100",
    ],
)
def test_a_forecasts_zone_and_units_are_honoured(storm_periods, forecast):
    assert storm_periods(forecast) == ["20:00", "20:15"]


@pytest.mark.parametrize(
    ("schedule", "forecast", "message"),
    [
        (FLIGHTS, "from (UTC),to (UTC),rate\n,,40\n19:00,20:00,4", "with --timezone or --airport"),
        (FLIGHTS, "from (UTC),to,rate\n,,40", "seem to be on different clocks"),
        (FLIGHTS, "from,to,rate (per day)\n,,40", "the unit 'per day' is not understood"),
        (table("STD (UTC)", "STA (UTC)", "1800,1940", "date (local)"), "", "on different clocks"),
        (table("STD (minutes)", "STA (minutes)", "840,940"), "", "write them like 16:00"),
        (table("STD (LT)", "STA (LT)", "1300,1540").replace("ORD", "QQQ"), "", "'QQQ' is unknown"),
    ],
    ids=range(6),
)
def test_what_stays_unclear_is_refused(refusal, schedule, forecast, message):
    assert message in refusal(schedule, forecast or "from,to,rate\n,,40")
