"""Flights and capacity, period by period."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.problem.capacity import sector_weather
from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.instance import Instance
from tfm_sppy.report.branch_plans import BranchPlan
from tfm_sppy.weather import chain


class Demand(NamedTuple):
    """Each array has an entry for each of the instance's periods."""

    scheduled: Floats
    planned: Floats
    lowest_capacity: Floats
    expected_capacity: Floats
    highest_capacity: Floats


def demand_under(instance: Instance, plans: Sequence[BranchPlan]) -> Demand:
    """The average, given that one of these plans is flown."""
    periods = instance.periods
    total = sum(plan.probability for plan in plans)
    planned, expected = np.zeros(len(periods)), np.zeros(len(periods))
    lowest, highest = np.full(len(periods), np.inf), np.zeros(len(periods))
    for plan in plans:
        arrivals = _arrivals(plan.decisions, periods)
        for leaf in plan.leaves:
            # A branch that cannot come true can still be drawn on its own.
            if share := leaf.probability / total if total else 1 / len(plans):
                weather = chain.of_weather(sector_weather(instance, leaf.weather), periods)
                planned += share * arrivals
                expected += share * weather.mean_capacity
                lowest = np.minimum(lowest, [layer.capacity.min() for layer in weather.layers])
                highest = np.maximum(highest, [layer.capacity.max() for layer in weather.layers])
    scheduled = _arrivals((flight.scheduled for flight in instance.flights), periods)
    return Demand(scheduled, planned, lowest, expected, highest)


def _arrivals(decisions: Iterable[Decision], periods: range) -> Floats:
    slots = np.array([trip.arrival - periods.start for trip in decisions if trip], np.int64)
    return np.bincount(slots, minlength=len(periods)).astype(float)
