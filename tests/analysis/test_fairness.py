"""`--fair`, on a sector that is worked by hand."""

import json

import pytest

from tests.networks_by_hand import two_gates
from tests.small_instances import flight, independent
from tests.support import run
from tfm_sppy import InputError, Instance, compare, read_instance, solve, write_instance
from tfm_sppy.analysis.fairness import with_fair_limits


def unequal(carrier="Y"):
    """Ration-by-Schedule delays Y's flight, and the best plan X's, which minds less.

    Period 1 is shut one time in ten. X's flight then holds for 50, and so pushes Y's to hold too.
    """
    flights = [
        flight("X1", enroute=0, carrier="X", ground_costs=[10], hold_costs=[50]),
        flight("Y1", enroute=0, carrier=carrier, ground_costs=[90], hold_costs=[200]),
    ]
    return Instance(flights=flights, forecast=independent(1, {2: 0.9, 0: 0.1}, 1, 1))


def test_a_carrier_s_limit_is_all_that_rationing_would_cost_it():
    fair = with_fair_limits(unequal(), pytest.fail)
    assert [(limit.carrier, limit.measure, limit.at_most) for limit in fair.limits] == [
        ("X", "planned_cost", pytest.approx(0.1 * 50)),
        ("Y", "planned_cost", pytest.approx(90 + 0.1 * 200)),
    ]
    assert with_fair_limits(fair, pytest.fail) == fair


def crowded():
    """There is one slot in each period for sure, so X's flight may not be delayed, but may hold."""
    return unequal().model_copy(update={"forecast": independent(1, 1, 1, 1)})


def test_the_fair_plan_asks_nothing_of_a_carrier_that_rationing_would_not():
    assert solve(crowded(), "lshaped").upper_bound == pytest.approx(10)
    assert solve(crowded(), "lshaped", fair=True).upper_bound == pytest.approx(50)
    assert compare(crowded(), fair=True).stochastic.cost == pytest.approx(50)


def test_the_solved_instance_has_the_limits(tmp_path):
    write_instance(crowded(), tmp_path / "in.json")
    done = run("solve", tmp_path / "in.json", "--fair", "--no-report", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    limits = read_instance(tmp_path / "solved_instance.json").limits
    assert {limit.carrier: limit.at_most for limit in limits} == {"X": 0, "Y": 90}
    assert json.loads((tmp_path / "result.json").read_text())["upper_bound"] == pytest.approx(50)


def test_a_flight_with_no_carrier_gets_a_warning_and_a_network_is_refused():
    with pytest.warns(UserWarning, match="no carrier: 1 of 2"):
        solve(unequal(carrier=None), "rbs", fair=True)
    with pytest.raises(InputError, match="--fair takes only a single sector"):
        solve(two_gates(), fair=True)
