"""When to stop: at the time limit, or when another thread says so."""

import math
import threading
import time

import numpy as np


class Deadline:
    """A clock that starts now. Kernels watch `halt`; Python asks `passed`."""

    def __init__(self, limit: float | None = None) -> None:
        self._start = time.perf_counter()
        self._limit = math.inf if limit is None else limit
        self.halt = np.zeros(1, np.int64)
        if self._limit < threading.TIMEOUT_MAX:
            timer = threading.Timer(self._limit, self.halt.fill, [1])
            timer.daemon = True
            timer.start()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return 0.0 if self.halt[0] else max(self._limit - self.elapsed, 0.0)

    @property
    def passed(self) -> bool:
        return self.remaining == 0

    @property
    def out_of_time(self) -> bool:
        """Whether the time limit has passed, as opposed to `expire` being called."""
        return self.elapsed >= self._limit

    def expire(self) -> None:
        self.halt[0] = 1
