"""The L-shaped search: cut the linear relaxation down, then branch and cut.

This is the one implementation. The `lshaped` method, its spoke, the rolling horizon's windows and
sampled problems all run it, and the bundles take their cuts from its first half.
"""

import math
from collections.abc import Iterator
from itertools import islice

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.pricing import REFINEMENT, Price, Pricer
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.scale import ROUGH_GAP
from tfm_sppy.methods.lshaped.branching import Tree
from tfm_sppy.methods.lshaped.cutting import CuttingPlanes
from tfm_sppy.methods.lshaped.master import Point
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.highs import Ending
from tfm_sppy.runtime.ledger import OPTIMAL_GAP, Bounds, closes

_FIRST_INTERIM_PLAN = 1.0
"""After this many seconds, and at each doubling, the best point so far is rounded to a plan."""
_INTERIM_ACCURACY = 0.1
_SLOW_WALK = 30_000


class Search:
    """Yields bounds for each iteration, until the gap closes or no finer walk can help."""

    def __init__(
        self, pricer: Pricer, gap: float, interim_plans: bool = True, start: Decisions | None = None
    ) -> None:
        self._pricer, self._deadline = pricer, pricer.deadline
        self._planes = CuttingPlanes(pricer.program.pooled, pricer)
        if start is not None:
            self._planes.start_at(self._planes.program.taken(start))
        self._gap = max(gap, OPTIMAL_GAP)
        # Where costs are not exact, half of the gap is left for the distance between their limits.
        self._target = self._gap if pricer.enumerable else self._gap / 2
        self.lower = -math.inf
        self.incumbent = Bounds()
        self._candidate: tuple[float, Floats | None] = (math.inf, None)
        self._interim_plan_due = (
            self._deadline.elapsed + _FIRST_INTERIM_PLAN if interim_plans else math.inf
        )

    def __iter__(self) -> Iterator[Bounds]:
        """The integer L-shaped method (Birge and Louveaux, sections 5.1 and 7.2)."""
        planes, master, gap = self._planes, self._planes.master, self._gap
        while not self._deadline.passed:
            # Solve the master, and cut its solution off, until it is the relaxation's.
            while isinstance(point := master.relax({}), Point):
                yield self._raise_lower(point.bound)
                yield from self._interim_plan()
                if not planes.cut_off(point, gap / 4):
                    break
            if not planes.fine_enough(gap / 4):
                yield from self._plan_before_slow_walks()
                if not self._closed and planes.refine(gap):
                    continue

            # Branch and cut, until the candidate plan seems within the gap.
            tree, self._candidate = Tree(master, self.lower), (self.incumbent.upper, None)
            if plan := self._plan_near_centre():
                yield self._try(plan)[0]
            while (node := tree.next_node()) and not self._beaten(tree.lower):
                point = planes.relax_node(node.limits)
                if point is Ending.STOPPED:
                    break
                if isinstance(point, Ending):
                    # Where HiGHS fails, the node is given up with the bound that it already has.
                    tree.close_lowest(math.inf if point is Ending.INFEASIBLE else node.bound)
                elif self._beaten(point.bound):
                    tree.close_lowest(point.bound)
                elif not point.fractions:
                    found, settled = self._try(point)
                    yield found
                    if settled:
                        tree.close_lowest(point.bound)
                elif tree.time_to_dive and (plan := master.dive(node.limits)):
                    tree.raise_lowest(point.bound)
                    yield self._try(plan)[0]
                else:
                    tree.split_lowest(point)
                yield self._raise_lower(tree.lower)

            # Prove the candidate's cost. If that leaves a gap, begin again with finer walks.
            if (taken := self._candidate[1]) is not None and not self._closed:
                yield self._update_incumbent(
                    taken, self._pricer.price(planes.arrivals(taken), gap / 2)
                )
            if self._closed or not planes.refine(gap):
                return

    @property
    def _closed(self) -> bool:
        return closes(self.lower, self.incumbent.upper, self._gap)

    def _interim_plan(self) -> Iterator[Bounds]:
        if self._deadline.elapsed > self._interim_plan_due:
            if plan := self._plan_near_centre():
                arrivals = self._planes.arrivals(plan.taken)
                price = self._pricer.price(arrivals, _INTERIM_ACCURACY, self.incumbent.upper)
                yield self._update_incumbent(plan.taken, price)
            self._interim_plan_due = 2 * self._deadline.elapsed

    def _plan_before_slow_walks(self) -> Iterator[Bounds]:
        """The next round may take long, and one finer walk over a good plan costs far less."""
        planes = self._planes
        if self._pricer.enumerable or not planes.centre or planes.centre.price.nodes < _SLOW_WALK:
            return
        if plan := self._plan_near_centre():
            price = planes.estimate(plan.taken, planes.tolerance / REFINEMENT**2)
            yield self._update_incumbent(plan.taken, price)

    def _plan_near_centre(self) -> Point | None:
        centre = self._planes.centre
        return centre and self._planes.master.dive_near(centre.taken)

    def _try(self, plan: Point) -> tuple[Bounds, bool]:
        """Price a plan, and say whether the master already had its cost right."""
        price, cuts = self._planes.examine(plan)
        if self._deadline.passed:
            return Bounds(), False
        if price.lower < self._candidate[0]:
            self._candidate = price.lower, plan.taken
        return self._update_incumbent(plan.taken, price), not cuts

    def _beaten(self, bound: float) -> bool:
        return closes(bound, self._candidate[0], self._target)

    def _raise_lower(self, bound: float) -> Bounds:
        self.lower = max(self.lower, bound)
        return Bounds(lower=self.lower)

    def _update_incumbent(self, taken: Floats, price: Price) -> Bounds:
        if price.upper >= self.incumbent.upper or not self._pricer.reportable(price):
            return Bounds()
        self.incumbent = Bounds(upper=price.upper, decisions=self._planes.program.decisions(taken))
        return self.incumbent


def best_plan(
    pricer: Pricer, gap: float, start: Decisions | None = None, most_iterations: int | None = None
) -> Bounds:
    """Search to the end, and return the best plan with both bounds. No clock steers it."""
    search = Search(pricer, gap, interim_plans=False, start=start)
    for _ in islice(search, most_iterations):
        pass
    return search.incumbent._replace(lower=search.lower)


def rough_cost(program: Program, deadline: Deadline) -> float:
    return best_plan(Pricer(program, deadline), ROUGH_GAP).upper
