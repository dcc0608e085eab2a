"""The exceptions that tfm-sppy raises: one for bad input, and one for a failed solve."""


class InputError(ValueError):
    """A file, option or plan is wrong. The message names the place and the cause."""


class SolverError(RuntimeError):
    """A solve failed or bounds crossed, so nothing it would report can be trusted."""
