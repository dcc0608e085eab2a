"""A thread beside the solve that keeps its best plan safe, whatever the solver is busy with."""

import os
import select
import signal
import threading
import time
from collections.abc import Callable

_TICK_SECONDS = 0.2
_GRACE_SECONDS = 2.5
"""How long a method gets to end by itself after a signal or its time limit."""


def catch_signals() -> int:
    """Stop SIGINT and SIGTERM from ending the process. Returns a pipe that hears of them.

    Python runs a handler only between bytecodes of the main thread, which may be deep in HiGHS.
    """
    heard, told = os.pipe()
    os.set_blocking(told, False)
    signal.set_wakeup_fd(told, warn_on_full_buffer=False)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    return heard


class Watchdog:
    """Passes signals on, calls `tick` regularly, and calls `overdue` if the solve will not end.

    A signal brings the next tick forward to now.
    """

    def __init__(
        self,
        signals: int,
        interrupt: threading.Event,
        tick: Callable[[], None],
        overdue: Callable[[], None],
    ) -> None:
        self._signals, self._interrupt = signals, interrupt
        self._tick, self._overdue = tick, overdue
        self._due = float("inf")
        self._ended = threading.Event()
        self._acting = threading.Lock()
        threading.Thread(target=self._watch, daemon=True).start()

    def expect_end_within(self, seconds: float) -> None:
        self._due = min(self._due, time.monotonic() + seconds + _GRACE_SECONDS)

    def stop(self) -> None:
        with self._acting:
            self._ended.set()

    def _watch(self) -> None:
        while True:
            if select.select([self._signals], [], [], _TICK_SECONDS)[0]:
                os.read(self._signals, 64)
                self._interrupt.set()
            if self._interrupt.is_set():
                self.expect_end_within(0)
            with self._acting:
                if self._ended.is_set():
                    continue
                self._tick()
                if time.monotonic() > self._due:
                    self._overdue()
