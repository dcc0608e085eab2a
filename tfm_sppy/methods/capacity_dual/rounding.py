"""From the relaxation's shares to a plan: fix the surest flights, let prices answer, and repeat."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.methods.capacity_dual.ascent import CapacityDual

_WHOLE = 0.98
_NOISE = 0.1
"""Of rho, or of the least cost if that is less. Without it, like flights stay split alike."""
_SETTLING_ROUNDS = 6
_ANSWERED = 0.02
"""An ascent that gains less than this share of the smoothing's error has found the prices."""


class Pace(NamedTuple):
    """Each round fixes a `share` of the split flights in the first `window` periods.

    Prices then get up to so many `ascents` of so many `steps`.
    """

    window: float
    share: float
    steps: int
    ascents: int = 1


def round_shares(dual: CapacityDual, pace: Pace, rng: np.random.Generator) -> Iterator[Floats]:
    """Yields the plan that the shares are nearest to, after each round. It uses up the dual."""
    tree, rho = dual.tree, 2 * dual.tau
    departures = np.array([flight.departure for flight in dual.program.flights])[tree.flight]

    def let_prices_answer() -> None:
        # A price that is still far from a diversion's cost hides that a fixed flight will divert.
        for _ in range(pace.ascents):
            if dual.ascend(dual.shares, rho, pace.steps) < _ANSWERED * dual.blur:
                return

    noise = _NOISE * float(dual.program.positive_costs.min(initial=2 * rho))
    dual.costs = dual.costs + noise * rng.random(len(dual.costs))
    for _ in range(_SETTLING_ROUNDS):
        let_prices_answer()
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
        fixed = departures < (now if pace.window < math.inf else -math.inf)
        fixed[split[: math.ceil(pace.share * len(split))]] = True
        closed = fixed[tree.menu_of]
        dual.costs[closed & (plan == 0)] = math.inf
        dual.shares = np.where(closed, plan, dual.shares)
        let_prices_answer()


def mend(
    dual: CapacityDual, taken: Floats, toll: float, pace: Pace, rng: np.random.Generator
) -> Floats:
    """Round again from a plan, with a toll on leaving it.

    Most flights then stay whole, and those that were fixed before prices had answered can move.
    """
    dual.shares = dual.tree.shares(taken)
    dual.costs = dual.tree.costs(dual.program.costs) + toll * (1 - dual.shares)
    *_, mended = round_shares(dual, pace, rng)
    return mended


def relaxed_cost(dual: CapacityDual, taken: Floats) -> float:
    """A lower limit on a plan's cost, from the prices at which it was rounded."""
    plan = dual.tree.shares(taken)
    reached = np.bincount(dual.tree.menu_of, plan)[dual.tree.menu_of] > 0
    dual.costs = np.where(reached & (plan == 0), math.inf, dual.tree.costs(dual.program.costs))
    return dual.bound()
