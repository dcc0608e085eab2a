"""Every use of mpi-sppy's private names by the models, so that an upgrade has one place to look."""

from collections.abc import Sequence
from typing import Any


def declare(model: Any, probability: float, nodes: list[Any]) -> None:
    """Give a model its probability and its nodes of the scenario tree, from the root down."""
    model._mpisppy_probability, model._mpisppy_node_list = probability, nodes


def set_nonants(node: Any, variables: Sequence[Any]) -> None:
    """Give a node its variables without looking at each of them, as its constructor would."""
    node.nonant_vardata_list = variables


def nonants(model: Any) -> list[Any]:
    """Return the nonanticipative variables, in the order in which mpi-sppy sends them."""
    return [variable for node in model._mpisppy_node_list for variable in node.nonant_vardata_list]


def scenarios_in(name: str, model: Any) -> dict[str, Any]:
    """Return the scenarios' models, by name, in a subproblem that may be a bundle."""
    members = getattr(model, "_ef_scenario_names", None)
    return {member: model.component(member) for member in members} if members else {name: model}


def last_solve_failed(model: Any) -> bool:
    """Return whether mpi-sppy's latest solve of this model gave no solution."""
    return getattr(model._mpisppy_data, "solution_available", None) is False
