"""The exact method: L-shaped, after sampling where the forecast is large.

Branch and bound over the master, in one tree, so that cuts can be added as it grows.

Most of the distance between the relaxation and a plan lies in how many flights arrive when, not in
which. So it branches on those counts, which HiGHS's own search would presolve away.

The L-shaped search: cut the linear relaxation down, then branch and cut.

This is the one implementation. The `lshaped` method, its spoke, the rolling horizon's windows and
sampled problems all run it, and the bundles take their cuts from its first half.
"""

import heapq
import logging
import math
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.plan_cost import REFINEMENT, PlanCost, PlanEvaluator
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.scale import ROUGH_GAP
from tfm_sppy.methods.diving import quick_plan
from tfm_sppy.methods.lshaped.cutting import CuttingPlanes
from tfm_sppy.methods.lshaped.master import Limits, Master, Point, sides
from tfm_sppy.methods.run import Run, begin, require_sector
from tfm_sppy.methods.sampling.sample_first import sample_first
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.bounds import OPTIMAL_GAP, Bounds, Progress, gap_is_closed
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.highs import Termination
from tfm_sppy.runtime.options import Options
from tfm_sppy.runtime.workers import WorkerPool

_IDLE_SOLVES = 150
_MOST_PROBES = 3
"""At one node, of the most fractional variables not tried before. More cost more than they save."""


class Node(NamedTuple):
    """The plans within some limits, none of which costs less than `bound`."""

    bound: float
    age: int
    limits: Limits


class Tree:
    """The open nodes, lowest bound first."""

    def __init__(self, master: Master, bound: float) -> None:
        self._master = master
        self._ages = count(0, -1)
        self._open = [Node(bound, next(self._ages), {})]
        self._closed, self._visits = math.inf, 0
        self._gains: dict[int, list[tuple[float, float]]] = {}

    @property
    def lower(self) -> float:
        return min(self._closed, self._open[0].bound if self._open else math.inf)

    @property
    def time_to_dive(self) -> bool:
        """At the first two nodes, and then ever more seldom."""
        return self._visits & (self._visits - 1) == 0

    def next_node(self) -> Node | None:
        self._visits += 1
        if self._visits % 20 == 0:
            self._master.drop_idle_cuts(_IDLE_SOLVES)
        return self._open[0] if self._open else None

    def close_lowest(self, bound: float) -> None:
        """Its plans are accounted for, and cost at least `bound`."""
        self._closed = min(self._closed, max(bound, heapq.heappop(self._open).bound))

    def raise_lowest(self, bound: float) -> None:
        """Its relaxation has been solved again, with more cuts."""
        node = self._open[0]
        heapq.heapreplace(self._open, node._replace(bound=max(bound, node.bound)))

    def split_lowest(self, point: Point) -> None:
        """Branch on the variable that should lift both sides most, unless time runs out."""
        node = self._open[0]
        untried = [column for column in point.fractions if column not in self._gains]
        untried.sort(key=lambda column: abs(point.fractions[column] % 1 - 0.5))
        probes = {column: self._probe(node, point, column) for column in untried[:_MOST_PROBES]}
        tried = (column for column in point.fractions if column in self._gains)
        best = max(tried, key=lambda column: self._promise(point, column), default=None)
        children = best is not None and (probes.get(best) or self._probe(node, point, best))
        if children:
            heapq.heappop(self._open)
            for child in children:
                heapq.heappush(self._open, child)

    def _probe(self, node: Node, point: Point, column: int) -> list[Node]:
        """Solve both sides of a branch, and note what each gains for each unit that it moves."""
        value = point.fractions[column]
        children = []
        for side in sides(node.limits, column, value):
            limits = node.limits | {column: side}
            bound = self._master.bound(limits)
            if bound is Termination.STOPPED:
                return []
            if isinstance(bound, Termination):
                bound = math.inf if bound is Termination.INFEASIBLE else node.bound
            children.append(Node(max(bound, node.bound), next(self._ages), limits))
        most = 0.05 * abs(point.bound)  # An infeasible side must not swamp the record.
        down, up = (min(child.bound - point.bound, most) for child in children)
        self._gains.setdefault(column, []).append((down / (value % 1), up / (-value % 1)))
        return children

    def _promise(self, point: Point, column: int) -> float:
        value = point.fractions[column]
        gains = np.mean(self._gains[column], axis=0) * (value % 1, -value % 1)
        return float(gains.clip(1e-6 * self._master.unit).prod())


