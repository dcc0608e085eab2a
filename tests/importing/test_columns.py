"""Columns are found by their usual names, or by those that the user gives."""

import pytest

MUNICH = {"airport": "MUC"}
ROWS = "\nZZA1,2025-07-15,EGLL,EDDM,13:30,15:10\nZZA3,2025-07-15,EDDM,LIRF,14:00,15:25"
TABLES = {
    "flight plans": "ARCID,DOF,ADEP,ADES,EOBT,ETA" + ROWS,
    "timetable": "Flight No,Date,From,To,STD,STA" + ROWS,
    "data feed": "flight_number,flight_date,departure_airport,arrival_airport,"
    "departure_time,arrival_time" + ROWS,
    "research archive": "ECTRL ID,ADEP,ADES,FILED OFF BLOCK TIME,FILED ARRIVAL TIME,"
    "ACTUAL OFF BLOCK TIME\nZZA1,EGLL,EDDM,15-07-2025 11:30:00,15-07-2025 13:10:00,",
    "OpenSky list": "callsign,origin,destination,firstseen,lastseen,day\n"
    "ZZA1,EGLL,EDDM,2025-07-15 11:30:16+00:00,2025-07-15 13:10:29+00:00,2025-07-15 00:00:00+00:00",
    "pyopensky": "icao24,firstseen,departure,lastseen,arrival,callsign\n"
    "abc123,2025-07-15 11:30:00+00:00,EGLL,2025-07-15 13:10:00+00:00,EDDM,ZZA1\n"
    "abc124,2025-07-15 11:30:00+00:00,,2025-07-15 13:10:00+00:00,LIRF,ZZA2",
    "airports as ends": "Flight,Date,Departure,Arrival,STD,STA" + ROWS,
    "OpenSky API": "icao24,firstSeen,estDepartureAirport,lastSeen,estArrivalAirport,callsign\n"
    "abc123,1752579000,EGLL,1752585000,EDDM,ZZA1    ",
}
EXPECTED_TIMES = {"ZZA1": ("07-15 13:30", "07-15 15:10", 100)}
FRENCH = "Vol,Jour,De,Vers,Départ,Arrivée" + ROWS
FRENCH_COLUMNS = "flight=Vol,date=jour,origin=De,destination=Vers,departure=Départ,arrival=Arrivée"
PLAIN_WITH_TERMS = (
    "flight,date,origin,destination,scheduled_departure,scheduled_arrival,class,cancel_cost,exempt\n"
    "ZZ1,2025-07-15,ORD,MCO,12:30,15:15,wide,99000,no\n"
    "ZZ2,2025-07-15,ATL,MCO,14:00,15:30,narrow,5000,yes\n"
)
DOWNLOAD_WITH_TERMS = PLAIN_WITH_TERMS.replace(
    "scheduled_departure,scheduled_arrival", "CRSDepTime,CRSArrTime"
)


@pytest.mark.parametrize("name", TABLES)
def test_the_usual_names_are_known(times, name):
    assert times(TABLES[name], **MUNICH) == EXPECTED_TIMES


def test_an_aircraft_without_a_callsign_goes_by_its_transponder(times):
    assert list(times(TABLES["OpenSky API"].replace("ZZA1", ""), **MUNICH)) == ["abc123"]


@pytest.mark.parametrize(("name", "remark"), [("flight plans", "UTC"), ("timetable", "local")])
def test_a_likelier_clock_is_pointed_out(load, name, remark):
    (warning,) = load(TABLES[name], **MUNICH).warnings
    assert f"if the times are {remark}, which changes 1 flight, write ({remark})" in warning


def test_a_destination_and_a_number_may_be_typed_loosely(times):
    table = (
        "carrier,flight,to,departure,arrival\nLH,1.0,MUC.,9:00,10:00\nLH,2,Munich (MUC),9:00,10:00"
    )
    assert list(times(table, **MUNICH)) == ["LH1", "LH2"]


@pytest.mark.parametrize(
    "columns", [FRENCH_COLUMNS, dict(pair.split("=") for pair in FRENCH_COLUMNS.split(","))]
)
def test_any_other_names_can_be_given(times, columns):
    assert times(FRENCH, **MUNICH, columns=columns) == EXPECTED_TIMES


def test_a_chosen_column_wins_and_frees_its_name(times):
    table = "Flight,Date,Departure,Arrival,STD,STA" + ROWS
    assert times(table, **MUNICH, columns="origin=Departure, destination=Arrival") == EXPECTED_TIMES


def test_a_choice_may_settle_a_clock_or_pick_one_of_two_or_drop_a_column(times):
    table = "flight,class,STD (CEST),STA (planned),STA (flown)\nZZA1,M,13:30,15:10,13:55"
    columns = "departure=STD (Europe/Berlin),arrival=STA (planned),class="
    flight_times = times(table, **MUNICH, date="2025-07-15", columns=columns)
    assert flight_times == EXPECTED_TIMES


def test_a_plain_table_may_give_its_date_in_parts(times):
    assert (
        times("flight,year,month,day,departure,arrival\nZZA1,2025,7,15,13:30,15:10")
        == EXPECTED_TIMES
    )


