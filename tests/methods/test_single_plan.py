"""The methods that write a single plan report its cost, and obey each row or refuse."""

import json

import pyomo.environ as pyo
import pytest

from tests.brute_force import cost_of
from tests.small_instances import flight, independent, random_instance
from tests.small_networks import least_recourse, random_network
from tests.support import DATA, run
from tfm_sppy import InputError, Instance, Limit, compare, read_instance, revise, solve
from tfm_sppy.problem.plan import as_decisions

METHODS = {"rbs": {}, "collaborative": {}, "provisional": {"next_revision": 15}}


def two_flights(**fields):
    """One of them must wait. Rationing delays B for 90, and the best plan A for 10."""
    flights = [
        flight(name, 2, enroute=0, ground_costs=[cost], hold_costs=[500])
        for name, cost in (("A", 10), ("B", 90))
    ]
    return Instance(flights=flights, forecast=independent(2, 1, 2, 2), **fields)


@pytest.mark.parametrize("name", ["small-markov", "small-irregular", "small-3stage"])
def test_today_s_practice_costs_what_compare_says(name):
    instance = read_instance(DATA / f"{name}.json")
    found = compare(instance, gap=0.05)
    assert solve(instance, "rbs").upper_bound == pytest.approx(found.ration_by_schedule.cost)
    assert solve(instance, "collaborative").upper_bound == pytest.approx(found.collaborative.cost)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(18))
def test_the_upper_bound_is_the_plan_s_cost_and_there_is_no_lower_one(method, seed):
    instance = random_instance(seed)
    result = solve(instance, method, **METHODS[method])
    assert result.upper_bound == pytest.approx(cost_of(instance, result.plans))
    assert (result.status, result.lower_bound, result.gap) == ("heuristic", None, None)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_a_network_s_plan_is_evaluated_no_lower_than_its_best_holding(method, seed):
    instance = random_network(seed)
    result = solve(instance, method, **METHODS[method])
    (plan, *_) = as_decisions(instance, result.plans).values()
    planned = sum(f.cost(decision) for f, decision in zip(instance.flights, plan, strict=True))
    assert result.upper_bound >= planned + least_recourse(instance, result.plans) - 1e-6
    assert result.recourse is not None


@pytest.mark.parametrize("method", METHODS)
def test_no_flights_cost_nothing(method):
    instance = Instance(flights=[], forecast=independent(1))
    assert solve(instance, method, **METHODS[method]).upper_bound == 0


def test_a_forecast_too_large_to_enumerate_gives_a_bound_that_says_it_is_sampled():
    flights = [flight(f"F{i}", 1 + i, enroute=0, hold_costs=[100] * 2) for i in range(60)]
    instance = Instance(flights=flights, forecast=independent(1, *[{2: 0.5, 0: 0.5}] * 62))
    result, rival = solve(instance, "rbs"), compare(instance, time_limit=0).ration_by_schedule
    assert result.confidence == 0.95
    assert result.upper_bound == pytest.approx(rival.cost, abs=3 * rival.margin)


def test_a_cheaper_plan_in_force_or_to_start_from_does_not_replace_the_rule_s():
    best = solve(two_flights(), "lshaped")
    revised = revise(two_flights(), best, period=2).instance
    assert (best.upper_bound, solve(revised, "rbs").upper_bound) == (10, 90)
    with pytest.warns(UserWarning, match="ignores --start-from"):
        assert solve(two_flights(), "rbs", start_from=best).upper_bound == 90


@pytest.mark.parametrize("method", ["rbs", "collaborative"])
def test_a_plan_that_breaks_a_limit_is_refused_and_one_that_keeps_it_is_not(method):
    def limited(at_most):
        return two_flights(limits=[Limit(name="few", measure="ground_delay", at_most=at_most)])

    assert solve(limited(1), method).upper_bound == 90
    with pytest.raises(InputError, match=r"cannot obey the limit 'few'.*--method wheel"):
        solve(limited(0), method)


def b_leaves_on_time(plan, instance):
    plan.on_time = pyo.Constraint(expr=plan.ground_delay["B"] == 0)


def a_leaves_on_time(plan, instance):
    plan.on_time = pyo.Constraint(expr=plan.ground_delay["A"] == 0)


@pytest.mark.parametrize("method", ["rbs", "collaborative"])
def test_a_plan_that_breaks_a_constraint_is_refused_and_one_that_keeps_it_is_not(method):
    assert solve(two_flights(), method, constraints=a_leaves_on_time).upper_bound == 90
    with pytest.raises(InputError, match=r"cannot obey .*on_time.*--method wheel"):
        solve(two_flights(), method, constraints=b_leaves_on_time)


@pytest.mark.parametrize("minutes", [15, 30, 120])
def test_the_provisional_plan_obeys_a_constraint(minutes):
    options = {"next_revision": minutes, "constraints": a_leaves_on_time}
    assert solve(two_flights(), "provisional", **options).upper_bound == 90


def test_the_command_writes_an_ordinary_result(tmp_path):
    done = run("solve", DATA / "net-small.json", "--method=collaborative", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "result.json").read_text()).get("lower_bound") is None
    assert "proved no lower bound" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "plan.csv").exists()
