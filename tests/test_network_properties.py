"""Networks against brute force, the extensive form, and the same problem as a single sector."""

import os
import subprocess
import sys

import pytest

from tests import brute_force
from tests.small_instances import random_instance
from tests.small_networks import as_network, least_recourse, random_network
from tests.support import DATA, SHARED, needs_shared
from tfm_sppy import (
    InputError,
    Instance,
    evaluate,
    read_instance,
    read_result,
    solve,
    write_instance,
    write_result,
)
from tfm_sppy.files.documents import write_recourse
from tfm_sppy.problem.holds import expected_cost, member_costs
from tfm_sppy.problem.plan import as_decisions
from tfm_sppy.report import write_report

SEEDS = range(*map(int, os.environ.get("TFM_SEEDS", "12").split(":")))
OPTIMA = {"net-small": 19737.7, "net-small-3stage": 5657.8182, "net-30": 146326.0}


def assert_recourse_matches(instance, result):
    """Check that the result's holds and diversions fit, and cost exactly its upper bound."""
    members = member_costs(instance, as_decisions(instance, result.plans), result.recourse)
    assert expected_cost(members) == pytest.approx(result.upper_bound)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_network(seed):
    instance = random_network(seed)
    exact = solve(instance, "ef")
    wheel = solve(instance, gap=0.001, max_iterations=20, bundles=(None, 3, "none")[seed // 3 % 3])
    assert exact.status == "optimal"
    assert wheel.lower_bound - 1e-6 <= exact.upper_bound <= wheel.upper_bound + 1e-6
    for result in (exact, wheel):
        assert_recourse_matches(instance, result)
        costs = evaluate(instance, result.plans, gap=0).cost_by_action
        recourse = costs["holding"] + costs["diversion"]
        assert recourse == pytest.approx(least_recourse(instance, result.plans))


@pytest.mark.parametrize("seed", SEEDS[:6])
def test_a_sector_written_as_a_network_has_the_same_optimum(seed):
    sector = random_instance(seed, cost_scale="ordinary", depth=seed % 2)
    best = brute_force.optimum(sector)
    assert solve(as_network(sector), "ef").upper_bound == pytest.approx(best)
    wheel = solve(as_network(sector), max_iterations=20)
    assert wheel.lower_bound - 1e-6 <= best <= wheel.upper_bound + 1e-6


@pytest.mark.parametrize("name", OPTIMA)
def test_the_wheel_brackets_the_known_optimum_by_its_weights(name):
    instance, best = read_instance(DATA / f"{name}.json"), OPTIMA[name]
    assert solve(instance, "ef").upper_bound == pytest.approx(best)
    result = solve(instance, gap=0.005, bundles=2)
    assert 0.98 * best <= result.lower_bound <= best + 1e-3
    assert best - 1e-3 <= result.upper_bound <= 1.05 * best
    assert len({step.iteration for step in result.history if step.source == "lagrangian"}) > 2
    assert "rolling" in {step.source for step in result.history if step.upper_bound}
    assert_recourse_matches(instance, result)


def corner(flights, capacity=1, **costs):
    crossing = {"resource": "R", "after": 0}
    fields = {"departure": 1, "enroute": 1, "divert_cost": 50, "crossings": [crossing]} | costs
    member = {"probability": 1, "capacity": {"R": [capacity] * 3}}
    return Instance(
        flights=[{"id": str(i), **fields} for i in range(flights)],
        forecast={"kind": "ensemble", "first_period": 1, "members": [member]},
    )


CORNERS = {
    "no flights": (corner(0), 0),
    "no crossings": (corner(2, crossings=[]), 0),
    "no capacity": (corner(2, capacity=0), 100),
    "no costs": (corner(3, divert_cost=0), 0),
    "one cell twice": (corner(1, crossings=[{"resource": "R", "after": 0}] * 2, hold_costs=[7]), 7),
    "dear diversions": (corner(3, divert_cost=1e12, hold_costs=[0.01], ground_costs=[0.02]), 0.04),
}


@pytest.mark.parametrize("method", ["wheel", "ef"])
@pytest.mark.parametrize("name", CORNERS)
def test_corner(name, method, tmp_path):
    instance, best = CORNERS[name]
    result = solve(instance, method)
    assert result.upper_bound == pytest.approx(best)
    assert best / 2.1 <= result.lower_bound <= best
    write_report(instance, result, evaluate(instance, result), tmp_path / "report.html")


def test_a_longer_hold_that_costs_less_may_end_past_the_bottleneck():
    # The second flight can enter R only in period 2, and holds once more before the open field.
    crossings = [{"resource": "R", "after": 0}, {"resource": "field", "after": 1}]
    terms = {"departure": 1, "enroute": 1, "hold_costs": [900, 100], "divert_cost": 5000}
    member = {"probability": 1, "capacity": {"R": [1, 1, 0, 0]}}
    instance = Instance(
        flights=[{"id": name, "crossings": crossings, **terms} for name in "AB"],
        capacity={"field": 9},
        forecast={"kind": "ensemble", "first_period": 1, "members": [member]},
    )
    result = solve(instance, gap=0.01)
    assert result.upper_bound == 100
    assert 99 <= result.lower_bound <= 100


@pytest.mark.parametrize("spokes", [["lagrangian"], ["rolling"]])
def test_the_hub_stands_in_for_a_missing_spoke(spokes):
    result = solve(read_instance(DATA / "net-small.json"), spokes=spokes, gap=0.02)
    assert result.gap <= 0.02


def test_ignoring_updates_shows_the_holds_by_the_forecasts_own_branches():
    instance = read_instance(DATA / "net-small-3stage.json")
    result = solve(instance, stages=2, gap=0.01)
    assert {scenario.branch for scenario in result.recourse} == {(0,), (1,)}
    assert result.upper_bound >= OPTIMA["net-small-3stage"]
    assert_recourse_matches(instance, result)


def test_a_stored_result_starts_a_run_at_its_own_cost(tmp_path):
    instance = read_instance(DATA / "net-30.json")
    write_result(result := solve(instance, "ef"), tmp_path / "result.json")
    assert read_result(tmp_path / "result.json").recourse == result.recourse
    again = solve(instance, start_from=read_result(tmp_path / "result.json"), time_limit=0)
    assert again.upper_bound == pytest.approx(result.upper_bound)
    assert_recourse_matches(instance, again)


def test_holds_that_overfill_a_cell_are_not_believed():
    instance = read_instance(DATA / "net-small.json")
    result = solve(instance, "ef")
    assert member_costs(instance, as_decisions(instance, result.plans), ()) is None
    altered = result.model_copy(update={"recourse": ()})
    assert evaluate(instance, altered).expected_cost == pytest.approx(OPTIMA["net-small"])


@pytest.mark.parametrize("method", ["lshaped", "rolling", "subgradient"])
def test_a_method_for_one_sector_names_one_for_networks(method):
    with pytest.raises(InputError, match=r"takes only a single sector.*--method wheel"):
        solve(random_network(0), method)


@needs_shared
@pytest.mark.parametrize("seed", [1, 2])
def test_the_independent_checker_agrees(seed, tmp_path):
    instance = random_network(seed, flights=12)
    write_instance(instance, tmp_path / "instance.json")
    write_result(result := solve(instance, max_iterations=8), tmp_path / "result.json")
    write_recourse(result, tmp_path / "recourse.json")
    line = [sys.executable, "-B", SHARED / "check_network.py", tmp_path / "instance.json", tmp_path]
    assert subprocess.run(line, capture_output=True, text=True).stdout.startswith("ok")
