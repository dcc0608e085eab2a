"""The wheel without mpiexec: the same cylinders take turns, so a debugger can follow them."""

import threading
from typing import Any

import numpy as np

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
        """The values are in the sender's buffer already."""


def take_turns(descriptions: list[dict[str, Any]], alone: Any) -> None:
    """Run the cylinders that `WheelSpinner` would, given its descriptions with the hub first.

    `alone` is a communicator that holds just this process.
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
