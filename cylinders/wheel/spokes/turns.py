"""What our spokes share: they work in short turns, so the same code runs on a rank or in turn."""

import logging
import time
from typing import Any, ClassVar

from cylinders.mpi.job import POLL_SECONDS
from cylinders.mpi.messages import Bulletin, Idle, Messenger, Report
from cylinders.mpi.ranks import RankCrew
from cylinders.wheel.decompositions.base import Decomposition
from tfm_sppy.runtime.ledger import Bounds

_log = logging.getLogger("tfm_sppy.wheel")


class TurnTaking:
    """Mixed in ahead of one of mpi-sppy's spoke classes."""

    name: ClassVar[str]
    # From mpi-sppy's class.
    opt: Any
    cylinder_rank: int
    cylinder_comm: Any
    got_kill_signal: Any

    def __init__(self, *arguments: Any, messenger: Messenger) -> None:
        super().__init__(*arguments)
        self.decomposition: Decomposition = self.opt.decomposition
        self._messenger, self._crew = messenger, RankCrew(self.cylinder_comm, threads=1)
        self._idle_after = -1.0
        self.log("The %s spoke starts.", self.name)

    def take_turn(self) -> bool:
        """Do a little work, and say whether there was any."""
        raise NotImplementedError

    def main(self) -> None:
        deadline = self.decomposition.run.deadline
        while not self._crew.lead(lambda: deadline.passed):
            if not self.take_turn():
                time.sleep(POLL_SECONDS)
        while not self.got_kill_signal():
            time.sleep(POLL_SECONDS)

    def finalize(self) -> None:
        """Plans travel with their reports, so nothing is left to gather."""
        self.log("The %s spoke ends, since the hub has.", self.name)

    def log(self, message: str, *values: object) -> None:
        if self.cylinder_rank == 0:
            _log.info(message, *values)

    def latest_bulletin(self) -> Bulletin | None:
        """The same on all of this spoke's ranks."""
        return self._crew.lead(lambda: self._messenger.bulletin)

    def report(self, found: Bounds) -> None:
        if self.cylinder_rank == 0 and found != Bounds():
            self._messenger.send(Report(self.name, found))

    def report_idle(self, iteration: float) -> None:
        if self.cylinder_rank == 0 and iteration > self._idle_after:
            self._idle_after = iteration
            self._messenger.send(Idle(self.name, iteration))
