"""Stratified samples have the forecast's distribution, and means that vary little."""

import random
from collections import Counter

import numpy as np
import pytest

from tests import brute_force
from tests.methods.sampling.test_sample_first import queue
from tests.small_instances import KINDS, PERIODS, flight, random_weather
from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.sampling.estimates import stratified
from tfm_sppy.recourse.sector.expectation import SectorRecourse
from tfm_sppy.recourse.sector.groups import Group, Groups
from tfm_sppy.weather.chain import of_weather


@pytest.mark.parametrize("kind", KINDS)
def test_draws_have_the_forecasts_distribution(kind):
    weather = random_weather(random.Random(3), kind)
    groups = Groups([Group.of(flight("A", hold_costs=[1, 2]), t) for t in (2, 3, 4)], PERIODS)
    chain, rng = of_weather(weather, PERIODS), np.random.default_rng(0)
    # Tiny samples would show any bias that advancing the draws together brings.
    rows = np.vstack(
        [stratified(chain, *groups.queue(np.full(3, 2.0)), 8, rng) for _ in range(1500)]
    )
    drawn, expected = Counter(map(tuple, rows.tolist())), Counter()
    for probability, capacities in brute_force.scenarios(weather):
        expected[tuple(capacities)] += probability
    assert set(drawn) <= set(expected)
    assert {row: drawn[row] / len(rows) for row in expected} == pytest.approx(expected, abs=0.015)


def test_means_vary_far_less_than_those_of_independent_draws():
    program, rng = program_of(queue(30)), np.random.default_rng(0)
    weather, counts = program.leaves[0].weather, np.full(len(program.groups), 2.0)
    cost = SectorRecourse(program.groups, weather).scenario_costs

    def spread(draw):
        return np.std([cost(counts, draw()).mean() for _ in range(20)])

    together = spread(lambda: stratified(weather, *program.groups.queue(counts), 1024, rng))
    assert together < spread(lambda: weather.sample(1024, rng)) / 3
