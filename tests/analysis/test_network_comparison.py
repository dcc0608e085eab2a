"""`compare` and the worth of a slot, on a network that is worked by hand."""

import pytest

from tests.networks_by_hand import two_gates
from tfm_sppy import Ensemble, Member, compare
from tfm_sppy.analysis.comparison.baselines import ration_by_schedule
from tfm_sppy.analysis.slot_values import slot_values
from tfm_sppy.report.comparison_text import comparison_numbers, comparison_text


def test_a_rationed_flight_waits_until_every_resource_has_a_slot():
    # B is behind A at the first resource, and one period later the second is closed.
    closed = Member(probability=1.0, capacity={"BOS arrivals": [1, 1, 1, 0, 1, 1]})
    instance = two_gates()
    a, b, c = instance.flights
    patient = b.model_copy(update={"ground_costs": (100, 200)})
    changes = {"flights": (a, patient, c), "forecast": Ensemble(first_period=1, members=[closed])}
    (plan,) = ration_by_schedule(instance.model_copy(update=changes))
    assert [flight.departure for flight in plan.flights] == [1, 3, 1]


def test_the_costs_are_those_worked_by_hand():
    found = compare(two_gates())
    numbers = comparison_numbers(found)
    expected = dict.fromkeys(("stochastic", "ration_by_schedule", "mean_forecast"), 100)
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
