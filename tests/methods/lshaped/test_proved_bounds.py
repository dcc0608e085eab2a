"""Whatever HiGHS answers, the L-shaped search's bound stays valid."""

import itertools

import highspy
import numpy as np
import pytest

from tests.support import DATA
from tfm_sppy import read_instance, solve
from tfm_sppy.methods.lshaped import master
from tfm_sppy.runtime import highs as linear_program
from tfm_sppy.runtime.highs import Termination

INSTANCE, BEST = read_instance(DATA / "a22.json"), 5906.935
"""Its relaxation is 5% short, so the search must branch."""


def lower_bound():
    return solve(INSTANCE, "lshaped", gap=0, max_iterations=150).lower_bound


@pytest.mark.parametrize(
    "ending", [Termination.STOPPED, Termination.FAILED, Termination.INFEASIBLE]
)
def test_a_node_is_not_closed_on_a_solve_that_says_nothing(monkeypatch, ending):
    run_until, calls = linear_program.run_until, itertools.count()

    def unreliable(highs, deadline):
        found, call = run_until(highs, deadline), next(calls)
        return ending if call > 25 and call % 3 else found

    monkeypatch.setattr(linear_program, "run_until", unreliable)
    assert 0.9 * BEST < lower_bound() <= BEST + 1e-6


def test_loose_tolerances_only_weaken_the_bound(monkeypatch):
    monkeypatch.setitem(master._SIMPLEX, "dual_feasibility_tolerance", 3.0)
    assert lower_bound() <= BEST + 1e-6


def test_wrong_duals_only_weaken_the_bound(monkeypatch):
    solution, rng = highspy.Highs.getSolution, np.random.default_rng(0)

    def inflated(highs):
        found = solution(highs)
        found.row_dual = np.array(found.row_dual) * rng.uniform(1.1, 1.1001, len(found.row_dual))
        return found

    monkeypatch.setattr(highspy.Highs, "getSolution", inflated)
    assert 0 < lower_bound() <= BEST + 1e-6


@pytest.mark.parametrize("method", ["lshaped", "ef", "wheel"])
def test_the_callers_own_model_may_set_its_threads(method):
    def own_solve(threads):
        model = highspy.Highs()
        model.setOptionValue("output_flag", False)
        model.setOptionValue("threads", threads)
        model.addVariable(obj=1)
        return model.run()

    instance = read_instance(DATA / "small-ensemble.json")
    for threads in (2, 3):
        assert solve(instance, method, max_iterations=3).lower_bound > 0
        assert own_solve(threads) == highspy.HighsStatus.kOk
