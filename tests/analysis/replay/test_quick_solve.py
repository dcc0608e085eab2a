"""The replay's quick plans, against the method that proves its own."""

import pytest

from tests.support import DATA
from tfm_sppy import Ensemble, Member, evaluate, read_instance, solve
from tfm_sppy.analysis.replay.quick_solve import plan_for_ensemble, plan_for_slots
from tfm_sppy.problem.plan import as_plans

INSTANCE = read_instance(DATA / "small-ensemble.json")


def excess(instance, decisions):
    cost = evaluate(instance, as_plans(instance.flights, {(): decisions})).expected_cost
    return cost / solve(instance, "lshaped", gap=0).upper_bound - 1


def test_an_ensemble_s_plan_is_nearly_the_best():
    assert excess(INSTANCE, plan_for_ensemble(INSTANCE)) < 0.02


@pytest.mark.parametrize("capacity", [0, 1, 2])
def test_the_plan_for_known_slots_is_the_best(capacity):
    slots = [capacity + period % 2 for period in INSTANCE.periods]
    members = [Member(probability=1.0, capacity=slots)]
    certain = Ensemble(first_period=INSTANCE.periods.start, members=members)
    instance = INSTANCE.model_copy(update={"forecast": certain})
    assert excess(instance, plan_for_slots(instance, slots)) == pytest.approx(0, abs=1e-9)