_FIRST_INTERIM_PLAN = 1.0
"""After this many seconds, and at each doubling, the best point so far is rounded to a plan."""
_INTERIM_ACCURACY = 0.1
_SLOW_WALK = 30_000


class Search:
    """Yields bounds for each iteration, until the gap closes or no finer walk can help."""

    def __init__(
        self,
        evaluator: PlanEvaluator,
        gap: float,
        interim_plans: bool = True,
        start: Decisions | None = None,
    ) -> None:
        self._evaluator, self._deadline = evaluator, evaluator.deadline
        self._planes = CuttingPlanes(evaluator.program.pooled, evaluator)
        if start is not None:
            self._planes.start_at(self._planes.program.taken(start))
        self._gap = max(gap, OPTIMAL_GAP)
        # Where costs are not exact, half of the gap is left for the distance between their limits.
        self._target = self._gap if evaluator.enumerable else self._gap / 2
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
                if point is Termination.STOPPED:
                    break
                if isinstance(point, Termination):
                    # Where HiGHS fails, the node is given up with the bound that it already has.
                    tree.close_lowest(math.inf if point is Termination.INFEASIBLE else node.bound)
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
                    taken, self._evaluator.evaluate(planes.tender(taken), gap / 2)
                )
            if self._closed or not planes.refine(gap):
                return

    @property
    def _closed(self) -> bool:
        return gap_is_closed(self.lower, self.incumbent.upper, self._gap)

    def _interim_plan(self) -> Iterator[Bounds]:
        if self._deadline.elapsed > self._interim_plan_due:
            if plan := self._plan_near_centre():
                arrivals = self._planes.tender(plan.taken)
                price = self._evaluator.evaluate(arrivals, _INTERIM_ACCURACY, self.incumbent.upper)
                yield self._update_incumbent(plan.taken, price)
            self._interim_plan_due = 2 * self._deadline.elapsed

    def _plan_before_slow_walks(self) -> Iterator[Bounds]:
        """The next round may take long, and one finer walk over a good plan costs far less."""
        planes = self._planes
        if (
            self._evaluator.enumerable
            or not planes.centre
            or planes.centre.price.nodes < _SLOW_WALK
        ):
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
        return gap_is_closed(bound, self._candidate[0], self._target)

    def _raise_lower(self, bound: float) -> Bounds:
        self.lower = max(self.lower, bound)
        return Bounds(lower=self.lower)

    def _update_incumbent(self, taken: Floats, price: PlanCost) -> Bounds:
        if price.upper >= self.incumbent.upper or not self._evaluator.is_reportable(price):
            return Bounds()
        self.incumbent = Bounds(upper=price.upper, decisions=self._planes.program.decisions(taken))
        return self.incumbent


def best_plan(
    evaluator: PlanEvaluator,
    gap: float,
    start: Decisions | None = None,
    most_iterations: int | None = None,
) -> Bounds:
    """Search to the end, and return the best plan with both bounds. No clock steers it."""
    search = Search(evaluator, gap, interim_plans=False, start=start)
    for _ in islice(search, most_iterations):
        pass
    return search.incumbent._replace(lower=search.lower)


def rough_cost(program: Program, deadline: Deadline) -> float:
    return best_plan(PlanEvaluator(program, deadline), ROUGH_GAP).upper


NAME = "lshaped"

_log = logging.getLogger("tfm_sppy.solve")


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    require_sector(NAME, instance)
    run = begin(NAME, instance, options, progress, rough_cost)
    run.open(NAME)
    sample_first(run, WorkerPool(options.thread_count), prove, best_plan)
    return run.tracker.result()


def search(run: Run) -> Search:
    return Search(run.evaluator, run.options.gap, start=run.start)


def prove(run: Run) -> None:
    """Search until the gap closes, and record the bounds."""
    linked = run.program.is_linked and not run.tracker.finished
    if linked and (plan := quick_plan(run.program, run.deadline, run.options.seed)):
        run.close(NAME, plan, run.options.gap)
    if not run.tracker.finished:
        _log.info("The L-shaped search starts.")
        run.tracker.follow(NAME, search(run))
    if not (run.tracker.finished or run.deadline.passed or run.evaluator.enumerable):
        run.tracker.reason = "The busy spells are too long for a closer proof."
