"""The workers that share independent tasks.

The kernels' work in this process, counted so that it does not depend on the machine.

A unit is a node of the sector's walk, a period of a scenario, or a step of a passage
priced in one scenario.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TypeVar

from tfm_sppy.arrays import Floats

Outcome = TypeVar("Outcome")


class WorkerPool:
    """One process's threads. In an MPI job every rank makes the same calls, and gets the same."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = self.size = threads
        self.local = range(threads)
        """The numbers of the workers in this process."""

    def with_at_most(self, threads: int) -> "WorkerPool":
        return WorkerPool(min(threads, self._threads))

    def map_or_none(
        self, task: Callable[[int], Outcome | None], count: int
    ) -> list[Outcome] | None:
        """Each numbered task's outcome; or None if any of them, cut short, has none."""
        outcomes = self.map(task, range(count))
        finished = [outcome for outcome in outcomes if outcome is not None]
        return finished if len(finished) == count else None

    def map(self, task: Callable[[int], Outcome], numbers: range) -> list[Outcome]:
        if self._threads == 1:
            return list(map(task, numbers))
        return list(self._pool.map(task, numbers))

    def sum(self, task: Callable[[int], Floats]) -> Floats:
        """The sum of an array from each worker. It may overwrite the first."""
        others = [self._pool.submit(task, worker) for worker in self.local[1:]]
        total = task(self.local[0])
        for other in others:
            total += other.result()
        return total

    def on_leader(self, task: Callable[[], Outcome]) -> Outcome:
        """The outcome of a task that only the leader does, such as asking the ledger."""
        return task()

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        """Its threads end when the crew is let go."""
        return ThreadPoolExecutor(self._threads)


_lock = threading.Lock()
_done = 0


def add_work(units: int) -> None:
    global _done
    with _lock:
        _done += units


def work_done() -> int:
    return _done
