"""A large forecast gets proved bounds if its busy periods are short, and sampled ones otherwise."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from tests import brute_force
from tests.small_instances import flight, independent, random_instance
from tests.support import DATA
from tfm_sppy import Instance, compare, evaluate, read_instance, solve
from tfm_sppy.formulation import plan_cost
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.methods.sampling import estimates, sample_first
from tfm_sppy.problem.plan import as_plans
from tfm_sppy.report.summary import summary

SHOWER = {2: 0.7, 1: 0.2, 0: 0.1}
QUEUE = {2: 0.5, 1: 0.3, 0: 0.2}
HOLD, DIVERT = 40, 100


def showers(copies):
    """Return copies of one problem that are too far apart in time to meet."""
    flights = [
        flight(f"{copy}-{i}", 1 + 4 * copy, ground_costs=[20 + 9 * i], hold_costs=[50, 120])
        for copy in range(copies)
        for i in range(3)
    ]
    return Instance(flights=flights, forecast=independent(2, *[SHOWER] * 4 * copies))


def queue(periods):
    """Return a long queue of two flights a period, which can only hold once or divert."""
    flights = [
        flight(f"{t}-{i}", t, hold_costs=[HOLD], divert_cost=DIVERT)
        for t in range(1, periods + 1)
        for i in range(2)
    ]
    distributions = [{capacity + 1: p for capacity, p in QUEUE.items()}] * (periods + 1)
    return Instance(flights=flights, forecast=independent(2, *distributions))


def queue_cost(instance):
    """Work out the cost from the distribution of the least cost so far for each queue length."""
    distribution, total = {(0, np.inf, np.inf): 1.0}, 0.0
    periods = instance.forecast.periods
    for t, period in enumerate(periods, 1):
        arriving, following = 2 * (t < len(periods)), defaultdict(float)
        for costs, probability in distribution.items():
            for capacity, conditional in zip(period.capacity, period.probability, strict=True):
                after = [
                    min(
                        cost + HOLD * held + DIVERT * max(waiting + arriving - held - capacity, 0)
                        for waiting, cost in enumerate(costs[: capacity + 1])
                    )
                    if held <= arriving
                    else np.inf
                    for held in range(3)
                ]
                total += probability * conditional * min(after)
                following[tuple(cost - min(after) for cost in after)] += probability * conditional
        distribution = following
    return total


def schedule(instance):
    return as_plans(instance.flights, {(): [f.scheduled for f in instance.flights]})


def set_params(monkeypatch, module, **changes):
    monkeypatch.setattr(module, "PARAMS", replace(module.PARAMS, **changes))


@pytest.fixture
def force_sampling(monkeypatch):
    """Treat any forecast as too large for a proof."""
    set_params(monkeypatch, plan_cost, large_scenarios=0, enumerable_scenarios=0)
    monkeypatch.setattr(sample_first._TimeBudget, "_proves_cost", lambda *_: False)


def test_the_queues_reference_agrees_with_brute_force():
    assert queue_cost(queue(3)) == pytest.approx(brute_force.optimum(queue(3)))


@pytest.mark.parametrize("method", ["lshaped", "wheel"])
def test_short_busy_periods_get_proved_bounds(method):
    instance, best = showers(12), 12 * brute_force.optimum(showers(1))
    result = solve(instance, method, gap=0.001, proved=True)
    assert result.confidence is None
    assert not any(entry.confidence for entry in result.history)
    assert result.gap <= 0.001
    assert result.lower_bound * (1 - 1e-9) <= best <= result.upper_bound * (1 + 1e-9)
    evaluation = evaluate(instance, result, gap=0)
    assert evaluation.exact
    assert best * (1 - 1e-9) <= evaluation.expected_cost <= result.upper_bound * (1 + 1e-9)


def test_evaluate_proves_bounds_around_the_cost_of_long_busy_periods():
    instance = queue(30)
    evaluation = evaluate(instance, schedule(instance), gap=0.1)
    assert evaluation.confidence is None
    assert evaluation.lower_limit < queue_cost(instance) < evaluation.upper_limit


@pytest.mark.parametrize("method", ["lshaped", "wheel"])
def test_a_proof_closes_a_gap_that_samples_cannot(method):
    result = solve(showers(12), method, gap=1e-5, time_limit=3600)
    assert result.confidence is None
    assert result.upper_bound == pytest.approx(12 * brute_force.optimum(showers(1)), rel=1e-5)
    assert next(e for e in result.history if e.lower_bound is not None).confidence == 0.95


@pytest.mark.parametrize("method", ["lshaped", "wheel"])
def test_long_busy_periods_are_sampled(force_sampling, method):
    instance = queue(60)
    result = solve(instance, method, gap=0.01)
    assert result.confidence == 0.95
    assert result.status == "gap_reached"
    assert result.lower_bound < queue_cost(instance) < result.upper_bound
    assert summary(result, evaluate(instance, result)).count("(sampling, 95% confidence)") == 2


def test_a_forecast_that_can_be_enumerated_ends_with_a_proof(monkeypatch):
    set_params(monkeypatch, plan_cost, large_scenarios=0)
    result = solve(showers(1), "lshaped", gap=0.5)
    assert any(entry.confidence for entry in result.history)
    assert result.confidence is None
    assert result.upper_bound == pytest.approx(brute_force.cost_of(showers(1), result.plans))


def test_the_seed_decides_the_samples_and_the_threads_do_not(force_sampling):
    def bounds(**options):
        result = solve(showers(3), "lshaped", gap=0, max_iterations=1, **options)
        return result.lower_bound, result.upper_bound

    assert bounds(seed=1, threads=1) == bounds(seed=1, threads=2) != bounds(seed=2, threads=1)


def test_sampling_ends_by_itself_and_says_why(force_sampling, monkeypatch):
    set_params(monkeypatch, sample_first, round_growth=1e9)
    result = solve(queue(20), "lshaped", gap=0)
    assert (result.status, result.iterations) == ("iteration_limit", 1)
    assert "needs larger samples" in result.reason
    assert result.reason in summary(result, evaluate(queue(20), result))


@pytest.mark.parametrize("method", ["lshaped", "wheel"])
def test_a_run_with_no_limit_ends_when_its_gap_stalls(monkeypatch, method):
    monkeypatch.setattr("tfm_sppy.runtime.bounds.PATIENCE", 0)
    result = solve(showers(1), method)
    assert result.status == "iteration_limit"
    assert "had not halved" in result.reason
    assert solve(showers(1), method, time_limit=3600).gap <= 0.001


def test_branching_makes_up_for_a_weak_relaxation(force_sampling):
    """The relaxation of this instance is 5% under its optimum."""
    result = solve(read_instance(DATA / "a22.json"), "lshaped", gap=0.15, max_iterations=1)
    assert result.upper_bound < 1.04 * 5906.935
    assert result.lower_bound <= 5906.935 <= result.upper_bound


def test_the_rolling_horizons_plan_is_evaluated_on_a_sample(force_sampling):
    result = solve(queue(40), "rolling", pd=2)
    assert result.upper_bound == pytest.approx(queue_cost(queue(40)), rel=0.01)


def test_compare_samples_to_one_percent(force_sampling):
    comparison = compare(queue(40))
    assert comparison.stochastic.cost == pytest.approx(queue_cost(queue(40)), rel=0.01)
    assert comparison.gap < 0.02


def test_evaluate_falls_back_on_sampling(monkeypatch):
    monkeypatch.setattr("tfm_sppy.analysis.evaluation._NODES_OF_A_SAMPLE", 200)
    instance = queue(60)
    evaluation = evaluate(instance, schedule(instance))
    assert evaluation.confidence == 0.95
    assert evaluation.lower_limit < queue_cost(instance) < evaluation.upper_limit
    assert sum(evaluation.cost_by_action.values()) == pytest.approx(evaluation.expected_cost)


def test_evaluate_leaves_time_for_sampling(monkeypatch):
    def endless_enumeration(evaluator, tender, *_, **__):
        evaluator.deadline.expire()
        return evaluator.estimate(tender, np.inf, amounts=True)

    monkeypatch.setattr(PlanEvaluator, "evaluate", endless_enumeration)
    set_params(monkeypatch, estimates, first_size=8)
    instance = queue(20)
    evaluation = evaluate(instance, schedule(instance), gap=0.02, time_limit=3600)
    assert evaluation.upper_limit - evaluation.lower_limit <= 0.02 * evaluation.upper_limit


def covers(instance, seed):
    """Say whether the bounds hold, for the optimum and for the plan's true cost."""
    result = solve(instance, "lshaped", gap=0, seed=seed, threads=1)
    assert result.confidence or result.gap == 0
    true_cost = brute_force.cost_of(instance, result.plans)
    best = brute_force.optimum(instance)
    return result.lower_bound <= best * (1 + 1e-9) and true_cost <= result.upper_bound * (1 + 1e-9)


def test_sampled_bounds_cover_the_optimum(force_sampling, monkeypatch):
    set_params(monkeypatch, sample_first, sample_sizes=(32,))
    instances = [showers(1), *(random_instance(s, 5, s % 2, "ordinary") for s in range(3))]
    assert sum(covers(instance, seed) for instance in instances for seed in range(10)) >= 38
