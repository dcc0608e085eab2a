"""Our uses of the private names in mpi-sppy's cylinders, so that an upgrade has one place to look.

There are three. `LazyNonants` spares a cylinder from building its nonanticipative variables.
`Parameters` puts the hub's arrays where extensions look for them. `take_turns` runs the wheel in
one process.
"""

import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from mpisppy.opt.ph import PH
from pyomo.common.collections import ComponentSet

from tfm_sppy.arrays import Floats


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
    """Keeps mpi-sppy's `PH`, ahead of which it is mixed in, from visiting every variable.

    A national day has half a million nonanticipative variables in each model. Our cylinders keep
    their values in arrays, and building the variables would take longer than the whole solve.
    """

    # These come from mpi-sppy's class.
    local_scenarios: dict[str, Any]
    all_nodenames: list[str]
    mpicomm: Any

    def _attach_nonant_indices(self) -> None:
        for model in self.local_scenarios.values():
            model._mpisppy_data.nonant_indices = indices = _NonantIndices(model)
            model._mpisppy_data.all_surrogate_nonants = ComponentSet()
            self.nonant_length = len(indices)

    def _attach_varid_to_nonant_index(self) -> None:
        """Skip this index, which only mpi-sppy's rho setters read."""

    def _create_fixed_nonant_cache(self) -> None:
        self._initial_fixed_varibles = ComponentSet()

    def _create_communicators(self) -> None:
        """Give a lone rank's communicator to every node, since MPI has too few for a deep tree."""
        if self.mpicomm.size == 1:
            self.comms = dict.fromkeys(self.all_nodenames, self.mpicomm)
        else:
            super()._create_communicators()  # type: ignore[misc]


class Parameters:
    """Gives a `PH` object's models all that mpi-sppy would, and copies values in and out.

    An array holds the local models' values end to end, each in the order of its nonants.
    """

    def __init__(self, ph: Any) -> None:
        PH._attach_nonant_indices(ph)
        PH._attach_varid_to_nonant_index(ph)
        PH.attach_xbars(ph)
        ph.attach_Ws_and_prox()
        self._ph = ph
        models = ph.local_scenarios.values()
        self.variables = [
            x for model in models for x in model._mpisppy_data.nonant_indices.values()
        ]
        self._parameters = {
            name: [
                getattr(model._mpisppy_model, name)[index]
                for model in models
                for index in model._mpisppy_data.nonant_indices
            ]
            for name in ("W", "xbars", "xsqbars", "rho")
        }
        self._parameters["x"] = self.variables

    def write(self, name: str, values: Floats) -> None:
        """Set `x`, `W`, `xbars` or `xsqbars`."""
        for parameter, value in zip(self._parameters[name], values.tolist(), strict=True):
            parameter._value = value

    def read(self, name: str) -> Floats:
        """Return `W`, `xbars` or `rho`, with NaN for anything that is not a number."""
        values = (parameter._value for parameter in self._parameters[name])
        return np.array(
            [x if isinstance(x, int | float | np.number) else np.nan for x in values], float
        )

    def set_iteration(self, iteration: int) -> None:
        """Set the iteration, and switch on the weights and the proximal term after the first."""
        self._ph._PHIter = iteration
        for model in self._ph.local_scenarios.values():
            model._mpisppy_model.W_on = model._mpisppy_model.prox_on = min(iteration, 1)


# A new cylinder works out its buffers' lengths in a model that the whole process shares.
_SIZING_BUFFERS = threading.Lock()


class _Stratum:
    """Stands in for the communicator that links one rank of each cylinder."""

    def __init__(self, rank: int, size: int) -> None:
        self.Get_rank, self.Get_size = lambda: rank, lambda: size


class _Window:
    """Stands in for an MPI window: a read looks straight into the other cylinder's buffer."""

    def __init__(self, cylinders: list[Any]) -> None:
        self._cylinders = cylinders
        self.strata_buffer_layouts = [
            {field: (0, *lengths) for field, lengths in cylinder._build_window_spec().items()}
            for cylinder in cylinders
        ]

    def get(self, destination: np.ndarray, cylinder: int, field: Any) -> None:
        destination[:] = self._cylinders[cylinder].send_buffers[field].window_array()

    def put(self, values: np.ndarray, field: Any) -> None:
        """Do nothing, since the values are in the sender's buffer already."""


def take_turns(descriptions: list[dict[str, Any]], alone: Any) -> None:
    """Run the cylinders in one process, as `WheelSpinner` would on several ranks.

    The spokes take a turn whenever the hub waits for them, so a debugger can follow everything.

    Args:
        descriptions: The hub's dictionary, and then each spoke's.
        alone: A communicator that holds just this process.
    """
    models = [part["opt_class"](**part["opt_kwargs"], mpicomm=alone) for part in descriptions]
    with _SIZING_BUFFERS:
        hub, *spokes = cylinders = [
            part["spcomm_class"](
                models[rank],
                alone,
                _Stratum(rank, len(descriptions)),
                alone,
                descriptions,
                **part["spcomm_kwargs"],
            )
            for rank, part in enumerate(descriptions)
        ]
    for cylinder in cylinders:
        cylinder.register_send_fields()
    window = _Window(cylinders)
    for cylinder in cylinders:
        cylinder.window = window
        cylinder._create_field_rank_mappings()
        cylinder.register_receive_fields()

    def spokes_turn() -> None:
        for spoke in spokes:
            spoke.take_turn()

    hub.wait = spokes_turn
    hub.main()
    for spoke in spokes:
        spoke.finalize()
