"""The `ef` method, in which mpi-sppy puts every scenario in one model and HiGHS solves it.

It is the independent check on the other methods, so it runs none of our algorithms.
"""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import cylinders.adapters.quiet  # noqa: F401 (it must be the first to import mpi-sppy)

# isort: split
from mpisppy.utils.sputils import create_EF

from cylinders.pyomo_highs import Outcome, solve_model
from scenario_creators.per_scenario import Scenarios
from scenario_creators.tree import NodeTree
from tfm_sppy.errors import SolverError
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.scale import ROUGH_GAP, cost_unit
from tfm_sppy.methods.run import begin
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.bounds import OPTIMAL_GAP, Bounds, Progress
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.options import Options

NAME = "ef"
_FLAG = "--method ef"
_CLOCK_ERROR = 1.0
"""HiGHS keeps its own time, and may stop this many seconds before our deadline."""


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    """Solve the extensive form, and report each bound and plan that HiGHS finds on the way."""
    run = begin(NAME, instance, options, progress, _rough_cost, every_choice=True)
    scenarios = Scenarios(run.program, _FLAG)
    run.record_first_plan(NAME)

    gap = options.gap_for(NAME)

    def report(bound: float, plan: Decisions | None) -> None:
        run.tracker.record(NAME, Bounds(lower=bound))
        if plan is not None:
            # HiGHS's own value for a plan may hold and divert worse than is possible.
            run.record_plan(NAME, plan, gap)

    if not run.tracker.finished:
        _build_and_solve(scenarios, run.deadline, gap, report)
        run.tracker.iterations = 1
    return run.tracker.result()


def _rough_cost(program: Program, deadline: Deadline) -> float:
    """Return about what a good plan costs, which sets the scale of widely spread costs."""
    evaluator = PlanEvaluator(program, deadline)
    costs = [math.inf]

    def report(_: float, plan: Decisions | None) -> None:
        if plan is not None:
            costs.append(evaluator.estimate(evaluator.tender(plan), 0).upper)

    _build_and_solve(Scenarios(program, _FLAG), deadline, ROUGH_GAP, report)
    return min(costs)


def _build_and_solve(
    scenarios: Scenarios,
    deadline: Deadline,
    gap: float,
    report: Callable[[float, Decisions | None], None],
) -> None:
    """Solve the extensive form, and call `report` with each bound and any new plan."""
    tree = scenarios.tree
    models = {}  # One scenario's model at each leaf is enough to read a plan from.

    def create(name: str) -> Any:
        if deadline.passed:
            raise TimeoutError
        leaf, _ = tree.locate(name)
        models[leaf] = scenarios.create(name)
        return models[leaf]

    def watch(outcome: Outcome) -> None:
        report(outcome.bound, _decisions(tree, models) if outcome.solved else None)

    with contextlib.suppress(TimeoutError):
        model = create_EF(tree.names, create, suppress_warnings=True)
        options = {"mip_rel_gap": max(gap, OPTIMAL_GAP / 2), "mip_abs_gap": 0.0}
        # The objective weighs each scenario's costs by its probability.
        unit = cost_unit(tree.program) / min(len(tree.names), 1024)
        watch(outcome := solve_model(model, deadline, unit, options, watch=watch))
        if not (outcome.solved or deadline.remaining < _CLOCK_ERROR):
            raise SolverError("HiGHS failed on the extensive form")


def _decisions(tree: NodeTree, models: dict[int, Any]) -> Decisions:
    taken = np.array([[x.value for x in tree.choice_variables(model)] for model in models.values()])
    return tree.program.decisions(taken)
