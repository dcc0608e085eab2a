"""The integer L-shaped method (Birge and Louveaux, sections 5.1 and 7.2), for a single sector.

1. Solve the linear relaxation: solve the master, add the optimality cuts that its solution
   violates, and repeat.
2. Branch and cut in a single tree, adding cuts at its nodes and at each plan that it finds.
3. Evaluate the best plan. If its cost was known too roughly to close the gap, go back to step 1
   with finer enumerations of the weather.

Most of the distance between the relaxation and a plan lies in how many flights arrive when, and not
in which flights they are. So the search branches on those counts, which HiGHS's own search would
presolve away.

`--method lshaped`, the wheel's L-shaped spoke, the rolling horizon's windows and the sampled
problems all run this search. Integer bundles take their first cuts from step 1.
"""

import heapq
import logging
import math
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation import plan_cost
from tfm_sppy.formulation.plan_cost import PlanCost, PlanEvaluator
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.scale import ROUGH_GAP
from tfm_sppy.methods.diving import quick_plan
from tfm_sppy.methods.lshaped.cutting import CuttingPlanes
from tfm_sppy.methods.lshaped.master import ColumnBounds, Master, Point, branches
from tfm_sppy.methods.lshaped.params import PARAMS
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

NAME = "lshaped"

_log = logging.getLogger("tfm_sppy.solve")


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    """Run `--method lshaped`, which takes a single sector, and samples a large forecast first."""
    require_sector(NAME, instance)
    run = begin(NAME, instance, options, progress, rough_cost)
    run.record_first_plan(NAME)
    sample_first(run, WorkerPool(options.thread_count), prove, best_plan)
    return run.tracker.result()


def prove(run: Run) -> None:
    """Search until the gap closes, and record the bounds."""
    # Under linking rows, the search's own dives may take long to find a plan.
    needs_plan = run.program.is_linked and not run.tracker.finished
    if needs_plan and (plan := quick_plan(run.program, run.deadline, run.options.seed)):
        run.record_plan(NAME, plan, run.options.gap)
    if not run.tracker.finished:
        _log.info("The L-shaped search starts.")
        run.tracker.follow(NAME, search(run))
    if not (run.tracker.finished or run.deadline.passed or run.evaluator.enumerable):
        run.tracker.reason = "The busy periods are too long for a closer proof."


def search(run: Run) -> "Search":
    """Return the search for a run's program, which advances as the caller iterates over it."""
    return Search(run.evaluator, run.options.gap, start=run.start)


def best_plan(
    evaluator: PlanEvaluator,
    gap: float,
    start: Decisions | None = None,
    max_iterations: int | None = None,
) -> Bounds:
    """Run a search to its end. Unless the deadline passes, the clock has no effect on the answer.

    Args:
        evaluator: Gives the program and the deadline.
        gap: The relative gap at which to stop.
        start: A good plan, near which the first cuts are made.
        max_iterations: The most iterations to run.

    Returns:
        The best plan, if one was found, with both bounds.
    """
    search = Search(evaluator, gap, interim_plans=False, start=start)
    for _ in islice(search, max_iterations):
        pass
    return search.incumbent._replace(lower=search.lower)


def rough_cost(program: Program, deadline: Deadline) -> float:
    """Return the cost of a plan within `ROUGH_GAP` of the best, by which to scale the costs."""
    return best_plan(PlanEvaluator(program, deadline), ROUGH_GAP).upper


