"""Check a sector's compiled enumeration of busy periods against brute force."""

import random

import numpy as np
import pytest

from tests import brute_force
from tests.small_instances import KINDS, independent, random_weather
from tfm_sppy.recourse.sector.expectation import EnumerationParams, SectorRecourse
from tfm_sppy.recourse.sector.groups import Group, Groups
from tfm_sppy.weather.chain import of_weather

SLOTS = range(6)


class Case:
    """A sector of random groups that all differ, with costs that neither rise nor are convex."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.weather = random_weather(rng, KINDS[seed % 3], SLOTS, most=rng.choice((0, 1, 2, 2, 3)))
        longest = rng.choice((0, 2, 3, 3))
        groups = []
        for arrival in rng.choices(SLOTS, k=6):
            holds = min(rng.randint(0, longest), SLOTS[-1] - arrival)
            costs = tuple(float(rng.randint(0, 60)) for _ in range(holds))
            groups.append(Group(arrival, costs, float(rng.randint(0, 150))))
        self.groups = Groups(groups, SLOTS)
        self.recourse = SectorRecourse(self.groups, of_weather(self.weather, SLOTS))

    def counts(self):
        return self.groups.count(self.rng.choices(list(self.groups.index), k=7))

    def costs(self, counts, parts=1):
        """Return each scenario's cost. Dividing flights and slots makes the counts integer."""
        pieces = zip(self.groups.index, (counts * parts).round().astype(int), strict=True)
        arrivals = tuple(group for group, count in pieces for _ in range(count))
        return [
            brute_force.sector_cost(arrivals, tuple(parts * c for c in capacities)) / parts
            for _, capacities in brute_force.scenarios(self.weather)
        ]

    def expected(self, counts, parts=1):
        return np.dot(
            [p for p, _ in brute_force.scenarios(self.weather)], self.costs(counts, parts)
        )


@pytest.fixture(params=range(30))
def case(request):
    return Case(request.param)


def long_busy_period(periods, threads=1, **settings):
    """Make flights hold through every period, so that one busy period covers the horizon."""
    slots = range(periods)
    groups = Groups((Group(t, (1.0 + t, 30.0 + t), 500.0) for t in slots[:-2]), slots)
    weather = of_weather(independent(0, *[{3: 0.5, 2: 0.3, 1: 0.2}] * periods), slots)
    params = EnumerationParams(nodes_worth_threads=-1, **settings)
    return SectorRecourse(groups, weather, threads, params=params), np.full(len(groups), 3.0)


def test_expectation_is_exact(case):
    counts = case.counts()
    expectation = case.recourse.expect(counts, amounts=True)
    paid = expectation.amounts @ case.groups.graph.cost
    assert [expectation.lower, expectation.upper, paid] == pytest.approx(
        [case.expected(counts)] * 3, abs=1e-9
    )


def test_each_scenario_is_exact(case):
    counts = case.counts()
    rows = np.array([capacities for _, capacities in brute_force.scenarios(case.weather)])
    assert case.recourse.scenario_costs(counts, rows) == pytest.approx(case.costs(counts))


def test_fractional_counts(case):
    counts = case.counts() / 3
    expected = case.expected(counts, parts=3)
    assert case.recourse.expect(counts).lower == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("tolerance", [0, 10])
def test_cuts_hold_at_other_counts_for_their_own_slots_alone(case, tolerance):
    counts = case.counts()
    intervals = [None, *(range(start, start + n) for n in (1, 2, 4) for start in range(7 - n))]
    expectations = [case.recourse.expect(counts, slots=s, tolerance=tolerance) for s in intervals]
    for other in (counts, case.counts(), case.counts(), 0 * counts):
        for cut in (cut for expectation in expectations for cut in expectation.cuts):
            alone = other * np.isin(case.groups.slot, cut.slots)
            assert cut.at(other) <= case.expected(alone) + 1e-9


def test_truncating_busy_periods_brackets_the_cost(case):
    counts = case.counts()
    for tolerance in (0.1, 3, 30, np.inf):
        expectation = case.recourse.expect(counts, tolerance=tolerance)
        assert expectation.lower - 1e-9 <= case.expected(counts) <= expectation.upper + 1e-9


def test_smaller_tolerances_close_in_on_a_long_busy_period():
    recourse, counts = long_busy_period(11)
    coarse, fine, exact = (recourse.expect(counts, tolerance=t) for t in (10, 0.1, 0))
    assert coarse.lower < fine.lower < exact.lower == exact.upper < fine.upper < coarse.upper
    assert coarse.nodes < fine.nodes < exact.nodes


def test_a_halted_enumeration_still_brackets_the_cost():
    recourse, counts = long_busy_period(11)
    halt = np.ones(1, np.int64)
    halted = SectorRecourse(recourse.groups, recourse.weather, halt=halt).expect(counts)
    assert halted.lower < recourse.expect(counts).lower < halted.upper


@pytest.mark.parametrize("tolerance", [0, 0.01])
def test_threads_equal_one_thread(tolerance):
    one, three = (
        recourse.expect(counts, tolerance=tolerance, amounts=True)
        for recourse, counts in (long_busy_period(11), long_busy_period(11, threads=3))
    )
    assert (three.lower, three.upper) == pytest.approx((one.lower, one.upper), rel=1e-9)
    assert three.amounts == pytest.approx(one.amounts)
    for ours, theirs in zip(three.cuts, one.cuts, strict=True):
        assert ours.prices == pytest.approx(theirs.prices)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_full_undo_log_grows(threads):
    roomy, counts = long_busy_period(9)
    rows = roomy.weather.sample(20, np.random.default_rng(0))
    for size in range(1, 60, 3):
        cramped, _ = long_busy_period(9, threads, first_log_size=size)
        if size % 2:
            assert cramped.expect(counts).lower == pytest.approx(roomy.expect(counts).lower)
        costs = cramped.scenario_costs(counts, rows)
        assert costs == pytest.approx(roomy.scenario_costs(counts, rows))


def test_work_follows_the_busy_periods_and_not_the_horizon():
    def nodes(length, repeats):
        slots = range((length + 1) * repeats)
        busy = (Group(t, (5.0,), 100.0) for t in slots if t % (length + 1) < length)
        groups = Groups(busy, slots)
        weather = independent(0, *([{2: 0.5, 1: 0.5}] * length + [9]) * repeats)
        recourse = SectorRecourse(groups, of_weather(weather, slots))
        return recourse.expect(np.full(len(groups), 2.0)).nodes

    assert nodes(4, repeats=100) == 100 * nodes(4, repeats=1)
    assert nodes(12, repeats=1) > 50 * nodes(4, repeats=1)
