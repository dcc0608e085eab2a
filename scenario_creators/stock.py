"""Fit an instance to stock `mpisppy.generic_cylinders`, which knows only uniform trees."""

from collections import Counter
from typing import Any

from scenario_creators.tree import NodeTree
from tfm_sppy.errors import InputError

_HIGHS = "appsi_highs"


def describe_tree(tree: NodeTree, cfg: Any) -> None:
    """Set the options that follow from the instance, and refuse values that contradict it."""
    factors = _branching_factors(tree)
    for option, value in (("num_scens", len(tree.names)), ("branching_factors", factors)):
        given = cfg.get(option)
        if given is not None and given not in (value, [len(tree.names)]):
            flag = "--" + option.replace("_", "-")
            raise InputError(f"{flag} is {given}, but {cfg.instance} needs {value or 'none'}")
        cfg[option] = value
    cfg.solver_name = cfg.get("solver_name") or _HIGHS
    cfg.EF_solver_name = cfg.get("EF_solver_name") or cfg.solver_name
    # Exact for binaries, and HiGHS has no quadratic integer solver.
    cfg.linearize_binary_proximal_terms = True


def _branching_factors(tree: NodeTree) -> list[int] | None:
    if tree.node_names is None:
        return None
    children = Counter(name.rpartition("_")[0] for name in tree.node_names[1:])
    by_depth = {(parent.count("_"), count) for parent, count in children.items()}
    if len(by_depth) > len(dict(by_depth)):
        raise InputError(
            "generic_cylinders takes only trees whose branches all have the same shape; "
            "use `tfm-sppy solve` for this forecast"
        )
    return [count for _, count in sorted(by_depth)]
