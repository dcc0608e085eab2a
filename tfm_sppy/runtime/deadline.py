"""The clock that stops a solve: at its time limit, on an interrupt, or at a thread's request."""

import math
import threading
import time
import weakref

import numpy as np

INTERRUPT = threading.Event()
"""Set when the user or a scheduler asks this process to stop. It ends every deadline."""

_WATCH_SECONDS = 0.1
"""How often a deadline's thread looks at the clock."""


class Deadline:
    """A clock that starts when it is created and passes at a time limit.

    Python code asks `passed`. Compiled kernels cannot read a clock, so they watch `halt`.

    Args:
        limit: The seconds until it passes, or None for no limit.
        grace: For this many seconds, neither the limit nor an interrupt ends it.
        outer: Another deadline, with which this one passes too.

    Attributes:
        halt: An array of one flag, which a background thread sets soon after the deadline passes.
    """

    def __init__(
        self, limit: float | None = None, grace: float = 0.0, outer: "Deadline | None" = None
    ) -> None:
        self._start = time.perf_counter()
        self._limit = math.inf if limit is None else max(limit, grace)
        self._grace = grace
        self._outer = outer
        self.halt = np.zeros(1, np.int64)
        threading.Thread(target=_watch, args=[weakref.ref(self)], daemon=True).start()

    @property
    def elapsed(self) -> float:
        """The seconds since the clock started."""
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        """The seconds until the deadline passes, or 0 if it has."""
        limit = self._grace if INTERRUPT.is_set() else self._limit
        seconds = 0.0 if self.halt[0] else max(limit - self.elapsed, 0.0)
        return min(seconds, self._outer.remaining) if self._outer else seconds

    @property
    def passed(self) -> bool:
        """Whether work must stop, for any reason."""
        return self.remaining == 0

    @property
    def out_of_time(self) -> bool:
        """Whether the time limit itself has passed, whatever else may have ended the work."""
        return self.elapsed >= self._limit

    def within(self, seconds: float) -> "Deadline":
        """Return an inner deadline that passes after this long, or when this one does."""
        return Deadline(seconds, outer=self)

    def backdate(self, seconds: float) -> None:
        """Move the start back, so that this many more seconds count as elapsed."""
        self._start -= seconds

    def allow(self, seconds: float) -> None:
        """Move the time limit to this many seconds from now."""
        self._limit = self.elapsed + seconds

    def expire(self) -> None:
        """Make the deadline pass now. An outer deadline stays open."""
        self.halt[0] = 1


def _watch(reference: "weakref.ref[Deadline]") -> None:
    """Set a deadline's `halt` flag when it passes, unless it is garbage-collected first."""
    while (deadline := reference()) and not deadline.passed:
        del deadline  # A strong reference would keep it alive through the sleep.
        time.sleep(_WATCH_SECONDS)
    if deadline:
        deadline.expire()
