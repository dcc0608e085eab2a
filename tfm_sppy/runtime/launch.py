"""Whether mpiexec or srun started this process, known without starting MPI."""

import contextlib
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from typing import NamedTuple, NoReturn, TypeVar

from tfm_sppy.errors import InputError

INTERRUPTED_EXIT = 130

LOADING = threading.Lock()
"""Held while an entry point is loaded.

Python lets a thread import a module while another is still setting up that module's package.
"""

_SECONDS_FOR_RANK_0 = 5.0

_Answer = TypeVar("_Answer")

_RANK_AND_SIZE = (
    ("PMI_RANK", "PMI_SIZE"),  # MPICH, Intel MPI and srun's pmi2
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_SET_BY_MPIEXEC = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE")
_LINKS_TO_OTHER_TASKS = ("PMI_RANK", "PMIX_RANK")


class Launch(NamedTuple):
    """This process's place in the job."""

    rank: int = 0
    size: int = 1


class Job:
    """What the command line needs of the processes that run a method. Here there is one."""

    def sharing_bad_input(self) -> contextlib.AbstractContextManager[None]:
        """If any process meets an `InputError` inside, all of them raise it."""
        return contextlib.nullcontext()

    def on_leader(self, task: Callable[[], _Answer]) -> _Answer:
        """Run a task in the first process alone, and give every process its answer."""
        return task()

    def meet(self) -> None:
        """Wait for the other processes."""

    def abort(self, exit_code: int) -> NoReturn:
        """End every process now, from any thread."""
        os._exit(exit_code)


def launched() -> Launch:
    if _in_slurm_shell():
        return Launch()
    for rank, size in _RANK_AND_SIZE:
        if os.environ.get(rank, "").isdigit() and os.environ.get(size, "").isdigit():
            return Launch(int(os.environ[rank]), int(os.environ[size]))
    return Launch()


def _in_slurm_shell() -> bool:
    """A shell from `srun --pty` is task 0 of several, but what is typed there runs only once.

    A script that srun starts on every task differs: it has links to the others, and no terminal.
    """
    variables = os.environ
    return (
        variables.get("SLURM_PROCID") == "0"
        and variables.get("SLURM_TASK_PID") != str(os.getpid())
        and variables.keys().isdisjoint(_SET_BY_MPIEXEC)
        and (variables.keys().isdisjoint(_LINKS_TO_OTHER_TASKS) or _has_terminal())
    )


def _has_terminal() -> bool:
    with contextlib.suppress(OSError):
        os.close(os.open("/dev/tty", os.O_RDONLY))
        return True
    return False


def end_at_ctrl_c() -> None:
    """Inside an import or a library's callback, a `KeyboardInterrupt` would print a traceback."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        return
    if launched().size > 1:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # See `starting_up`.
    else:
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED_EXIT))


@contextlib.contextmanager
def starting_up() -> Iterator[None]:
    """Until MPI has started, a rank that fails must die by a signal, or the others wait for it."""
    try:
        yield
    except Exception as error:
        if launched().size > 1:
            if isinstance(error, InputError):
                # If every rank has this fault, the job ends with rank 0, after one message.
                time.sleep(_SECONDS_FOR_RANK_0 if launched().rank else 0)
                print(f"error: {error}", file=sys.stderr, flush=True)
            else:
                traceback.print_exc()
            signal.raise_signal(signal.SIGKILL)
        raise


def leave_job() -> None:
    """Forget the launcher, so that MPI, if it is started, does not wait for the other ranks."""
    for name in list(os.environ):
        if name.startswith(("PMI_", "PMIX_", "OMPI_", "MPI_LOCAL", "SLURM_STEP_")):
            del os.environ[name]
