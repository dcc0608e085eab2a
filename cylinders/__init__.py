"""Everything that runs mpi-sppy or MPI: the hub, the spokes and the extensive form.

Importing mpi-sppy prints, and opens log files in the working directory. Every module here is
imported after this one, so this is where both are stopped.
"""

import warnings

from cylinders.adapters import quiet
from cylinders.mpi.library import require_mpi

# mpi4py would warn of a foreign mpiexec on every rank. `check_launch` says it once, with the cure.
warnings.filterwarnings("ignore", "suspicious MPI execution environment")

require_mpi()  # mpi-sppy calls MPI as it is imported.
quiet.spare_scipy_stats()
quiet.import_mpisppy()
