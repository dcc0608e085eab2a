"""Reports from the cylinders to the ledger on rank 0, and the word to stop.

mpi-sppy's windows carry bare numbers, and the hub reads them only between iterations. A plan must
travel with its cost, and be saved as soon as it is found, so each rank also has a thread that
listens for messages. Its polling keeps MPI's one-sided calls moving during a long solve.
"""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from mpi4py import MPI

from cylinders.mpi.job import POLL_SECONDS, abort_all_on_error, wait_for
from tfm_sppy.methods.hedging.relaxed_bundles import BoundAtPrices, DualPrices
from tfm_sppy.methods.run import Run
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.deadline import INTERRUPT


class Report(NamedTuple):
    """A cylinder's bounds."""

    source: str
    found: Bounds


class Idle(NamedTuple):
    """A spoke has nothing left to do about the hub's iterations up to this one."""

    source: str
    iteration: float


class HubState(NamedTuple):
    """What the hub's windows now hold. Polling those would spin, and take a core from the work."""

    iteration: int
    weights: int
    """How many sets of them it has sent."""
    prices: DualPrices | None
    settled: bool
    """Whether the lower bound has all but stopped rising."""
    lower: float
    """The best lower bound so far."""
    last: bool = False


Message = Report | Idle | BoundAtPrices


class Messenger:
    """In one process, delivery is a call."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._lock = threading.Lock()
        self.idle_after: dict[str, float] = {}
        self.hub_state: HubState | None = None
        """The hub's latest. Rank 0's listener passes it on."""
        self.joint: BoundAtPrices | None = None
        """The Lagrangian spoke's latest prices, which are passed on too."""

    def send(self, message: Message) -> None:
        with self._lock:
            if isinstance(message, Idle):
                self.idle_after[message.source] = message.iteration
            elif isinstance(message, BoundAtPrices):
                self.joint = message
                self._run.tracker.row_prices = message.prices.rows.sum(axis=0)
            else:
                self._run.tracker.record(*message)
                if self._run.tracker.gap_reached:
                    self._run.deadline.expire()


class RankMessenger(Messenger):
    """Between ranks. When rank 0's deadline passes, for any reason, so does every other."""

    def __init__(self, run: Run, comm: Any) -> None:
        super().__init__(run)
        self._comm = comm.Dup()
        self._closing = threading.Event()
        listen = self._collect if comm.rank == 0 else self._await_stop
        self._listener = threading.Thread(target=abort_all_on_error(comm)(listen), daemon=True)
        self._listener.start()

    def send(self, message: Message) -> None:
        if self._comm.rank == 0:
            super().send(message)
        else:
            self._comm.send(message, dest=0)

    def close(self) -> None:
        """Return when every report has been delivered."""
        if self._comm.rank == 0:
            self._run.deadline.expire()
        self._closing.set()
        self._listener.join()
        self._comm.Free()

    def _collect(self) -> None:
        working, stop_sent, published = self._comm.size - 1, False, None
        shared = None
        while working or not stop_sent:
            if not stop_sent and self.hub_state is not published:
                published = self.hub_state
                self._tell_others(published)
            if not stop_sent and self.joint is not shared:
                shared = self.joint
                self._tell_others(shared)
            if not stop_sent and self._run.deadline.passed:
                self._tell_others("stop")
                stop_sent = True
            match self._receive():
                case "done":
                    working -= 1
                case "interrupted":
                    INTERRUPT.set()
                case Report() | Idle() | BoundAtPrices() as message:
                    super().send(message)

    def _tell_others(self, message: HubState | BoundAtPrices | str | None) -> None:
        wait_for(*(self._comm.isend(message, dest=rank) for rank in range(1, self._comm.size)))

    def _await_stop(self) -> None:
        interrupt_sent = False
        while (message := self._receive()) != "stop":
            if isinstance(message, HubState):
                self.hub_state = message
            elif message:
                self.joint = message
            if INTERRUPT.is_set() and not interrupt_sent:
                self._comm.send("interrupted", dest=0)
                interrupt_sent = True
        self._run.deadline.expire()
        self._closing.wait()
        self._comm.send("done", dest=0)

    def _receive(self) -> Any:
        # A blocking receive would spin, and take a core from the solvers. The first probe may
        # only move a message along.
        message = self._comm.improbe(MPI.ANY_SOURCE) or self._comm.improbe(MPI.ANY_SOURCE)
        if message:
            return message.recv()
        time.sleep(POLL_SECONDS)
        return None


@contextlib.contextmanager
def messenger_for(run: Run, comm: Any) -> Iterator[Messenger]:
    messenger = Messenger(run) if comm.size == 1 else RankMessenger(run, comm)
    yield messenger
    if isinstance(messenger, RankMessenger):
        messenger.close()  # Not after an error, which must end the job and wait for no rank.
