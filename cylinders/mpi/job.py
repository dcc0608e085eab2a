"""The MPI job as a whole: how its ranks wait for one another, and how they all end.

Communicators that last for one solve. MPI has only a few thousand, and mpi-sppy frees none.

The ranks of a job, as a crew.
"""

import contextlib
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeVar

import numpy as np
from mpi4py import MPI

from cylinders.mpi.library import require_mpi, why_no_threads
from tfm_sppy.arrays import Floats
from tfm_sppy.errors import InputError, SolverError
from tfm_sppy.runtime.launch import Job, launched
from tfm_sppy.runtime.workers import Outcome, WorkerPool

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
def duplicated_world() -> Iterator[Any]:
    """A copy of `COMM_WORLD`, which is freed at the end with all that was split from it."""
    with _COPYING_WORLD:
        world = _Tracked(MPI.COMM_WORLD.Dup())
    world.family = [world]
    try:
        yield world
    finally:
        while world.family:
            world.family.pop().free()


POLL_SECONDS = 0.004
_SHORTEST_PAUSE = 2e-5

_SAVING_SECONDS = 0.5
"""Time for rank 0 to save its latest plan, and for mpiexec to pass the message on."""

_ABORT_SECONDS = 5.0

_Answer = TypeVar("_Answer")


class MpiJob(Job):
    """Every rank that mpiexec started."""

    def sharing_bad_input(self) -> contextlib.AbstractContextManager[None]:
        return sharing_bad_input(MPI.COMM_WORLD)

    def on_leader(self, task: Callable[[], _Answer]) -> _Answer:
        comm = MPI.COMM_WORLD
        check_launch(comm)
        if comm.size == 1:
            return task()
        with sharing_bad_input(comm):
            answer = task() if comm.rank == 0 else None
        shared: _Answer = comm.bcast(answer)
        return shared

    def meet(self) -> None:
        meet(MPI.COMM_WORLD)

    def abort(self, exit_code: int) -> NoReturn:
        _abort(MPI.COMM_WORLD, exit_code)


def meet(comm: Any) -> None:
    """A barrier that sleeps. MPI's own spins, and takes a core from the ranks still at work."""
    wait_for(comm.Ibarrier())


def summed(comm: Any, own: Floats) -> Floats:
    if comm.size == 1:
        return own
    total = np.empty_like(own)
    wait_for(comm.Iallreduce(own, total))
    return total


def wait_for(*requests: Any) -> None:
    """Sleep longer the longer it takes, so that a short wait is not made long."""
    pause = _SHORTEST_PAUSE
    while not MPI.Request.Testall(requests):
        time.sleep(pause)
        pause = min(1.2 * pause, POLL_SECONDS)


@contextlib.contextmanager
def sharing_bad_input(comm: Any) -> Iterator[None]:
    """Raise on every rank a refusal or a failure to start that any of them meets."""
    fault: InputError | SolverError | None = None
    with abort_all_on_error(comm):
        try:
            yield
        except (InputError, SolverError) as error:
            fault = type(error)(str(error))
    meet(comm)
    if fault := next(filter(None, comm.allgather(fault)), None):
        raise fault


@contextlib.contextmanager
def abort_all_on_error(comm: Any) -> Iterator[None]:
    """End every rank if this one raises, since the others would wait for it for ever."""
    try:
        yield
    except BaseException as error:
        if comm.size == 1:
            raise
        try:
            if isinstance(error, InputError | SolverError | MemoryError):
                print(
                    f"error on rank {comm.rank}: {str(error) or 'out of memory'}", file=sys.stderr
                )
            else:
                traceback.print_exc()
        finally:
            _abort(comm, 1)


def _abort(comm: Any, exit_code: int) -> NoReturn:
    time.sleep(_SAVING_SECONDS)
    # We have said why the job ends. MPI's own notice would make even a time limit look a crash.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    comm.Abort(exit_code)
    # MPICH only asks mpiexec to end the job, and returns. Leaving first would change the exit code.
    time.sleep(_ABORT_SECONDS)
    os._exit(exit_code)


def check_launch(comm: Any) -> None:
    """Refuse a job whose ranks cannot work together."""
    require_mpi()
    if launched().size > 1 and comm.size == 1:
        library = MPI.Get_library_version().strip().splitlines()[0].split(",")[0]
        raise InputError(
            f"{launched().size} copies were started, but they are not connected: their launcher "
            f"belongs to another MPI than the one in use ({' '.join(library.split())}); "
            "leave it out and use `tfm-sppy solve --ranks N`, which finds the right one"
        )
    if comm.size > 1 and MPI.Query_thread() < MPI.THREAD_MULTIPLE:
        raise InputError(why_no_threads())


class RankPool(WorkerPool):
    """Rank 0 leads, and tasks are dealt in turn."""

    def __init__(self, comm: Any, threads: int) -> None:
        super().__init__(threads)
        self._comm = comm
        self.size, self.local = (
            comm.size * threads,
            range(comm.rank * threads, (comm.rank + 1) * threads),
        )

    def with_at_most(self, threads: int) -> "RankPool":
        return RankPool(self._comm, min(threads, self._threads))

    def sum(self, task: Callable[[int], Floats]) -> Floats:
        return summed(self._comm, super().sum(task))

    def on_leader(self, task: Callable[[], Outcome]) -> Outcome:
        if self._comm.size == 1:
            return task()
        own = task() if self._comm.rank == 0 else None
        meet(self._comm)
        outcome: Outcome = self._comm.bcast(own)
        return outcome

    def map(self, task: Callable[[int], Outcome], numbers: range) -> list[Outcome]:
        ranks = self._comm.size
        # Rank 0 has the leader's work too, so it gets the shortest share.
        own = super().map(task, numbers[ranks - 1 - self._comm.rank :: ranks])
        meet(self._comm)
        shares = self._comm.allgather(own)[::-1]
        return [shares[i % ranks][i // ranks] for i in range(len(numbers))]
