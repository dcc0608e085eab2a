"""The L-shaped search: cut the linear relaxation down, then branch and cut.

This is the one implementation. The `lshaped` method, its spoke, the rolling horizon's windows and
sampled problems all run it, and the bundles take their cuts from its first half.
"""

import math
from collections.abc import Iterator

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.pricing import REFINEMENT, Price, Pricer
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.scale import ROUGH_GAP
from tfm_sppy.methods.lshaped.branching import Node, Tree
from tfm_sppy.methods.lshaped.cutting import CuttingPlanes
from tfm_sppy.methods.lshaped.master import Point
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.highs import Ending
from tfm_sppy.runtime.ledger import OPTIMAL_GAP, Finding, closes

_FIRST_STOPGAP = 1.0
"""After this many seconds, and at each doubling, the best point so far is rounded to a plan."""
_STOPGAP_ACCURACY = 0.1
_SLOW_WALK = 30_000
_IDLE_SOLVES = 150


class Search:
    """Yields a finding for each iteration, until the gap closes or no finer walk can help."""

    def __init__(
        self, pricer: Pricer, gap: float, stopgaps: bool = True, start: Floats | None = None
    ) -> None:
        self._pricer, self._deadline = pricer, pricer.deadline
        self._planes = CuttingPlanes(pricer)
        if start is not None:
            self._planes.start_at(start)
        self._gap = max(gap, OPTIMAL_GAP)
        # Where costs are not exact, half of the gap is left for the distance between their limits.
        self._target = self._gap if pricer.enumerable else self._gap / 2
        self.lower = -math.inf
        self.best = Finding()
        self._favourite: tuple[float, Floats | None] = (math.inf, None)
        self._stopgap_due = self._deadline.elapsed + _FIRST_STOPGAP if stopgaps else math.inf

    def __iter__(self) -> Iterator[Finding]:
        planes = self._planes
        while not self._deadline.passed:
            yield from self._relax()
            if not planes.fine_enough(self._gap / 4):
                yield from self._plan_before_slow_walks()
                if not self._closed and planes.refine(self._gap):
                    continue
            yield from self._branch()
            if self._closed or not planes.refine(self._gap):
                return

    @property
    def _closed(self) -> bool:
        return closes(self.lower, self.best.upper, self._gap)

    def _relax(self) -> Iterator[Finding]:
        for bound in self._planes.converge(self._gap / 4):
            yield self._raise_lower(bound)
            if self._deadline.elapsed > self._stopgap_due:
                if plan := self._plan_near_centre():
                    arrivals = self._planes.arrivals(plan.taken)
                    price = self._pricer.price(arrivals, _STOPGAP_ACCURACY, self.best.upper)
                    yield self._offer(plan.taken, price)
                self._stopgap_due = 2 * self._deadline.elapsed

    def _plan_before_slow_walks(self) -> Iterator[Finding]:
        """The next round may take long, and one finer walk over a good plan costs far less."""
        planes = self._planes
        if self._pricer.enumerable or not planes.centre or planes.centre.price.nodes < _SLOW_WALK:
            return
        if plan := self._plan_near_centre():
            price = planes.estimate(plan.taken, planes.tolerance / REFINEMENT**2)
            yield self._offer(plan.taken, price)

    def _plan_near_centre(self) -> Point | None:
        centre = self._planes.centre
        return centre and self._planes.master.dive_near(centre.taken)

    def _branch(self) -> Iterator[Finding]:
        """Branch until the favourite plan seems within the gap; then prove its cost."""
        tree = Tree(self._planes.master, self.lower)
        self._favourite = (self.best.upper, None)
        if plan := self._plan_near_centre():
            yield self._try(plan)[0]
        visited = next_dive = 0
        while (
            (node := tree.lowest()) and not self._beaten(tree.lower) and not self._deadline.passed
        ):
            diving = visited >= next_dive
            yield from self._visit(tree, node, diving)
            yield self._raise_lower(tree.lower)
            visited += 1
            next_dive = 2 * visited - 1 if diving else next_dive
            if visited % 20 == 0:
                self._planes.master.drop_idle_cuts(_IDLE_SOLVES)
        taken = self._favourite[1]
        if taken is not None and not self._closed:
            price = self._pricer.price(self._planes.arrivals(taken), self._gap / 2)
            yield self._offer(taken, price)

    def _visit(self, tree: Tree, node: Node, diving: bool) -> Iterator[Finding]:
        point = self._planes.relax_node(node.limits)
        if point is Ending.STOPPED:
            return
        if isinstance(point, Ending):
            # Where HiGHS fails, the node is given up with the bound that it already has.
            tree.close_lowest(math.inf if point is Ending.INFEASIBLE else node.bound)
        elif self._beaten(point.bound):
            tree.close_lowest(point.bound)
        elif not point.fractions:
            finding, settled = self._try(point)
            yield finding
            if settled:
                tree.close_lowest(point.bound)
        elif diving and (plan := self._planes.master.dive(node.limits)):
            tree.raise_lowest(point.bound)
            yield self._try(plan)[0]
        else:
            tree.split_lowest(point)

    def _try(self, plan: Point) -> tuple[Finding, bool]:
        """Price a plan, and say whether the master already had its cost right."""
        price, cuts = self._planes.examine(plan)
        if self._deadline.passed:
            return Finding(), False
        if price.lower < self._favourite[0]:
            self._favourite = price.lower, plan.taken
        return self._offer(plan.taken, price), not cuts

    def _beaten(self, bound: float) -> bool:
        return closes(bound, self._favourite[0], self._target)

    def _raise_lower(self, bound: float) -> Finding:
        self.lower = max(self.lower, bound)
        return Finding(lower=self.lower)

    def _offer(self, taken: Floats, price: Price) -> Finding:
        if price.upper >= self.best.upper or not self._pricer.reportable(price):
            return Finding()
        self.best = Finding(upper=price.upper, decisions=self._pricer.program.decisions(taken))
        return self.best


def best_plan(pricer: Pricer, gap: float) -> Finding:
    """Search to the end, and return the best plan with both bounds."""
    search = Search(pricer, gap)
    for _ in search:
        pass
    return search.best._replace(lower=search.lower)


def rough_cost(program: Program, deadline: Deadline) -> float:
    search = Search(Pricer(program, deadline), ROUGH_GAP, stopgaps=False)
    for _ in search:
        pass
    return search.best.upper
