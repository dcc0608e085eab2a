import pytest

from tests import brute_force
from tests.small_instances import flight, independent
from tfm_sppy import Instance, solve


def test_weights_lift_the_lagrangian_bound_but_never_past_the_optimum():
    flights = [flight(name, ground_costs=[40 + 10 * i, 150]) for i, name in enumerate("ABC")]
    weather = independent(2, {3: 0.7, 1: 0.3}, {2: 0.6, 1: 0.4}, 2)
    instance = Instance(flights=flights, forecast=weather)
    result = solve(instance, "wheel", bundles="none", gap=0, max_iterations=25)
    bounds = [entry.lower_bound for entry in result.history if entry.source == "lagrangian"]
    foresight = sum(
        chance * brute_force.optimum(Instance(flights=flights, forecast=independent(2, *row)))
        for chance, row in brute_force.scenarios(weather)
    )
    best = brute_force.optimum(instance)
    assert bounds[0] == pytest.approx(foresight)
    assert len(bounds) > 2
    assert (foresight + best) / 2 < bounds[-1] <= best * (1 + 1e-9)