@pytest.mark.parametrize(
    ("schedule", "ids", "clock"),
    [
        (PLAIN_WITH_TERMS, ["ZZ1", "ZZ2"], "times on the sector's clock"),
        (DOWNLOAD_WITH_TERMS, ["ZZ1-ORD", "ZZ2-ATL"], "times on the local clock of each airport"),
    ],
    ids=["plain", "download"],
)
def test_terms_are_used_and_the_clock_is_named_in_either_layout(load, schedule, ids, clock):
    prepared = load(schedule)
    wide, exempt = prepared.instance.flights
    assert [wide.id, exempt.id] == ids
    assert (wide.ground_costs[0], wide.cancel_cost) == (463, 99_000)
    assert (exempt.ground_costs, exempt.cancel_cost) == ((), None)
    assert prepared.notes[0].endswith(f"with {clock}.")


def test_a_misspelt_term_is_reported_though_the_table_looks_like_a_download(load):
    prepared = load(PLAIN_WITH_TERMS.replace("class,cancel_cost,exempt", "klass,cancel,free"))
    assert "ignored the columns that are not known: klass, cancel, free" in prepared.warnings


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        (
            "callsign,origin,destination,day,out,in\nZZA1,EGLL,EDDM,2025-07-15,1330,1510",
            "",
            "nearest to a flights table, which needs a column named departure and one named "
            "arrival; choose among callsign, origin, destination, day, out, in "
            "with --columns departure=NAME,arrival=NAME",
        ),
        ("FL_DATE,DEST\n2025-07-15,MCO", "", "nearest to a US on-time download"),
        (FRENCH, "", "name others with --columns"),
        (
            FRENCH,
            FRENCH_COLUMNS + "s",
            "--columns: no column is named 'Arrivées'; its columns are Vol,",
        ),
        (FRENCH, "vol=Vol", "--columns: 'vol' is not a field"),
        (FRENCH, "Vol", "--columns: 'Vol' is not like flight=NAME"),
        (FRENCH, "flight=Vol,flight=De", "--columns: flight is given twice"),
    ],
    ids=range(7),
)
def test_a_table_that_fits_no_layout_is_told_what_it_lacks(refusal, table, columns, message):
    assert message in refusal(table, columns=columns)


@pytest.mark.parametrize(
    "airport",
    [
        *("Munich (MUC/EDDM)", "EDDM / MUC", "MUC (EDDM)", "MUC - Munich", "Munich [MUC]"),
        *("Munich (EDDM; MUC)", "MUC (Main)", "munich (muc/eddm)", "Munich (MUC) Terminal 2"),
    ],
)
def test_an_airport_may_have_its_name_and_both_codes(times, airport):
    table = f"flight,date,to,departure,arrival\nZZA1,2025-07-15,{airport},13:30,15:10"
    assert (
        times(table + "\nZZA2,2025-07-15,Rome (FCO/LIRF),13:30,15:10", **MUNICH) == EXPECTED_TIMES
    )


@pytest.mark.parametrize("names", ["departure,arrival", "CRSDepTime,CRSArrTime"])
def test_nadi_is_an_airport_but_a_missing_number_is_none(load, names):
    rows = (f"\n{n},2025-07-15,AKL,{to},0900,1200" for n, to in enumerate(["NAN", "NaN", "SYD"]))
    prepared = load(f"flight,date,origin,destination,{names}" + "".join(rows), airport="NAN")
    assert [flight.id[0] for flight in prepared.instance.flights] == ["0"]


@pytest.mark.parametrize(
    ("label", "day"),
    [
        *(("DOF", day) for day in ("250715", "250715.0", "DOF/250715", "20250715")),
        ("Date of flight", "250715"),
        ("YYMMDD", "250715"),
        ("date (DDMMYY)", "150725"),
        ("date (MMDDYY)", "71525"),
        ("DDMMYYYY", "15072025"),
        ("YYYYMMDD", "20250715"),
    ],
)
def test_a_date_of_digits_is_read_as_its_label_says(times, label, day):
    assert times(f"flight,{label},departure,arrival\nZZA1,{day},1330,1510") == EXPECTED_TIMES


def test_six_digits_with_no_order_are_refused_until_it_is_given(times, refusal):
    table = "flight,date,departure,arrival\nZZA1,250715,1330,1510"
    assert "'250715' has no clear order; write one like (YYMMDD)" in refusal(table)
    assert times(table, columns="date=date (YYMMDD)") == EXPECTED_TIMES


@pytest.mark.parametrize(
    "total", ["Sub-Total,,,,,1", ",,,EDDM total,,1", "Total for the day,1,,,,"]
)
def test_a_row_of_totals_is_passed_over(times, total):
    assert (
        times(f"flight,date,origin,to,departure,arrival{ROWS}\n{total}", **MUNICH) == EXPECTED_TIMES
    )


def test_a_forecasts_columns_can_be_chosen(load, refusal):
    schedule, german_names = TABLES["timetable"], "von,bis,rate,probability\n,,40,\n15:00,16:00,4,"
    assert "with --forecast-columns from=NAME,to=NAME" in refusal(schedule, german_names)
    chosen = load(schedule, german_names, forecast_columns="from=von,to=bis")
    assert chosen.instance == load(schedule, german_names.replace("von,bis", "from,to")).instance
