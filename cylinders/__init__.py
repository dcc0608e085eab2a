"""Everything that runs mpi-sppy or MPI: the hub, the spokes and the extensive form.

Importing mpi-sppy prints, and opens log files in the working directory. Every module here is
imported after this one, so this is where both are stopped.
"""

import contextlib
import io
from unittest import mock

__all__: list[str] = []

with contextlib.redirect_stdout(io.StringIO()):
    import mpisppy
    import mpisppy.log

mpisppy.tt_timer.ostream = None
with mock.patch.object(mpisppy.log, "setup_logger"):
    import mpisppy.cylinders.hub
mpisppy.log.logger.setLevel("ERROR")
