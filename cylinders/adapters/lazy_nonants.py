"""Keeps mpi-sppy from touching each nonanticipative variable as it sets a cylinder up.

A national day has half a million in every model. Our cylinders keep their values in arrays, so
nothing reads the variables, and making them would take longer than the whole solve.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from pyomo.common.collections import ComponentSet


class _NonantIndices(Mapping[tuple[str, int], Any]):
    """A model's variables by node and position, each looked up only when it is asked for."""

    def __init__(self, model: Any) -> None:
        self._variables = {node.name: node.nonant_vardata_list for node in model._mpisppy_node_list}

    def __getitem__(self, key: tuple[str, int]) -> Any:
        return self._variables[key[0]][key[1]]

    def __iter__(self) -> Iterator[tuple[str, int]]:
        return ((node, i) for node, listed in self._variables.items() for i in range(len(listed)))

    def __len__(self) -> int:
        return sum(map(len, self._variables.values()))


class LazyNonants:
    """Mixed in ahead of mpi-sppy's `PH`."""

    # From mpi-sppy's class.
    local_scenarios: dict[str, Any]
    all_nodenames: list[str]
    mpicomm: Any

    def _attach_nonant_indices(self) -> None:
        for model in self.local_scenarios.values():
            model._mpisppy_data.nonant_indices = indices = _NonantIndices(model)
            model._mpisppy_data.all_surrogate_nonants = ComponentSet()
            self.nonant_length = len(indices)

    def _attach_varid_to_nonant_index(self) -> None:
        """Only mpi-sppy's rho setters read this index."""

    def _create_fixed_nonant_cache(self) -> None:
        self._initial_fixed_varibles = ComponentSet()

    def _create_communicators(self) -> None:
        """Give a lone rank's communicator to every node, since MPI has too few for a deep tree."""
        if self.mpicomm.size == 1:
            self.comms = dict.fromkeys(self.all_nodenames, self.mpicomm)
        else:
            super()._create_communicators()  # type: ignore[misc]
