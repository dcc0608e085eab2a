"""Cutting planes: the linear relaxation, and the cuts that a plan or a node violates.

Walks begin coarse, since far from the optimum a weak cut does as well as a tight one.
"""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.plan_cost import REFINEMENT, PlanCost, PlanEvaluator, Tender
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.lshaped.master import Limits, Master, Point
from tfm_sppy.recourse.engine import Cut
from tfm_sppy.runtime.bounds import OPTIMAL_GAP
from tfm_sppy.runtime.highs import Termination

LeafCut = tuple[int, Cut]

_STEP = 0.25
"""How far from the best point towards the master's solution the next cut is made."""
_INTERVALS = (1, 2, 4)
_IDLE_SOLVES = 30
_SHORTFALL = 0.05
"""About how far a walk's lower limit is under the truth, as a share of the walk's slack."""
_MAX_WALK = 2_000_000
"""No finer cuts follow walks of this size, unless the forecast is enumerable."""


class Centre(NamedTuple):
    """The best point of the relaxation so far."""

    taken: Floats
    price: PlanCost


class CuttingPlanes:
    """A master problem, and the cuts that bring it to the program's cost."""

    def __init__(self, program: Program, evaluator: PlanEvaluator) -> None:
        """The program is the pricer's, with or without its flights pooled."""
        self.program, self.evaluator, self.deadline = program, evaluator, evaluator.deadline
        self.master = Master(self.program, self.deadline)
        self.tolerance = evaluator.coarse_tolerance
        self.centre: Centre | None = None
        self._costs = self.program.first_stage.costs
        self._intervals_help = self._cautious = True
        self._iterations = 0

    def set_costs(self, costs: Floats) -> None:
        """Change the choices' costs. Cuts concern only holding and diverting, so they stay."""
        if self.centre:
            taken, (lower, upper, walks) = self.centre
            shift = float(self.program.probabilities @ taken @ (costs - self._costs))
            self.centre = Centre(taken, PlanCost(lower + shift, upper + shift, walks))
        self._costs = costs
        self.master.set_costs(costs)

    def start_at(self, taken: Floats) -> None:
        """Make the first cuts at a good plan, so that the next ones are made near it."""
        self.centre = Centre(taken, self.estimate(taken))
        self.master.add(self._under_ceilings(_cuts(self.centre.price)))

    def relax(self, gap: float) -> None:
        """Solve the linear relaxation to within `gap`, or as near as can be afforded."""
        while True:
            while isinstance(point := self.master.relax({}), Point) and self.cut_off(point, gap):
                pass
            if self.fine_enough(gap) or not self.refine(gap):
                return

    def cut_off(self, point: Point, gap: float) -> bool:
        """Cut between the centre and the master's solution (in-out). Says whether that paid."""
        taken, cautious = point.taken, self._cautious
        self._cautious, self._iterations = True, self._iterations + 1
        if self.centre:
            best = self.centre.price
            enough = max(gap * abs(best.lower), _SHORTFALL / 2 * best.slack)
            if best.lower - point.bound <= enough:
                return False
            if cautious:
                taken = self.centre.taken + _STEP * (taken - self.centre.taken)
        if self._iterations % 10 == 0:
            self.master.drop_idle_cuts(_IDLE_SOLVES)
        price = self.estimate(taken)
        if self.deadline.passed:
            return False
        if not self.centre or price.lower < self.centre.price.lower:
            self.centre = Centre(taken, price)
        cuts = self._violated(_cuts(price), point)
        if not cuts and not cautious:
            return False
        self._cautious = bool(cuts)
        if self._intervals_help:
            short = self._violated(self._interval_cuts(taken), point)
            self._intervals_help = bool(short)
            cuts += short
        self.master.add(cuts)
        return True

    def fine_enough(self, gap: float) -> bool:
        """Whether closing spells early costs the bound less than `gap`."""
        price = self.centre and self.centre.price
        return not price or _SHORTFALL * price.slack <= gap * abs(price.lower)

    def refine(self, gap: float) -> bool:
        """Walk finer from now on, if that can help and can be afforded."""
        if not self.centre or self.centre.price.exact or self.deadline.passed:
            return False
        taken, price = self.centre
        affordable = price.nodes <= _MAX_WALK and price.worth_refining(gap)
        if not (self.evaluator.enumerable or affordable):
            return False
        self.tolerance /= REFINEMENT
        self.start_at(taken)
        return True

    def relax_node(self, limits: Limits) -> Point | Termination:
        """A node's relaxation, after one cut there: earlier cuts were made elsewhere."""
        point = self.master.relax(limits)
        if isinstance(point, Termination) or not (point.fractions and limits):
            return point
        cuts = self._violated(_cuts(self.estimate(point.taken)), point)
        self.master.add(cuts)
        return self.master.relax(limits) if cuts else point

    def examine(self, plan: Point) -> tuple[PlanCost, list[LeafCut]]:
        """Price a plan, exactly if that can be had, and add the cuts that it violates."""
        price = self.estimate(plan.taken, 0 if self.evaluator.enumerable else None)
        cuts = self._violated(_cuts(price) + self._interval_cuts(plan.taken), plan)
        self.master.add(cuts)
        return price, cuts

    def tender(self, taken: Floats) -> Tender:
        planned_cost = float(self.program.probabilities @ taken @ self._costs)
        return Tender(planned_cost, self.program.counts(taken))

    def estimate(self, taken: Floats, tolerance: float | None = None) -> PlanCost:
        tolerance = self.tolerance if tolerance is None else tolerance
        return self.evaluator.estimate(self.tender(taken), tolerance)

    def _violated(self, cuts: list[LeafCut], point: Point) -> list[LeafCut]:
        counts, chances = self.program.counts(point.taken), self.program.probabilities
        # HiGHS takes a cut for satisfied within its tolerance, so adding it again gets nowhere.
        margin = OPTIMAL_GAP / 100 * abs(point.bound) + 2e-7 * self.master.unit
        return [
            (leaf, cut)
            for leaf, cut in self._under_ceilings(cuts)
            if chances[leaf] * (cut.at(counts[leaf]) - point.theta[leaf, cut.slots].sum()) > margin
            and not self.master.has(leaf, cut)
        ]

    def _under_ceilings(self, cuts: list[LeafCut]) -> list[LeafCut]:
        """No cost is negative, so a cut still holds when it is scaled down."""
        if not self.program.good_cost:
            return cuts
        shares = (min(self.master.ceilings[leaf] / cut.prices.max(), 1) for leaf, cut in cuts)
        return [
            (leaf, cut._replace(prices=share * cut.prices, intercept=share * cut.intercept))
            for (leaf, cut), share in zip(cuts, shares, strict=True)
        ]

    def _interval_cuts(self, taken: Floats) -> list[LeafCut]:
        """Flights cost at least what they would alone, and short intervals are cheap to walk."""
        slots, counts = len(self.program.periods), self.program.counts(taken)
        tolerance = self.evaluator.coarse_tolerance
        cuts = []
        for leaf, recourse in enumerate(self.evaluator.recourses):
            # The master's copy of the flow already prices intervals whose weather is certain.
            uncertain = [
                np.ptp(layer.capacity) > 0 for layer in self.program.leaves[leaf].weather.layers
            ]
            for length in _INTERVALS:
                for start in range(0, slots, max(length // 2, 1)):
                    interval = range(start, min(start + length, slots))
                    if any(uncertain[start : start + length]) and not self.deadline.passed:
                        walk = recourse.expect(counts[leaf], slots=interval, tolerance=tolerance)
                        cuts += [(leaf, cut) for cut in walk.cuts]
        return cuts


def _cuts(price: PlanCost) -> list[LeafCut]:
    return [(leaf, cut) for leaf, walk in enumerate(price.expectations) for cut in walk.cuts]
