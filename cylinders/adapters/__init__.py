"""Every use of mpi-sppy's and Pyomo's private names, so that an upgrade has one place to look."""
