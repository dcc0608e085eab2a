"""The provisional planner, on cases worked by hand."""

import pytest

from tests.small_instances import flight
from tests.small_links import obeys, random_linked, trips_of
from tests.small_networks import as_network
from tests.support import DATA
from tfm_sppy import Ensemble, InputError, Instance, Limit, Member, read_instance, solve


def ensemble(*members):
    """Return an ensemble, from each member's probability and its slots from period 1."""
    return Ensemble(first_period=1, members=[Member(probability=p, capacity=c) for p, c in members])


def departures(instance, minutes):
    (plan,) = solve(instance, "provisional", next_revision=minutes).plans
    return [entry.departure for entry in plan.flights]


def one_can_give_way(**fields):
    """Period 4 lacks a slot one time in five.

    A diversion then adds 200 to the mean, which is worth a delay of 100. But if the later flight
    can still be cancelled once that is known, it adds only 0.2 x 150.
    """
    flights = [flight("now", 1, enroute=3, ground_costs=[100]), flight("later", 3, cancel_cost=150)]
    return Instance(flights=flights, forecast=ensemble((0.8, [2] * 5), (0.2, [1] * 5)), **fields)


@pytest.mark.parametrize("written", [lambda sector: sector, as_network])
@pytest.mark.parametrize(("minutes", "plan"), [(30, [1, None]), (31, [2, 3]), (45, [2, 3])])
def test_a_flight_that_leaves_now_hedges_less_if_another_can_still_give_way(written, minutes, plan):
    assert departures(written(one_can_give_way()), minutes) == plan


def test_the_upper_bound_is_at_the_true_costs_with_no_revision():
    assert solve(one_can_give_way(), "provisional", next_revision=30).upper_bound == 150


@pytest.mark.parametrize(("shut", "departure"), [(0.01, 1), (0.5, 2), (0.95, None)])
def test_a_flight_waits_for_news_unless_the_weather_is_nearly_sure(shut, departure):
    # Leaving costs 1,000 if it is shut, waiting 50 and then 300 if it is, and cancelling now 300.
    flights = [flight("A", ground_costs=[50], cancel_cost=300)]
    forecast = ensemble((1 - shut, [1] * 3), (shut, [0] * 3))
    assert departures(Instance(flights=flights, forecast=forecast), 15) == [departure]


@pytest.mark.parametrize("written", [lambda sector: sector, as_network])
@pytest.mark.parametrize(("bad", "good", "leaving"), [(4, 12, 5), (0, 12, 0), (4, 10**6, 5)])
def test_the_first_step_sees_capacities_nearer_their_mean(written, bad, good, leaving):
    # A flight leaves now only if it is sure of a slot. A closure stays one, and no capacity gains
    # more than a quarter.
    flights = [flight(f"F{i}", cancel_cost=100) for i in range(8)]
    instance = Instance(flights=flights, forecast=ensemble((0.5, [bad] * 3), (0.5, [good] * 3)))
    assert departures(written(instance), 15).count(1) == leaving


def test_with_no_revision_in_time_it_is_nearly_the_best_two_stage_plan():
    instance = read_instance(DATA / "small-ensemble.json")
    best = solve(instance, "lshaped", gap=0).upper_bound
    assert solve(instance, "provisional", next_revision=10_000).upper_bound < 1.02 * best


def test_a_limit_binds_the_later_orders_too():
    limits = [Limit(measure="cancellations", at_most=0)]
    assert departures(one_can_give_way(limits=limits), 30) == [1, 3]


@pytest.mark.parametrize("seed", range(12))
def test_it_obeys_rotations_and_limits(seed):
    instance = random_linked(seed)
    for plan in solve(instance, "provisional", next_revision=30).plans:
        assert obeys(instance, trips_of(plan))


def test_the_revision_must_be_to_come_and_no_other_method_reads_it():
    with pytest.raises(InputError, match="--next-revision"):
        solve(one_can_give_way(), "provisional", next_revision=0)
    with pytest.warns(UserWarning, match="it is read by --method provisional"):
        solve(one_can_give_way(), "rbs", next_revision=30)
