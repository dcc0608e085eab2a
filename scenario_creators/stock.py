"""Fit an instance to mpi-sppy's own driver, `mpisppy.generic_cylinders`.

The first functions fill in the driver's options from the instance. The two hooks after them make
its CVaR, its Frank-Wolfe progressive hedging (FWPH) and its Mak-Morton-Wood (MMW) confidence
intervals work with our models and HiGHS.
"""

import atexit
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpisppy import MPI
from mpisppy.utils.sputils import first_stage_nonant_npy_serializer
from pyomo.environ import Var

from scenario_creators.tree import NodeTree
from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import read_instance
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.scale import cost_unit
from tfm_sppy.problem.instance import Instance

_HIGHS = "appsi_highs"
_HIGHS_FOR_QPS = "highs"


MAX_QP_ITERATIONS = 2_000
"""FWPH's quadratic programs take HiGHS a few dozen iterations, unless it cycles for ever."""


def instance_of(cfg: Any) -> Instance:
    """Read the file that `--instance` names, or raise `InputError`."""
    if cfg.get("instance") is None:
        raise InputError("--instance is needed")
    return read_instance(cfg.instance)


def describe_tree(tree: NodeTree, cfg: Any) -> None:
    """Set the options that follow from the instance, and refuse values that contradict it."""
    factors = _branching_factors(tree)
    for option, value in (("num_scens", len(tree.names)), ("branching_factors", factors)):
        given = cfg.get(option)
        if given is not None and given not in (value, [len(tree.names)]):
            flag = "--" + option.replace("_", "-")
            raise InputError(f"{flag} is {given}, but {cfg.instance} needs {value or 'none'}")
        cfg[option] = value
    if cfg.get("mmw_batch_size") and (factors or cfg.get("cvar")):
        raise InputError("MMW intervals need a forecast without updates, and no --cvar")


def choose_defaults(program: Program, cfg: Any) -> None:
    """Fill in what the user left out, so that each algorithm runs on HiGHS."""
    cfg.solver_name = cfg.get("solver_name") or _HIGHS
    defaults = {
        "EF_solver_name": cfg.solver_name,
        "default_rho": 100 * cost_unit(program),
        "fwph_qp_solver_name": _HIGHS_FOR_QPS if cfg.solver_name == _HIGHS else None,
    }
    for option, value in defaults.items():
        if option in cfg and cfg[option] is None:
            cfg[option] = value
    # HiGHS solves no quadratic integer programs, and for binaries the linear form is exact.
    cfg.linearize_binary_proximal_terms = True
    # CVaR adds a continuous variable to the first stage.
    if cfg.get("cvar") and cfg.solver_name in (_HIGHS, _HIGHS_FOR_QPS):
        cfg.linearize_proximal_terms = True


def wants_draws(cfg: Any) -> bool:
    """Return whether mpi-sppy has its plan, and now asks for the batches of an MMW interval."""
    return bool(cfg.get("mmw_batch_size") and cfg.get("EF_2stage"))


def _branching_factors(tree: NodeTree) -> list[int] | None:
    """Return the children of a node at each stage. The driver knows only uniform trees."""
    if tree.node_names is None:
        return None
    children = Counter(name.rpartition("_")[0] for name in tree.node_names[1:])
    by_depth = {(parent.count("_"), count) for parent, count in children.items()}
    if len(by_depth) > len(dict(by_depth)):
        raise InputError(
            "generic_cylinders takes only trees whose updates of one stage have as many branches; "
            "use `tfm-sppy solve` for this forecast"
        )
    return [count for _, count in sorted(by_depth)]


def hub_and_spoke_dict_callback(
    hub: dict[str, Any], spokes: list[dict[str, Any]], cfg: Any
) -> None:
    """Bound CVaR's value at risk, and limit the work on each of FWPH's quadratic programs.

    Left free, the value at risk makes a subproblem with weights unbounded. A quadratic program that
    is cut short costs FWPH only some progress, since its bounds come from the integer programs.

    Args:
        hub: The hub's dictionary for `WheelSpinner`, which this changes.
        spokes: The spokes' dictionaries, likewise.
        cfg: The driver's options.
    """
    for cylinder in (hub, *spokes):
        arguments = cylinder["opt_kwargs"]
        if cfg.get("cvar"):
            arguments["scenario_creator"] = partial(
                _with_bounded_risk, arguments["scenario_creator"]
            )
        options = arguments["options"]
        if options.get("qp_solver_name", options.get("solver_name")) == _HIGHS_FOR_QPS:
            options.get("qp_solver_options", {})["qp_iteration_limit"] = MAX_QP_ITERATIONS


def _with_bounded_risk(create: Callable[..., Any], name: str, scenarios: Any) -> Any:
    """Build a scenario's model, with its value at risk between 0 and the highest possible cost."""
    model, program = create(name, scenarios=scenarios), scenarios.tree.program
    stage = program.first_stage
    recourse = np.array([max((f.divert_cost, *f.hold_costs)) for f in program.flights])
    worst = stage.costs + stage.choices.flown * recourse[stage.choices.flight]
    worst_by_flight = np.maximum.reduceat(worst, stage.first_choice[:-1]).tolist()
    # The value at risk is some scenario's cost, and the only variable with no lower bound.
    (value_at_risk,) = (v for v in model.component_data_objects(Var) if v.lb is None)
    value_at_risk.bounds = (0, sum(worst_by_flight))
    return model


def custom_writer(solved: Any, cfg: Any) -> None:
    """Give each rank a copy of the plan whose MMW interval is wanted.

    With one shared copy, mpi-sppy's rank 0 deletes it while others still look for it, and the job
    hangs. Every rank must make this call.

    Args:
        solved: The wheel or the extensive form, after its solve.
        cfg: The driver's options, in which this sets the name of the plan's file.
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
