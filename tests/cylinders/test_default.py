"""The default method runs the row of its table that suits the instance, and proves the optimum."""

import random
import subprocess
import sys

import numpy as np
import pytest

from cylinders import default
from tests import brute_force, small_links
from tests.jobs import HANG_SECONDS, sources
from tests.small_instances import independent, random_instance, update
from tests.support import DATA
from tests.test_network_properties import SEEDS, assert_recourse_matches
from tfm_sppy import Flight, InputError, Instance, evaluate, read_instance, solve
from tfm_sppy.formulation import program
from tfm_sppy.formulation.first_stage import LinkingRows

SPOKES = ("lagrangian", "rolling")


@pytest.mark.parametrize(
    ("name", "options", "row", "best"),
    [
        ("small-ensemble", {}, "relaxation_then_lshaped", 21604.1),
        ("a22", {}, "lshaped", 5906.935),
        ("a22", {"spokes": SPOKES}, "chosen_cylinders", 5906.935),
        ("net-small", {}, "wheel_then_extensive_form", 19737.7),
        ("net-small-3stage", {}, "wheel_then_extensive_form", 5657.8182),
        ("net-linked", {}, "wheel_then_extensive_form", 16463.0),
        ("net-linked-3stage", {}, "wheel_then_extensive_form", 13389.98),
    ],
)
def test_each_row_proves_the_known_optimum(name, options, row, best):
    result = solve(read_instance(DATA / f"{name}.json"), **options)
    assert (result.method, result.algorithm) == ("wheel", row)
    assert result.gap <= 0.001
    assert result.lower_bound - 1e-4 <= best <= result.upper_bound + 1e-4


def test_chosen_spokes_run_no_other_method():
    result = solve(read_instance(DATA / "net-linked-3stage.json"), spokes=SPOKES)
    assert {step.source for step in result.history} == {"ph", *SPOKES}
    assert result.lower_bound == pytest.approx(12196.13, rel=1e-3)  # The linear relaxation's.


def test_a_large_networks_cylinders_share_prices_unless_the_bundles_are_chosen(monkeypatch):
    monkeypatch.setattr(default, "THRESHOLDS", default.Thresholds(small_network=0))
    instance = read_instance(DATA / "net-30.json")
    shared, plain = solve(instance, gap=0.01), solve(instance, gap=0.01, bundles=2)
    assert shared.algorithm == "wheel"
    assert 0 < shared.iterations < plain.iterations
    for result in (shared, plain):
        assert result.lower_bound <= 146326.0 <= result.upper_bound <= result.lower_bound / 0.99
        assert sources(result, "lower_bound") == {"lagrangian"}


def test_a_sector_does_not_wait_for_mpi_sppy_to_load():
    solving = "tfm_sppy.solve(tfm_sppy.read_instance(sys.argv[1]))"
    script = f"import sys, tfm_sppy; {solving}; assert 'mpisppy' not in sys.modules"
    line = [sys.executable, "-c", script, DATA / "small-markov.json"]
    subprocess.run(line, check=True, timeout=HANG_SECONDS)


def tight_network(seed):
    """A few flights that compete for one slot a period, and may cross a resource twice."""
    rng = random.Random(seed)

    def crossings():
        count = rng.randint(1, 3)
        afters = sorted(rng.choices(range(3), k=count))
        return [{"resource": rng.choice("NS"), "after": after} for after in afters]

    flights = [
        {
            "id": f"F{i}",
            "departure": rng.randint(1, 2),
            "enroute": 2,
            "crossings": crossings(),
            "ground_costs": sorted(rng.sample(range(10, 900), rng.randint(0, 2))),
            "hold_costs": sorted(rng.sample(range(100, 1500), rng.randint(0, 2))),
            "divert_cost": rng.randint(2000, 6000),
            "cancel_cost": rng.choice([None, rng.randint(1000, 4000)]),
        }
        for i in range(rng.randint(2, 4))
    ]
    members = [
        {"probability": 0.5, "capacity": {r: rng.choices((0, 1, 1, 2), k=9) for r in "NS"}}
        for _ in range(2)
    ]
    forecast = {"kind": "ensemble", "first_period": 1, "members": members}
    return Instance(flights=flights, forecast=forecast)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_tiny_tight_network_is_solved_to_the_end(seed):
    instance = tight_network(seed)
    result, best = solve(instance), solve(instance, "ef").upper_bound
    assert result.gap <= 0.001
    assert result.lower_bound - 1e-6 <= best <= result.upper_bound + 1e-6
    assert_recourse_matches(instance, result)


