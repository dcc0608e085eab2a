"""What forecast updates must and must not change."""

import random
from collections import defaultdict

import highspy
import pytest

from tests import brute_force
from tests.small_instances import (
    KINDS,
    flight,
    independent,
    random_instance,
    random_weather,
    update,
)
from tfm_sppy import Instance, solve

BOUNDING = ["lshaped", "ef", "wheel", "subgradient"]


def flights_and_weathers(seed):
    """Draw some flights, and two forecasts of different kinds."""
    rng = random.Random(seed)
    flights = random_instance(seed, flights=5, cost_scale="ordinary").flights
    return flights, *(random_weather(rng, kind) for kind in rng.sample(KINDS, 2))


def optimum(flights, forecast):
    return solve(Instance(flights=flights, forecast=forecast), "lshaped", gap=0).upper_bound


def literal_three_stage_optimum(flights, branches):
    """Solve equations (39)-(51) exactly as the thesis writes them."""
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", 0)

    def plan(probability):
        """Add x and y, (44)-(47), with their costs in (39)."""
        trips = map(brute_force.options, flights)
        return [
            {t: model.addBinary(obj=probability * c) for t, c in costs.items()} for costs in trips
        ]

    def recourse(sent, probability):
        """Add p and q, (48)-(51), under (41) or (42), and return p by period."""
        entering = defaultdict(list)
        for f, x in zip(flights, sent, strict=True):
            for t in {trip[1] for trip in x if trip}:
                q = model.addBinary(obj=probability * f.divert_cost)
                p = [model.addBinary(obj=probability * cost) for cost in (0, *f.hold_costs)]
                model.addConstr(q + sum(p) == sum(x[trip] for trip in x if trip and trip[1] == t))
                for u, variable in enumerate(p, t):
                    entering[u].append(variable)
        return entering

    first = plan(1)
    for share, weather in branches:
        second, p2 = plan(share), recourse(first, share)
        for one, two in zip(first, second, strict=True):
            model.addConstr(sum(one.values()) + sum(two.values()) == 1)  # (43)
        for probability, capacity in brute_force.scenarios(weather):
            for u, p3 in recourse(second, share * probability).items():
                model.addConstr(sum(p2[u]) + sum(p3) <= capacity[u - weather.first_period])  # (40)
    model.run()
    return model.getObjectiveValue()


@pytest.mark.parametrize("seed", range(4))
def test_the_thesis_model_is_an_update_in_period_1(seed):
    flights, one, other = flights_and_weathers(seed)
    branches = (0.3, one), (0.7, other)
    literal = literal_three_stage_optimum(flights, branches)
    assert literal > 0
    assert optimum(flights, update(1, *branches)) == pytest.approx(literal)


@pytest.mark.parametrize("seed", range(5))
def test_an_update_with_identical_branches_changes_nothing(seed):
    flights, weather, _ = flights_and_weathers(seed)
    nested = update(2, (0.25, weather), (0.75, update(3, (0.5, weather), (0.5, weather))))
    assert optimum(flights, nested) == pytest.approx(optimum(flights, weather))


@pytest.mark.parametrize("seed", range(5))
def test_an_earlier_update_never_costs_more(seed):
    flights, one, other = flights_and_weathers(seed)
    costs = [optimum(flights, update(k, (0.4, one), (0.6, other))) for k in range(1, 7)]
    assert costs == pytest.approx(sorted(costs))


def test_an_update_is_worth_what_hand_arithmetic_says():
    flights = [flight("A", ground_costs=[10])]
    branches = (0.75, independent(2, 1, 1)), (0.25, independent(2, 0, 1))
    assert optimum(flights, update(1, *branches)) == pytest.approx(0.25 * 10)
    assert optimum(flights, update(2, *branches)) == pytest.approx(10)


@pytest.mark.parametrize("method", BOUNDING)
@pytest.mark.parametrize("seed", range(3))
def test_two_stages_plan_once_against_the_mixture(seed, method):
    instance = random_instance(seed, flights=4, depth=2, cost_scale="ordinary")
    best = brute_force.optimum_without_updates(instance)
    result = solve(instance, method, stages=2, gap=0, max_iterations=50)
    assert (result.stages, [plan.branch for plan in result.plans]) == (2, [()])
    assert result.upper_bound == pytest.approx(brute_force.cost_of(instance, result.plans))
    assert result.upper_bound == pytest.approx(best)
    assert result.lower_bound <= best * (1 + 1e-6)


@pytest.mark.parametrize("method", [*BOUNDING, "rolling"])
def test_an_uneven_tree_with_impossible_branches_gets_a_legal_plan_for_each(method):
    flights, one, other = flights_and_weathers(2)
    never = update(3, (0.5, one), (0.5, other))
    forecast = update(2, (0.0, never), (0.4, one), (0.6, update(4, (0.0, one), (1.0, other))))
    instance = Instance(flights=flights, forecast=forecast)
    result = solve(instance, method, gap=0, max_iterations=20)
    assert [plan.branch for plan in result.plans] == [(0, 0), (0, 1), (1,), (2, 0), (2, 1)]
    assert brute_force.cost_of(instance, result.plans) == pytest.approx(
        brute_force.optimum(instance)
    )
