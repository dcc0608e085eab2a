"""Checks that MPI can be used at all, since any call to it would otherwise end the process."""

import os

from tfm_sppy.errors import InputError

_WITHOUT_MPI = "For a single sector, --method lshaped needs no MPI"


def require_mpi() -> None:
    """Load the MPI library, which also starts it unless the user has asked mpi4py not to.

    Raises:
        InputError: The library cannot be loaded, or MPI has not been started or has ended.
    """
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        chosen = os.environ.get("MPI4PY_LIBMPI")
        remedy = (
            f"correct or unset MPI4PY_LIBMPI, which is {chosen!r}"
            if chosen
            else "`pip install mpich` provides one, or load your cluster's MPI module"
        )
        cause = str(error).strip().rpartition("\n")[2]
        raise InputError(
            f"the MPI library could not be loaded ({cause}); {remedy}. {_WITHOUT_MPI}"
        ) from None
    # Starting it here would break a program that means to start it later.
    if not MPI.Is_initialized():
        remedy = (
            "unset MPI4PY_RC_INITIALIZE"
            if "MPI4PY_RC_INITIALIZE" in os.environ
            else "call mpi4py.MPI.Init_thread()"
        )
        raise InputError(
            "MPI must be started first, and mpi4py was told not to start it on import; "
            f"{remedy}. {_WITHOUT_MPI}"
        )
    if MPI.Is_finalized():
        raise InputError(f"MPI has been finalized, and cannot be started again. {_WITHOUT_MPI}")


def why_no_threads() -> str:
    """Return a message that names the setting, or library, that rules out threads in MPI."""
    import mpi4py

    lowered = "so MPI was started without MPI_THREAD_MULTIPLE, which the wheel needs"
    level, threads = (os.environ.get(f"MPI4PY_RC_{name}") for name in ("THREAD_LEVEL", "THREADS"))
    if level and level.lower() != "multiple":
        return f"MPI4PY_RC_THREAD_LEVEL is {level!r}, {lowered}; unset it"
    if threads and threads.lower() in ("0", "n", "no", "off", "false"):
        return f"MPI4PY_RC_THREADS is {threads!r}, {lowered}; unset it"
    if not mpi4py.rc.threads or mpi4py.rc.thread_level != "multiple":
        return f"this program has set mpi4py.rc.threads or mpi4py.rc.thread_level, {lowered}"
    if not mpi4py.rc.initialize:
        return "the wheel needs MPI_THREAD_MULTIPLE; start MPI with mpi4py.MPI.Init_thread()"
    return "this MPI library lacks MPI_THREAD_MULTIPLE, which the wheel needs"
