"""The time limit ends every method in every phase, with a plan. Without it these take minutes."""

import pytest

import tfm_sppy
from cylinders.wheel.decompositions.base import Decomposition
from tests.support import DATA

DEAF_SOLVER = """
import highspy
highspy.Highs.run = lambda self: time.sleep(600)
"""


def assert_stopped(job):
    result = job.succeed().result()
    assert result.status == "time_limit"
    assert result.plans[0].flights
    assert not (job.out / "checkpoint.json").exists()
    assert job.stdout.count("Written to") == 1
    assert "Abort" not in job.stderr


@pytest.mark.parametrize(
    ("method", "ranks", "seconds"),
    [("wheel", None, 1), ("wheel", 4, 2), ("lshaped", None, 1), ("rolling", None, 0)],
)
def test_while_solving(start, hard, method, ranks, seconds):
    options = ["--method", method, "--gap", 0, "--time-limit", seconds, "--no-report"]
    assert_stopped(start(hard, *options, ranks=ranks))


def test_while_taking_subgradient_steps(start):
    options = ["--method", "subgradient", "--max-iterations", 10**8, "--time-limit", 1]
    assert_stopped(start(DATA / "a22.json", *options, "--no-report"))


@pytest.mark.parametrize(
    ("option", "ranks"), [("--method=ef", None), ("--bundles=none", None), ("--bundles=none", 3)]
)
def test_while_building_models(start, option, ranks):
    job = start(DATA / "a27.json", option, "--time-limit", 1, "--no-report", ranks=ranks)
    assert_stopped(job)
    job.checked_result()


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
    job = start(DATA / "a22.json", "--time-limit", 1, "--no-report", ranks=ranks, patch=DEAF_SOLVER)
    assert_stopped(job)
    job.checked_result()
