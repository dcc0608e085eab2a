"""The `--ranks` option, which runs the command again under the mpiexec of the MPI in use."""

import os
import shutil
import subprocess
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


def relaunch(ranks: int, method: str) -> None:
    """Replace this process with mpiexec, which runs the same command on several ranks.

    Because the process is replaced, signals and the exit code need no passing on. The function
    returns only if one rank is asked for, or if this process is already one rank of several.

    Args:
        ranks: The number of ranks to start.
        method: The name of the method that they will run.

    Raises:
        InputError: There is no mpiexec, or the method needs MPI and MPI cannot be used.
    """
    if ranks == 1 or launched().size > 1:
        return
    if not _mpi_seems_usable():
        from tfm_sppy.methods.registry import find_job

        # A rank that cannot start MPI has to kill the job, which mpiexec reports as a crash. So
        # load the method's job here, where it can refuse in the usual way if it needs MPI.
        find_job(method)
    mpiexec = _find_mpiexec()
    command = [sys.executable, "-P", "-m", "tfm_sppy.cli", *sys.argv[1:]]
    os.execve(mpiexec, [mpiexec, "-n", str(ranks), *command], _LAUNCHER_SETTINGS | dict(os.environ))


def _mpi_seems_usable() -> bool:
    """Say whether the ranks will load and start MPI, without starting it in this process."""
    if os.environ.get("MPI4PY_RC_INITIALIZE", "").lower() in ("0", "n", "no", "off", "false"):
        return False
    load_only = "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI"
    trial = subprocess.run(
        [sys.executable, "-P", "-c", load_only], stdin=subprocess.DEVNULL, capture_output=True
    )
    return trial.returncode == 0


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
