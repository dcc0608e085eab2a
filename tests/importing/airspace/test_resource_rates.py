"""A forecast table with a resource column."""

import pytest

from tests.networks_by_hand import DOWNLOAD, RATES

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
        (member.probability, *(own[column] for own in member.capacity.values()))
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
