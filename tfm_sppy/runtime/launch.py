"""Find out whether mpiexec or srun started this process, and act on it before MPI starts."""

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
"""The exit code of an interrupted command, which shells also use for Ctrl-C."""

LOADING = threading.Lock()
"""The lock to hold while loading an entry point.

Without it, Python lets a thread import a module while another still sets up that module's package.
"""

_SECONDS_FOR_RANK_0 = 5.0
"""How long another rank waits at start-up, so that rank 0 can report bad input first."""

_Answer = TypeVar("_Answer")

_RANK_AND_SIZE = (
    ("PMI_RANK", "PMI_SIZE"),  # MPICH, Intel MPI and srun's pmi2
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
"""The environment variables in which each launcher gives a process its rank and the job's size."""

_SET_BY_MPIEXEC = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE")
_LINKS_TO_OTHER_TASKS = ("PMI_RANK", "PMIX_RANK")


class Launch(NamedTuple):
    """This process's rank, and the number of processes in its job."""

    rank: int = 0
    size: int = 1


class Job:
    """The processes that run a method, as the command line sees them. This base class has one."""

    def sharing_bad_input(self) -> contextlib.AbstractContextManager[None]:
        """Return a context in which one process's `InputError` is raised in all of them."""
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
    """Return this process's rank and the job's size, as the launcher's variables give them."""
    if _in_slurm_shell():
        return Launch()
    for rank, size in _RANK_AND_SIZE:
        if os.environ.get(rank, "").isdigit() and os.environ.get(size, "").isdigit():
            return Launch(int(os.environ[rank]), int(os.environ[size]))
    return Launch()


def _in_slurm_shell() -> bool:
    """Return whether this command was typed in a shell that `srun --pty` started.

    Such a shell is task 0 of several, but what is typed there runs only once. A script that srun
    starts on every task differs: it has links to the other tasks, and no terminal.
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
    """Make Ctrl-C end the process at once, unless the signal is being ignored.

    Inside an import or a library's callback, a `KeyboardInterrupt` would print a traceback.
    """
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        return
    if launched().size > 1:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # See `starting_up`.
    else:
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED_EXIT))


@contextlib.contextmanager
def starting_up() -> Iterator[None]:
    """Return a context in which a rank that fails reports its error and kills itself.

    Until MPI has started, only a death by a signal makes the launcher end the other ranks, which
    would otherwise wait for this one. In a single process the error is raised as usual.
    """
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
