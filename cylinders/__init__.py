"""Everything that runs mpi-sppy or MPI: the hub, the spokes and the extensive form.

Importing mpi-sppy prints, and opens log files in the working directory. Every module here is
imported after this one, so this is where both are stopped.
"""

import contextlib
import io
import warnings
from unittest import mock

from pyomo.common import dependencies

__all__: list[str] = []

# Pyomo follows any import of scipy with scipy.stats, which would double each rank's start-up.
# scipy loads its parts on demand anyway.
with contextlib.suppress(AttributeError, KeyError):
    vars(dependencies.scipy)["_indicator_flag"]._callback = None

# mpi4py would warn of a foreign mpiexec on every rank. `check_launch` says it once, with the cure.
warnings.filterwarnings("ignore", "suspicious MPI execution environment")

with contextlib.redirect_stdout(io.StringIO()):
    import mpisppy
    import mpisppy.log

mpisppy.tt_timer.ostream = None
with mock.patch.object(mpisppy.log, "setup_logger"):
    import mpisppy.cylinders.hub
mpisppy.log.logger.setLevel("ERROR")
