"""A result's plans, each with its chance of being the one that is flown."""

from collections.abc import Sequence
from typing import NamedTuple

from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.forecast import ForecastLeaf, forecast_leaves
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import BranchPath, as_decisions
from tfm_sppy.problem.result import Result
from tfm_sppy.problem.revision import carried_over


class BranchPlan(NamedTuple):
    """The plan for one branch of the forecast.

    Attributes:
        branch: The branch. It is empty if one plan serves the whole forecast.
        probability: The probability that this plan is flown.
        decisions: A decision for each flight, in the instance's order.
        leaves: The leaves at which it is flown. A plan that ignores the updates has all of them.
    """

    branch: BranchPath
    probability: float
    decisions: Sequence[Decision]
    leaves: Sequence[ForecastLeaf]


def branch_plans(instance: Instance, result: Result) -> list[BranchPlan]:
    """Check a result's plans against an instance, and pair each with its part of the forecast."""
    plans = carried_over(instance, result).plans
    decisions = as_decisions(instance, plans)
    leaves = list(forecast_leaves(instance.forecast))
    if not plans[0].branch:
        return [BranchPlan((), 1.0, decisions[leaves[0].branch], leaves)]
    return [
        BranchPlan(leaf.branch, leaf.probability, decisions[leaf.branch], [leaf]) for leaf in leaves
    ]
