import numpy as np
import pytest

from tests import brute_force, small_links
from tests.small_instances import random_instance
from tests.support import DATA
from tfm_sppy import read_instance
from tfm_sppy.formulation.program import program_of
from tfm_sppy.formulation.repair import RepairParams, repair
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.methods.diving import DivingParams, dive, relaxed_cost
from tfm_sppy.problem.plan import as_plans, with_impossible_branches
from tfm_sppy.runtime.deadline import Deadline

RELAXATIONS = {"small-ensemble": 21604.1, "small-4stage": 19827.6624, "a22": 5585.5842}
RELAXATIONS |= {"net-linked": 16386.7003, "net-linked-3stage": 12196.13}


@pytest.mark.parametrize("name", RELAXATIONS)
def test_the_best_prices_give_the_linear_relaxations_bound(name):
    dual = CapacityDual(program_of(read_instance(DATA / f"{name}.json")), Deadline())
    assert 0.995 * RELAXATIONS[name] < dual.maximise(0.001) <= RELAXATIONS[name] + 1e-4


@pytest.mark.parametrize("seed", range(18))
def test_any_prices_give_a_bound_and_any_shares_a_legal_plan(seed):
    instance, rng = random_instance(seed), np.random.default_rng(seed)
    program, best = program_of(instance), brute_force.optimum(instance)
    dual = CapacityDual(program, Deadline())
    assert dual.maximise(0.001) <= best * (1 + 1e-12)
    dual.prices *= rng.uniform(0.9, 1.1, len(dual.prices))
    assert dual.bound() <= best * (1 + 1e-12)
    taken = dive(dual, DivingParams(), rng)
    assert true_cost(instance, program, taken) >= best * (1 - 1e-12)


@pytest.mark.parametrize("seed", range(18))
def test_a_plan_costs_no_less_than_its_relaxed_cost(seed):
    instance, rng = random_instance(seed), np.random.default_rng(seed)
    program = program_of(instance)
    dual = CapacityDual(program, Deadline())
    dual.maximise(0.001)
    taken = dive(dual, DivingParams(window=2), rng)
    assert relaxed_cost(dual, taken) <= true_cost(instance, program, taken) * (1 + 1e-12) + 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_any_prices_of_linking_rows_give_a_bound(seed):
    instance, rng = small_links.random_linked(seed), np.random.default_rng(seed)
    dual, best = CapacityDual(program_of(instance), Deadline()), small_links.optimum(instance)
    assert dual.maximise(0.01) <= best * (1 + 1e-12)
    dual.row_prices += rng.exponential(size=len(dual.row_prices))
    assert dual.bound() <= best * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_plan_is_repaired_even_from_the_smallest_neighbourhood(seed):
    instance, rng = small_links.random_linked(seed), np.random.default_rng(seed)
    program = program_of(instance)
    regret, params = 1 + rng.random(program.columns.shape), RepairParams(1, first_size=1)
    taken = repair(program, program.rounded(regret), regret, Deadline(), params)
    plans = as_plans(instance.flights, program.decisions(taken))
    assert all(small_links.obeys(instance, small_links.trips_of(plan)) for plan in plans)
    by_column = np.zeros(program.column_count)
    by_column[program.columns] = taken
    assert (by_column[program.columns] == taken).all()  # The leaves agree where they must.


def true_cost(instance, program, taken):
    decisions = with_impossible_branches(instance, program.decisions(taken))
    return brute_force.cost_of(instance, as_plans(instance.flights, decisions))
