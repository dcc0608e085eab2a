"""Two guards that keep a solve's best plan safe, whatever the solver is busy with.

The watchdog is a thread. It hears signals, saves the best plan at intervals, and gives up on a
method that does not stop when it should. The SIGTERM guard is a shell process, which acts even
when no Python thread can run.
"""

import os
import select
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from tfm_sppy.files.folder import ResultFolder


@dataclass(frozen=True)
class WatchdogParams:
    """Settings of the watchdog.

    Attributes:
        tick_seconds: The time between ticks. A shorter time shows and saves a new plan sooner, but
            wakes the thread more often.
        grace_seconds: How long a method has to end by itself after a signal or its time limit. A
            longer time lets more methods end cleanly, but a stuck one overruns by more.
    """

    tick_seconds: float = 0.2
    grace_seconds: float = 2.5


PARAMS = WatchdogParams()

# On SIGTERM the script renames its first argument to its second, and removes the others. `read`
# returns when our end of the pipe closes, so the shell never outlives this process.
_GUARD_SCRIPT = """trap 'mv -f -- "$1" "$2" && shift 2 && rm -f -- "$@"' TERM; read -r _"""


def catch_signals() -> int:
    """Stop SIGINT and SIGTERM from ending the process, and send them to a pipe instead.

    An ordinary handler would not do. Python runs one only between bytecodes of the main thread,
    and that thread may be deep in HiGHS.

    Returns:
        The file descriptor of the pipe, which becomes readable when a signal arrives.
    """
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    return read_end


class Watchdog:
    """A thread that runs beside a solve, from the moment that it is created.

    Args:
        signal_pipe: The file descriptor that `catch_signals` returned.
        interrupt: The event to set when a signal arrives, which tells the method to stop.
        on_tick: Called at regular intervals, and at once after a signal.
        on_overdue: Called if the method is still running when its grace period has passed.
    """

    def __init__(
        self,
        signal_pipe: int,
        interrupt: threading.Event,
        on_tick: Callable[[], None],
        on_overdue: Callable[[], None],
    ) -> None:
        self._signal_pipe = signal_pipe
        self._interrupt = interrupt
        self._on_tick = on_tick
        self._on_overdue = on_overdue
        self._overdue_at = float("inf")
        self._stopped = False
        self._callback_lock = threading.Lock()
        threading.Thread(target=self._watch, daemon=True).start()

    def expect_end_within(self, seconds: float) -> None:
        """Start the grace period in this many seconds, unless it is to start sooner already."""
        overdue_at = time.monotonic() + seconds + PARAMS.grace_seconds
        self._overdue_at = min(self._overdue_at, overdue_at)

    def stop(self) -> None:
        """Wait for any callback that is running, and call no more. Signals are still passed on."""
        with self._callback_lock:
            self._stopped = True

    def _watch(self) -> None:
        while True:
            signalled, _, _ = select.select([self._signal_pipe], [], [], PARAMS.tick_seconds)
            if signalled:
                os.read(self._signal_pipe, 64)
                self._interrupt.set()
            if self._interrupt.is_set():
                self.expect_end_within(0)
            with self._callback_lock:
                if self._stopped:
                    continue
                self._on_tick()
                if time.monotonic() > self._overdue_at:
                    self._on_overdue()


def start_sigterm_guard(folder: ResultFolder) -> "subprocess.Popen[bytes]":
    """Start a shell process that turns the checkpoint into the result when it gets SIGTERM.

    On a large model, the garbage collector holds up every Python thread for longer than some
    launchers wait between their signal and their kill. They signal a rank's whole process group,
    so the shell gets the signal too. It also removes the files made from any earlier result.

    Args:
        folder: The run's folder. Its checkpoint must be this run's, not one from an earlier run.

    Returns:
        The process. Calling its `communicate` method ends it.
    """
    files = (folder.checkpoint, folder.result, *folder.derived)
    return subprocess.Popen(
        ["/bin/sh", "-c", _GUARD_SCRIPT, "tfm-sppy", *files],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
