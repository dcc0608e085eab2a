"""Forecasts too large to enumerate: proved bounds where spells are short, and sampled otherwise."""

from collections import defaultdict

import numpy as np
import pytest

from tests import brute_force
from tests.small_instances import flight, independent, random_instance
from tfm_sppy import Instance, Options, evaluate, solve
from tfm_sppy.methods.core import pricing
from tfm_sppy.methods.core.deadline import Deadline
from tfm_sppy.methods.core.pricing import Pricer
from tfm_sppy.methods.core.program import program_of
from tfm_sppy.methods.decomposition import cutting, sampling
from tfm_sppy.methods.hedging.consensus import Iterate
from tfm_sppy.methods.hedging.planner import Planner
from tfm_sppy.problem.plan import as_plans

SHOWER = {2: 0.7, 1: 0.2, 0: 0.1}
QUEUE = {2: 0.5, 1: 0.3, 0: 0.2}
HOLD, DIVERT = 40, 100


def showers(copies):
    """Copies of one problem, too far apart in time to meet."""
    flights = [
        flight(f"{copy}-{i}", 1 + 4 * copy, ground_costs=[20 + 9 * i], hold_costs=[50, 120])
        for copy in range(copies)
        for i in range(3)
    ]
    return Instance(flights=flights, forecast=independent(2, *[SHOWER] * 4 * copies))


def queue(periods):
    """Two flights a period, which can only hold for one period or divert. Spells seldom end."""
    flights = [
        flight(f"{t}-{i}", t, hold_costs=[HOLD], divert_cost=DIVERT)
        for t in range(1, periods + 1)
        for i in range(2)
    ]
    laws = [{capacity + 1: chance for capacity, chance in QUEUE.items()}] * (periods + 1)
    return Instance(flights=flights, forecast=independent(2, *laws))


def queue_cost(instance):
    """By following the law of the best cost so far for each number of flights holding."""
    law, total = {(0, np.inf, np.inf): 1.0}, 0.0
    periods = instance.forecast.periods
    for t, period in enumerate(periods, 1):
        arriving, following = 2 * (t < len(periods)), defaultdict(float)
        for costs, chance in law.items():
            for capacity, step in zip(period.capacity, period.probability, strict=True):
                after = [
                    min(
                        cost + HOLD * held + DIVERT * max(waiting + arriving - held - capacity, 0)
                        for waiting, cost in enumerate(costs[: capacity + 1])
                    )
                    if held <= arriving
                    else np.inf
                    for held in range(3)
                ]
                total += chance * step * min(after)
                following[tuple(cost - min(after) for cost in after)] += chance * step
        law = following
    return total


def schedule(instance):
    return as_plans(instance.flights, {(): [f.scheduled for f in instance.flights]})


@pytest.fixture
def short_walks(monkeypatch):
    """Give up on walking sooner, and sample less, so that the tests are quick."""
    monkeypatch.setattr(pricing, "MAX_NODES", 200)
    monkeypatch.setattr(cutting, "_MAX_WALK", 200)
    monkeypatch.setattr(sampling, "SAMPLE_SIZES", (100, 200))


def test_the_queues_reference_agrees_with_brute_force():
    assert queue_cost(queue(3)) == pytest.approx(brute_force.optimum(queue(3)))


@pytest.mark.parametrize("method", ["lshaped", "wheel"])
def test_short_spells_get_proved_bounds(method):
    instance, best = showers(12), 12 * brute_force.optimum(showers(1))
    result = solve(instance, method, gap=0.001)
    assert result.confidence is None
    assert result.gap <= 0.001
    assert result.lower_bound * (1 - 1e-9) <= best <= result.upper_bound * (1 + 1e-9)
    evaluation = evaluate(instance, result, gap=0)
    assert evaluation.exact
    assert best * (1 - 1e-9) <= evaluation.expected_cost <= result.upper_bound * (1 + 1e-9)


def test_evaluate_proves_limits_around_the_cost_of_long_spells():
    instance = queue(30)
    evaluation = evaluate(instance, schedule(instance), gap=0.1)
    assert evaluation.confidence is None
    assert evaluation.lower_limit < queue_cost(instance) < evaluation.upper_limit


@pytest.mark.parametrize("method", ["lshaped", "wheel"])
def test_long_spells_fall_back_on_sampling(short_walks, method):
    instance = queue(60)
    result = solve(instance, method, gap=0.01)
    assert result.confidence == 0.95
    assert result.status != "optimal"
    assert result.lower_bound < queue_cost(instance) < result.upper_bound
    assert result.gap < 0.02


def test_the_rolling_spoke_samples_a_plan_that_it_found_before_the_hub_did(short_walks):
    program = program_of(queue(60))
    planner = Planner(Pricer(program, Deadline()), Options(gap=0.01, pd=2), may_sample=True)
    assert not any(finding.confidence for finding in iter(planner.step, None))
    only_plan = np.ones((1, len(program.choices)))
    planner.consider(Iterate(program, np.zeros(1, int), np.ones(1), only_plan))
    assert any(finding.confidence for finding in iter(planner.step, None))


def test_evaluate_falls_back_on_sampling(short_walks):
    instance = queue(60)
    evaluation = evaluate(instance, schedule(instance))
    assert evaluation.confidence == 0.95
    assert evaluation.lower_limit < queue_cost(instance) < evaluation.upper_limit
    assert sum(evaluation.cost_by_action.values()) == pytest.approx(evaluation.expected_cost)


def test_evaluate_leaves_time_for_sampling(monkeypatch):
    def endless_walk(pricer, arrivals, *_, **__):
        pricer.deadline.expire()
        return pricer.estimate(arrivals, np.inf, amounts=True)

    monkeypatch.setattr(Pricer, "price", endless_walk)
    monkeypatch.setattr(sampling, "_BATCH", 100)
    instance = queue(20)
    evaluation = evaluate(instance, schedule(instance), gap=0.02, time_limit=3600)
    assert evaluation.upper_limit - evaluation.lower_limit <= 0.02 * evaluation.upper_limit


def covers(instance, seed):
    """Whether every round's bounds hold, for the optimum and for the plan's true cost."""
    pricer = Pricer(program_of(instance), Deadline())
    findings = list(sampling.sampled_bounds(pricer, None, 0.01, seed))
    assert findings
    best = brute_force.optimum(instance)
    return all(
        lower <= best * (1 + 1e-9)
        and brute_force.cost_of(instance, as_plans(instance.flights, plan)) <= upper * (1 + 1e-9)
        for lower, upper, plan, _ in findings
    )


def test_sampled_bounds_cover_the_optimum(monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE_SIZES", (10,))
    monkeypatch.setattr(sampling, "_BATCH", 2000)
    monkeypatch.setattr(sampling, "_MOST_PRICED_PERIODS", 0)
    instances = [showers(1), *(random_instance(s, 5, s % 2, "ordinary") for s in range(3))]
    assert sum(covers(instance, seed) for instance in instances for seed in range(10)) >= 38
