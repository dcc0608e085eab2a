"""A plain flights table may write its times in many ways, and set each flight's terms."""

import pytest

HEADER = "flight,departure,arrival\n"


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (HEADER + "A,2024-06-30 23:10,2024-07-01 00:40", {}),
        (HEADER + "A,2024-06-30 23:10,00:40", {}),
        (HEADER + "A,23:10,1 Jul 2024 00:40", {}),
        (HEADER + "A,30.06.2024 23:10,01.07.2024 00:40", {}),
        (HEADER + "A,6/30/2024 11:10 PM,7/1/2024 12:40 AM", {}),
        (HEADER + "A,23:10,00:40", {"date": "2024-07-01"}),
        (HEADER + "A,2310,40", {"date": "2024-07-01"}),
        (HEADER + "A,23:10,00:40", {"date": "2024-06-30", "from_time": "22:00", "to_time": "2:00"}),
        (HEADER + "A,2024-06-30T17:10-04:00,2024-07-01T00:40+02:00", {}),
        (HEADER + "A,2024-06-30T21:10Z,2024-06-30T22:40Z", {"timezone": "Europe/Paris"}),
        (HEADER + "A,2024-06-30T21:10Z,2024-06-30T22:40Z", {"airport": "LFPG"}),
        ("Callsign,Date,Origin,STD,STA\nA,2024-06-30,JFK,23:10,00:40", {}),
    ],
)
def test_times_may_be_written_in_many_ways(times, table, options):
    assert times(table, **options) == {"A": ("06-30 23:10", "07-01 00:40", 90)}


def test_a_table_needs_no_date_or_place(load):
    prepared = load(HEADER + "DL100,14:10,15:20\nF12,14:30,15:25")
    assert (prepared.instance.start.isoformat(), prepared.instance.timezone) == (
        "2000-01-01T14:00:00",
        None,
    )
    assert [flight.carrier for flight in prepared.instance.flights] == ["DL", None]
    assert any("2000-01-01 stands in" in note for note in prepared.notes)


def test_a_dated_night_is_taken_whole(times):
    table = HEADER + "A,2024-06-30 22:00,23:00\nB,2024-06-30 23:30,01:00"
    assert list(times(table)) == ["A", "B"]
    assert list(times(table, from_time="23:30", to_time="02:00")) == ["B"]


def test_a_named_zone_counts_the_hour_that_daylight_saving_skips(times):
    flight_times = times(HEADER + "A,2024-03-31 01:30,03:30", timezone="Europe/Paris")
    assert flight_times["A"][2] == 60


def test_an_airport_picks_among_destinations(times):
    table = "flight,destination,departure,arrival\nA,CDG,10:00,11:00\nB,ORY,10:00,11:00"
    assert list(times(table)) == ["A", "B"]
    assert list(times(table, airport="ORY")) == ["B"]


def test_a_row_sets_its_own_class_bounds_and_costs(load):
    prepared = load(
        "Flight,Departure,Arrival,Class,Max ground minutes,Hold costs,Cancel cost,Exempt,Gate\n"
        'A,10:00,11:00,Wide-body,30,10 20 15,"1,250.50",,4\n'
        "B,10:00,11:05,,,,,yes,5\n"
    )
    wide, exempt = prepared.instance.flights
    assert (wide.ground_costs, wide.hold_costs) == ((463, 4569), (10, 20, 15))
    assert wide.cancel_cost == 1250.5
    assert (exempt.ground_costs, exempt.cancel_cost, exempt.hold_costs) == ((), None, (394, 2396))
    assert prepared.warnings == ("ignored the columns that are not known: Gate",)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("flight,departure\nA,10:00", "needs a column named arrival"),
        (HEADER + "A,10:00,", "line 2, column arrival: it has no value"),
        (HEADER + "A,10:00,11:00\nB2", "line 3, column departure: it has no value"),
        (HEADER + "A,11:00,10:00", "line 2: the arrival is before the departure"),
        (HEADER + "A,2024-06-30 11:00,2024-06-29 12:00", "the arrival is before the departure"),
        (HEADER + "A,3,9", "'3' could be hours or minutes"),
        (HEADER + "A,21:00,22:00\nB,23:30,00:45", "--from 22:00 --to 00:46 for one night"),
        (HEADER + "A,2024-06-30 10:00,11:00\nB,10:00,11:00", "line 3: it has no date"),
        (HEADER + "A,2024-06-28 10:00,11:00\nB,2024-06-30 10:00,11:00", "choose a --date"),
        (HEADER + "A,10:00Z,11:00", "no offset from UTC, though others do"),
        ("flight,departure,arrival,class\nA,10:00,11:00,A320", "'narrow' or 'wide'"),
        ("flight,departure,arrival,seats\nA,10:00,11:00,-1", "'-1' should not be negative"),
        ('flight,departure,arrival,hold_costs\nA,10:00,11:00,"1,200"', "spaces between costs"),
    ],
)
def test_a_fault_is_named(refusal, table, message):
    assert message in refusal(table)
