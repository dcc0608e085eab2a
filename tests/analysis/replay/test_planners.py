import pytest

from tests.small_instances import flight
from tfm_sppy import Ensemble, Instance, Member
from tfm_sppy.analysis.replay.planners import Routine, ration_by_schedule, stochastic
from tfm_sppy.problem.flight import Trip


def ensemble(*members):
    """Each is a probability, and the slots from period 1."""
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
    decisions = ration_by_schedule(instance, Routine())
    assert decisions == [Trip(3, 4), None, Trip(1, 2), Trip(1, 2), Trip(0, 2)]


@pytest.mark.parametrize(("every", "departure"), [(2, 1), (3, 2)])
def test_a_flight_that_leaves_now_hedges_less_if_another_can_still_give_way(every, departure):
    # Period 4 lacks a slot one time in five. A diversion then adds 200 to the mean, which is worth
    # a delay of 100; but if the later flight can be revised, only 0.2 x (0.1 x 1,000 + 0.9 x 150).
    flights = [flight("now", 1, enroute=3, ground_costs=[100]), flight("later", 3, cancel_cost=150)]
    forecast = ensemble((0.8, [2] * 5), (0.2, [1] * 5))
    now, _ = stochastic(Instance(flights=flights, forecast=forecast), Routine(every))
    assert now.departure == departure
