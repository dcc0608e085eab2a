"""`--ranks`: run this same command under the mpiexec that matches the MPI in use."""

import os
import shutil
import sys

from tfm_sppy.errors import InputError
from tfm_sppy.runtime.launch import launched

# As variables, these are ignored by the launchers that they are not for. The user's own prevail.
_SETTINGS = {
    # More ranks than cores, in Open MPI 4 and in Open MPI 5.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # mpiexec reaches other nodes by srun, which would wait for the cores of an `srun --pty` shell.
    "SLURM_OVERLAP": "1",
}


def relaunch(ranks: int) -> None:
    """Become mpiexec, so that signals and the exit code need no passing on."""
    if ranks == 1 or launched().size > 1:
        return
    mpiexec = _find_mpiexec()
    command = [sys.executable, "-P", "-m", "tfm_sppy.cli", *sys.argv[1:]]
    os.execve(mpiexec, [mpiexec, "-n", str(ranks), *command], _SETTINGS | dict(os.environ))


def _find_mpiexec() -> str:
    """The `mpich` package's, which mpi4py prefers too; without that package, the system's."""
    from importlib import metadata

    try:
        files = metadata.files("mpich") or []
    except metadata.PackageNotFoundError:
        files = []
    own = (os.path.normpath(file.locate()) for file in files if file.name == "mpiexec")
    found = next(own, None) or shutil.which("mpiexec")
    if not found:
        raise InputError("--ranks: no mpiexec was found; `pip install mpich` provides one")
    return found
