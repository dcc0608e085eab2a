"""The grouped extensive form: every scenario in one matrix, which HiGHS solves directly.

Flights that are alike are pooled on the ground and grouped in the air, so the matrix is far smaller
than that of `--method ef`. It is the quickest way when the scenarios are few, and above all when
costs are linear: very many plans then cost the same, and one cut at a time makes little progress.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.matrix import FirstStageMatrix
from tfm_sppy.formulation.plan_cost import PlanCost, PlanEvaluator
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.scale import cost_ceiling, cost_unit
from tfm_sppy.methods.diving import quick_plan
from tfm_sppy.methods.run import Run, evaluate_plan
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.recourse.engine import Expectation
from tfm_sppy.recourse.network.flows import HoldingFlows, flow_entries
from tfm_sppy.runtime.bounds import OPTIMAL_GAP, Bounds
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.highs import LinearProgram, Termination

NAME = "extensive"

_log = logging.getLogger("tfm_sppy.solve")

_SLOW_ENTRIES = 100_000
_DEVEX, _STEEPEST_EDGE = 1, 2


@dataclass(frozen=True)
class GroupedFormParams:
    """Settings for solving the grouped extensive form.

    Attributes:
        perturbation: The most that a cost is lowered, as a share of itself, to break ties.
        fix_fraction: The share of the fractional pools in which each round of the dive rounds a
            choice up. A smaller share takes more solves and usually gives a cheaper plan.
        whole: A value this near to a whole number counts as whole.
    """

    perturbation: float = 1e-3
    fix_fraction: float = 0.3
    whole: float = 1e-6


def fits(program: Program, entries: int) -> bool:
    """Say whether the form's matrix would have at most about this many entries."""
    recourse = int(flow_entries(program.groups.trajectories).sum()) * program.scenario_count
    return recourse <= entries and recourse + 2 * program.pooled.column_count <= entries


def has_linear_costs(program: Program) -> bool:
    """Say whether most flights that can wait may wait long, at the same cost for each period."""
    lists = [flight.ground_costs for flight in program.flights if flight.ground_costs]
    linear = sum(
        len(costs) > 3 and math.isclose(costs[-1], len(costs) * costs[0], rel_tol=0.01)
        for costs in lists
    )
    return 2 * linear > len(lists)


def solve_sector(run: Run) -> None:
    """Solve the linear relaxation, dive for a plan, and let HiGHS branch if a gap remains."""
    form, tracker = relax_and_dive(run), run.tracker
    if not tracker.finished:
        form.branch(
            run.evaluator, run.options.gap, tracker.proved.above, partial(tracker.record, NAME)
        )


def relax_and_dive(run: Run) -> "GroupedForm":
    """Record the linear relaxation's bound, and a plan that is rounded from its solution."""
    tracker, gap = run.tracker, run.options.gap
    if run.program.is_linked:
        if plan := quick_plan(run.program, run.deadline, run.options.seed):
            run.close(NAME, plan, gap)
    elif run.program.leaves[0].branch and not fits(run.program, _SLOW_ENTRIES):
        # A large tree takes a while, and a plan that ignores its updates is legal in every branch.
        two_stage = GroupedForm(run.program.ignoring_updates(), run.deadline)
        if plan := two_stage.dive():
            run.close(
                NAME, dict.fromkeys((leaf.branch for leaf in run.program.leaves), plan[()]), gap
            )
    form = GroupedForm(run.program, run.deadline)
    form.break_ties()
    tracker.record(NAME, form.relax())
    tracker.row_prices = form.row_prices
    if plan := form.dive():
        run.close(NAME, plan, gap)
    form.use_true_costs()
    if not tracker.finished:
        tracker.record(NAME, form.relax())
    return form


def close_gap(run: Run) -> None:
    """Let HiGHS branch from the incumbent, which also sets the scale of the costs."""
    incumbent = run.tracker.proved.above
    scale = incumbent.upper if 0 < incumbent.upper < np.inf else None
    form = GroupedForm(replace(run.program, good_cost=scale), run.deadline)
    form.branch(run.evaluator, run.options.gap, incumbent, partial(run.tracker.record, NAME))


