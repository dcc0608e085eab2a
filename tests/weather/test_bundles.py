"""Check that bundles partition a weather, and that each resembles the whole."""

import random

import pytest

from tests.small_instances import KINDS, PERIODS, independent, random_weather
from tests.weather.laws import distance, law_of_chain, merged, restricted
from tfm_sppy import Ensemble, Markov, MarkovPeriod, Member
from tfm_sppy.weather.bundles import partition
from tfm_sppy.weather.chain import mixture, of_weather

SHOWER = {5: 0.6, 2: 0.4}


def chain(weather):
    return of_weather(weather, weather.covered)


def ensemble(rows):
    members = [Member(probability=1 / len(rows), capacity=row) for row in rows]
    return Ensemble(first_period=1, members=members)


def markov(initial, transition):
    periods = [MarkovPeriod(capacity=range(len(initial)))] * 5
    return Markov(first_period=1, periods=periods, initial=initial, transition=transition)


def assert_partition(whole, count):
    bundles = partition(whole, count)
    assert 1 <= len(bundles) <= count
    assert sum(bundle.weather.scenario_count for bundle in bundles) == whole.scenario_count
    for bundle in bundles:
        assert sum(law_of_chain(bundle.weather).values()) == pytest.approx(1)
    together = merged(law_of_chain(bundle.weather, bundle.share) for bundle in bundles)
    assert together == pytest.approx(law_of_chain(whole))


@pytest.mark.parametrize("seed", range(24))
def test_bundles_partition_any_weather(seed):
    rng = random.Random(seed)
    parts = [of_weather(random_weather(rng, kind), PERIODS) for kind in KINDS]
    whole = [*parts, mixture(parts, [0.2, 0.3, 0.5])][seed % 4]
    assert_partition(whole, (2, 3, 4, 6, 7, 16)[seed // 4])


@pytest.mark.parametrize("count", [1, 2, 3, 1000])
@pytest.mark.parametrize(
    "weather",
    [
        independent(1, 4, SHOWER, 3, 3, SHOWER, 3, SHOWER, 4),
        independent(1, 3, 3),
        markov([1, 0, 0], [[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]]),
        markov([0.5, 0.5], [[0, 1], [0, 1]]),
        markov([0.5, 0.5], [[0, 1], [1, 0]]),
        ensemble([[i % 7, i % 11] for i in range(100)]),
    ],
    ids=["certain between", "certain", "parting again", "absorbing", "alternating", "wide"],
)
def test_bundles_partition_awkward_weather(weather, count):
    assert_partition(chain(weather), count)


@pytest.mark.parametrize("count", [2, 4])
def test_parity_bundles_resemble_the_whole_over_any_three_periods(count):
    whole = chain(independent(1, *[SHOWER] * 12))
    bundles, law = partition(whole, count), law_of_chain(whole)
    assert [bundle.share for bundle in bundles] == pytest.approx([1 / count] * count, abs=0.01)
    for bundle_law in (law_of_chain(bundle.weather) for bundle in bundles):
        for t in range(10):
            assert distance(restricted(bundle_law, t, t + 3), restricted(law, t, t + 3)) < 0.01


@pytest.mark.parametrize(("members", "count"), [(4, 4), (8, 8), (20, 4), (200, 8)])
def test_an_ensemble_fills_as_many_bundles_as_asked(members, count):
    assert len(partition(chain(ensemble([[i, i % 3] for i in range(members)])), count)) == count


def test_partitioning_needs_no_list_of_scenarios():
    bundles = partition(chain(independent(1, *[SHOWER] * 80)), 4)
    assert [bundle.weather.scenario_count for bundle in bundles] == [2**78] * 4
