"""The `--ranks` option, which runs the command again under the mpiexec of the MPI in use."""

import os
import shutil
import sys

from tfm_sppy.errors import InputError
from tfm_sppy.runtime.launch import launched

# These are environment variables rather than flags, because a launcher ignores a variable that is
# meant for another launcher. Where the user has set one of them, the user's value is kept.
_LAUNCHER_SETTINGS = {
    # These two allow more ranks than cores, in Open MPI 4 and in Open MPI 5.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # mpiexec reaches other nodes by srun, which would wait for the cores of an `srun --pty` shell.
    "SLURM_OVERLAP": "1",
}


def relaunch(ranks: int) -> None:
    """Replace this process with mpiexec, which runs the same command on several ranks.

    Because the process is replaced, signals and the exit code need no passing on. The function
    returns only if one rank is asked for, or if this process is already one rank of several.

    Args:
        ranks: The number of ranks to start.

    Raises:
        InputError: There is no mpiexec.
    """
    if ranks == 1 or launched().size > 1:
        return
    mpiexec = _find_mpiexec()
    command = [sys.executable, "-P", "-m", "tfm_sppy.cli", *sys.argv[1:]]
    os.execve(mpiexec, [mpiexec, "-n", str(ranks), *command], _LAUNCHER_SETTINGS | dict(os.environ))


def _find_mpiexec() -> str:
    """Return the mpiexec of the `mpich` package, which mpi4py prefers too, or else the system's."""
    from importlib import metadata

    try:
        files = metadata.files("mpich") or []
    except metadata.PackageNotFoundError:
        files = []
    bundled = (os.path.normpath(file.locate()) for file in files if file.name == "mpiexec")
    mpiexec = next(bundled, None) or shutil.which("mpiexec")
    if not mpiexec:
        raise InputError("--ranks: no mpiexec was found; `pip install mpich` provides one")
    return mpiexec
