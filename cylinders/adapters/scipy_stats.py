"""Keeps Pyomo from loading scipy.stats, which would double each rank's start-up."""

import contextlib

from pyomo.common import dependencies


def spare_scipy_stats() -> None:
    """Stop Pyomo from importing scipy.stats whenever anything imports scipy.

    This must be called before the first import of scipy, which loads its parts on demand anyway.
    """
    with contextlib.suppress(AttributeError, KeyError):
        vars(dependencies.scipy)["_indicator_flag"]._callback = None
