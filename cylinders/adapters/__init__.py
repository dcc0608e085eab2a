"""Every use of mpi-sppy's and Pyomo's private names by the cylinders."""
