"""Every method against brute force. TFM_SEEDS=0:1000 checks that range of random instances."""

import os
from functools import lru_cache

import pytest

from tests import brute_force
from tests.small_instances import extreme_instance, flight, independent, random_instance, update
from tests.support import DATA
from tfm_sppy import Instance, evaluate, read_instance, solve
from tfm_sppy.methods import grouped_form

SEEDS = range(*map(int, os.environ.get("TFM_SEEDS", "18").split(":")))
EXTREME_SEEDS = SEEDS if "TFM_SEEDS" in os.environ else range(6)
ROUNDING_TRAPS = [17, 142]
"""Seeds on which HiGHS's tolerances hide a violated cut, and a very small fraction."""

EXACT = {"lshaped": {"method": "lshaped"}, "ef": {"method": "ef"}, "default": {}, "grouped": {}}
INEXACT = {
    "rolling": {"method": "rolling", "pd": 3, "fupd": 1},
    "subgradient": {"method": "subgradient", "max_iterations": 60},
}
WHEELS = {
    "wheel": {"max_iterations": 3},
    "wheel of 2": {"bundles": 2, "max_iterations": 3},
    "wheel of 3": {"bundles": 3, "max_iterations": 3},
    "wheel of scenarios": {"bundles": "none", "max_iterations": 1},
}
METHODS = EXACT | INEXACT | WHEELS

COSTS = {"ground_costs": [10], "hold_costs": [30], "cancel_cost": 400}
FREE = {"ground_costs": [0], "hold_costs": [0], "cancel_cost": 0, "divert_cost": 0}
THREE = [flight(name, **COSTS) for name in "ABC"]
SHOWERS = independent(2, *[{1: 0.75, 0: 0.25}] * 3)
CORNERS = {
    "no flights": ([], SHOWERS),
    "no flights, with an update": ([], update(2, (0.5, SHOWERS), (0.5, SHOWERS))),
    "one flight": (THREE[:1], SHOWERS),
    "nothing to decide": ([flight("A", departure=0, enroute=2)], SHOWERS),
    "one scenario": (THREE, independent(2, 1, 1, 1)),
    "zero capacity": (THREE, independent(2, 0, 0, 0)),
    "ample capacity": (THREE, independent(2, *[{10**6: 0.5, 3: 0.5}] * 3)),
    "zero cost": ([flight(name, **FREE) for name in "ABC"], SHOWERS),
    "avoidable cost": ([flight(name, ground_costs=[0]) for name in "AB"], independent(2, 1, 1)),
    "update after all have left": (THREE, update(9, (0.5, SHOWERS), (0.5, SHOWERS))),
    "dearest diversion": (
        [flight(name, divert_cost=1e15, hold_costs=[0.01], cancel_cost=0.07) for name in "ABC"],
        independent(2, {3: 0.7, 1: 0.3}, {2: 0.9, 1: 0.1}),
    ),
    "very rare storm": (THREE, independent(2, *[{3: 1 - 1e-9, 0: 1e-9}] * 3)),
    "very rare branch": (THREE, update(1, (1e-9, SHOWERS), (1 - 1e-9, independent(2, 2, 1, 0)))),
}


optimum = lru_cache(maxsize=1)(brute_force.optimum)


def methods_for(seed):
    """Give a seed one wheel, since they are slow. In 72 seeds each meets every scale and depth."""
    return [*EXACT, *INEXACT, list(WHEELS)[(seed + seed // 6) % len(WHEELS)]]


def check(instance, name):
    best = optimum(instance)
    with pytest.MonkeyPatch.context() as patch:
        if name == "grouped":  # This makes the default leave the whole search to HiGHS.
            patch.setattr(grouped_form, "has_linear_costs", lambda _: True)
        result = solve(instance, gap=0, threads=1, **METHODS[name])
    cost = brute_force.cost_of(instance, result.plans)
    assert result.upper_bound == pytest.approx(cost, rel=1e-7, abs=1e-12)
    assert evaluate(instance, result).expected_cost == pytest.approx(cost, rel=1e-7, abs=1e-12)
    assert cost >= best * (1 - 1e-12)
    if name != "rolling":
        assert result.lower_bound <= best * (1 + 1e-6) + 1e-12
    if name in EXACT:
        assert cost == pytest.approx(best, rel=1e-6, abs=1e-12)
        assert result.lower_bound == pytest.approx(best, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(("seed", "name"), [(s, name) for s in SEEDS for name in methods_for(s)])
def test_random_instance(seed, name):
    check(random_instance(seed), name)


@pytest.mark.parametrize(
    ("seed", "name"), [(s, name) for s in EXTREME_SEEDS for name in methods_for(s)]
)
def test_extreme_instance(seed, name):
    check(extreme_instance(seed), name)


@pytest.mark.parametrize("name", [*EXACT, "wheel"])
@pytest.mark.parametrize(("file", "best"), [("unbounded", 0.7439), ("bound", 0.725038)])
def test_rare_branch_with_dear_diversions(file, best, name):
    instance = read_instance(DATA / f"rare_branch_{file}.json")
    assert optimum(instance) == pytest.approx(best, rel=1e-4)
    check(instance, name)


@pytest.mark.parametrize("name", ["lshaped", "wheel of 3"])
@pytest.mark.parametrize("seed", ROUNDING_TRAPS)
def test_rounding_trap(seed, name):
    check(random_instance(seed), name)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("corner", CORNERS)
def test_corner(corner, name):
    flights, forecast = CORNERS[corner]
    check(Instance(flights=flights, forecast=forecast), name)
