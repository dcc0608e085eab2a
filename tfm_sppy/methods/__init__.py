"""Ways to find plans and bounds that need neither Pyomo nor MPI."""

__all__: list[str] = []
