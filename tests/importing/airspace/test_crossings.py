"""Flights meet resources at the times that were worked out by hand."""

import pytest

from tests.networks_by_hand import DOWNLOAD, HEADER, MERIDIAN, RATES, collection, feature, ring
from tests.support import SHARED, needs_shared
from tfm_sppy import import_schedule

AIRPORTS = RATES + "ORD departures,,,40\nkbos Arrivals,,,40\n"
AT_ONCE = "resource,from,to,at_once\nGate,,,5\n"
# Entered after 4.9 of the 16.9 degrees, at 13:50, and left after 11.9, at 14:39.
BOX = collection(feature("Polygon", [ring(-83, -76)], count="occupancy"))
STORMY = "member,resource,from,to,hourly_rate\n,Gate,,,40\na,Gate,14:00,15:00,8\nb,Gate,,,40\n"


@pytest.mark.parametrize(
    ("row", "date", "expected"),
    [
        (
            "2025-07-15,UA,1,ORD,BOS,1200,1520",
            "2025-07-15",
            "15 13:00 EDT,15 14:00 EDT,15 15:15 EDT",
        ),
        (
            "2025-07-15,UA,1,ORD,BOS,2230,0150",
            "2025-07-16",
            "15 23:30 EDT,16 00:30 EDT,16 01:45 EDT",
        ),
        (
            "2025-03-09,UA,1,ORD,BOS,0000,0420",
            "2025-03-09",
            "09 01:00 EST,09 03:00 EDT,09 04:15 EDT",
        ),
        (
            "2025-11-02,UA,1,ORD,BOS,0000,0220",
            "2025-11-02",
            "02 01:00 EDT,02 01:00 EST,02 02:15 EST",
        ),
    ],
    ids=["time zones", "midnight", "clocks go forward", "clocks go back"],
)
def test_the_line_is_met_67_minutes_after_the_departure(entries, row, date, expected):
    names = ["ORD departures", "Gate", "BOS arrivals"]
    assert entries(HEADER + row, AIRPORTS, date=date) == {
        "UA1-ORD": [(name, at, 1) for name, at in zip(names, expected.split(","), strict=True)]
    }


def test_a_plain_table_is_on_the_networks_clock(entries):
    table = "flight,origin,destination,departure,arrival\nA1,ORD,BOS,13:00,15:20\n"
    assert entries(table, date="2025-07-15") == {"A1": [("Gate", "15 14:00 EDT", 1)]}


def test_the_policy_sets_the_taxi_times(entries):
    # In the air from 13:40 for 100 minutes, of which 44 pass before the line.
    crossings = entries(policy="[taxi]\nout_minutes = 40\nin_minutes = 0")
    assert crossings == {"UA1-ORD": [("Gate", "15 14:15 EDT", 1)]}


def test_a_stay_takes_each_period_and_one_under_way_is_reserved(entries, load):
    assert entries(DOWNLOAD, AT_ONCE, BOX) == {"UA1-ORD": [("Gate", "15 13:45 EDT", 4)]}
    assert entries(DOWNLOAD, AT_ONCE, BOX, now="14:15") == {"UA1-ORD": []}
    reserved = load(DOWNLOAD, AT_ONCE, BOX, now="14:15").instance.reserved
    assert (reserved.first_period, reserved.slots) == (1, {"Gate": (1, 1)})


def test_crossings_outside_the_window_stay_unless_they_are_past(entries):
    both = DOWNLOAD + "2025-07-15,UA,2,ORD,BOS,1230,1550\n"
    crossings = entries(both, AIRPORTS, from_time="14:00", to_time="14:15", now="13:30")
    assert crossings == {
        "UA1-ORD": [("Gate", "15 14:00 EDT", 1), ("BOS arrivals", "15 15:15 EDT", 1)]
    }


def test_destinations_and_airport_choose_flights(entries):
    both = DOWNLOAD + "2025-07-15,UA,2,ORD,PVD,1200,1520\n"
    to_boston = feature("LineString", MERIDIAN["geometry"]["coordinates"], destinations="BOS, JFK")
    assert list(entries(both, RATES, collection(to_boston))) == ["UA1-ORD"]
    assert list(entries(both, airport="PVD,EWR")) == ["UA2-ORD"]


@pytest.mark.parametrize(
    "shape",
    [
        feature("LineString", [[180, 0], [180, 40]]),
        feature("LineString", [[-180, 0], [-180, 40]]),
        feature("Polygon", [ring(175, -180, 0, 40)]),
        feature("Polygon", [ring(175, 180, 0, 40)]),
        feature("Polygon", [ring(-185, -180, 0, 40)]),
    ],
)
def test_a_track_crosses_the_180th_meridian(entries, shape):
    # Honolulu to Guam is 3,800 miles, and the meridian is 1,420 miles along: 2 h 52 of 7 h 40.
    table = "flight,origin,destination,departure,arrival\nA1,HNL,GUM,2025-07-15 10:00,18:00\n"
    assert entries(table, RATES, collection(shape), timezone="UTC") == {
        "A1": [("Gate", "15 13:00 UTC", 1)]
    }


def test_a_detour_is_longer_by_pythagoras_and_misses_the_line_on_one_side(load):
    north = collection(feature("LineString", [[-80.5, 42], [-80.5, 47]]))
    policy = "[all]\nground_costs = [150]\nfuel_cost_per_hour = 600"
    (flight,) = load(DOWNLOAD, STORMY, north, policy, detours=150).instance.flights
    left, right = flight.reroutes
    extra_minutes = 120 * ((432**2 + 150**2) ** 0.5 / 432 - 1)
    assert (left.name, [c.resource for c in left.crossings]) == ("left", ["Gate"])
    assert (right.name, right.crossings, right.enroute) == ("right", (), 9)
    assert left.cost == right.cost == pytest.approx(20 * extra_minutes, rel=0.02)


@pytest.mark.parametrize(
    "options",
    [{"now": "13:15"}, {"rates": RATES}, {"policy": "[exempt]\ncarriers = ['UA']"}],
    ids=["airborne", "certain", "exempt"],
)
def test_some_flights_get_no_detour(load, options):
    prepared = load(**{"rates": STORMY, "detours": 150} | options)
    assert prepared.instance.flights[0].reroutes == ()
    assert any("--detours changes nothing" in warning for warning in prepared.warnings)


def test_the_account_counts_users_and_says_who_was_skipped(load):
    table = "flight,origin,destination,departure,arrival\n"
    prepared = load(table + "A1,ORD,BOS,13:00,15:20\nA2,QQQ,BOS,13:00,15:20\n", AIRPORTS)
    assert {"2 BOS arrivals", "1 Gate"} <= {" ".join(note.split()) for note in prepared.notes}
    assert any("unknown position (QQQ): line 3" in warning for warning in prepared.warnings)


@needs_shared
def test_a_national_morning_has_the_arrivals_that_the_file_lists():
    schedule = SHARED / "schedules" / "US_2008-04-04.csv"
    rows = (line.split(",") for line in schedule.read_text().splitlines()[1:])
    listed = sum(r[2] == "4" and r[17] == "EWR" and 1000 <= int(r[7]) < 1200 for r in rows)
    prepared = import_schedule(
        schedule,
        SHARED / "airspace" / "northeast_storm.csv",
        airspace=SHARED / "airspace" / "northeast_flow_areas.geojson",
        date="2008-04-04",
        timezone="America/New_York",
        from_time="10:00",
        to_time="12:00",
    )
    assert f"{listed:>8}  EWR arrivals" in prepared.notes
