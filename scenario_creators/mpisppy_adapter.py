"""The private names by which mpi-sppy finds a model's probability and its nodes."""

from typing import Any


def declare(model: Any, probability: float, nodes: list[Any]) -> None:
    model._mpisppy_probability, model._mpisppy_node_list = probability, nodes


def nonants(model: Any) -> list[Any]:
    """The nonanticipative variables, in the order in which mpi-sppy sends them."""
    return [variable for node in model._mpisppy_node_list for variable in node.nonant_vardata_list]
