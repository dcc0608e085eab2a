"""Everything that runs MPI or mpi-sppy: the default method, the wheel and the extensive form."""

import warnings

from cylinders.adapters.pyomo_imports import spare_optional_imports
from cylinders.mpi.library import require_mpi

# mpi4py would warn of a foreign mpiexec on every rank. `check_launch` says it once, with the cure.
warnings.filterwarnings("ignore", "suspicious MPI execution environment")

require_mpi()
spare_optional_imports()
