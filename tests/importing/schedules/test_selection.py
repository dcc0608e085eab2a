"""The options decide which flights are selected, and when period 1 begins."""

import tracemalloc

import pytest

from tfm_sppy.files.documents import read_instance, write_instance

HEADER = "FL_DATE,OP_CARRIER,OP_CARRIER_FL_NUM,ORIGIN,DEST,CRS_DEP_TIME,CRS_ARR_TIME\n"
SCHEDULE = HEADER + (
    "2023-05-09,AA,1,LAX,ATL,2030,0345\n"
    "2023-05-10,DL,2,MCO,ATL,1359,1559\n"
    "2023-05-10,DL,3,MCO,ATL,1359,1600\n"
    "2023-05-10,AA,4,MIA,ATL,1814,1959\n"
    "2023-05-10,DL,5,MCO,ATL,1830,2000\n"
    "2023-05-10,DL,6,MCO,ATL,2300,0030\n"
    "2023-05-10,DL,7,ATL,MCO,1600,1730\n"
)
DAY = {"airport": "ATL", "date": "2023-05-10"}
AFTERNOON = DAY | {"from_time": "16:00", "to_time": "20:00"}


@pytest.mark.parametrize(
    ("options", "numbers"),
    [
        ({}, "12345"),
        (AFTERNOON, "34"),
        ({"from_time": "20:00", "to_time": "24:00"}, "5"),
        ({"from_time": "20:00", "to_time": "02:00"}, "56"),
        ({"carriers": "aa, UA"}, "14"),
    ],
)
def test_flights_are_chosen_by_scheduled_arrival(times, options, numbers):
    assert "".join(name[2] for name in times(SCHEDULE, **DAY | options)) == numbers


def test_periods_count_from_now(load):
    instance = load(SCHEDULE, **AFTERNOON, now="14:00").instance
    gone, waiting = instance.flights
    assert instance.start.isoformat() == "2023-05-10T14:00:00-04:00"
    assert instance.timezone == "America/New_York"
    assert (gone.departure, gone.arrival, gone.ground_costs, gone.cancel_cost) == (0, 9, (), None)
    assert (waiting.departure, waiting.arrival, len(waiting.ground_costs)) == (17, 24, 4)


@pytest.mark.parametrize(
    ("options", "start"),
    [
        ({}, "05-09 23:30"),
        (AFTERNOON, "05-10 13:45"),
        ({"to_time": "06:00", "now": "22:00"}, "05-09 22:00"),
        ({"now": "2023-05-09 20:07"}, "05-09 20:07"),
        ({"from_time": "20:00", "to_time": "02:00", "now": "00:15"}, "05-11 00:15"),
    ],
)
def test_period_one_begins_on_the_day_that_makes_sense(load, options, start):
    assert f"{load(SCHEDULE, **DAY | options).instance.start:%m-%d %H:%M}" == start


def test_a_number_used_twice_gives_two_ids_but_a_repeated_row_one(load):
    rows = ["2023-05-10,DL,2,MCO,ATL,1800,1930\n", "2023-05-10,DL,2,MCO,ATL,1000,1130\n"]
    prepared = load(HEADER + "".join([*rows, rows[0]]), from_time="10:00")
    assert [flight.id for flight in prepared.instance.flights] == ["DL2-MCO", "DL2-MCO-2"]
    assert prepared.warnings == ("skipped 1 line repeating another: line 4",)


def test_it_warns_when_the_evening_before_is_not_in_the_file(load):
    prepared = load(HEADER + "2023-05-10,DL,2,MCO,ATL,1000,1130")
    assert "no departures on 2023-05-09" in prepared.warnings[0]


def test_an_instance_that_starts_in_the_repeated_hour_reads_back(load, tmp_path):
    schedule = HEADER + "2023-11-04,DL,1,LAX,ATL,2330,0545"
    instance = load(schedule, date="2023-11-05").instance
    write_instance(instance, tmp_path / "instance.json")
    assert instance.start.isoformat() == "2023-11-05T01:30:00-05:00"
    assert read_instance(tmp_path / "instance.json") == instance


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"airport": None}, "choose an --airport: it has flights to ATL (6), MCO (1)"),
        ({"date": None}, "choose a --date: its flights to ATL are dated 2023-05-09 to 2023-05-10"),
        ({"airport": "JFK"}, "ATL (6), MCO (1), dated 2023-05-09 to 2023-05-10"),
        ({"date": "2023-06-01"}, "dated 2023-05-09 to 2023-05-10; it has flights to ATL (6)"),
        ({"from_time": "09:00", "to_time": "10:00"}, "the nearest arrival is 2023-05-10 03:45"),
        ({"carriers": "UA"}, "the carriers: AA, DL"),
        ({"from_time": "20:00", "to_time": "16:00"}, "--to 16:00 is not after --from 20:00"),
        ({"from_time": "16"}, "--from: '16' could be hours or minutes"),
        (AFTERNOON | {"now": "21:00"}, "--now: 2023-05-10 21:00 is after the arrivals"),
        ({"date": "2023-02-30"}, "--date: '2023-02-30' is not a date"),
        ({"date": "45853"}, "--date: '45853' looks like a spreadsheet's count of days"),
        ({"timezone": "Mars"}, "--timezone: 'Mars' is not a time zone"),
        ({"period_minutes": 0}, "--period-minutes: should be 1 to 1440"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(refusal, options, message):
    assert message in refusal(SCHEDULE, **DAY | options)


def test_too_many_flights_are_refused_by_the_limits_name(refusal, monkeypatch):
    monkeypatch.setattr("tfm_sppy.importing.schedules.selection.MAX_FLIGHTS", 4)
    assert refusal(SCHEDULE, **DAY) == "schedule.csv: 5 is past the limit of 4 flights"


def test_rows_for_other_airports_and_days_are_not_held_in_memory(load):
    others = "2023-05-10,DL,7,ATL,MCO,1600,1730\n2023-05-20,DL,7,MCO,ATL,1600,1730\n" * 15_000
    schedule = (SCHEDULE + others).encode()
    load(SCHEDULE, **DAY)  # Fills the caches of airports.
    tracemalloc.start()
    try:
        flights = load(schedule, **DAY).instance.flights
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(flights) == 5
    assert peak < len(schedule)


@pytest.mark.parametrize(
    ("option", "value"), [("airport", "MUC"), ("date", "2025-07-15"), ("carriers", "LH")]
)
@pytest.mark.parametrize("empty_columns", ["", ",destination,date,carrier"])
def test_an_option_with_nothing_to_go_by_is_named(load, option, value, empty_columns):
    table = f"flight,departure,arrival{empty_columns}\n1,10:00,11:00\n2,10:30,11:30"
    prepared = load(table, **{option: value})
    assert len(prepared.instance.flights) == 2
    assert prepared.warnings[0].startswith(f"--{option} selects nothing")


@pytest.mark.parametrize(("option", "value"), [("airport", "MUC"), ("carriers", "LH")])
def test_rows_that_an_option_cannot_judge_are_reported(load, option, value):
    table = "flight;ADES;carrier;ETD;ETA\n1;EDDM;LH;10:00;11:00\n2;;;10:30;11:30"
    prepared = load(table + "\n3;LIRF;AZ;10:00;11:00", **{option: value})
    assert [flight.id for flight in prepared.instance.flights] == ["LH1"]
    assert prepared.warnings[0].endswith(f"for --{option} to go by: line 3")