@pytest.mark.parametrize(
    ("name", "best"),
    [("twice_the_best", 3265), ("fifth_above", 1465), ("same_resource_twice", 1030)],
)
def test_networks_on_which_rounding_is_poor(name, best):
    result = solve(read_instance(DATA / f"{name}.json"))
    assert result.upper_bound == pytest.approx(best)
    assert result.gap <= 0.001


def recovering_at_an_unknown_time(updates, flights):
    """The textbook problem. Each period, the planner sees whether the rate has recovered."""
    last = updates + 8

    def recovered(period):
        return independent(1, *(1 if t <= period else 3 for t in range(1, last + 1)))

    forecast = recovered(updates + 1)
    for period in range(updates, 0, -1):
        chance = 1 / (updates + 2 - period)
        forecast = update(period, (chance, recovered(period)), (1 - chance, forecast))
    terms = {"enroute": 2, "ground_costs": [1, 2, 3, 4], "hold_costs": [3, 6], "divert_cost": 100}
    fleet = [
        Flight(id=f"F{i}", departure=1 + i * updates // flights, **terms) for i in range(flights)
    ]
    return Instance(flights=fleet, forecast=forecast)


def test_a_tree_of_updates_has_the_extensive_forms_optimum():
    instance = recovering_at_an_unknown_time(updates=5, flights=10)
    result = solve(instance, gap=0)
    assert result.algorithm == "extensive_form"
    assert result.upper_bound == pytest.approx(solve(instance, "ef").upper_bound)


def test_forty_eight_nested_updates_are_solved_and_worth_having():
    instance = recovering_at_an_unknown_time(updates=48, flights=56)
    result = solve(instance)
    assert result.gap <= 0.001
    assert evaluate(instance, result).expected_cost == pytest.approx(result.upper_bound)
    assert result.upper_bound < solve(instance, stages=2).lower_bound


@pytest.mark.parametrize("seed", SEEDS)
def test_rotations_and_limits_are_obeyed_at_the_least_cost(seed):
    instance = small_links.random_linked(seed)
    best = small_links.optimum(instance)
    result, hedged = (
        solve(instance),
        solve(instance, bundles=(None, 2)[seed % 2], max_iterations=12),
    )
    assert result.upper_bound == pytest.approx(best, rel=1e-3)
    for found in (result, hedged):
        assert found.lower_bound - 1e-6 <= best <= found.upper_bound + 1e-6
        assert all(small_links.obeys(instance, small_links.trips_of(plan)) for plan in found.plans)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("wheel", {}),
        ("wheel", {"spokes": SPOKES}),
        ("wheel", {"spokes": ["lagrangian"], "max_iterations": 3}),
        ("wheel", {"bundles": "none", "max_iterations": 30}),
        ("lshaped", {}),
        ("ef", {}),
        ("rolling", None),
        ("subgradient", None),
    ],
    ids=str,
)
def test_every_method_obeys_a_new_row_or_refuses(monkeypatch, method, options):
    instance = read_instance(DATA / "small-ensemble.json")

    def changed(plan):
        pairs = zip(instance.flights, plan.flights, strict=True)
        return sum(new.cancelled or new.departure > old.departure for old, new in pairs)

    assert changed(solve(instance, "lshaped").plans[0]) > 1

    def one_change(instance, table, choices):
        counted = np.flatnonzero((choices.delay > 0) | ~choices.flown)
        return LinkingRows(0 * counted, counted, np.ones(len(counted)), np.ones(1), ["one change"])

    monkeypatch.setattr(program, "linking_rows", one_change)
    if options is None:
        with pytest.raises(InputError, match=r"cannot obey one change.*--method wheel"):
            solve(instance, method)
        return
    result, best = solve(instance, method, **options), solve(instance, "ef").upper_bound
    assert changed(result.plans[0]) <= 1
    assert 21604.1 < best <= result.upper_bound + 1e-6
    assert result.lower_bound <= best + 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_pooled_flights_have_the_optimum_of_trying_every_plan(seed):
    instance = random_instance(seed, cost_scale="ordinary", depth=seed % 2)
    twin = instance.flights[0].model_copy(update={"id": "twin"})
    instance = Instance(flights=[*instance.flights[:2], twin], forecast=instance.forecast)
    assert len(program.program_of(instance).pooled.first_stage.sizes) <= 2
    for method in ("wheel", "lshaped"):
        result = solve(instance, method, gap=0)
        assert result.upper_bound == pytest.approx(brute_force.optimum(instance))
        assert result.upper_bound == pytest.approx(brute_force.cost_of(instance, result.plans))
