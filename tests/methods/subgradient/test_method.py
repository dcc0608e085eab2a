"""The subgradient method: its bounds are true, near the linear relaxation's, and the thesis's."""

from itertools import islice

import numpy as np
import pytest

from tests.support import DATA, run
from tfm_sppy import (
    Flight,
    Independent,
    IndependentPeriod,
    InputError,
    Instance,
    Options,
    Status,
    evaluate,
    read_instance,
    read_result,
    solve,
)
from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.subgradient import method as subgradient
from tfm_sppy.methods.subgradient.relaxation import Relaxation
from tfm_sppy.methods.subgradient.step_rules import Iterate, Step, step_rule
from tfm_sppy.runtime import memory
from tfm_sppy.runtime.deadline import Deadline

LP_BOUNDS = {
    "a22": 5585.5842,
    "a27": 20363.6564,
    "a22-3stage": 2792.7921,
    "small-3stage": 6306.6868,
    "small-4stage": 19827.6624,
    "small-ensemble": 21604.1,
    "small-independent": 8604.0587,
    "small-irregular": 13834.431,
    "small-markov": 24624.9061,
}
RULES = ["auto", "harmonic", "geometric", "polyak", "divided"]


def load(name):
    return read_instance(DATA / f"{name}.json")


def lower_bounds(instance, iterations, upper, deadline=None, **options):
    steps = subgradient.ascend(
        program_of(instance), Options(**options), upper, deadline or Deadline()
    )
    return [bounds.lower for bounds in islice(steps, iterations)]


def weather(*capacities, periods=4):
    probabilities = [1 / len(capacities)] * len(capacities)
    period = IndependentPeriod(capacity=capacities, probability=probabilities)
    return Independent(first_period=2, periods=[period] * periods)


def flights(count, unit=1):
    costs = {"ground_costs": [3 * unit], "hold_costs": [7 * unit], "divert_cost": 100 * unit}
    return [Flight(id=str(i), departure=1, enroute=1, **costs) for i in range(count)]


@pytest.mark.parametrize("name", LP_BOUNDS)
def test_the_default_nears_the_linear_relaxation_from_below(name):
    instance = load(name)

    result = solve(instance, "subgradient", max_iterations=700)

    assert 0.995 * LP_BOUNDS[name] <= result.lower_bound <= LP_BOUNDS[name] + 1e-4
    assert result.upper_bound == pytest.approx(evaluate(instance, result).expected_cost)
    assert {entry.source for entry in result.history if entry.lower_bound} == {"subgradient"}
    assert {entry.source for entry in result.history if entry.upper_bound} == {"rolling"}


@pytest.mark.parametrize("tie", ["mean", "first"])
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_climbs_and_stays_valid(rule, tie):
    optimum = LP_BOUNDS["small-4stage"]

    bounds = lower_bounds(load("small-4stage"), 150, optimum, step_rule=rule, tie=tie, threads=1)

    assert bounds[0] < max(bounds) <= optimum + 1e-4


@pytest.mark.parametrize("tie", ["mean", "first"])
def test_multipliers_add_up_to_zero_at_every_node(tie):
    relaxation = Relaxation(program_of(load("small-4stage")), tie, Deadline().halt)
    relaxation.advance(Step(0.0, 0.0))

    for _ in range(30):
        relaxation.advance(Step(5.0, 50.0, momentum=0.9, lookahead=1.0))

    assert relaxation.disagreement > 0
    assert np.abs(relaxation.multiplier_sums).max() < 1e-6


def test_the_thesis_form_follows_equations_30_and_32():
    flight = Flight(id="A", departure=1, enroute=1, cancel_cost=31, divert_cost=100)
    period = IndependentPeriod(capacity=[1, 0, 0], probability=[0.5, 0.3, 0.2])
    instance = Instance(flights=[flight], forecast=Independent(first_period=2, periods=[period]))
    costs = np.array([[0, 31], [100, 31], [100, 31]]) * np.array([[0.5], [0.3], [0.2]])
    multipliers, expected = np.zeros((2, 2)), []
    for k in range(12):
        with_multipliers = costs + np.vstack([multipliers.sum(axis=0), -multipliers])
        expected.append(with_multipliers.min(axis=1).sum())
        taken = np.eye(2)[with_multipliers.argmin(axis=1)]
        multipliers += [0.3 / 1.1**k, 0.7 / 1.2**k] * (taken[0] - taken[1:])

    steps = {"alpha": 0.3, "kappa": 1.1, "beta": 0.7, "nu": 1.2}
    assert lower_bounds(instance, 12, 31, step_rule="divided", **steps) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"step_rule": "harmonic"}, 1 / 3),
        ({"step_rule": "geometric", "alpha": 8, "rho": 0.5}, 2),
        ({"step_rule": "polyak", "rho": 0.5}, (100 - 60) / 5 / 4),
        ({"step_rule": "divided", "alpha": 8, "kappa": 4}, 0.5),
    ],
)
def test_the_third_step_of_each_rule(options, size):
    iterate = Iterate(iteration=2, lower=60, upper=100, disagreement=5)

    assert step_rule(Options(**options))(iterate) == pytest.approx((size, size, 0, 0))


