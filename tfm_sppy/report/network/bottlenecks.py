"""A network's resources, ranked by what one more slot would be worth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.analysis.slot_values import slot_values
from tfm_sppy.arrays import Floats
from tfm_sppy.problem.instance import Instance
from tfm_sppy.report.branch_plans import BranchPlan
from tfm_sppy.report.flight_rows import Tally, flight_rows
from tfm_sppy.report.traffic import Demand, Loads

MOST_BOTTLENECKS = 12
_NEGLIGIBLE = 1e-3
"""As a share of the worst bottleneck's worth. The prices are not that accurate."""


class ResourceSummary(NamedTuple):
    """How hard one resource is pressed."""

    name: str
    worth: float
    """Of one more slot in a period of its worst hour, on average."""
    worst_hour: range
    """The periods in which slots are worth most or, if they never are, fullest."""
    probability_full: float
    """The mean over those periods."""
    actions: Tally
    """What the plan does to the flights that are scheduled through it."""
    demand: Demand


class Ranking(NamedTuple):
    bottlenecks: list[ResourceSummary]
    others: list[ResourceSummary]
    periods: range
    settled: bool
    """Whether the prices were, in the time allowed."""


def ranking_of(
    instance: Instance,
    plans: Sequence[BranchPlan],
    evaluation: Evaluation,
    time_limit: float | None = None,
) -> Ranking:
    loads, (values, settled) = Loads(instance, plans), slot_values(instance, time_limit)
    full, actions = loads.chances_full(evaluation.members), _actions(instance, plans)
    width = min(max(60 // instance.period_minutes, 1), len(loads.periods))
    ranked = []
    for name, demand in loads.demands().items():
        hour = _heaviest(values[name] if values[name].any() else full[name], width)
        worth, chance = (float(own[name][hour].sum()) / max(width, 1) for own in (values, full))
        ranked.append(
            ResourceSummary(name, worth, loads.periods[hour], chance, actions[name], demand)
        )
    ranked.sort(key=lambda own: (-own.worth, -own.probability_full, own.name))
    count = sum(own.worth > _NEGLIGIBLE * ranked[0].worth for own in ranked[:MOST_BOTTLENECKS])
    return Ranking(ranked[:count], ranked[count:], loads.periods, settled)


def _heaviest(weights: Floats, width: int) -> slice:
    first = int(np.convolve(weights, np.ones(width), "valid").argmax()) if width else 0
    return slice(first, first + width)


def _actions(instance: Instance, plans: Sequence[BranchPlan]) -> dict[str, Tally]:
    tallies = {name: Tally() for name in instance.resources}
    for plan in plans:
        for row in flight_rows(instance, plan):
            for name in {crossing.resource for crossing in row.flight.crossings}:
                tallies[name].add(row, plan.probability)
    return tallies
