"""Everything that runs MPI or mpi-sppy: the default method, the wheel and the extensive form."""

import warnings

# If this came after scipy, which numba imports, it would load all of scipy.stats at once.
import pyomo.common.dependencies  # noqa: F401

from cylinders.mpi.library import require_mpi

# mpi4py would warn of a foreign mpiexec on every rank. `check_launch` says it once, with the cure.
warnings.filterwarnings("ignore", "suspicious MPI execution environment")

require_mpi()
