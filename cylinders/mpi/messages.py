"""Carries the cylinders' bounds to the tracker on rank 0, and the hub's news to every rank.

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
from tfm_sppy.methods.capacity_dual import DualBound, DualPrices
from tfm_sppy.methods.run import Run
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.deadline import INTERRUPT


class Report(NamedTuple):
    """Bounds, with the name of the cylinder that found them."""

    source: str
    bounds: Bounds


class Idle(NamedTuple):
    """Says that a spoke has nothing left to do about the hub's iterations up to this one."""

    source: str
    iteration: float


class HubState(NamedTuple):
    """What the hub tells every rank, so that spokes read its windows only when there is news.

    Polling the windows would spin, and take a core from the work.

    Attributes:
        iteration: The iteration whose solutions are in the window.
        weight_updates: How many sets of weights the hub has sent.
        prices: The hub's capacity prices, if its bundles are relaxed.
        bound_has_settled: Whether the lower bound has all but stopped rising.
        plan_is_urgent: Whether time is running out with no plan better than the first.
        lower_bound: The best lower bound so far.
        has_ended: Whether the hub has made its last iteration.
    """

    iteration: int
    weight_updates: int
    prices: DualPrices | None
    bound_has_settled: bool
    plan_is_urgent: bool
    lower_bound: float
    has_ended: bool = False


Message = Report | Idle | DualBound


class Messenger:
    """Delivers messages within one process, where sending is just a call.

    Attributes:
        idle_after: For each spoke, the last iteration that it has dealt with.
        hub_state: The hub's latest state.
        dual_bound: The Lagrangian spoke's latest bound from the capacity dual, with its prices.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._lock = threading.Lock()
        self.idle_after: dict[str, float] = {}
        self.hub_state: HubState | None = None
        self.dual_bound: DualBound | None = None

    def send(self, message: Message) -> None:
        """Deliver a message. A report that closes the gap ends the run at once."""
        with self._lock:
            if isinstance(message, Idle):
                self.idle_after[message.source] = message.iteration
            elif isinstance(message, DualBound):
                self.dual_bound = message
                self._run.tracker.row_prices = message.prices.row_prices.sum(axis=0)
            else:
                self._run.tracker.record(message.source, message.bounds)
                if self._run.tracker.gap_reached:
                    self._run.deadline.expire()


class RankMessenger(Messenger):
    """Delivers messages between ranks.

    Every message goes to rank 0, which passes `hub_state` and `dual_bound` on to the others. When
    the deadline of rank 0 passes, for any reason, so does that of every other rank.
    """

    def __init__(self, run: Run, comm: Any) -> None:
        super().__init__(run)
        self._comm = comm.Dup()
        self._closing = threading.Event()
        listen = self._listen_on_rank_0 if comm.rank == 0 else self._listen_on_other_rank
        self._listener = threading.Thread(target=abort_all_on_error(comm)(listen), daemon=True)
        self._listener.start()

    def send(self, message: Message) -> None:
        """Deliver a message to rank 0."""
        if self._comm.rank == 0:
            super().send(message)
        else:
            self._comm.send(message, dest=0)

    def close(self) -> None:
        """Stop listening, once every report has been delivered."""
        if self._comm.rank == 0:
            self._run.deadline.expire()
        self._closing.set()
        self._listener.join()
        self._comm.Free()

    def _listen_on_rank_0(self) -> None:
        """Pass on news and take in reports, until all the other ranks have stopped."""
        ranks_at_work = self._comm.size - 1
        stop_sent = False
        sent_state = sent_bound = None
        while ranks_at_work or not stop_sent:
            if not stop_sent and self.hub_state is not sent_state:
                sent_state = self.hub_state
                self._tell_others(sent_state)
            if not stop_sent and self.dual_bound is not sent_bound:
                sent_bound = self.dual_bound
                self._tell_others(sent_bound)
            if not stop_sent and self._run.deadline.passed:
                self._tell_others("stop")
                stop_sent = True
            match self._receive():
                case "done":
                    ranks_at_work -= 1
                case "interrupted":
                    INTERRUPT.set()
                case Report() | Idle() | DualBound() as message:
                    super().send(message)

    def _listen_on_other_rank(self) -> None:
        """Take in news until rank 0 says to stop, and tell it of any signal to this rank."""
        interrupt_sent = False
        while (message := self._receive()) != "stop":
            if isinstance(message, HubState):
                self.hub_state = message
            elif message:
                self.dual_bound = message
            if INTERRUPT.is_set() and not interrupt_sent:
                self._comm.send("interrupted", dest=0)
                interrupt_sent = True
        self._run.deadline.expire()
        self._closing.wait()
        self._comm.send("done", dest=0)

    def _tell_others(self, message: HubState | DualBound | str | None) -> None:
        wait_for(*(self._comm.isend(message, dest=rank) for rank in range(1, self._comm.size)))

    def _receive(self) -> Any:
        """Return a message that has arrived, or else sleep briefly and return None."""
        # A blocking receive would spin, and take a core from the solvers. The first probe may
        # only move a message along.
        message = self._comm.improbe(MPI.ANY_SOURCE) or self._comm.improbe(MPI.ANY_SOURCE)
        if message:
            return message.recv()
        time.sleep(POLL_SECONDS)
        return None


@contextlib.contextmanager
def messenger_for(run: Run, comm: Any) -> Iterator[Messenger]:
    """Yield the messenger that suits the communicator, and close it afterwards."""
    messenger = Messenger(run) if comm.size == 1 else RankMessenger(run, comm)
    yield messenger
    # An error skips this on purpose, since it must end the job without waiting for any rank.
    if isinstance(messenger, RankMessenger):
        messenger.close()
