import math
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from tests.histories import FIRST, random_days
from tfm_sppy import InputError
from tfm_sppy.weather.history import History
from tfm_sppy.weather.like_days import LikenessParams, like_days

START = datetime(2025, 6, 1)
FAIR, FOG, NAN = [40] * 24, [20] * 11 + [40] * 13, math.nan


def history(*days):
    reported = np.full(96 * len(days), NAN)
    reported[::4] = np.ravel(days)
    return History(START, reported)


def forecast(past, day, hour, **keywords):
    now = START + timedelta(days=day, hours=hour)
    return like_days(past, now.date(), now, **keywords)


def numbers(found):
    return [(day - FIRST).days for day in found.days]


def test_a_foggy_morning_takes_the_foggy_days():
    found = forecast(history(FAIR, FOG, FAIR, FAIR, FOG, FAIR, FAIR, FOG), 7, 8, members=2)
    assert numbers(found) == [4, 1]
    assert found.rates[:, :96:4].tolist() == [FOG, FOG]


def test_weights_fall_with_the_difference_in_the_latest_rate():
    past = history([30] * 24, [50] * 24, [40] * 24, [36] * 9 + [NAN] * 15)
    found = forecast(past, 3, 8, likeness=LikenessParams(0, 0, 0, bandwidth=0.5))
    usual = (24 * 120 + 9 * 36) / 81
    weights = np.exp(-np.array([4, 6, 14]) / usual / 0.5)
    assert numbers(found) == [2, 0, 1]
    assert found.probabilities == pytest.approx(weights / weights.sum())


def test_of_days_with_the_same_rates_the_season_and_then_the_age_decide():
    past = history(*[FAIR] * 400)
    by_season = forecast(past, 399, 8, members=4, likeness=LikenessParams(age=0))
    assert [399 - number for number in numbers(by_season)] == [365, 366, 1, 364]
    assert numbers(forecast(past, 399, 8, members=2)) == [398, 397]


def test_every_member_has_today_s_rates_to_the_end_of_the_latest_row():
    days = random_days(9)
    found = forecast(history(*days), 8, 5.25)
    for number, rates in zip(numbers(found), found.rates, strict=True):
        expected = days[8][:6] + days[number][6:] + days[number + 1][:6]
        assert rates.tolist() == np.repeat(expected, 4).tolist()


@pytest.mark.parametrize(("hour", "latest"), [(4, 1), (6, 2)])
def test_yesterday_is_taken_only_once_its_night_is_over(hour, latest):
    assert max(numbers(forecast(history(*[FAIR] * 4), 3, hour))) == latest


def test_a_short_gap_is_bridged_and_a_long_one_rules_a_day_out():
    short, long = ([40] * 9 + [NAN] * gap + [44] * (15 - gap) for gap in (2, 3))
    found = forecast(history(short, long, FAIR), 2, 7)
    assert numbers(found) == [0]
    assert found.rates[0, :96:4].tolist() == [40] * 11 + [44] * 13


def test_a_history_that_ended_long_ago_still_gives_days():
    found = forecast(history(FAIR, FOG, FAIR), 300, 4)
    assert sorted(numbers(found)) == [0, 1]
    assert not found.informed


def test_the_evening_before_will_do():
    found = like_days(history(*[FAIR] * 5), date(2025, 6, 6), datetime(2025, 6, 5, 22))
    assert (found.start, found.rates.shape[1]) == (datetime(2025, 6, 5), 4 * 54)


def test_the_first_day_has_nothing_to_go_by():
    with pytest.raises(InputError, match="no whole day before 2025-06-01 09:00"):
        forecast(history(FAIR, FAIR), 0, 9)
