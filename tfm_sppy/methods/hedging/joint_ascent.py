"""The Lagrangian spoke's own climb of the capacity dual, over all scenarios at once.

At any capacity prices, this bound is at least as high as that of any weights at the same prices,
since the flights are held to one decision in every scenario.
"""

import math
from typing import NamedTuple

from tfm_sppy.methods.capacity_dual.ascent import CapacityDual
from tfm_sppy.methods.hedging.relaxed_bundles import Place, Prices, sharp_enough
from tfm_sppy.methods.run import Run
from tfm_sppy.runtime.crew import Crew


class BoundAtPrices(NamedTuple):
    """A proved lower bound, and the prices that prove it."""

    bound: float
    prices: Prices


class JointAscent:
    """Climbs on its own as far as the gap needs, and after that from the hub's prices."""

    def __init__(self, run: Run, crew: Crew) -> None:
        self._dual = CapacityDual(run.program, run.deadline, crew)
        self._place = Place.whole(self._dual)
        self._climb = self._dual.climb(sharp_enough(run.options.gap))
        self._best = -math.inf

    def climb(self) -> BoundAtPrices | None:
        """Climb at the next width of smoothing, or return None if there is no such width."""
        bound = next(self._climb, None)
        return None if bound is None else self._reached(bound)

    def climb_from(self, prices: Prices) -> BoundAtPrices | None:
        """Take over these prices if they give a higher bound, and climb a little from there."""
        dual = self._dual
        prices.load_into(dual, self._place)
        if (bound := dual.bound()) <= self._best:
            return None
        found = self._reached(bound)
        dual.ascend(dual.shares, dual.tau / 2)
        return self._reached(higher) if (higher := dual.bound()) > bound else found

    def _reached(self, bound: float) -> BoundAtPrices:
        self._best = max(self._best, bound)
        return BoundAtPrices(bound, Prices.of(self._dual, self._place))
