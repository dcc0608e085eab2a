"""Fit an instance to stock `mpisppy.generic_cylinders`, which knows only uniform trees."""

from collections import Counter
from typing import Any

import numpy as np

from scenario_creators.tree import NodeTree
from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.errors import InputError
from tfm_sppy.formulation.program import Program
from tfm_sppy.formulation.scale import cost_unit

_HIGHS = "appsi_highs"
_HIGHS_FOR_QPS = "highs"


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


def repeated(probabilities: Floats, capacities: Ints, count: int) -> tuple[Floats, Ints]:
    """The same weather in `count` scenarios. Each one's copies share its probability."""
    original = np.arange(count) % len(probabilities)
    return (probabilities / np.bincount(original))[original], capacities[original]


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
    # Exact for binaries, and HiGHS has no quadratic integer solver.
    cfg.linearize_binary_proximal_terms = True
    # CVaR adds a continuous variable to the first stage.
    if cfg.get("cvar") and cfg.solver_name in (_HIGHS, _HIGHS_FOR_QPS):
        cfg.linearize_proximal_terms = True


def wants_draws(cfg: Any) -> bool:
    """Whether the plan is found, and mpi-sppy now asks for the batches of an MMW interval."""
    return bool(cfg.get("mmw_batch_size") and cfg.get("EF_2stage"))


def _branching_factors(tree: NodeTree) -> list[int] | None:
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
