"""The ranks of a job, as a crew."""

from collections.abc import Callable
from typing import Any

from cylinders.mpi.job import meet, summed
from tfm_sppy.arrays import Floats
from tfm_sppy.runtime.crew import Crew, Outcome


class RankCrew(Crew):
    """Rank 0 leads, and tasks are dealt in turn."""

    def __init__(self, comm: Any, threads: int) -> None:
        super().__init__(threads)
        self._comm = comm
        self.size, self.own = (
            comm.size * threads,
            range(comm.rank * threads, (comm.rank + 1) * threads),
        )

    def with_at_most(self, threads: int) -> "RankCrew":
        return RankCrew(self._comm, min(threads, self._threads))

    def total(self, task: Callable[[int], Floats]) -> Floats:
        return summed(self._comm, super().total(task))

    def lead(self, task: Callable[[], Outcome]) -> Outcome:
        if self._comm.size == 1:
            return task()
        own = task() if self._comm.rank == 0 else None
        meet(self._comm)
        outcome: Outcome = self._comm.bcast(own)
        return outcome

    def each(self, task: Callable[[int], Outcome], numbers: range) -> list[Outcome]:
        ranks = self._comm.size
        # Rank 0 has the leader's work too, so it gets the shortest share.
        own = super().each(task, numbers[ranks - 1 - self._comm.rank :: ranks])
        meet(self._comm)
        shares = self._comm.allgather(own)[::-1]
        return [shares[i % ranks][i // ranks] for i in range(len(numbers))]
