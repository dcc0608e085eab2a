"""The rolling horizon makes the thesis's windows, and solves each of them exactly."""

import pytest

from tests import brute_force
from tests.small_instances import flight, independent, random_instance
from tfm_sppy import Instance, solve
from tfm_sppy.methods.rolling import windows

TABLE_9 = [
    flight(str(number), departure, enroute)
    for number, (departure, enroute) in enumerate([(1, 6), (1, 8), (2, 4), (2, 7), (3, 8)], 1)
]


def ids_by_iteration(flights, pd):
    return {w.iteration: [flights[i].id for i in w.flights] for w in windows(flights, pd, fupd=2)}


@pytest.mark.parametrize(
    ("pd", "iterations"), [(9, ["1234", "34", "5"]), (10, ["1234", "345"]), (11, ["12345"])]
)
def test_the_examples_beside_table_9(pd, iterations):
    assert ["".join(ids) for ids in ids_by_iteration(TABLE_9, pd).values()] == iterations


def test_long_haul_flights_are_taken_when_they_leave_and_airborne_ones_first():
    flights = [flight("airborne", -3, 20), flight("long", 4, 30), flight("short", 7, 1)]
    assert ids_by_iteration(flights, pd=3) == {1: ["airborne"], 4: ["long"], 6: ["short"]}


def test_long_haul_and_airborne_flights_keep_their_options():
    flights = [
        flight("airborne", -3, 23, late_costs=[7]),
        flight("long", 2, 19, ground_costs=[20]),
    ]
    result = solve(Instance(flights=flights, forecast=independent(20, 0, 1, 1)), "rolling", pd=3)
    assert [f.arrival for f in result.plans[0].flights] == [21, 22]
    assert result.upper_bound == 7 + 20


def test_the_buffer_limits_how_late_a_flight_may_enter():
    late = flight("A", ground_costs=[1, 2, 3], cancel_cost=50)
    instance = Instance(flights=[late], forecast=independent(2, 0, 0, 0, 1))
    assert [solve(instance, "rolling", pd=2, fupd=n).upper_bound for n in (2, 3)] == [50, 3]


@pytest.mark.parametrize("seed", range(18))
def test_a_window_that_covers_everything_returns_the_optimum(seed):
    instance = random_instance(seed)
    result = solve(instance, "rolling", pd=20)
    assert result.upper_bound == pytest.approx(brute_force.optimum(instance))
