"""Communicators that last for one solve. MPI has only a few thousand, and mpi-sppy frees none."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

# MPI forbids two threads to make a collective call on one communicator at once.
_COPYING_WORLD = threading.Lock()


class _Tracked(MPI.Intracomm):
    """Lists every communicator that is split from it, or from those."""

    family: list[MPI.Comm]

    def Split(self, color: int = 0, key: int = 0) -> "_Tracked":  # noqa: N802 (mpi4py's name)
        part = _Tracked(super().Split(color, key))
        part.family = self.family
        self.family.append(part)
        return part


@contextlib.contextmanager
def own_world() -> Iterator[Any]:
    """A copy of `COMM_WORLD`, which is freed at the end with all that was split from it."""
    with _COPYING_WORLD:
        world = _Tracked(MPI.COMM_WORLD.Dup())
    world.family = [world]
    try:
        yield world
    finally:
        while world.family:
            world.family.pop().free()
