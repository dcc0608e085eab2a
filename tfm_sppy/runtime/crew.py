"""The workers that share independent tasks."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Outcome = TypeVar("Outcome")


class Crew:
    """One process's threads. In an MPI job every rank makes the same calls, and gets the same."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads

    def share(self, task: Callable[[int], Outcome | None], count: int) -> list[Outcome] | None:
        """Each numbered task's outcome; or None if any of them, cut short, has none."""
        outcomes = self._outcomes(task, range(count))
        finished = [outcome for outcome in outcomes if outcome is not None]
        return finished if len(finished) == count else None

    def lead(self, task: Callable[[], Outcome]) -> Outcome:
        """The outcome of a task that only the leader does, such as asking the ledger."""
        return task()

    def _outcomes(self, task: Callable[[int], Outcome], numbers: range) -> list[Outcome]:
        if self._threads == 1:
            return list(map(task, numbers))
        with ThreadPoolExecutor(self._threads) as pool:
            return list(pool.map(task, numbers))
