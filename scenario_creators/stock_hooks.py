"""Optional hooks of `mpisppy.generic_cylinders`, which mend its CVaR, FWPH and MMW intervals."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpisppy import MPI
from mpisppy.utils.sputils import first_stage_nonant_npy_serializer
from pyomo.environ import Var

MOST_QP_ITERATIONS = 2_000
"""FWPH's quadratic programs take HiGHS a few dozen iterations, unless it cycles for ever."""


def hub_and_spoke_dict_callback(
    hub: dict[str, Any], spokes: list[dict[str, Any]], cfg: Any
) -> None:
    """Bound CVaR's value at risk, and the work on each of FWPH's quadratic programs.

    Left free, the value at risk makes a subproblem with weights unbounded. A quadratic program that
    is cut short costs FWPH only some progress, since its bounds come from the integer programs.
    """
    for cylinder in (hub, *spokes):
        arguments = cylinder["opt_kwargs"]
        if cfg.get("cvar"):
            arguments["scenario_creator"] = partial(_bounded, arguments["scenario_creator"])
        options = arguments["options"]
        if options.get("qp_solver_name", options.get("solver_name")) == "highs":
            options.get("qp_solver_options", {})["qp_iteration_limit"] = MOST_QP_ITERATIONS


def _bounded(create: Callable[..., Any], name: str, scenarios: Any) -> Any:
    model, program = create(name, scenarios=scenarios), scenarios.tree.program
    stage = program.first_stage
    recourse = np.array([max((f.divert_cost, *f.hold_costs)) for f in program.flights])
    worst = stage.costs + stage.choices.flown * recourse[stage.choices.flight]
    dearest = np.maximum.reduceat(worst, stage.first_choice[:-1]).tolist()
    # The value at risk is some scenario's cost, and the only variable with no lower bound.
    (value_at_risk,) = (v for v in model.component_data_objects(Var) if v.lb is None)
    value_at_risk.bounds = (0, sum(dearest))
    return model


def custom_writer(solved: Any, cfg: Any) -> None:
    """Give each rank its own copy of the plan whose MMW interval is wanted.

    mpi-sppy's rank 0 deletes the shared copy while others still look for it, and the job hangs.
    """
    if not cfg.get("mmw_batch_size") or cfg.mmw_xhat_input_file_name:
        return
    plan = Path(tempfile.mkdtemp()) / "plan.npy"
    atexit.register(shutil.rmtree, plan.parent)
    # Only the rank that found the best plan writes it.
    solved.write_first_stage_solution(str(plan), first_stage_nonant_npy_serializer)
    if content := max(MPI.COMM_WORLD.allgather(plan.read_bytes() if plan.exists() else b"")):
        plan.write_bytes(content)
        cfg.mmw_xhat_input_file_name = str(plan)
