"""The benchmark reads its figures rightly. No test here depends on a speed."""

import pytest

from runs.benchmark import measuring
from runs.benchmark.measuring import Usage
from tests.support import DATA


def test_a_trial_follows_a_real_solve_to_its_gap():
    trial = measuring.time_solve(DATA / "small-markov.json", 120, "--method", "lshaped")

    assert trial.last_gap == pytest.approx(trial.result.gap, abs=1e-9)
    times = [trial.seconds_to(gap) for gap in measuring.GAPS]
    assert times == sorted(times)
    assert times[-1] <= trial.result.seconds <= trial.usage.seconds
    assert trial.usage.megabytes > 10


def test_the_gap_of_stock_mpisppy_is_read_from_its_trace(monkeypatch):
    trace = (
        "[   20.10] Iter.           Best Bound  Best Incumbent      Rel. Gap        Abs. Gap\n"
        "[   20.11]     0              50.0000             inf           inf%             inf\n"
        "[   41.50]     1  L X         75.0000        100.0000        25.000%         25.0000\n"
    )
    monkeypatch.setattr(measuring, "measure", lambda *_: Usage(60, 500, -15, trace))

    assert measuring.time_stock(DATA / "a22.json", 60).gaps == [(41.5, 0.25)]
