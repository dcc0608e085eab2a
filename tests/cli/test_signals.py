"""Ctrl-C and a scheduler's SIGTERM leave a result, from which a later run can go on."""

from signal import SIGINT, SIGTERM

import pytest

from tests.jobs import ENDLESS, has_both_bounds, held_at_first_bound
from tests.support import DATA

STUCK_SPOKE = """
from cylinders.wheel.spokes import RollingSpoke
RollingSpoke.take_turn = lambda self: time.sleep(600)
"""
STUCK_BEFORE_ANY_PLAN = """
import sys
from tfm_sppy.formulation.plan_cost import PlanEvaluator
PlanEvaluator.evaluate = lambda *_: (print("stuck", file=sys.stderr, flush=True), time.sleep(600))
"""


def has_lower_bound(result):
    return result.lower_bound is not None


def assert_interrupted(job, checkpoint):
    assert job.finish() == 130, job.stdout + job.stderr
    result = job.result()
    assert checkpoint.status == result.status == "interrupted"
    assert result.upper_bound <= checkpoint.upper_bound
    assert (job.out / "plan.csv").exists()
    assert not (job.out / "checkpoint.json").exists()
    assert job.stdout.count("Written to") == 1
    assert "Traceback" not in job.stderr
    assert "Abort" not in job.stderr


def test_signal_to_a_method_deep_in_its_solver(start):
    options = "--method", "lshaped", "--gap", 0, "--no-report"
    job = start(DATA / "a22.json", *options, patch=held_at_first_bound())
    checkpoint = job.await_checkpoint(has_lower_bound)
    job.process.send_signal(SIGTERM)
    assert_interrupted(job, checkpoint)


@pytest.mark.parametrize(("ranks", "number"), [(None, SIGTERM), (3, SIGINT), (3, SIGTERM)])
def test_signal_to_the_wheel(start, ranks, number):
    job = start(*ENDLESS, ranks=ranks)
    checkpoint = job.await_checkpoint(has_lower_bound)
    assert not (job.out / "result.json").exists()
    job.process.send_signal(number)
    assert_interrupted(job, checkpoint)


@pytest.mark.parametrize("ranks", [None, 3])
def test_signal_before_the_first_plan(start, ranks):
    job = start(DATA / "net-small.json", ranks=ranks, patch=STUCK_BEFORE_ANY_PLAN)
    job.await_stderr("stuck")
    job.process.send_signal(SIGTERM)
    assert job.finish() == 130, job.stdout + job.stderr
    assert job.stderr.count("Interrupted before there was any plan") == 1
    assert not job.out.exists()


def test_signal_to_one_spoke(start):
    job = start(*ENDLESS, ranks=3)
    checkpoint = job.await_checkpoint()
    job.signal_rank(1, SIGTERM)
    assert_interrupted(job, checkpoint)
    job.checked_result()


def test_signal_ends_a_job_whose_spoke_is_stuck(start):
    job = start(*ENDLESS, ranks=3, patch=STUCK_SPOKE)
    checkpoint = job.await_checkpoint(has_lower_bound)
    job.process.send_signal(SIGTERM)
    assert_interrupted(job, checkpoint)


def test_start_from_continues_a_killed_run(start):
    killed = start(*ENDLESS)
    killed.await_checkpoint(has_both_bounds)
    killed.kill()
    saved, checkpoint = killed.result("checkpoint.json"), killed.out / "checkpoint.json"

    resumed = start(*ENDLESS, "--start-from", checkpoint, "--time-limit", 0, out=killed.out)
    result = resumed.succeed().checked_result()

    assert saved.upper_bound < saved.history[0].upper_bound
    assert result.history[0].upper_bound == pytest.approx(saved.upper_bound)
    assert result.upper_bound <= result.history[0].upper_bound
