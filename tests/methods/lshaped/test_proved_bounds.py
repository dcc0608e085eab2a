"""Whatever HiGHS answers, the L-shaped search's bound stays valid."""

import itertools

import highspy
import numpy as np
import pytest

from tests.small_instances import flight, independent
from tests.support import DATA
from tfm_sppy import Instance, Limit, read_instance, solve
from tfm_sppy.methods.lshaped import master
from tfm_sppy.runtime import highs
from tfm_sppy.runtime.highs import Termination

INSTANCE, BEST = read_instance(DATA / "a22.json"), 5906.935
"""Its relaxation is 5% short, so the search must branch."""


def lower_bound():
    return solve(INSTANCE, "lshaped", gap=0, max_iterations=150).lower_bound


@pytest.mark.parametrize(
    "termination", [Termination.STOPPED, Termination.FAILED, Termination.INFEASIBLE]
)
def test_a_node_is_not_closed_on_a_solve_that_says_nothing(monkeypatch, termination):
    run_until, calls = highs.run_until, itertools.count()

    def unreliable(model, deadline):
        real, call = run_until(model, deadline), next(calls)
        return termination if call > 25 and call % 3 else real

    monkeypatch.setattr(highs, "run_until", unreliable)
    assert 0.9 * BEST < lower_bound() <= BEST + 1e-6


def test_loose_tolerances_only_weaken_the_bound(monkeypatch):
    monkeypatch.setitem(master._HIGHS_OPTIONS, "dual_feasibility_tolerance", 3.0)
    assert lower_bound() <= BEST + 1e-6


def test_wrong_duals_only_weaken_the_bound(monkeypatch):
    get_solution, rng = highspy.Highs.getSolution, np.random.default_rng(0)

    def inflated(model):
        solution = get_solution(model)
        duals = np.array(solution.row_dual)
        solution.row_dual = duals * rng.uniform(1.1, 1.1001, len(duals))
        return solution

    monkeypatch.setattr(highspy.Highs, "getSolution", inflated)
    assert 0 < lower_bound() <= BEST + 1e-6


def test_a_plan_that_meets_a_limit_only_within_the_solvers_tolerance_is_discarded():
    flights = [flight(name, ground_costs=[1], hold_costs=[50], divert_cost=100) for name in "AB"]
    limit = Limit(measure="planned_cost", at_most=1 - 2e-8)
    instance = Instance(flights=flights, forecast=independent(2, 1, 2, 2), limits=[limit])
    result = solve(instance, "lshaped", gap=0)
    assert result.lower_bound <= result.upper_bound == 50


@pytest.mark.parametrize("method", ["lshaped", "ef", "wheel"])
def test_the_callers_own_model_may_set_its_threads(method):
    def callers_solve(threads):
        model = highspy.Highs()
        model.setOptionValue("output_flag", False)
        model.setOptionValue("threads", threads)
        model.addVariable(obj=1)
        return model.run()

    instance = read_instance(DATA / "small-ensemble.json")
    for threads in (2, 3):
        assert solve(instance, method, max_iterations=3).lower_bound > 0
        assert callers_solve(threads) == highspy.HighsStatus.kOk
