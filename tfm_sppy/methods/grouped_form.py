"""The grouped extensive form: every scenario in one matrix, which HiGHS solves directly.

    minimise    cost x + sum over the scenarios s of probability[s] * (recourse costs) y[s]
    subject to  the first stage's rows, which also count the flights of x in each group
                y[s] lets each group's flights proceed, hold or divert, within the capacities of s

Flights that are alike are pooled on the ground and grouped in the air, so the matrix is far smaller
than that of `--method ef`. This is the quickest method when the scenarios are few, and above all
when costs are linear: very many plans then cost the same, and one cut at a time makes little
progress. It has three steps:

1. Solve the linear relaxation, with slightly lowered costs that break the ties.
2. Dive: round some fractional choices up and solve again, until the solution is a plan.
3. If a gap remains, restore the true costs and let HiGHS branch from that plan.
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
"""A result's history gives this as the source of the bounds."""

_log = logging.getLogger("tfm_sppy.solve")

_DEVEX, _STEEPEST_EDGE = 1, 2
"""These are values of HiGHS's option `simplex_dual_edge_weight_strategy`."""


@dataclass(frozen=True)
class GroupedFormParams:
    """Settings for solving the grouped extensive form.

    Attributes:
        perturbation: The most that a cost is lowered, as a share of itself, to break ties. A larger
            value breaks them more firmly, but weakens the first bound.
        fix_fraction: The share of the fractional pools in which each round of the dive rounds a
            choice up. A smaller share takes more solves and usually gives a cheaper plan.
        integrality_tolerance: A value this near to an integer counts as one.
        slow_entries: A tree whose matrix has more entries than this first gets a plan that ignores
            its updates. A smaller value gives an early plan more often, at the cost of a solve.
    """

    perturbation: float = 1e-3
    fix_fraction: float = 0.3
    integrality_tolerance: float = 1e-6
    slow_entries: int = 100_000


PARAMS = GroupedFormParams()


def fits(program: Program, entries: int) -> bool:
    """Say whether the form's matrix would have at most about this many entries."""
    recourse = int(flow_entries(program.groups.trajectories).sum()) * program.scenario_count
    return recourse <= entries and recourse + 2 * program.pooled.column_count <= entries


def has_linear_costs(program: Program) -> bool:
    """Say whether most flights that can wait may wait long, at the same cost for each period."""
    cost_lists = [flight.ground_costs for flight in program.flights if flight.ground_costs]
    linear_count = sum(
        len(costs) > 3 and math.isclose(costs[-1], len(costs) * costs[0], rel_tol=0.01)
        for costs in cost_lists
    )
    return 2 * linear_count > len(cost_lists)


def solve_sector(run: Run) -> None:
    """Solve the linear relaxation, dive for a plan, and let HiGHS branch if a gap remains."""
    form = relax_and_dive(run)
    if not run.tracker.finished:
        incumbent = run.tracker.proved.above
        form.branch(run.evaluator, run.options.gap, incumbent, partial(run.tracker.record, NAME))


def relax_and_dive(run: Run) -> "GroupedForm":
    """Record the linear relaxation's bound and a plan rounded from it, and return the form."""
    tracker, gap = run.tracker, run.options.gap
    if plan := _early_plan(run):
        run.record_plan(NAME, plan, gap)
    form = GroupedForm(run.program, run.deadline)
    form.break_ties()
    tracker.record(NAME, form.relax())
    tracker.row_prices = form.row_prices
    if plan := form.dive():
        run.record_plan(NAME, plan, gap)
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


def _early_plan(run: Run) -> Decisions | None:
    """Find a plan by other means, where the dive may fail or take long."""
    program = run.program
    if program.is_linked:
        return quick_plan(program, run.deadline, run.options.seed)
    if program.leaves[0].branch and not fits(program, PARAMS.slow_entries):
        # A plan that ignores the updates is feasible in every branch.
        plan = GroupedForm(program.ignoring_updates(), run.deadline).dive()
        return plan and dict.fromkeys((leaf.branch for leaf in program.leaves), plan[()])
    return None


