"""`compare` and the worth of a slot, on a network that is worked by hand."""

import re

import pytest

from tests.networks_by_hand import two_gates
from tests.small_instances import flight
from tfm_sppy import Crossing, Ensemble, Instance, Member, compare
from tfm_sppy.analysis.slot_values import slot_values
from tfm_sppy.methods.practice.rationing import ration_by_schedule
from tfm_sppy.report.comparison_text import comparison_numbers, comparison_text


def test_a_rationed_flight_waits_until_every_resource_has_a_slot():
    # B is behind A at the first resource, and one period later the second is closed.
    closed = Member(probability=1.0, capacity={"BOS arrivals": [1, 1, 1, 0, 1, 1]})
    instance = two_gates()
    a, b, c = instance.flights
    patient = b.model_copy(update={"ground_costs": (100, 200)})
    changes = {"flights": (a, patient, c), "forecast": Ensemble(first_period=1, members=[closed])}
    plan = ration_by_schedule(instance.model_copy(update=changes))
    assert [trip.departure for trip in plan] == [1, 3, 1]


def test_the_costs_are_those_worked_by_hand():
    found = compare(two_gates())
    numbers = comparison_numbers(found)
    keys = "stochastic", "ration_by_schedule", "collaborative", "mean_forecast"
    expected = dict.fromkeys(keys, 100)
    assert {key: numbers[key] for key in expected} == pytest.approx(expected)
    assert numbers["as_scheduled"] == pytest.approx(400)
    assert 99 <= numbers["wait_and_see"] <= 100
    assert "every resource on its route" in comparison_text(found)


def test_a_slot_is_worth_the_delay_that_it_would_save():
    instance = two_gates()
    instance = instance.model_copy(update={"flights": instance.flights[:2]})
    values = slot_values(instance).by_resource
    # Any price from B's cost of waiting to A's clears the market in period 2.
    assert 90 <= values["West"][0] <= 300
    assert values["BOS arrivals"].sum() == pytest.approx(0, abs=10)


def one_scenario(flights, north, **fields):
    member = Member(probability=1, capacity={"North": north})
    return Instance(flights=flights, forecast=Ensemble(first_period=1, members=[member]), **fields)


def rivals(comparison):
    keys = ("as_scheduled", "ration_by_schedule", "mean_forecast", "stochastic")
    return [getattr(comparison, key).cost for key in keys]


def test_a_flight_that_takes_a_resource_twice_needs_two_slots():
    twice = [Crossing(resource="North", after=0)] * 2
    greedy = flight("A", crossings=twice, ground_costs=[10], hold_costs=[100], divert_cost=10_000)
    found = compare(one_scenario([greedy], [1, 2, 2]))
    assert rivals(found) == pytest.approx([100, 10, 10, 10])
    assert found.vss == 0


def test_constant_resources_may_be_used_for_longer_than_a_forecast_can_be():
    north, field = Crossing(resource="North", after=0), Crossing(resource="Field", after=1)
    flights = [
        flight("A", crossings=[north, field], ground_costs=[10]),
        flight("B", departure=3900, crossings=[field], ground_costs=[10]),
    ]
    found = compare(one_scenario(flights, [0, 1], capacity={"Field": 1}))
    assert rivals(found) == pytest.approx([1000, 10, 10, 10])


def test_a_rival_that_was_not_finished_gives_no_value_of_the_stochastic_solution():
    found = compare(two_gates(), time_limit=0)
    assert "mean_forecast" in found.unfinished
    assert "stopped short" in comparison_numbers(found)["warning"]
    text = comparison_text(found)
    assert re.search(r"mean forecast \(unfinished\) +400.00( +\(at least .*\))?\n", text)
    assert re.search(r"\(VSS\) +not known", text)
    assert "warning" not in comparison_numbers(compare(two_gates()))
