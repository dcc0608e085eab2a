"""First come, first served, against a queue that is run flight by flight in every scenario."""

import json
import random

import pytest

from tests.small_instances import flight, independent, random_instance
from tests.support import DATA, run
from tfm_sppy import Instance, Result, evaluate, read_instance, write_result
from tfm_sppy.formulation.program import leaves_of
from tfm_sppy.problem.plan import as_plans


def queued(flights, decisions, free):
    cost = sum(f.cost(d) for f, d in zip(flights, decisions, strict=True))
    flown = [(d.arrival, f) for f, d in zip(flights, decisions, strict=True) if d]
    for arrival, f in sorted(flown, key=lambda pair: (pair[0], pair[1].arrival_minute)):
        for slot, hold_cost in enumerate((0, *f.hold_costs), arrival):
            if free[slot]:
                free[slot] -= 1
                cost += hold_cost
                break
        else:
            cost += f.divert_cost
    return cost


def as_scheduled(instance):
    return as_plans(instance.flights, {(): [f.scheduled for f in instance.flights]})


@pytest.mark.parametrize("seed", range(36))
def test_it_is_the_mean_over_every_scenario(seed):
    instance, rng = random_instance(seed, flights=8), random.Random(seed)
    decisions = [
        rng.choice([d for d in (*f.trips(), None) if f.allows(d)]) for f in instance.flights
    ]
    mean = sum(
        leaf.probability
        * probability
        * queued(instance.flights, decisions, dict(zip(instance.periods, row, strict=True)))
        for leaf in leaves_of(instance)
        for probability, row in zip(*leaf.weather.scenarios(), strict=True)
    )
    found = evaluate(instance, as_plans(instance.flights, {(): decisions}))
    assert found.first_come_cost == pytest.approx(mean)
    assert found.first_come_cost >= found.expected_cost * (1 - 1e-9)


def test_the_earlier_minute_is_served_first_though_the_other_should_be():
    expensive = flight("expensive", hold_costs=[90], arrival_minute=9)
    cheap = flight("cheap", hold_costs=[10], arrival_minute=2)
    instance = Instance(flights=[expensive, cheap], forecast=independent(2, 1, 1))
    found = evaluate(instance, as_scheduled(instance))
    assert (found.expected_cost, found.first_come_cost) == (10, 90)


def test_it_is_exact_on_a_forecast_too_large_to_list():
    flights = [flight(f"F{t}", departure=t) for t in range(1, 81)]
    instance = Instance(flights=flights, forecast=independent(2, *[{0: 0.25, 1: 0.75}] * 80))
    found = evaluate(instance, as_scheduled(instance))
    assert found.first_come_cost == pytest.approx(80 * 0.25 * 1000)


def test_the_command_prints_it(tmp_path):
    instance = read_instance(DATA / "small-ensemble.json")
    plans = as_scheduled(instance)
    result = Result(method="test", status="heuristic", upper_bound=0, seconds=0, plans=plans)
    write_result(result, tmp_path / "result.json")
    printed = json.loads(run("evaluate", DATA / "small-ensemble.json", tmp_path, "--json").stdout)
    assert printed["first_come_cost"] == pytest.approx(evaluate(instance, plans).first_come_cost)