class Search:
    """One L-shaped search. Iterating over it runs it, and yields each iteration's bounds.

    Args:
        evaluator: Gives the program and the deadline, and evaluates the plans.
        gap: The relative gap at which to stop.
        interim_plans: Whether to make a plan now and then, by the clock, before branching begins.
        start: A good plan, near which the first cuts are made.

    Attributes:
        lower: The best lower bound so far.
        incumbent: The plan with the best proved upper bound so far.
    """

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
        # Where a plan's cost is not exact, half of the gap is left for the slack in that cost.
        self._tree_gap = self._gap if evaluator.enumerable else self._gap / 2
        self.lower = -math.inf
        self.incumbent = Bounds()
        # The candidate is the plan that looks cheapest to the cuts, whose cost is not yet proved.
        self._candidate: Floats | None = None
        self._candidate_cost = math.inf
        first_interim_plan = self._deadline.elapsed + PARAMS.first_interim_seconds
        self._interim_plan_due = first_interim_plan if interim_plans else math.inf

    def __iter__(self) -> Iterator[Bounds]:
        planes, gap = self._planes, self._gap
        while not self._deadline.passed:
            yield from self._solve_root()
            if not planes.fine_enough(gap / 4):
                yield from self._plan_before_slow_round()
                if not self._gap_is_closed and planes.refine(gap):
                    continue
            yield from self._branch_and_cut()
            if self._candidate is not None and not self._gap_is_closed:
                cost = self._evaluator.evaluate(planes.tender(self._candidate), gap / 2)
                yield self._update_incumbent(self._candidate, cost)
            if self._gap_is_closed or not planes.refine(gap):
                return

    def _solve_root(self) -> Iterator[Bounds]:
        """Solve the master and cut its solution off, until it solves the linear relaxation."""
        while isinstance(point := self._planes.master.relax({}), Point):
            yield self._raise_lower(point.bound)
            yield from self._interim_plan()
            if not self._planes.cut_off(point, self._gap / 4):
                break

    def _branch_and_cut(self) -> Iterator[Bounds]:
        """Explore the node with the lowest bound, until the candidate is within the gap."""
        planes, master = self._planes, self._planes.master
        tree = Tree(master, self.lower)
        self._candidate, self._candidate_cost = None, self.incumbent.upper
        if plan := self._plan_near_centre():
            yield self._examine(plan)[0]
        while (node := tree.next_node()) and not self._can_prune(tree.lower):
            point = planes.relax_node(node.column_bounds)
            if point is Termination.STOPPED:
                break
            if isinstance(point, Termination):
                # Where HiGHS fails, the node is given up with the bound that it already has.
                tree.prune(math.inf if point is Termination.INFEASIBLE else node.bound)
            elif self._can_prune(point.bound):
                tree.prune(point.bound)
            elif not point.fractions:
                bounds, needed_no_cut = self._examine(point)
                yield bounds
                if needed_no_cut:
                    tree.prune(point.bound)
            elif tree.dive_is_due and (plan := master.dive(node.column_bounds)):
                tree.raise_bound(point.bound)
                yield self._examine(plan)[0]
            else:
                tree.branch(point)
            yield self._raise_lower(tree.lower)

    def _examine(self, plan: Point) -> tuple[Bounds, bool]:
        """Evaluate a plan, and say whether the master already had its cost right."""
        cost, cuts = self._planes.examine(plan)
        if self._deadline.passed:
            return Bounds(), False
        if cost.lower < self._candidate_cost:
            self._candidate, self._candidate_cost = plan.taken, cost.lower
        return self._update_incumbent(plan.taken, cost), not cuts

    def _interim_plan(self) -> Iterator[Bounds]:
        """Make a plan if one is due, so that a run which ends at the root has a good one."""
        if self._deadline.elapsed > self._interim_plan_due:
            if plan := self._plan_near_centre():
                tender, cutoff = self._planes.tender(plan.taken), self.incumbent.upper
                cost = self._evaluator.evaluate(tender, PARAMS.interim_accuracy, cutoff)
                yield self._update_incumbent(plan.taken, cost)
            self._interim_plan_due = 2 * self._deadline.elapsed

    def _plan_before_slow_round(self) -> Iterator[Bounds]:
        """Evaluate one plan finely, which costs far less than a round of finer cuts."""
        planes = self._planes
        is_slow = planes.centre and planes.centre.cost.nodes >= PARAMS.slow_nodes
        if is_slow and not self._evaluator.enumerable and (plan := self._plan_near_centre()):
            tolerance = planes.tolerance / plan_cost.PARAMS.refinement**2
            yield self._update_incumbent(plan.taken, planes.estimate(plan.taken, tolerance))

    def _plan_near_centre(self) -> Point | None:
        centre = self._planes.centre
        return centre and self._planes.master.dive_near(centre.taken)

    @property
    def _gap_is_closed(self) -> bool:
        return gap_is_closed(self.lower, self.incumbent.upper, self._gap)

    def _can_prune(self, bound: float) -> bool:
        return gap_is_closed(bound, self._candidate_cost, self._tree_gap)

    def _raise_lower(self, bound: float) -> Bounds:
        self.lower = max(self.lower, bound)
        return Bounds(lower=self.lower)

    def _update_incumbent(self, taken: Floats, cost: PlanCost) -> Bounds:
        """Keep a plan and return it if it is the best so far. Otherwise return empty bounds."""
        if cost.upper >= self.incumbent.upper or not self._evaluator.is_reportable(cost):
            return Bounds()
        program = self._planes.program
        # HiGHS lets a row be exceeded by more than our own tolerance does.
        if any(len(program.first_stage.rows.broken(leaf_taken)) for leaf_taken in taken):
            return Bounds()
        self.incumbent = Bounds(upper=cost.upper, decisions=program.decisions(taken))
        return self.incumbent


