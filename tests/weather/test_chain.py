"""Check a chain, and its windows, samples and mixtures, against listed scenarios."""

import random
from itertools import combinations

import numpy as np
import pytest

from tests import brute_force
from tests.small_instances import KINDS, PERIODS, independent, random_weather
from tests.weather.laws import distance, law_of_chain, law_of_weather, merged, restricted
from tfm_sppy.weather.chain import mixture, of_weather


@pytest.fixture(params=range(12))
def weather(request):
    return random_weather(random.Random(request.param), KINDS[request.param % 3])


def test_chain_has_the_forecasts_scenarios(weather):
    chain, listed = of_weather(weather, PERIODS), brute_force.scenarios(weather)
    assert law_of_chain(chain) == pytest.approx(law_of_weather(weather))
    assert chain.scenario_count == len(listed)
    assert chain.mean_capacity == pytest.approx(sum(p * np.array(row) for p, row in listed))


def test_window_has_the_marginal_law(weather):
    whole = of_weather(weather, PERIODS)
    for start, stop in combinations(range(len(PERIODS) + 1), 2):
        expected = pytest.approx(restricted(law_of_weather(weather), start, stop))
        assert law_of_chain(whole.window(start, stop)) == expected
        assert law_of_chain(of_weather(weather, PERIODS[start:stop])) == expected


def test_sample_follows_the_law(weather):
    sample = law_of_chain(of_weather(weather, PERIODS).sampled(20_000, np.random.default_rng(0)))
    assert sample.keys() <= law_of_weather(weather).keys()
    assert distance(sample, law_of_weather(weather)) < 0.03


@pytest.mark.parametrize("seed", range(8))
def test_mixture_weighs_its_parts(seed):
    rng = random.Random(seed)
    weathers = [random_weather(rng, rng.choice(KINDS)) for _ in range(4)]
    shares = [0.2, 0.0, 0.3, 0.5]
    mixed = mixture([of_weather(weather, PERIODS) for weather in weathers], shares)
    expected = merged(map(law_of_weather, weathers, shares))
    assert distance(law_of_chain(mixed), expected) < 1e-12
    assert distance(law_of_chain(mixed.window(2, 4)), restricted(expected, 2, 4)) < 1e-12


def test_scenarios_are_counted_past_the_range_of_floats():
    weather = independent(1, *[{1: 0.5, 0: 0.5}] * 1100)
    assert of_weather(weather, weather.covered).scenario_count == 2**1100
