"""The MPI job as a whole: how its ranks wait for one another, and how they all end."""

import contextlib
import sys
import time
import traceback
from collections.abc import Iterator
from typing import Any, NoReturn

from mpi4py import MPI

from tfm_sppy.errors import InputError, SolverError
from tfm_sppy.methods.launch import Job, launched

POLL_SECONDS = 0.004

_SAVING_SECONDS = 0.5
"""Time for rank 0 to save its latest plan, and for mpiexec to pass the message on."""


class MpiJob(Job):
    """Every rank that mpiexec started."""

    @contextlib.contextmanager
    def sharing_bad_input(self) -> Iterator[None]:
        fault = None
        with abort_all_on_error(MPI.COMM_WORLD):
            try:
                yield
            except InputError as error:
                fault = str(error)
        self.meet()
        if fault := next(filter(None, MPI.COMM_WORLD.allgather(fault)), None):
            raise InputError(fault)

    def meet(self) -> None:
        meet(MPI.COMM_WORLD)

    def abort(self, exit_code: int) -> NoReturn:
        time.sleep(_SAVING_SECONDS)
        MPI.COMM_WORLD.Abort(exit_code)


def meet(comm: Any) -> None:
    """A barrier that sleeps. MPI's own spins, and takes a core from the ranks still at work."""
    meeting = comm.Ibarrier()
    while not meeting.Test():
        time.sleep(POLL_SECONDS)


@contextlib.contextmanager
def abort_all_on_error(comm: Any) -> Iterator[None]:
    """End every rank if this one raises, since the others would wait for it for ever."""
    try:
        yield
    except BaseException as error:
        # Bad input stops every rank alike, before any of them waits for another.
        if comm.size == 1 or isinstance(error, InputError):
            raise
        if isinstance(error, SolverError):
            print(f"error on rank {comm.rank}: {error}", file=sys.stderr)
        else:
            traceback.print_exc()
        sys.stderr.flush()
        time.sleep(_SAVING_SECONDS)
        comm.Abort(1)


def check_launch(comm: Any) -> None:
    """Refuse a job whose ranks cannot work together."""
    if launched().size > 1 and comm.size == 1:
        library = MPI.Get_library_version().strip().splitlines()[0].split(",")[0]
        raise InputError(
            f"{launched().size} copies were started, but they are not connected: this mpiexec "
            f"belongs to another MPI than the one in use ({' '.join(library.split())}); "
            "use `tfm-sppy solve --ranks N`, which finds the right one"
        )
    if comm.size > 1 and MPI.Query_thread() < MPI.THREAD_MULTIPLE:
        raise InputError("this MPI library lacks MPI_THREAD_MULTIPLE, which the wheel needs")
