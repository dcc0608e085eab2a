"""The L-shaped method's optimality cuts: where they are made, and how finely.

The recourse engine makes cuts by enumerating the weather to some tolerance. The tolerance begins
coarse, since far from the optimum a weak cut does as well as a tight one.

The master's solution jumps about, and cuts that are made there are of little use. So the linear
relaxation is solved by in-out separation: each cut is made between the master's solution and a
stability centre, which is the cheapest point so far.
"""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation import plan_cost
from tfm_sppy.formulation.plan_cost import PlanCost, PlanEvaluator, Tender
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.lshaped.master import ColumnBounds, LeafCut, Master, Point
from tfm_sppy.methods.lshaped.params import PARAMS
from tfm_sppy.runtime.bounds import OPTIMAL_GAP
from tfm_sppy.runtime.highs import Termination

_LEAST_VIOLATION = 2e-7
"""HiGHS takes a cut that is violated by less than this as met, so adding it would do nothing."""


class StabilityCentre(NamedTuple):
    """The cheapest point of the linear relaxation so far, and the bounds on its cost."""

    taken: Floats
    cost: PlanCost


class CuttingPlanes:
    """A master problem, and the means to make the cuts that it lacks.

    Args:
        program: The evaluator's program, with or without its flights pooled.
        evaluator: Gives the recourse engines and the deadline.

    Attributes:
        master: The master problem, with the cuts so far.
        tolerance: The tolerance of the enumerations, which `refine` lowers.
        centre: The stability centre, or None before the first cut.
    """

    def __init__(self, program: Program, evaluator: PlanEvaluator) -> None:
        self.program, self._evaluator, self._deadline = program, evaluator, evaluator.deadline
        self.master = Master(program, self._deadline)
        self.tolerance = evaluator.coarse_tolerance
        self.centre: StabilityCentre | None = None
        self._costs = program.first_stage.costs
        self._interval_cuts_help = True
        self._separate_near_centre = True
        self._iterations = 0

    def relax(self, gap: float) -> None:
        """Solve the linear relaxation to within a relative gap, or as near as can be afforded."""
        while True:
            while isinstance(point := self.master.relax({}), Point) and self.cut_off(point, gap):
                pass
            if self.fine_enough(gap) or not self.refine(gap):
                return

    def cut_off(self, point: Point, gap: float) -> bool:
        """Do one iteration of in-out separation.

        Args:
            point: The master's latest solution.
            gap: The relative gap to which the linear relaxation is being solved.

        Returns:
            Whether to go on. That is false once the relaxation is solved as closely as the gap asks
            or the tolerance allows, or when time has run out.
        """
        near_centre, self._separate_near_centre = self._separate_near_centre, True
        self._iterations += 1
        taken = point.taken
        if self.centre:
            best = self.centre.cost
            close_enough = max(gap * abs(best.lower), PARAMS.shortfall / 2 * best.slack)
            if best.lower - point.bound <= close_enough:
                return False
            if near_centre:
                taken = self.centre.taken + PARAMS.separation_step * (taken - self.centre.taken)
        if self._iterations % PARAMS.root_drop_interval == 0:
            self.master.drop_idle_cuts(PARAMS.root_idle_solves)

        cost = self.estimate(taken)
        if self._deadline.passed:
            return False
        if not self.centre or cost.lower < self.centre.cost.lower:
            self.centre = StabilityCentre(taken, cost)

        cuts = self._violated(_cuts_of(cost), point)
        if not cuts and not near_centre:
            return False
        # If the cuts missed the master's solution, the next ones are made at that solution itself.
        self._separate_near_centre = bool(cuts)
        if self._interval_cuts_help:
            interval_cuts = self._violated(self._interval_cuts(taken), point)
            self._interval_cuts_help = bool(interval_cuts)
            cuts += interval_cuts
        self.master.add(cuts)
        return True

    def fine_enough(self, gap: float) -> bool:
        """Say whether the present tolerance takes less than this share off the lower bound."""
        cost = self.centre and self.centre.cost
        return not cost or PARAMS.shortfall * cost.slack <= gap * abs(cost.lower)

    def refine(self, gap: float) -> bool:
        """Lower the tolerance if that can help to reach this gap, and say whether it was done."""
        if not self.centre or self.centre.cost.exact or self._deadline.passed:
            return False
        taken, cost = self.centre
        affordable = cost.nodes <= PARAMS.max_nodes and cost.worth_refining(gap)
        if not (self._evaluator.enumerable or affordable):
            return False
        self.tolerance /= plan_cost.PARAMS.refinement
        self.start_at(taken)
        return True

    def start_at(self, taken: Floats) -> None:
        """Make a point the stability centre, and add the cuts that are made there."""
        self.centre = StabilityCentre(taken, self.estimate(taken))
        self.master.add(self._under_ceilings(_cuts_of(self.centre.cost)))

    def relax_node(self, column_bounds: ColumnBounds) -> Point | Termination:
        """Solve a node's relaxation, with one round of cuts unless it is the root or a plan."""
        point = self.master.relax(column_bounds)
        if isinstance(point, Termination) or not (point.fractions and column_bounds):
            return point
        cuts = self._violated(_cuts_of(self.estimate(point.taken)), point)
        self.master.add(cuts)
        return self.master.relax(column_bounds) if cuts else point

    def examine(self, plan: Point) -> tuple[PlanCost, list[LeafCut]]:
        """Evaluate a plan, and add the cuts that it violates.

        Args:
            plan: An integer solution of the master, or of another model with the same θ.

        Returns:
            The plan's cost, which is exact if the forecast is enumerable, and the new cuts.
        """
        cost = self.estimate(plan.taken, 0 if self._evaluator.enumerable else None)
        cuts = self._violated(_cuts_of(cost) + self._interval_cuts(plan.taken), plan)
        self.master.add(cuts)
        return cost, cuts

    def set_costs(self, costs: Floats) -> None:
        """Change the choices' costs. Cuts concern only holding and diverting, so they stay."""
        if self.centre:
            taken, (lower, upper, expectations) = self.centre
            shift = float(self.program.probabilities @ taken @ (costs - self._costs))
            shifted_cost = PlanCost(lower + shift, upper + shift, expectations)
            self.centre = StabilityCentre(taken, shifted_cost)
        self._costs = costs
        self.master.set_costs(costs)

    def tender(self, taken: Floats) -> Tender:
        """Reduce a point, which may be fractional, to its planned cost and its counts."""
        planned_cost = float(self.program.probabilities @ taken @ self._costs)
        return Tender(planned_cost, self.program.counts(taken))

    def estimate(self, taken: Floats, tolerance: float | None = None) -> PlanCost:
        """Bound a point's cost by one enumeration, at the present tolerance by default."""
        tolerance = self.tolerance if tolerance is None else tolerance
        return self._evaluator.estimate(self.tender(taken), tolerance)

    def _violated(self, cuts: list[LeafCut], point: Point) -> list[LeafCut]:
        """Return the cuts that the point violates and that the master does not have yet."""
        counts, probabilities = self.program.counts(point.taken), self.program.probabilities
        margin = OPTIMAL_GAP / 100 * abs(point.bound) + _LEAST_VIOLATION * self.master.unit
        violated = []
        for leaf, cut in self._under_ceilings(cuts):
            violation = cut.at(counts[leaf]) - point.theta[leaf, cut.slots].sum()
            if probabilities[leaf] * violation > margin and not self.master.has(leaf, cut):
                violated.append((leaf, cut))
        return violated

    def _under_ceilings(self, cuts: list[LeafCut]) -> list[LeafCut]:
        """Scale cuts down to the costs that HiGHS may see. They still hold, since θ >= 0."""
        if not self.program.good_cost:
            return cuts
        scales = (min(self.master.ceilings[leaf] / cut.prices.max(), 1) for leaf, cut in cuts)
        return [
            (leaf, cut._replace(prices=scale * cut.prices, intercept=scale * cut.intercept))
            for (leaf, cut), scale in zip(cuts, scales, strict=True)
        ]

    def _interval_cuts(self, taken: Floats) -> list[LeafCut]:
        """Make cuts for short intervals, whose arrivals cost at least what they would alone."""
        slot_count, counts = len(self.program.periods), self.program.counts(taken)
        tolerance = self._evaluator.coarse_tolerance
        cuts = []
        for leaf, recourse in enumerate(self._evaluator.recourses):
            # The master's copy of the flow already bounds the intervals whose weather is certain.
            layers = self.program.leaves[leaf].weather.layers
            uncertain = [np.ptp(layer.capacity) > 0 for layer in layers]
            for length in PARAMS.interval_lengths:
                for start in range(0, slot_count, max(length // 2, 1)):
                    slots = range(start, min(start + length, slot_count))
                    if any(uncertain[start : start + length]) and not self._deadline.passed:
                        alone = recourse.expect(counts[leaf], slots=slots, tolerance=tolerance)
                        cuts += [(leaf, cut) for cut in alone.cuts]
        return cuts


def _cuts_of(cost: PlanCost) -> list[LeafCut]:
    """Return the cuts that an evaluation made."""
    by_leaf = enumerate(cost.expectations)
    return [(leaf, cut) for leaf, expectation in by_leaf for cut in expectation.cuts]
