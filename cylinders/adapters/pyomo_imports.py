"""Keeps Pyomo from importing scipy.stats and pyplot, which would nearly double a small solve.

Pyomo imports each as soon as it finds SciPy or matplotlib loaded, and we load both. Nothing is lost
without that. SciPy loads its parts when they are first used, and Pyomo still imports pyplot before
it draws anything.
"""

import contextlib
import sys
import threading


def spare_optional_imports() -> None:
    """Import Pyomo's list of optional packages, and cancel what it would do on finding them."""
    # numba may have loaded SciPy already. If it is hidden, Pyomo only leaves a callback for later.
    # Hiding it is safe only while no other thread can be importing a part of it.
    scipy = sys.modules.pop("scipy", None) if threading.active_count() == 1 else None
    try:
        from pyomo.common import dependencies
    finally:
        if scipy:
            sys.modules["scipy"] = scipy
    with contextlib.suppress(AttributeError, KeyError):
        vars(dependencies.scipy)["_indicator_flag"]._callback = None
    with contextlib.suppress(AttributeError, KeyError):
        del dependencies.DeferredImportCallbackFinder._callbacks["matplotlib"]
