"""The MPI job as a whole: how its ranks share work, wait for one another, and all end together.

MPI's blocking calls spin, and so take a core from the ranks that are still at work. The collective
operations here sleep instead, which matters whenever there are more ranks than cores.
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
from tfm_sppy.runtime.workers import WorkerPool

POLL_SECONDS = 0.004
"""The longest sleep between two looks at something that a rank is waiting for."""

_SHORTEST_PAUSE = 2e-5
_SAVING_SECONDS = 0.5
"""Before an abort, rank 0 gets this long to save its latest plan."""
_ABORT_SECONDS = 5.0
"""After an abort, mpiexec gets this long to end the process."""

# MPI forbids two threads to make a collective call on one communicator at once.
_COPYING_WORLD = threading.Lock()

_Answer = TypeVar("_Answer")


class MpiJob(Job):
    """All the ranks that mpiexec started, as the command line sees them."""

    def sharing_bad_input(self) -> contextlib.AbstractContextManager[None]:
        """Return a context in which every rank raises a refusal that any of them meets."""
        return sharing_bad_input(MPI.COMM_WORLD)

    def on_leader(self, task: Callable[[], _Answer]) -> _Answer:
        """Run a task on rank 0 alone, and give every rank its answer or its refusal."""
        comm = MPI.COMM_WORLD
        check_launch(comm)
        if comm.size == 1:
            return task()
        with sharing_bad_input(comm):
            answer = task() if comm.rank == 0 else None
        shared: _Answer = comm.bcast(answer)
        return shared

    def meet(self) -> None:
        """Wait for the other ranks."""
        barrier(MPI.COMM_WORLD)

    def abort(self, exit_code: int) -> NoReturn:
        """End every rank now."""
        _abort(exit_code)


class RankPool(WorkerPool):
    """The threads of all the ranks of a communicator, as one pool of workers led by rank 0."""

    def __init__(self, comm: Any, threads: int) -> None:
        super().__init__(threads)
        self._comm = comm
        self.size = comm.size * threads
        self.local = range(comm.rank * threads, (comm.rank + 1) * threads)

    def with_at_most(self, threads: int) -> "RankPool":
        """Return a pool of the same ranks, with no more than this many threads on each."""
        return RankPool(self._comm, min(threads, self._threads))

    def sum(self, task: Callable[[int], Floats]) -> Floats:
        """Run a task on every worker, and give every rank the sum of the arrays."""
        return allreduce(self._comm, super().sum(task))

    def on_leader(self, task: Callable[[], _Answer]) -> _Answer:
        """Run a task on rank 0 alone, and give every rank its answer."""
        if self._comm.size == 1:
            return task()
        answer = task() if self._comm.rank == 0 else None
        barrier(self._comm)
        shared: _Answer = self._comm.bcast(answer)
        return shared

    def map(self, task: Callable[[int], _Answer], numbers: range) -> list[_Answer]:
        """Hand the numbers to the ranks in turn, and give every rank all the answers in order."""
        ranks = self._comm.size
        # Rank 0 has the leader's work too, so it is served last and gets the shortest share.
        local_answers = super().map(task, numbers[ranks - 1 - self._comm.rank :: ranks])
        barrier(self._comm)
        answers = self._comm.allgather(local_answers)[::-1]
        return [answers[i % ranks][i // ranks] for i in range(len(numbers))]


def barrier(comm: Any) -> None:
    """Sleep until every rank of the communicator has made this call."""
    wait_for(comm.Ibarrier())


def allreduce(comm: Any, values: Floats) -> Floats:
    """Return the sum of the arrays that the ranks of the communicator give."""
    if comm.size == 1:
        return values
    total = np.empty_like(values)
    wait_for(comm.Iallreduce(values, total))
    return total


def wait_for(*requests: Any) -> None:
    """Sleep until MPI's requests are complete. The pauses grow, so a short wait stays short."""
    pause = _SHORTEST_PAUSE
    while not MPI.Request.Testall(requests):
        time.sleep(pause)
        pause = min(1.2 * pause, POLL_SECONDS)


def check_launch(comm: Any) -> None:
    """Raise an `InputError` if the job's ranks cannot work together."""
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


@contextlib.contextmanager
def duplicated_world() -> Iterator[Any]:
    """Yield a copy of `COMM_WORLD`, and free it afterwards with all that was split from it.

    MPI has only a few thousand communicators and mpi-sppy frees none, so a program that solves many
    instances would otherwise run out.
    """
    with _COPYING_WORLD:
        world = _TrackedCommunicator(MPI.COMM_WORLD.Dup())
    world.family = [world]
    try:
        yield world
    finally:
        while world.family:
            world.family.pop().free()


class _TrackedCommunicator(MPI.Intracomm):
    """A communicator that lists every one that is split from it, directly or not."""

    family: list[MPI.Comm]

    def Split(self, color: int = 0, key: int = 0) -> "_TrackedCommunicator":  # noqa: N802
        part = _TrackedCommunicator(super().Split(color, key))
        part.family = self.family
        self.family.append(part)
        return part


@contextlib.contextmanager
def sharing_bad_input(comm: Any) -> Iterator[None]:
    """Raise on every rank a refusal, or a failure to start, that any of them meets inside."""
    fault: InputError | SolverError | None = None
    with abort_all_on_error(comm):
        try:
            yield
        except (InputError, SolverError) as error:
            fault = type(error)(str(error))
    barrier(comm)
    if fault := next(filter(None, comm.allgather(fault)), None):
        raise fault


@contextlib.contextmanager
def abort_all_on_error(comm: Any) -> Iterator[None]:
    """End every rank if this one raises inside, since the others would wait for it for ever."""
    try:
        yield
    except BaseException as error:
        if comm.size == 1:
            raise
        try:
            if isinstance(error, InputError | SolverError | MemoryError):
                cause = str(error) or "out of memory"
                print(f"error on rank {comm.rank}: {cause}", file=sys.stderr)
            else:
                traceback.print_exc()
        finally:
            _abort(1)


def _abort(exit_code: int) -> NoReturn:
    time.sleep(_SAVING_SECONDS)
    # We have said why the job ends. MPI's own notice would make even a time limit look a crash.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    # On any other communicator, MPICH has each rank call exit() from the thread that hears of it.
    # That unloads libraries under the main thread, which then crashes with another exit code.
    MPI.COMM_WORLD.Abort(exit_code)
    # MPICH only asks mpiexec to end the job, and returns. Leaving first would change the exit code.
    time.sleep(_ABORT_SECONDS)
    os._exit(exit_code)