class TreeNode(NamedTuple):
    """A node of the branch-and-bound tree. Nodes sort in the order in which they are explored.

    Attributes:
        bound: No plan in the node costs less than this.
        tie_break: This is lower for a newer node.
        column_bounds: The bounds that the branches above have put on the master's columns.
    """

    bound: float
    tie_break: int
    column_bounds: ColumnBounds


class Tree:
    """A best-bound tree that branches by pseudocosts, which begin with strong branching.

    `prune`, `raise_bound` and `branch` act on the node that `next_node` returned last.
    """

    def __init__(self, master: Master, root_bound: float) -> None:
        self._master = master
        self._tie_breaks = count(0, -1)
        self._open = [TreeNode(root_bound, next(self._tie_breaks), {})]
        self._least_pruned_bound = math.inf
        self._visits = 0
        self._unit_gains: dict[int, list[tuple[float, float]]] = {}
        """For each column, what its branches down and up have gained for each unit of change."""

    @property
    def lower(self) -> float:
        """A lower bound on the cost of every plan."""
        return min(self._least_pruned_bound, self._open[0].bound if self._open else math.inf)

    @property
    def dive_is_due(self) -> bool:
        """Whether the number of nodes that have been visited is a power of two."""
        return self._visits & (self._visits - 1) == 0

    def next_node(self) -> TreeNode | None:
        """Return the open node with the lowest bound, which stays open."""
        self._visits += 1
        if self._visits % PARAMS.tree_drop_interval == 0:
            self._master.drop_idle_cuts(PARAMS.tree_idle_solves)
        return self._open[0] if self._open else None

    def prune(self, bound: float) -> None:
        """Close the node, whose plans cost at least `bound`."""
        node = heapq.heappop(self._open)
        self._least_pruned_bound = min(self._least_pruned_bound, max(bound, node.bound))

    def raise_bound(self, bound: float) -> None:
        """Give the node a new bound, after its relaxation has been solved with more cuts."""
        node = self._open[0]
        heapq.heapreplace(self._open, node._replace(bound=max(bound, node.bound)))

    def branch(self, point: Point) -> None:
        """Split the node on the column that should raise both bounds most, if time allows."""
        node = self._open[0]
        untried = [column for column in point.fractions if column not in self._unit_gains]
        untried.sort(key=lambda column: abs(point.fractions[column] % 1 - 0.5))
        children_by_column = {
            column: self._solve_children(node, point, column)
            for column in untried[: PARAMS.strong_branching_candidates]
        }
        candidates = [column for column in point.fractions if column in self._unit_gains]
        if not candidates:
            return
        best = max(candidates, key=lambda column: self._score(point, column))
        if children := children_by_column.get(best) or self._solve_children(node, point, best):
            heapq.heappop(self._open)
            for child in children:
                heapq.heappush(self._open, child)

    def _solve_children(self, node: TreeNode, point: Point, column: int) -> list[TreeNode]:
        """Bound both children and record their gains, or return no children if time runs out."""
        value = point.fractions[column]
        children = []
        for branch in branches(node.column_bounds, column, value):
            column_bounds = node.column_bounds | {column: branch}
            bound = self._master.bound(column_bounds)
            if bound is Termination.STOPPED:
                return []
            if isinstance(bound, Termination):
                bound = math.inf if bound is Termination.INFEASIBLE else node.bound
            children.append(TreeNode(max(bound, node.bound), next(self._tie_breaks), column_bounds))
        max_gain = PARAMS.max_gain * abs(point.bound)
        down, up = (min(child.bound - point.bound, max_gain) for child in children)
        self._unit_gains.setdefault(column, []).append((down / (value % 1), up / (-value % 1)))
        return children

    def _score(self, point: Point, column: int) -> float:
        """Return the product of the two gains that the column's pseudocosts predict."""
        value = point.fractions[column]
        gains = np.mean(self._unit_gains[column], axis=0) * (value % 1, -value % 1)
        # A gain of zero on one side must not hide the gain on the other.
        return float(gains.clip(1e-6 * self._master.unit).prod())
