"""A forecast table with a resource column gives a network its capacities."""

import pytest

from tests.networks_by_hand import DOWNLOAD, MERIDIAN, RATES, feature, ring
from tfm_sppy import InputError, revise, solve

BOX = feature("Polygon", [ring(-80.5, -73)])
OCCUPIED = feature("Polygon", [ring(-80.5, -73)], count="occupancy")
CHANCES = """resource,from,to,hourly_rate,probability
Gate,,,40,
Gate,14:00,15:00,40,0.75
Gate,14:00,15:00,8,0.25
BOS arrivals,,,20,0.5
BOS arrivals,,,12,0.5
"""


def at_two(instance):
    """Each member's probability, and its capacities from 14:00, which is period 5."""
    column = 5 - instance.forecast.first_period
    return [
        (member.probability, *(series[column] for series in member.capacity.values()))
        for member in instance.forecast.members
    ]


def test_rows_without_a_member_serve_all_and_a_constant_goes_to_the_top(load):
    rates = "member,resource,from,to,hourly_rate\n,Gate,,,40\n,ORD departures,,,60\n"
    rates += ",BOS arrivals,,,20\na,Gate,14:00,15:00,8\nb,BOS arrivals,14:00,15:00,4\n"
    instance = load(DOWNLOAD, rates).instance
    assert instance.capacity == {"ORD departures": 15}
    assert at_two(instance) == [(0.5, 2, 5), (0.5, 10, 1)]


def test_spans_are_drawn_independently_for_each_resource(load):
    instance = load(DOWNLOAD, CHANCES, draw="span").instance
    assert at_two(instance) == [(0.375, 10, 5), (0.375, 10, 3), (0.125, 2, 5), (0.125, 2, 3)]


@pytest.mark.parametrize(
    ("rates", "options", "cause"),
    [
        (CHANCES, {}, "give --draw span, or add a member column"),
        (RATES, {"timezone": None}, "a network needs --timezone"),
        (RATES, {"detours": -1}, "--detours: should be above 0"),
        (RATES, {"airport": "LAX"}, "no flight to LAX"),
        (RATES, {"from_time": "13:00", "to_time": "13:30"}, "enters a resource"),
        (RATES + ",,,40\n", {}, "line 3, column resource: it has no value"),
        (RATES + "BOS arrivals,,,\n", {}, "line 3: 'BOS arrivals' has no rate"),
        ("member,resource,from,to,rate\na,Gate,,,5\nb,Gate,,,n/a\n", {}, "'Gate' has no rate"),
        (RATES + "QQQ arrivals,,,40\n", {}, "with a known airport's code"),
        ("resource,from,to,at_once\nGate,,,5\n", {}, "line 2: 'Gate' counts entries"),
        ("resource,from,to,at_once\nGate,,,5.5\n", {}, "5.5 is not a whole number"),
        ("resource,from,to,at_once,rate\nGate,,,5,5\n", {}, "both hourly_rate and at_once"),
        ("resource,from,to,rate\nGate,14:00,14:30,5\n", {}, "14:30 at 'Gate'"),
        ("member,resource,from,to,rate\na,Gate,,,5\nb,BOS arrivals,,,5\n", {}, "'b' has no rate"),
        ("from,to,hourly_rate\n,,40\n", {}, "needs a forecast table with a resource column"),
    ],
)
def test_a_fault_is_named(refusal, rates, options, cause):
    assert cause in refusal(DOWNLOAD, rates, **options)


def test_many_resources_need_no_members(load):
    flights = DOWNLOAD + "2025-07-15,UA,2,ORD,BOS,0100,0420\n"
    airports = ["ORD", "BOS", "ATL", "DEN", "JFK", "LAX", "MIA", "SEA", "SFO", "DFW", "IAD"]
    names = [f"{code} {end}" for code in airports for end in ("arrivals", "departures")]
    rates = "resource,from,to,rate,probability\n" + "".join(f"{name},,,24,\n" for name in names)
    instance = load(flights, rates, period_minutes=5).instance
    assert len(names) * len(instance.periods) > 2000
    assert instance.capacity == dict.fromkeys(names, 2)
    rates += "Gate,,,12,0.5\nGate,,,36,0.5"
    members = load(flights, rates, period_minutes=5, draw="span").instance.forecast.members
    assert [set(member.of("Gate")) for member in members] == [{1}, {3}]


@pytest.fixture
def revised(load, tmp_path):
    """Import a box or a line with one kind of rate, and revise it with a row of another table."""

    def revised(shape, column, row):
        rates = f"resource,from,to,{'at_once' if shape is OCCUPIED else 'hourly_rate'}\nGate,,,8"
        instance = load(DOWNLOAD, rates, shape, now="12:00").instance
        (tmp_path / "new.csv").write_text(f"resource,from,to,{column}\n{row}")
        return revise(instance, solve(instance, "ef"), period=2, forecast=tmp_path / "new.csv")

    return revised


@pytest.mark.parametrize(
    ("shape", "column", "row", "cause"),
    [
        (OCCUPIED, "hourly_rate", "Gate,,,8", "'Gate' counts occupancy, so give at_once"),
        (BOX, "at_once", "Gate,,,2", "'Gate' counts entries, so give hourly_rate"),
        (MERIDIAN, "at_once", "Gate,,,2", "'Gate' counts entries, so give hourly_rate"),
        (BOX, "at_once", "BOS arrivals,,,2", "'BOS arrivals' counts entries"),
    ],
    ids=["outline", "entries", "line", "airport"],
)
def test_a_revision_must_count_as_the_import_did(revised, shape, column, row, cause):
    with pytest.raises(InputError, match=f"new.csv: line 2: {cause}"):
        revised(shape, column, row)


def test_a_revision_takes_the_same_kind_of_rate_and_warns_of_a_strange_name(revised):
    assert revised(OCCUPIED, "at_once", "Gate,,,5").instance.capacity == {"Gate": 5}
    assert revised(BOX, "hourly_rate", "Gate,,,20").instance.capacity == {"Gate": 5}
    assert "the rates of 'Gaet' change nothing" in revised(BOX, "rate", "Gaet,,,20").warnings[0]
