"""The wheel: a progressive-hedging hub and its spokes, on mpi-sppy's cylinders."""

# This must come before any import of mpi-sppy, and every module here is imported after this one.
import cylinders.adapters.quiet  # noqa: F401
