"""The `ef` method: every scenario in one model, built by mpi-sppy and solved by HiGHS."""

import contextlib
from typing import Any

import numpy as np
from mpisppy.utils.sputils import create_EF

from cylinders.pyomo_highs import Outcome, solve_model
from scenario_creators.per_scenario import Scenarios
from scenario_creators.tree import NodeTree
from tfm_sppy.methods.core.highs import cost_unit
from tfm_sppy.methods.core.ledger import OPTIMAL_GAP, Finding, Progress
from tfm_sppy.methods.core.options import Options
from tfm_sppy.methods.run import Run, begin
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.problem.result import Result

NAME = "ef"


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    run = begin(NAME, instance, options, progress)
    scenarios = Scenarios(run.program, "--method ef")
    run.open(NAME)
    if not run.ledger.finished:
        with contextlib.suppress(TimeoutError):
            _build_and_solve(run, scenarios)
    return run.ledger.result()


def _build_and_solve(run: Run, scenarios: Scenarios) -> None:
    models: dict[int, Any] = {}

    def create(name: str) -> Any:
        if run.deadline.passed:
            raise TimeoutError
        end, _ = scenarios.tree.locate(name)
        models[end] = scenarios.create(name)
        return models[end]

    def watch(outcome: Outcome) -> None:
        run.ledger.record(NAME, Finding(lower=outcome.bound))
        if outcome.solved:
            # HiGHS's own value for a plan may hold and divert worse than is possible.
            run.close(NAME, _decisions(scenarios.tree, models))

    model = create_EF(scenarios.tree.names, create, suppress_warnings=True)
    # This method is the reference for the others, so it is solved to the end unless told otherwise.
    gap = run.options.gap if "gap" in run.options.model_fields_set else 0.0
    options = {"mip_rel_gap": max(gap, OPTIMAL_GAP / 2), "mip_abs_gap": 0.0}
    # The objective weighs each scenario's costs by its probability.
    unit = cost_unit(run.program) / min(len(scenarios.tree.names), 1024)
    watch(solve_model(model, run.deadline, unit, options, watch=watch))
    run.ledger.iterations = 1


def _decisions(tree: NodeTree, models: dict[int, Any]) -> Decisions:
    taken = np.empty(tree.program.columns.shape)
    for end, model in models.items():
        nonants = [v.value for node in model._mpisppy_node_list for v in node.nonant_vardata_list]
        taken[end, tree.nonant_order(end)] = nonants
    return tree.program.decisions(taken)
