"""Days shared among processes. Threads would not help, as most of the work holds the GIL."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from tfm_sppy.analysis.replay.living import DayCosts, live
from tfm_sppy.analysis.replay.past_day import PastDay
from tfm_sppy.analysis.replay.planners import Routine
from tfm_sppy.errors import SolverError


def live_each(
    days: Sequence[PastDay], routine: Routine, processes: int
) -> Generator[tuple[PastDay, DayCosts], None, None]:
    """Each day with its costs, as it is finished."""
    processes = min(processes, len(days))
    if processes <= 1:
        yield from ((day, live(day, routine)) for day in days)
        return
    # A fork would inherit the locks of this process's threads.
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        pending = {pool.submit(live, day, routine): day for day in days}
        for future in as_completed(pending):
            yield pending[future], future.result()
    except BrokenProcessPool:
        raise SolverError("a process of the replay died; the finished days are kept") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
