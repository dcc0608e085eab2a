"""Share independent tasks among workers, and count the work that the kernels do.

Work is counted in units that do not depend on the machine. A unit is a node of a sector's
enumeration, a period of a scenario, or a step of a trajectory in one scenario.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TypeVar

from tfm_sppy.arrays import Floats

Outcome = TypeVar("Outcome")

_work_lock = threading.Lock()
_work_units = 0


class WorkerPool:
    """The threads of one process, which share numbered tasks.

    A subclass spreads the tasks over MPI ranks too. Every rank must then make the same calls, and
    all get the same answers.

    Attributes:
        size: The number of workers in all processes.
        local: The numbers of the workers in this process.
    """

    def __init__(self, threads: int = 1) -> None:
        self._threads = self.size = threads
        self.local = range(threads)

    def with_at_most(self, threads: int) -> "WorkerPool":
        """Return a pool like this one, with at most this many threads in each process."""
        return WorkerPool(min(threads, self._threads))

    def map_or_none(
        self, task: Callable[[int], Outcome | None], count: int
    ) -> list[Outcome] | None:
        """Run tasks 0 to `count - 1`, and return their outcomes, or None if any returns None."""
        outcomes = self.map(task, range(count))
        finished = [outcome for outcome in outcomes if outcome is not None]
        return finished if len(finished) == count else None

    def map(self, task: Callable[[int], Outcome], numbers: range) -> list[Outcome]:
        """Run the task for each number, and return the outcomes in order."""
        if self._threads == 1:
            return list(map(task, numbers))
        return list(self._executor.map(task, numbers))

    def sum(self, task: Callable[[int], Floats]) -> Floats:
        """Run the task for each worker's number and sum the arrays, overwriting the first."""
        futures = [self._executor.submit(task, worker) for worker in self.local[1:]]
        total = task(self.local[0])
        for future in futures:
            total += future.result()
        return total

    def on_leader(self, task: Callable[[], Outcome]) -> Outcome:
        """Run a task in the first process alone, and give every process its outcome."""
        return task()

    @cached_property
    def _executor(self) -> ThreadPoolExecutor:
        """The threads, which end when the pool is garbage-collected."""
        return ThreadPoolExecutor(self._threads)


def add_work(units: int) -> None:
    """Add to this process's count of work. Any thread may call this."""
    global _work_units
    with _work_lock:
        _work_units += units


def work_done() -> int:
    """Return the units of work that this process's kernels have done so far."""
    return _work_units
