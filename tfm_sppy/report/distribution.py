"""How a plan's cost varies with the weather."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.analysis.evaluation import cost_distribution
from tfm_sppy.arrays import Floats
from tfm_sppy.problem.holds import MemberCost
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result

TAIL = 0.05
"""The tail is the costliest scenarios that together have this probability."""

_TOLERANCE = 1e-9
"""A sum of probabilities may fall short by this much through rounding."""


class CostDistribution(NamedTuple):
    """The total cost of a plan in each scenario.

    Attributes:
        probabilities: The scenarios' probabilities.
        costs: Their costs, in increasing order.
        sampled: Whether the scenarios are only a sample of the forecast's.
    """

    probabilities: Floats
    costs: Floats
    sampled: bool

    @property
    def mean(self) -> float:
        """The expected cost."""
        return float(self.probabilities @ self.costs)

    def quantile(self, share: float) -> float:
        """Return the least cost that is not exceeded with this probability."""
        index = np.searchsorted(np.cumsum(self.probabilities), share - _TOLERANCE)
        return float(self.costs[min(int(index), len(self.costs) - 1)])

    @property
    def tail_start(self) -> float:
        """The value at risk, which is the least cost in the tail."""
        return self.quantile(1 - TAIL)

    @property
    def tail_mean(self) -> float:
        """The conditional value at risk, which is the mean cost in the tail."""
        start = self.tail_start
        return start + float(self.probabilities @ np.maximum(self.costs - start, 0)) / TAIL


def distribution_of(
    instance: Instance, result: Result, members: Sequence[MemberCost] = ()
) -> CostDistribution:
    """Work out the distribution, from a network's evaluated `members` if they are given."""
    probabilities, costs, sampled = cost_distribution(instance, result, members=members)
    order = np.argsort(costs)
    return CostDistribution(probabilities[order], costs[order], sampled)
