import math
from datetime import date

import numpy as np
import pytest

from tfm_sppy.analysis.replay.savings import saving_against
from tfm_sppy.analysis.replay.simulation import DayCosts


def saving(saved):
    days = [DayCosts(date(2025, 6, 1), 1, 0, 100 + amount, 0, 100, 0, 0) for amount in saved]
    return saving_against("ration_by_schedule", days)


def test_a_tie_is_neither_won_nor_lost_and_a_few_days_give_no_interval():
    assert saving([9, 0, -3, 2]) == (2, None, 2, 1)


def test_independent_days_get_about_the_textbook_interval():
    saved = np.random.default_rng(1).normal(5, 10, 1000)
    margin = 1.96 * saved.std() / math.sqrt(1000)
    expected = saved.mean() - margin, saved.mean() + margin
    assert saving(saved).interval == pytest.approx(expected, abs=0.2 * margin)


def test_runs_of_like_days_widen_the_interval():
    saved = np.repeat(np.random.default_rng(1).normal(5, 10, 30), 5)
    shuffled = np.random.default_rng(2).permutation(saved)
    assert np.ptp(saving(saved).interval) > 1.5 * np.ptp(saving(shuffled).interval)