def test_a_parameter_that_the_rule_ignores_is_refused():
    with pytest.raises(InputError, match=r"--alpha.*--step-rule geometric or divided"):
        solve(load("small-markov"), "subgradient", alpha=0.1)


def test_the_command_passes_the_step_options(tmp_path):
    steps = {"step_rule": "divided", "tie": "mean", "alpha": 90, "kappa": 1.1, "beta": 7, "nu": 1.2}
    options = {"method": "subgradient", "max_iterations": 20, **steps}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]

    ended = run("solve", DATA / "small-markov.json", "--out", tmp_path, "--no-report", *flags)

    assert ended.returncode == 0, ended.stderr
    expected = solve(load("small-markov"), **options).lower_bound
    assert read_result(tmp_path / "result.json").lower_bound == expected


def test_the_bounds_do_not_depend_on_the_threads():
    one, three = (lower_bounds(load("a22"), 20, 6000, threads=threads) for threads in (1, 3))

    assert one == three


@pytest.mark.parametrize("unit", [2.0**-20, 2.0**30])
def test_the_default_does_not_depend_on_the_unit_of_cost(unit):
    def bounds(unit):
        instance = Instance(flights=flights(4, unit), forecast=weather(3, 1))
        return np.array(lower_bounds(instance, 50, 120 * unit)) / unit

    assert bounds(unit) == pytest.approx(bounds(1))


@pytest.mark.parametrize(
    "instance",
    [
        pytest.param(Instance(flights=[], forecast=weather(1)), id="no flights"),
        pytest.param(Instance(flights=flights(1), forecast=weather(1, 0)), id="one flight"),
        pytest.param(Instance(flights=flights(5), forecast=weather(2)), id="one scenario"),
        pytest.param(Instance(flights=flights(3), forecast=weather(0)), id="no capacity"),
        pytest.param(Instance(flights=flights(3, 0), forecast=weather(2, 1)), id="no cost"),
        pytest.param(Instance(flights=flights(4, 1e-4), forecast=weather(3, 1)), id="cents"),
        pytest.param(Instance(flights=flights(4, 1e7), forecast=weather(3, 1)), id="millions"),
    ],
)
def test_plain_cases_close_the_gap(instance):
    optimum = solve(instance, "lshaped", gap=0).upper_bound

    result = solve(instance, "subgradient")

    assert result.status in (Status.OPTIMAL, Status.GAP_REACHED)
    assert 0.999 * optimum <= result.lower_bound <= optimum * (1 + 1e-12)


def test_scenarios_that_agree_better_the_rolling_plan():
    instance = Instance(flights=flights(6), forecast=weather(2))
    short_sighted = {"pd": 2, "fupd": 0}

    result = solve(instance, "subgradient", **short_sighted)

    assert result.status == Status.OPTIMAL
    assert result.upper_bound < solve(instance, "rolling", **short_sighted).upper_bound


def test_ignoring_updates_bounds_the_mixture():
    optimum = solve(load("small-3stage"), "lshaped", gap=0, stages=2).upper_bound

    result = solve(load("small-3stage"), "subgradient", stages=2, max_iterations=700)

    assert LP_BOUNDS["small-3stage"] < result.lower_bound <= optimum + 1e-6


def test_the_iteration_limit_counts_only_subgradient_steps():
    result = solve(load("a22"), "subgradient", max_iterations=5)

    assert (result.status, result.iterations) == (Status.ITERATION_LIMIT, 5)


def test_with_no_time_there_is_still_a_plan():
    result = solve(load("a22"), "subgradient", time_limit=0)

    assert (result.status, result.lower_bound, len(result.plans)) == (Status.TIME_LIMIT, None, 1)


def test_a_halted_iteration_gives_no_bound():
    deadline = Deadline()
    iterations = subgradient.ascend(program_of(load("a22")), Options(), 6000, deadline)
    assert next(iterations).lower == pytest.approx(293.5291)

    deadline.expire()

    assert list(iterations) == []


def test_too_many_scenarios_are_refused():
    flight = Flight(id="A", departure=1, enroute=1, ground_costs=[1] * 80, divert_cost=9)
    instance = Instance(flights=[flight], forecast=weather(1, 0, periods=81))

    with pytest.raises(InputError, match=r"memory.*lshaped"):
        solve(instance, "subgradient")


def test_too_little_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 10**6)

    with pytest.raises(InputError, match=r"memory.*lshaped"):
        solve(load("a22"), "subgradient")
