"""When to stop: at the time limit, on an interrupt, or when another thread says so."""

import math
import threading
import time
import weakref

import numpy as np

INTERRUPT = threading.Event()
"""Set when the user or a scheduler asks this process to stop. It ends every deadline."""

_WATCH_SECONDS = 0.1


class Deadline:
    """A clock that starts now. Kernels watch `halt`; Python asks `passed`."""

    def __init__(
        self, limit: float | None = None, grace: float = 0.0, outer: "Deadline | None" = None
    ) -> None:
        """Neither the limit nor an interrupt ends it within the first `grace` seconds."""
        self._start = time.perf_counter()
        self._limit = math.inf if limit is None else max(limit, grace)
        self._grace, self._outer = grace, outer
        self.halt = np.zeros(1, np.int64)
        threading.Thread(target=_watch, args=[weakref.ref(self)], daemon=True).start()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        limit = self._grace if INTERRUPT.is_set() else self._limit
        own = 0.0 if self.halt[0] else max(limit - self.elapsed, 0.0)
        return min(own, self._outer.remaining) if self._outer else own

    @property
    def passed(self) -> bool:
        return self.remaining == 0

    @property
    def out_of_time(self) -> bool:
        """Whether it is the time limit that has passed."""
        return self.elapsed >= self._limit

    def within(self, seconds: float) -> "Deadline":
        """One that passes after this long, or with this one. Expiring it leaves this one open."""
        return Deadline(seconds, outer=self)

    def backdate(self, seconds: float) -> None:
        self._start -= seconds

    def allow(self, seconds: float) -> None:
        """Move the time limit to this long from now."""
        self._limit = self.elapsed + seconds

    def expire(self) -> None:
        self.halt[0] = 1


def _watch(reference: "weakref.ref[Deadline]") -> None:
    """Raise the flag for kernels, which cannot read a clock. Ends when the deadline is let go."""
    while (deadline := reference()) and not deadline.passed:
        del deadline
        time.sleep(_WATCH_SECONDS)
    if deadline:
        deadline.expire()
