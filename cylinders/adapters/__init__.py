"""Every use of mpi-sppy's and Pyomo's private names, so that an upgrade has one place to look.

Importing mpi-sppy prints, and opens log files in the working directory. Importing this package
first stops both.
"""

from cylinders.adapters import quiet

quiet.spare_scipy_stats()
quiet.import_mpisppy()
