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

_ROUNDING = 1e-9


class CostDistribution(NamedTuple):
    """Scenarios' probabilities and total costs, cheapest first."""

    probabilities: Floats
    costs: Floats
    sampled: bool

    @property
    def mean(self) -> float:
        return float(self.probabilities @ self.costs)

    def quantile(self, share: float) -> float:
        """The least cost that is not exceeded with this probability."""
        index = np.searchsorted(np.cumsum(self.probabilities), share - _ROUNDING)
        return float(self.costs[min(int(index), len(self.costs) - 1)])

    @property
    def tail_start(self) -> float:
        return self.quantile(1 - TAIL)

    @property
    def tail_mean(self) -> float:
        """The conditional value at risk."""
        start = self.tail_start
        return start + float(self.probabilities @ np.maximum(self.costs - start, 0)) / TAIL


def distribution_of(
    instance: Instance, result: Result, members: Sequence[MemberCost] = ()
) -> CostDistribution:
    """A network's `members`, if they are at hand, spare checking its holds again."""
    if members:
        probabilities, costs = np.array([(own.probability, own.total) for own in members]).T
        sampled = False
    else:
        probabilities, costs, sampled = cost_distribution(instance, result)
    order = np.argsort(costs)
    return CostDistribution(probabilities[order], costs[order], sampled)
