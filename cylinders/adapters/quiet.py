"""Imports mpi-sppy so that it leaves the caller's process alone.

Importing it otherwise prints, and opens log files in the working directory. So this module must be
imported before it.
"""

import contextlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from pyomo.common.timing import TicTocTimer

_SILENT = ContextVar("silent", default=False)


def _import_mpisppy() -> None:
    """Import mpi-sppy without its greeting and its `hub.log`, and keep it off the root logger."""
    # Redirecting standard output would swallow what the caller's other threads print.
    with _disabled(TicTocTimer, "toc"):
        import mpisppy.log
    with _disabled(mpisppy.log, "setup_logger"):
        from mpisppy.cylinders import hub
    hub.logger.setLevel(logging.CRITICAL)
    # The hub calls `logging.debug`, which gives a root logger that has no handler one.
    hub.logging = hub.logger

    announce = mpisppy.tt_timer.toc
    mpisppy.tt_timer.toc = lambda *text, **how: None if _SILENT.get() else announce(*text, **how)


@contextlib.contextmanager
def silencing_mpisppy() -> Iterator[None]:
    """Drop mpi-sppy's progress lines in this thread. A caller's own use still prints them."""
    before = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(before)


@contextlib.contextmanager
def _disabled(owner: Any, function: str) -> Iterator[None]:
    """Replace a function, for a while, by one that does nothing."""
    original = getattr(owner, function)
    setattr(owner, function, lambda *_, **__: None)
    try:
        yield
    finally:
        setattr(owner, function, original)


_import_mpisppy()
