"""The bound tracker refuses bounds that cross, and prefers proved bounds to statistical ones."""

import math

import pytest

from tests.small_instances import flight, independent
from tfm_sppy import Instance, Options, SolverError
from tfm_sppy.runtime.bounds import Bounds, BoundTracker
from tfm_sppy.runtime.deadline import Deadline

INSTANCE = Instance(flights=[flight("A")], forecast=independent(2, 1))
PLAN = {(): [INSTANCE.flights[0].scheduled]}


@pytest.fixture
def tracker():
    """Return a tracker that holds bounds of 90 and 100."""
    tracker = BoundTracker("wheel", INSTANCE, Options(), Deadline(), None, cost_unit=1)
    tracker.record("rolling", Bounds(upper=100.0, decisions=PLAN))
    tracker.record("lagrangian", Bounds(lower=90.0))
    return tracker


@pytest.mark.parametrize("found", [Bounds(lower=100.01), Bounds(upper=89.99, decisions=PLAN)])
def test_proved_bounds_that_cross_are_an_error(tracker, found):
    with pytest.raises(SolverError, match="cross after a report from lshaped"):
        tracker.record("lshaped", found)


def test_a_bound_that_is_not_a_number_is_an_error(tracker):
    with pytest.raises(SolverError, match="not a number"):
        tracker.record("lshaped", Bounds(lower=math.nan))


def test_a_statistical_bound_that_a_proved_one_refutes_is_dropped(tracker):
    tracker.record("lshaped", Bounds(101.0, 103.0, PLAN, confidence=0.95))
    result = tracker.result()
    assert (result.lower_bound, result.upper_bound, result.confidence) == (90, 100, None)


def test_a_proved_bound_is_never_dropped_for_a_statistical_one(tracker):
    tracker.record("lshaped", Bounds(92.0, 94.0, PLAN, confidence=0.95))
    assert tracker.result().confidence == 0.95
    tracker.record("lagrangian", Bounds(lower=95.0))
    result = tracker.result()
    assert (result.lower_bound, result.upper_bound, result.confidence) == (95, 100, None)
