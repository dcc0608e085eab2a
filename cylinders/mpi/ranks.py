"""The ranks of a job, sharing the work of sampling."""

from collections.abc import Callable
from typing import Any

from cylinders.mpi.job import meet
from tfm_sppy.runtime.crew import Crew, Outcome


class RankCrew(Crew):
    """Rank 0 leads, and tasks are dealt in turn."""

    def __init__(self, comm: Any, threads: int) -> None:
        super().__init__(threads)
        self._comm = comm

    def lead(self, task: Callable[[], Outcome]) -> Outcome:
        own = task() if self._comm.rank == 0 else None
        meet(self._comm)
        outcome: Outcome = self._comm.bcast(own)
        return outcome

    def _outcomes(self, task: Callable[[int], Outcome], numbers: range) -> list[Outcome]:
        ranks = self._comm.size
        # Rank 0 has the leader's work too, so it gets the shortest share.
        own = super()._outcomes(task, numbers[ranks - 1 - self._comm.rank :: ranks])
        meet(self._comm)
        shares = self._comm.allgather(own)[::-1]
        return [shares[i % ranks][i // ranks] for i in range(len(numbers))]