class GroupedForm:
    """A program's grouped extensive form in HiGHS."""

    def __init__(
        self, program: Program, deadline: Deadline, params: GroupedFormParams | None = None
    ) -> None:
        self._program = program = program.pooled
        self._deadline, self._params = deadline, params or GroupedFormParams()
        matrix, stage = FirstStageMatrix(program), program.first_stage
        copies = len(program.leaves) * len(stage.rows.upper)
        self._linking_rows = matrix.first_linking_row + np.arange(copies)
        self.row_prices: Floats | None = None
        """What one more unit of each linking row would save, in the latest relaxation."""
        used = np.unique(stage.group_of[stage.group_of >= 0])
        self._flows = flows = HoldingFlows(program.groups.trajectories, used)
        costs = [matrix.choice_costs(stage.costs), np.zeros(matrix.width - program.column_count)]
        self._scenario_columns = []
        for leaf, counts in zip(program.leaves, matrix.count, strict=True):
            chances, capacities = leaf.weather.scenarios()
            self._scenario_columns.append(matrix.new_columns(len(chances), len(flows.costs)))
            first = matrix.width - self._scenario_columns[-1].size
            for chance, capacity in zip(leaf.probability * chances, capacities, strict=True):
                flows.add_rows(matrix.rows, first, capacity, counts)
                costs.append(chance * flows.costs.clip(0, cost_ceiling(program, chance)))
                first += len(flows.costs)
        # The objective weighs each scenario's costs by its probability.
        self._unit = cost_unit(program) / program.scenario_count
        upper = np.full(matrix.width, np.inf)
        upper[: program.column_count] = matrix.choice_limits()
        # Pooling has done what presolve would. Steepest edge pays for itself only on a tree.
        pricing = _STEEPEST_EDGE if len(program.leaves) > 1 else _DEVEX
        options = {"presolve": "off", "simplex_dual_edge_weight_strategy": pricing}
        self._lp = LinearProgram(upper, upper.clip(0, matrix.most_flights), options)
        self._costs = np.concatenate(costs) / self._unit
        self.use_true_costs()
        self._lp.add_rows(matrix.rows)

    def break_ties(self) -> None:
        """Lower the costs a little, so that the relaxation has a single best solution.

        Where costs are linear, this halves the simplex method's time, and the solution is then
        usually whole. Short delays are lowered most, so that a queue is served in order. Lowering
        a cost leaves a relaxation, so the bound stays valid.
        """
        program, delay = self._program, self._program.first_stage.choices.delay
        lowering = np.random.default_rng(0).random(len(self._costs)) / 100
        by_choice = np.zeros(program.column_count)
        by_choice[program.columns] = 1 - delay / (delay.max(initial=0) + 1)
        lowering[: len(by_choice)] += by_choice
        costs = self._costs * (1 - self._params.perturbation * lowering)
        self._lp.set_costs(np.arange(len(costs)), costs)

    def use_true_costs(self) -> None:
        self._lp.set_costs(np.arange(len(self._costs)), self._costs)

    def relax(self) -> Bounds:
        """Return the linear relaxation's bound, which is proved from its duals."""
        _log.info("HiGHS solves the linear relaxation: %d rows, %d columns.", *self._lp.shape)
        solution = self._lp.solve(self._deadline)
        if isinstance(solution, Termination):
            return Bounds()
        duals = solution.duals[self._linking_rows].reshape(len(self._program.leaves), -1)
        self.row_prices = np.abs(duals.sum(axis=0)) * self._unit
        return Bounds(solution.bound * self._unit)

    def dive(self) -> Decisions | None:
        """Round the relaxation to a plan, unless time runs out or a linking row gets in the way.

        Each round raises some fractional choices to the next whole number and solves again. With
        at most one in each pool, the pools' rows can always be met.
        """
        program, params, lp = self._program, self._params, self._lp
        pool_of = np.empty(program.column_count, np.int64)
        pool_of[program.columns] = program.first_stage.pool_of
        plan, raised = None, []
        while plan is None and not isinstance(lp.solve(self._deadline), Termination):
            amounts = lp.values()[: program.column_count]
            fractional = np.flatnonzero(np.abs(amounts - amounts.round()) > params.whole)
            if not len(fractional):
                plan = program.decisions(amounts[program.columns])
            nearest = fractional[np.argsort(-(amounts[fractional] % 1), kind="stable")]
            nearest = nearest[np.sort(np.unique(pool_of[nearest], return_index=True)[1])]
            for column in nearest[: int(np.ceil(params.fix_fraction * len(nearest)))].tolist():
                lp.limit(column, np.ceil(amounts[column]), np.inf)
                raised.append(column)
        for column in raised:
            lp.limit(column, 0, np.inf)
        return plan

    def branch(
        self,
        evaluator: PlanEvaluator,
        gap: float,
        incumbent: Bounds,
        report: Callable[[Bounds], None],
    ) -> None:
        """Let HiGHS search from the incumbent until the gap closes, and report what it finds."""
        program = self._program
        _log.info("HiGHS branches on the extensive form: %d rows, %d columns.", *self._lp.shape)
        whole = [np.arange(program.column_count)]
        if program.is_network:  # A single sector's recourse is whole once its arrivals are.
            whole += [columns[:, self._flows.whole].ravel() for columns in self._scenario_columns]
        start = np.zeros(program.column_count)
        if incumbent.decisions:
            start[program.columns] = program.taken(incumbent.decisions)

        def on_solution(values: Floats) -> None:
            plan = program.decisions(values[program.columns])
            if program.is_network:
                report(self._with_recourse(evaluator, plan, values))
            else:
                report(evaluate_plan(evaluator, plan, gap, np.inf))

        self._lp.search(
            np.concatenate(whole),
            max(0.9 * gap, OPTIMAL_GAP / 2),
            start if incumbent.decisions else None,
            self._deadline,
            on_solution,
            lambda bound: report(Bounds(lower=bound * self._unit)),
        )

    def _with_recourse(self, evaluator: PlanEvaluator, plan: Decisions, values: Floats) -> Bounds:
        """Cost a network's plan with the holds and diversions that HiGHS found for it."""
        program, flows = self._program, self._flows
        if program.broken_row(plan) or not self._lp.satisfied_by(values.round()):
            return Bounds()
        cost, expectations = evaluator.tender(plan).planned_cost, []
        for leaf, columns in zip(program.leaves, self._scenario_columns, strict=True):
            flights = values[columns].round().astype(np.int64)
            recourse = float(leaf.weather.scenarios()[0] @ (flights @ flows.costs))
            ways = [flows.patterns(scenario) for scenario in flights]
            expectations.append(Expectation(0.0, recourse, [], np.zeros(0), 0, ways))
            cost += leaf.probability * recourse
        return evaluator.upper_bound(plan, PlanCost(0.0, cost, expectations))
