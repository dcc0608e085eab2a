"""Keeps Pyomo from loading scipy.stats, which would double each rank's start-up."""

import contextlib

from pyomo.common import dependencies


def spare_scipy_stats() -> None:
    """Stop Pyomo from following any import of scipy with scipy.stats. This must come before one.

    scipy loads its parts on demand anyway.
    """
    with contextlib.suppress(AttributeError, KeyError):
        vars(dependencies.scipy)["_indicator_flag"]._callback = None
