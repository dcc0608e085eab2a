"""Everything that runs MPI or mpi-sppy: the default method, the wheel and the extensive form."""

import warnings

from cylinders.adapters.scipy_stats import spare_scipy_stats
from cylinders.mpi.library import require_mpi

# mpi4py would warn of a foreign mpiexec on every rank. `check_launch` says it once, with the cure.
warnings.filterwarnings("ignore", "suspicious MPI execution environment")

require_mpi()
spare_scipy_stats()
