"""A network's resources, ranked by what one more slot would be worth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.analysis.slot_values import slot_values
from tfm_sppy.arrays import Floats
from tfm_sppy.problem.instance import Instance
from tfm_sppy.report.branch_plans import BranchPlan
from tfm_sppy.report.flight_rows import Totals, flight_rows
from tfm_sppy.report.traffic import Demand, Loads

_MAX_BOTTLENECKS = 12
"""The table beside the map has room for this many."""
_TOLERANCE = 1e-3
"""A slot value below this share of the highest is noise, since the prices are not that accurate."""


class ResourceSummary(NamedTuple):
    """How congested one resource is.

    Attributes:
        name: The resource's name.
        worst_hour: The hour in which slots are worth most or, if they never are, are fullest.
        slot_value: What one more slot in one period would save, as the mean over that hour.
        probability_full: The probability that no slot is left, as the mean over that hour.
        actions: The totals over the changed flights that are scheduled through it.
        demand: Its demand and capacity in each period.
    """

    name: str
    worst_hour: range
    slot_value: float
    probability_full: float
    actions: Totals
    demand: Demand


class Ranking(NamedTuple):
    """All of a network's resources, in order of their slot values.

    Attributes:
        bottlenecks: The first few resources at which one more slot would save something.
        others: The rest.
        periods: The periods of each resource's `demand`.
        converged: False if time ran out while the slot values were being worked out.
    """

    bottlenecks: list[ResourceSummary]
    others: list[ResourceSummary]
    periods: range
    converged: bool


def rank_resources(
    instance: Instance,
    plans: Sequence[BranchPlan],
    evaluation: Evaluation,
    time_limit: float | None = None,
) -> Ranking:
    """Rank the resources. The time limit is for the slot values, which are the slow part."""
    loads = Loads(instance, plans)
    values, converged = slot_values(instance, time_limit)
    chances_full = loads.chances_full(evaluation.members)
    actions = _actions_by_resource(instance, plans)
    periods_in_hour = min(max(60 // instance.period_minutes, 1), len(loads.periods))
    resources = []
    for name, demand in loads.demands().items():
        congestion = values[name] if values[name].any() else chances_full[name]
        hour = _heaviest_window(congestion, periods_in_hour)
        value = float(values[name][hour].sum()) / max(periods_in_hour, 1)
        chance = float(chances_full[name][hour].sum()) / max(periods_in_hour, 1)
        resources.append(
            ResourceSummary(name, loads.periods[hour], value, chance, actions[name], demand)
        )
    resources.sort(key=lambda each: (-each.slot_value, -each.probability_full, each.name))
    count = sum(
        resource.slot_value > _TOLERANCE * resources[0].slot_value
        for resource in resources[:_MAX_BOTTLENECKS]
    )
    return Ranking(resources[:count], resources[count:], loads.periods, converged)


def _heaviest_window(weights: Floats, width: int) -> slice:
    """Return the run of `width` entries whose sum is largest."""
    first = int(np.convolve(weights, np.ones(width), "valid").argmax()) if width else 0
    return slice(first, first + width)


def _actions_by_resource(instance: Instance, plans: Sequence[BranchPlan]) -> dict[str, Totals]:
    actions = {name: Totals() for name in instance.resources}
    for plan in plans:
        for row in flight_rows(instance, plan):
            if row.changed:
                for name in {crossing.resource for crossing in row.flight.crossings}:
                    actions[name].add(row, plan.probability)
    return actions
