"""The time limit ends every method in every phase, with a plan.

Each run here either never ends by itself, or is held in its phase until the limit has passed.
"""

import pytest

import tfm_sppy
from cylinders.wheel.subproblems import Decomposition
from tests.jobs import BOTH_SPOKES, ENDLESS, held_at_first_bound
from tests.support import DATA

STUCK_SOLVER = """
import highspy
highspy.Highs.run = lambda self: time.sleep(600)
"""
SLOW_FIRST_MODEL = """
import sys
from pyomo.environ import ConcreteModel

def make_slowly(*arguments, make=ConcreteModel.__init__, **keywords):
    # mpi-sppy makes a model of its own on import, which is before the run's clock starts.
    if sys._getframe(1).f_globals["__name__"].startswith("scenario_creators"):
        ConcreteModel.__init__ = make
        time.sleep(1)
    make(*arguments, **keywords)

ConcreteModel.__init__ = make_slowly
"""


def assert_stopped(job):
    result = job.succeed().result()
    assert result.status == "time_limit"
    assert result.plans[0].flights
    assert not (job.out / "checkpoint.json").exists()
    assert job.stdout.count("Written to") == 1
    assert "Abort" not in job.stderr


@pytest.mark.parametrize("method", ["wheel", "lshaped", "subgradient"])
def test_while_solving(start, method):
    options = ["--method", method, "--gap", 0, "--time-limit", 1, "--no-report"]
    assert_stopped(start(DATA / "a60.json", *options, patch=held_at_first_bound(seconds=1)))


@pytest.mark.parametrize(("ranks", "seconds"), [(None, 1), (4, 2)])
def test_while_the_wheel_spins(start, ranks, seconds):
    assert_stopped(start(*ENDLESS, *BOTH_SPOKES, "--time-limit", seconds, ranks=ranks))


def test_before_the_first_window(start):
    options = ["--method", "rolling", "--time-limit", 0, "--no-report"]
    assert_stopped(start(DATA / "a60.json", *options))


@pytest.mark.parametrize(
    ("option", "ranks"), [("--method=ef", None), ("--bundles=none", None), ("--bundles=none", 3)]
)
def test_while_building_models(start, option, ranks):
    options = option, "--time-limit", 1, "--no-report"
    job = start(DATA / "small-markov.json", *options, ranks=ranks, patch=SLOW_FIRST_MODEL)
    assert_stopped(job)
    assert not job.checked_result().lower_bound


def test_building_stops_without_the_command_s_watchdog(monkeypatch):
    create, built = Decomposition.create, []

    def create_and_run_out_of_time(decomposition, name):
        built.append(create(decomposition, name))
        decomposition.run.deadline.expire()
        return built[-1]

    monkeypatch.setattr(Decomposition, "create", create_and_run_out_of_time)
    result = tfm_sppy.solve(tfm_sppy.read_instance(DATA / "small-ensemble.json"), bundles="none")
    assert len(built) == 1
    assert result.plans[0].flights


@pytest.mark.parametrize("ranks", [None, 3])
def test_trap_8_a_solver_that_never_returns_is_abandoned(start, ranks):
    options = *BOTH_SPOKES, "--time-limit", 1, "--no-report"
    job = start(DATA / "a22.json", *options, ranks=ranks, patch=STUCK_SOLVER)
    assert_stopped(job)
    job.checked_result()