class GroupedForm:
    """A program's grouped extensive form in HiGHS.

    Attributes:
        row_prices: What one more unit of each linking row would save in the latest relaxation, or
            None before one is solved.
    """

    def __init__(self, program: Program, deadline: Deadline) -> None:
        self._program = program = program.pooled
        self._deadline = deadline
        self.row_prices: Floats | None = None

        stage = program.first_stage
        matrix = FirstStageMatrix(program)
        linking_row_count = len(program.leaves) * len(stage.rows.upper)
        self._linking_rows = matrix.first_linking_row + np.arange(linking_row_count)
        costs = [matrix.choice_costs(stage.costs), np.zeros(matrix.width - program.column_count)]

        used_groups = np.unique(stage.group_of[stage.group_of >= 0])
        self._flows = flows = HoldingFlows(program.groups.trajectories, used_groups)
        self._scenario_columns = []
        """For each leaf, the columns of the recourse, with a row for each scenario."""
        for leaf, count_columns in zip(program.leaves, matrix.count_column, strict=True):
            conditional, capacities = leaf.weather.scenarios()
            probabilities = leaf.probability * conditional
            first_column = matrix.width
            self._scenario_columns.append(matrix.new_columns(len(capacities), len(flows.costs)))
            for probability, capacity in zip(probabilities, capacities, strict=True):
                flows.add_rows(matrix.rows, first_column, capacity, count_columns)
                costs.append(probability * flows.costs.clip(0, cost_ceiling(program, probability)))
                first_column += len(flows.costs)

        # Each scenario's costs are weighted by its probability, so the unit shrinks to match.
        self._unit = cost_unit(program) / program.scenario_count
        self._costs = np.concatenate(costs) / self._unit
        # Pooling has done what presolve would. Steepest edge pays for itself only on a tree.
        edge_weights = _STEEPEST_EDGE if len(program.leaves) > 1 else _DEVEX
        options = {"presolve": "off", "simplex_dual_edge_weight_strategy": edge_weights}
        upper = matrix.column_bounds()
        self._lp = LinearProgram(upper, upper.clip(0, matrix.max_flights), options)
        self.use_true_costs()
        self._lp.add_rows(matrix.rows)

    def break_ties(self) -> None:
        """Lower the costs a little, so that the relaxation has a single best solution.

        Where costs are linear, this halves the simplex method's time, and the solution is then
        usually integer. Short delays are lowered most, so that a queue is served in order. Lowering
        a cost gives a relaxation, so the bound stays valid.
        """
        program, delay = self._program, self._program.first_stage.choices.delay
        lowering = np.random.default_rng(0).random(len(self._costs)) / 100
        by_choice = np.zeros(program.column_count)
        by_choice[program.columns] = 1 - delay / (delay.max(initial=0) + 1)
        lowering[: len(by_choice)] += by_choice
        costs = self._costs * (1 - PARAMS.perturbation * lowering)
        self._lp.set_costs(np.arange(len(costs)), costs)

    def use_true_costs(self) -> None:
        """Give HiGHS the costs as they are without `break_ties`."""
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
        """Round the relaxation's solution to a plan, and leave the form as it was.

        Each round raises some fractional choices to the next integer and solves again. It raises at
        most one in each pool, so that the pools' rows can always be met.

        Returns:
            The plan, or None if time ran out or the rounding made a linking row infeasible.
        """
        program, lp = self._program, self._lp
        pool_of_column = np.empty(program.column_count, np.int64)
        pool_of_column[program.columns] = program.first_stage.pool_of
        plan = None
        raised = []
        while not isinstance(lp.solve(self._deadline), Termination):
            values = lp.values()[: program.column_count]
            fractional = np.flatnonzero(
                np.abs(values - values.round()) > PARAMS.integrality_tolerance
            )
            if not len(fractional):
                plan = program.decisions(values[program.columns])
                break
            # The candidates are each pool's largest fraction, and the largest come first.
            by_fraction = fractional[np.argsort(-(values[fractional] % 1), kind="stable")]
            first_of_pool = np.unique(pool_of_column[by_fraction], return_index=True)[1]
            candidates = by_fraction[np.sort(first_of_pool)]
            for column in candidates[: math.ceil(PARAMS.fix_fraction * len(candidates))].tolist():
                lp.limit(column, np.ceil(values[column]), np.inf)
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
        """Run HiGHS's branch and cut, after which the form is no longer a linear program.

        Args:
            evaluator: Gives the true cost of each plan that HiGHS finds.
            gap: The relative gap at which to stop.
            incumbent: The best plan so far, if any, from which HiGHS starts.
            report: Called with each plan and each lower bound.
        """
        program = self._program
        _log.info("HiGHS branches on the extensive form: %d rows, %d columns.", *self._lp.shape)
        integer = [np.arange(program.column_count)]
        if program.is_network:  # A single sector's recourse is integer once its arrivals are.
            integer += [
                columns[:, self._flows.is_integer].ravel() for columns in self._scenario_columns
            ]
        start = None
        if incumbent.decisions:
            start = np.zeros(program.column_count)
            start[program.columns] = program.taken(incumbent.decisions)

        def on_solution(values: Floats) -> None:
            plan = program.decisions(values[program.columns])
            if program.is_network:
                report(self._with_recourse(evaluator, plan, values))
            else:
                report(evaluate_plan(evaluator, plan, gap, np.inf))

        self._lp.search(
            np.concatenate(integer),
            max(0.9 * gap, OPTIMAL_GAP / 2),
            start,
            self._deadline,
            on_solution,
            lambda bound: report(Bounds(lower=bound * self._unit)),
        )

    def _with_recourse(self, evaluator: PlanEvaluator, plan: Decisions, values: Floats) -> Bounds:
        """Return a network's plan with the cost of the holds and diversions that HiGHS found."""
        program, flows = self._program, self._flows
        if program.broken_row(plan) or not self._lp.satisfied_by(values.round()):
            return Bounds()
        cost = evaluator.tender(plan).planned_cost
        expectations = []
        for leaf, columns in zip(program.leaves, self._scenario_columns, strict=True):
            probabilities, _ = leaf.weather.scenarios()
            flights = values[columns].round().astype(np.int64)
            recourse_cost = float(probabilities @ (flights @ flows.costs))
            patterns = [flows.patterns(scenario) for scenario in flights]
            expectations.append(Expectation(0.0, recourse_cost, [], np.zeros(0), 0, patterns))
            cost += leaf.probability * recourse_cost
        return evaluator.upper_bound(plan, PlanCost(0.0, cost, expectations))
