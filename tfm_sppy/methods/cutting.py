"""The L-shaped method's search, which the rolling horizon and the bundles use too.

First the linear relaxation is cut down, then plans come from dives and from the integer master.
Walks begin coarse, since far from the optimum a weak cut does as well as a tight one.
"""

import math
from collections.abc import Iterator

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.methods.branching import Tree
from tfm_sppy.methods.ledger import OPTIMAL_GAP, Finding, closes
from tfm_sppy.methods.master import Limits, Master, Point
from tfm_sppy.methods.pricing import REFINEMENT, Arrivals, Price, Pricer
from tfm_sppy.recourse.expectation import Cut

EndCut = tuple[int, Cut]

_INTERVALS = (1, 2, 4)
_IDLE_SOLVES = 30
import os

_DIVE_GROWTH = float(os.environ.get("DG", 1.5))
ROUNDS = int(os.environ.get("RN", 1))
IDLE = int(os.environ.get("IDLE", 200))
_SHORTFALL = 0.05
"""About how far a walk's lower limit is under the truth, as a share of the walk's slack."""
_SLOW_WALK = 30_000
_MAX_WALK = 2_000_000


class CuttingPlanes:
    """A master problem, and the cuts that bring it to the program's optimum."""

    def __init__(self, pricer: Pricer) -> None:
        self.pricer, self.program, self.deadline = pricer, pricer.program, pricer.deadline
        self.master = Master(self.program, self.deadline)
        self.lower = -math.inf
        self.upper = math.inf
        self._costs = self.program.costs
        self._tolerance = pricer.coarse_tolerance
        self._centre: tuple[Floats, Price] | None = None
        self._intervals_help = True

    def set_costs(self, costs: Floats) -> None:
        """Change the choices' costs. Cuts concern only holding and diverting, so they stay."""
        if self._centre:
            taken, price = self._centre
            shift = float(self.program.probabilities @ taken @ (costs - self._costs))
            self._centre = (
                taken,
                price._replace(lower=price.lower + shift, upper=price.upper + shift),
            )
        self._costs, self.lower, self.upper = costs, -math.inf, math.inf
        self.master.set_costs(costs)

    def search(self, gap: float) -> Iterator[Finding]:
        """Yield a finding for each iteration, until the gap closes or no finer walk can help."""
        gap = max(gap, OPTIMAL_GAP)
        while not self.deadline.passed:
            yield from self.relax(gap / 4, plans=True)
            yield from self._find_plans(gap)
            if closes(self.lower, self.upper, gap) or not self._refine(gap):
                return

    def relax(self, gap: float, plans: bool = False) -> Iterator[Finding]:
        """Solve the linear relaxation; with `plans`, offer one before each slow stretch."""
        while True:
            yield from self._converge(gap)
            if not self._centre or self.deadline.passed:
                return
            price = self._centre[1]
            if _SHORTFALL * price.slack <= gap * abs(price.lower):
                return
            if plans and price.nodes > _SLOW_WALK and (point := self.master.dive()):
                yield self._offer(point, self.examine(point)[0])
            if not self._refine(gap):
                return

    def examine(self, point: Point) -> tuple[Price, list[EndCut]]:
        """Price a plan, exactly if that can be had, and add the cuts that the point violates."""
        arrivals = self._arrivals(point.taken)
        price = self.pricer.estimate(arrivals, 0 if self.pricer.enumerable else self._tolerance)
        cuts = self._violated(_cuts(price) + self._interval_cuts(arrivals.counts), point)
        self.master.add(cuts)
        return price, cuts

    def _violated(self, cuts: list[EndCut], point: Point) -> list[EndCut]:
        counts = self.program.counts(point.taken)
        margin = OPTIMAL_GAP / 100 * abs(point.objective) + 2e-7 * self.master.unit
        return [
            (end, cut)
            for end, cut in cuts
            if cut.at(counts[end])
            > point.theta[end, cut.slots.start : cut.slots.stop].sum() + margin
        ]

    def _converge(self, gap: float) -> Iterator[Finding]:
        """In-out: cut halfway between the master's solution and the best point so far."""
        halfway, iteration = True, 0
        while point := self.master.relax():
            self.lower = max(self.lower, point.objective)
            yield Finding(lower=self.lower)
            if self._centre:
                best = self._centre[1]
                if best.lower - point.objective <= max(gap * abs(best.lower), 0.02 * best.slack):
                    return
            if (iteration := iteration + 1) % 10 == 0:
                self.master.drop_idle_cuts(_IDLE_SOLVES)
            taken = (self._centre[0] + point.taken) / 2 if self._centre and halfway else point.taken
            arrivals = self._arrivals(taken)
            price = self.pricer.estimate(arrivals, self._tolerance)
            if self.deadline.passed:
                return
            if not self._centre or price.lower < self._centre[1].lower:
                self._centre = taken, price
            cuts = self._violated(_cuts(price), point)
            if not cuts and not halfway:
                return
            halfway = bool(cuts)
            if self._intervals_help:
                short = self._violated(self._interval_cuts(arrivals.counts), point)
                self._intervals_help = bool(short)
                cuts += short
            self.master.add(cuts)

    def _find_plans(self, gap: float) -> Iterator[Finding]:
        """Branch until the best plan seems within the gap; then prove its cost."""
        # Where costs are not exact, half of the gap is left for the distance between their limits.
        target = gap if self.pricer.enumerable else gap / 2
        best, estimate = None, self.upper
        tree, visited, next_dive = Tree(self.master, self.lower), 0, 0
        while (node := tree.lowest()) and not closes(tree.lower, estimate, target):
            point = self._cut_node(node.limits)
            plan = point
            if self.deadline.passed:
                break
            if point is None or closes(point.objective, estimate, target):
                plan = None
                tree.close_lowest(point.objective if point else math.inf)
            elif point.fractions and visited >= next_dive:
                plan, next_dive = self.master.dive(node.limits), visited * _DIVE_GROWTH + 1
            if plan and not plan.fractions:
                price, cuts = self.examine(plan)
                if self.deadline.passed:
                    break
                if price.lower < estimate:
                    best, estimate = plan, price.lower
                    yield self._offer(plan, price)
                if plan is point and not cuts:
                    tree.close_lowest(plan.objective)
            elif point and point.fractions and not closes(point.objective, estimate, target):
                tree.split_lowest(point)
            if (visited := visited + 1) % 20 == 0:
                self.master.drop_idle_cuts(IDLE)
            self.lower = max(self.lower, tree.lower)
            yield Finding(lower=self.lower)
        if best and not closes(self.lower, self.upper, gap):
            yield self._offer(best, self.pricer.price(self._arrivals(best.taken), gap / 2))

    def _cut_node(self, limits: Limits) -> Point | None:
        point = self.master.relax(limits)
        for _ in range(ROUNDS):
            if not (point and point.fractions and limits):
                break
            price = self.pricer.estimate(self._arrivals(point.taken), self._tolerance)
            if not (cuts := self._violated(_cuts(price), point)):
                break
            self.master.add(cuts)
            point = self.master.relax(limits)
        return point

    def _offer(self, point: Point, price: Price) -> Finding:
        if price.upper >= self.upper or not self.pricer.reportable(price):
            return Finding()
        self.upper = price.upper
        return Finding(upper=price.upper, decisions=self.program.decisions(point.taken))

    def _refine(self, gap: float) -> bool:
        """Walk finer from now on, if that can help and can be afforded."""
        if not self._centre or self._centre[1].exact or self.deadline.passed:
            return False
        taken, price = self._centre
        if not self.pricer.enumerable and (
            price.nodes > _MAX_WALK or not price.worth_refining(gap)
        ):
            return False
        self._tolerance /= REFINEMENT
        self._centre = taken, self.pricer.estimate(self._arrivals(taken), self._tolerance)
        self.master.add(_cuts(self._centre[1]))
        return True

    def _arrivals(self, taken: Floats) -> Arrivals:
        planned_cost = float(self.program.probabilities @ taken @ self._costs)
        return Arrivals(planned_cost, self.program.counts(taken))

    def _interval_cuts(self, counts: Floats) -> list[EndCut]:
        """Flights cost at least what they would alone, and short intervals are cheap to walk."""
        slots = len(self.program.periods)
        cuts = []
        for end, recourse in enumerate(self.pricer.recourses):
            # The master's copy of the flow already prices intervals whose weather is certain.
            uncertain = np.array([len(layer.source) > 1 for layer in recourse.weather.layers])
            for length in _INTERVALS:
                for start in range(0, slots, max(length // 2, 1)):
                    if uncertain[start : start + length].any():
                        interval = range(start, min(start + length, slots))
                        walked = recourse.expect(
                            counts[end], slots=interval, tolerance=self.pricer.coarse_tolerance
                        )
                        cuts += [(end, cut) for cut in walked.cuts]
        return cuts


def _cuts(price: Price) -> list[EndCut]:
    return [(end, cut) for end, walked in enumerate(price.expectations) for cut in walked.cuts]


def best_plan(pricer: Pricer, gap: float) -> Finding:
    """Search to the end, and return the best plan with both bounds."""
    planes = CuttingPlanes(pricer)
    best = min(planes.search(gap), key=lambda finding: finding.upper, default=Finding())
    return best._replace(lower=planes.lower)
