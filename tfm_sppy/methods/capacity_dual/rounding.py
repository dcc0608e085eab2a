"""From the relaxation's shares to a plan: fix the surest flights, let prices answer, and repeat."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.methods.capacity_dual.ascent import CapacityDual

_WHOLE = 0.98
_NOISE = 0.1
"""Of rho, or of the least cost if that is less. Without it, like flights stay split alike."""
_SETTLING_ROUNDS = 6


class Pace(NamedTuple):
    """Each round fixes a `share` of the split flights in the first `window` periods."""

    window: float
    share: float
    steps: int


def round_shares(dual: CapacityDual, pace: Pace, rng: np.random.Generator) -> Iterator[Floats]:
    """Yields the plan that the shares are nearest to, after each round. It uses up the dual."""
    tree, rho = dual.tree, 2 * dual.tau
    departures = np.array([flight.departure for flight in dual.program.flights])[tree.flight]
    noise = _NOISE * float(dual.program.positive_costs.min(initial=2 * rho))
    dual.costs = dual.costs + noise * rng.random(len(dual.costs))
    for _ in range(_SETTLING_ROUNDS):
        dual.ascend(dual.shares, rho, pace.steps)
    while True:
        surest = tree.largest(dual.shares)
        plan = np.zeros(len(dual.shares))
        plan[surest] = 1
        yield tree.taken(plan)
        split = np.flatnonzero(dual.shares[surest] < _WHOLE)
        if not len(split) or dual.stopped:
            return
        now = departures[split].min()
        split = split[departures[split] < now + pace.window]
        split = split[np.argsort(-dual.shares[surest[split]], kind="stable")]
        fixed: Ints = np.append(
            split[: math.ceil(pace.share * len(split))], np.flatnonzero(departures < now)
        )
        closed = np.isin(tree.menu_of, fixed)
        dual.costs[closed & (plan == 0)] = math.inf
        dual.ascend(np.where(closed, plan, dual.shares), rho, pace.steps)
