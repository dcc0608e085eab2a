"""The replay's planners ration by schedule, and find the best plan for known slots."""

import pytest

from tests.small_instances import flight
from tests.support import DATA
from tfm_sppy import Ensemble, Instance, Member, evaluate, read_instance, solve
from tfm_sppy.analysis.replay.planners import ReplayParams, plan_for_slots, ration_by_schedule
from tfm_sppy.problem.flight import Trip
from tfm_sppy.problem.plan import as_plans


def ensemble(*members):
    """Return an ensemble, from each member's probability and its slots from period 1."""
    return Ensemble(first_period=1, members=[Member(probability=p, capacity=c) for p, c in members])


def test_rationing_serves_those_that_cannot_wait_and_cancels_those_left_over():
    flights = [
        flight("delayed", 1, ground_costs=[1, 2]),
        flight("cancelled", 1, ground_costs=[1, 2], cancel_cost=5),
        flight("must fly", 1, ground_costs=[1, 2]),
        flight("exempt", 1, hold_costs=[1]),
        flight("airborne", 0, enroute=2),
    ]
    instance = Instance(flights=flights, forecast=ensemble((0.5, [2] * 4), (0.5, [0] * 4)))
    decisions = ration_by_schedule(instance, ReplayParams())
    assert decisions == [Trip(3, 4), None, Trip(1, 2), Trip(1, 2), Trip(0, 2)]


@pytest.mark.parametrize("capacity", [0, 1, 2])
def test_the_plan_for_known_slots_is_the_best(capacity):
    instance = read_instance(DATA / "small-ensemble.json")
    slots = [capacity + period % 2 for period in instance.periods]
    members = [Member(probability=1.0, capacity=slots)]
    certain = Ensemble(first_period=instance.periods.start, members=members)
    instance = instance.model_copy(update={"forecast": certain})
    plans = as_plans(instance.flights, {(): plan_for_slots(instance, slots)})
    best = solve(instance, "lshaped", gap=0).upper_bound
    assert evaluate(instance, plans).expected_cost == pytest.approx(best)
