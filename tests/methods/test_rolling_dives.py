"""When the rolling spoke dives, and how."""

from tests.support import DATA
from tfm_sppy import Options, read_instance
from tfm_sppy.methods.hedging.rolling_dives import RollingDives
from tfm_sppy.methods.run import begin
from tfm_sppy.runtime.workers import WorkerPool

HASTY, CAREFUL = RollingDives.params.hasty, RollingDives.params.careful


def dives_at(errors, plan_is_urgent):
    run = begin("test", read_instance(DATA / "net-small.json"), Options(), None, None)
    dives = RollingDives(run, WorkerPool(), final_dives=1)
    return [dives.begin_next(i, e, False, False, plan_is_urgent) for i, e in enumerate(errors)]


def test_dives_wait_for_good_prices():
    assert dives_at([0.9, 0.4, 0.09, 0.05, 0.01], False) == [None, None, HASTY, None, CAREFUL]


def test_when_time_is_short_one_more_dive_comes_first():
    assert dives_at([0.9, 0.4, 0.09, 0.05, 0.01], True) == [HASTY, None, HASTY, None, CAREFUL]
