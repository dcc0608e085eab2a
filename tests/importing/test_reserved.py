"""Flights that only the time window leaves out keep their scheduled slots."""

import json

import pytest
from typer.testing import CliRunner

import tfm_sppy
from tests.networks_by_hand import HEADER, collection, feature, ring
from tests.support import SHARED, needs_shared
from tfm_sppy.cli.main import app

TABLE = """\
flight,date,departure,arrival
AA1,2026-07-15,14:00,15:45
AA2,2026-07-15,14:00,15:50
AA3,2026-07-15,09:00,16:00
"""
RATES = "from,to,hourly_rate\n,,4\n16:15,16:45,0\n"
HOUR = {"date": "2026-07-15", "from_time": "15:00", "to_time": "16:00", "now": "13:00"}


def reserved(instance):
    counts = instance.reserved.counts() if instance.reserved else {}
    return {(name, f"{instance.clock(at):%H:%M}"): count for (name, at), count in counts.items()}


def test_a_flight_that_is_due_after_the_window_keeps_its_slot(load):
    prepared = load(TABLE, RATES, **HOUR)
    assert reserved(prepared.instance) == {(None, "16:00"): 1}
    assert "Reserved the scheduled slots of 1 flight outside the window." in prepared.notes
    result = tfm_sppy.solve(prepared.instance, "lshaped", gap=0)
    assert result.upper_bound == pytest.approx(2013 + 2396, abs=1)


def test_no_reserve_gives_the_same_flights_in_version_1(load, tmp_path, monkeypatch):
    instance = load(TABLE, RATES, **HOUR).instance
    monkeypatch.chdir(tmp_path)
    line = "import schedule.csv --forecast forecast.csv --date 2026-07-15 --from 15:00 --to 16:00"
    CliRunner().invoke(app, f"{line} --now 13:00 --no-reserve --out hour.json")
    unreserved = tfm_sppy.read_instance("hour.json")
    assert (unreserved.version, unreserved.flights, unreserved.forecast) == (
        1,
        instance.flights,
        instance.forecast,
    )


def test_only_slots_in_reach_of_flights_that_nothing_else_leaves_out_are_reserved(load):
    other_rows = """\
AA3,2026-07-15,09:00,16:00
AA4,2026-07-15,14:00,15:46
AA5,2026-07-15,09:00,10:00
AA6,2026-07-16,09:00,16:00
BB7,2026-07-15,09:00,16:00
"""
    prepared = load(TABLE + other_rows, RATES, **HOUR | {"from_time": "15:48", "carriers": "AA"})
    assert reserved(prepared.instance) == {(None, "15:45"): 2, (None, "16:00"): 1}


def test_the_end_of_the_day_is_a_window_too(load):
    table = "flight,departure,arrival\nA,2026-07-15 22:00,2026-07-15 23:50\n"
    table += "B,2026-07-15 22:00,2026-07-16 00:05\n"
    prepared = load(table, "from,to,hourly_rate\n,,4\n", date="2026-07-15")
    assert reserved(prepared.instance) == {(None, "00:00"): 1}


# UA1 is in the box from 13:45 to 14:45 in New York. UA2 follows an hour behind.
NETWORK = HEADER + "2025-07-15,UA,1,ORD,BOS,1200,1520\n2025-07-15,UA,2,ORD,BOS,1300,1620\n"
BOX = collection(feature("Polygon", [ring(-83, -76)], count="occupancy"))
NETWORK_OPTIONS = {"airspace": BOX, "timezone": "America/New_York"}
BOX_RATES = "resource,from,to,at_once\nGate,,,1\n"


def test_a_network_reserves_the_slots_of_the_days_other_flights(load):
    whole = load(NETWORK, BOX_RATES, **NETWORK_OPTIONS, now="12:00").instance
    first, second = whole.flights
    (stay,) = second.stays(second.scheduled)
    assert (whole.reserved, stay.periods) == (None, 4)
    prepared = load(NETWORK, BOX_RATES, **NETWORK_OPTIONS, now="12:00", to_time="14:30")
    assert prepared.instance.flights == (first,)
    assert prepared.instance.reserved.counts() == {("Gate", stay.period + i): 1 for i in range(4)}
    assert "Reserved the scheduled slots of 1 flight outside the window." in prepared.notes
    assert (
        load(NETWORK, BOX_RATES, **NETWORK_OPTIONS, to_time="14:30", reserve=False).instance.version
        == 2
    )


@needs_shared
def test_a_real_morning_costs_what_it_does_among_the_other_flights(tmp_path):
    rates = tmp_path / "rates.csv"
    rates.write_text("from,to,hourly_rate,member\n,,60,fog\n09:00,13:00,28,fog\n")
    source = SHARED / "schedules" / "SFO_2008-01-04.csv", rates
    when = {"date": "2008-01-04", "now": "05:00"}
    day = tfm_sppy.import_schedule(*source, **when).instance
    morning = tfm_sppy.import_schedule(*source, **when, from_time="09:00", to_time="12:00").instance
    result = tfm_sppy.solve(morning, "lshaped")

    def key(flight):
        return flight.id.split("-")[:2], flight.departure, flight.arrival, flight.arrival_minute

    inside = list(map(key, morning.flights))
    others = [flight.arrival for flight in day.flights if key(flight) not in inside]
    document = json.loads(morning.model_dump_json(exclude={"version", "reserved"}))
    (member,) = document["forecast"]["members"]
    numbered = enumerate(member["capacity"], morning.forecast.first_period)
    member["capacity"] = [max(slots - others.count(period), 0) for period, slots in numbered]
    evaluation = tfm_sppy.evaluate(tfm_sppy.Instance(**document), result)
    assert evaluation.expected_cost == pytest.approx(result.upper_bound)
