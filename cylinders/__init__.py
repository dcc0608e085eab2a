"""Everything that runs mpi-sppy or MPI: the hub, the spokes and the extensive form."""

__all__: list[str] = []
