"""The parts of the wheel that need no MPI: from the hub's iterates to plans and weights."""
