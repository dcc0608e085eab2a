"""Time our methods beside HiGHS and stock mpi-sppy. docs/benchmarks.md has the results."""
