"""Replay past days under each way of planning.

The days that a replay has finished, kept on disk so that an interruption loses none.

Days shared among processes. Threads would not help, as most of the work holds the GIL.
"""

import datetime as dt
import hashlib
import json
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from statistics import fmean
from typing import Any

from tfm_sppy.analysis.comparison import RIVALS
from tfm_sppy.analysis.replay.inputs import Dates, PastDay, parse_dates, read_days
from tfm_sppy.analysis.replay.planners import ReplayParams
from tfm_sppy.analysis.replay.savings import Saving, saving_against
from tfm_sppy.analysis.replay.simulation import STRATEGIES, DayCosts, simulate_day
from tfm_sppy.errors import InputError, SolverError
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.files.text import read_text, write_text
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.tables.moments import DateOrder
from tfm_sppy.importing.tables.reader import TableSource
from tfm_sppy.importing.tables.zones import doubts_about
from tfm_sppy.weather.history import QUARTER_MINUTES
from tfm_sppy.weather.like_days import MEMBERS, check_members

_DIGEST_LENGTH = 64


class FinishedDays:
    """Each is filed under a digest of all that its costs depend on, so none is wrongly reused."""

    def __init__(self, path: Path | None, routine: ReplayParams) -> None:
        self._path, self._routine = path, routine
        self._costs = _read(path) if path and path.exists() else {}
        self._save()  # A place that cannot be written should fail before any work is done.

    def get(self, day: PastDay) -> DayCosts | None:
        costs = self._costs.get(self._digest(day)) if self._costs else None
        return None if costs is None else DayCosts(day.date, len(day.flights), *costs)

    def add(self, day: PastDay, costs: DayCosts) -> None:
        self._costs[self._digest(day)] = [getattr(costs, way) for way in STRATEGIES]
        self._save()

    def _digest(self, day: PastDay) -> str:
        history = day.history.until(day.timeline.wall(day.periods.stop))
        settings = version("tfm-sppy"), self._routine, day.date, day.timeline, history.start
        digest = hashlib.sha256(repr(settings).encode() + history.reported.tobytes())
        for flight in day.flights:
            digest.update(flight.model_dump_json().encode())
        return digest.hexdigest()

    def _save(self) -> None:
        if self._path:
            write_text(self._path, json.dumps(self._costs))


def _read(path: Path) -> dict[str, list[float]]:
    text = read_text(path)
    with suppress(ValueError, TypeError, AttributeError):
        days = {digest: list(map(float, costs)) for digest, costs in json.loads(text).items()}
        if all(len(digest) == _DIGEST_LENGTH for digest in days):
            # An earlier release kept fewer ways of planning, so its days are replayed afresh.
            return {
                digest: costs for digest, costs in days.items() if len(costs) == len(STRATEGIES)
            }
    raise InputError(f"{path}: it is not a replay's record of finished days; move it away")


def _simulate_days(
    days: Sequence[PastDay], routine: ReplayParams, processes: int
) -> Generator[tuple[PastDay, DayCosts], None, None]:
    """Each day with its costs, as it is finished."""
    processes = min(processes, len(days))
    if processes <= 1:
        yield from ((day, simulate_day(day, routine)) for day in days)
        return
    # A fork would inherit the locks of this process's threads.
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        pending = {pool.submit(simulate_day, day, routine): day for day in days}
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


@dataclass(frozen=True)
class Replay:
    """What each way of planning really cost, day by day."""

    airport: str | None
    now: dt.time
    every: int
    members: int
    days: tuple[DayCosts, ...]
    """Those that are finished, in order of date."""
    unfinished: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def mean_costs(self) -> dict[str, float]:
        return {way: fmean(getattr(day, way) for day in self.days) for way in STRATEGIES}

    @property
    def savings(self) -> dict[str, Saving]:
        """The stochastic plan's, against each way of planning that had no more to go on."""
        return {rival: saving_against(rival, self.days) for rival in RIVALS}

    @property
    def strongest_rival(self) -> str:
        """The key in `savings` of the way of planning whose mean day cost least."""
        return min(RIVALS, key=self.mean_costs.__getitem__)

    def rows(self) -> list[dict[str, Any]]:
        """Those of `replay.csv`, ready for `pandas.DataFrame`."""
        return [day._asdict() for day in self.days]

    def _with(self, day: DayCosts) -> "Replay":
        return replace(self, days=tuple(sorted((*self.days, day))), unfinished=self.unfinished - 1)


def replay(
    schedule: TableSource,
    history: TableSource,
    *,
    dates: Dates,
    airport: str | None = None,
    step_days: int = 1,
    now: str | dt.time = "04:00",
    every: int = 120,
    members: int = MEMBERS,
    policy: AnyPath | None = None,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    columns: str | Mapping[str, str] = "",
    history_columns: str | Mapping[str, str] = "",
    processes: int = 1,
    checkpoint: AnyPath | None = None,
    progress: Callable[[Replay], None] = lambda so_far: None,
) -> Replay:
    """Plan each day at `now` and again `every` so many minutes, and pay on its real rates.

    `dates` is the first and the last, as a pair or as "2017-01-01:2017-01-31". Finished days are
    kept in the file `checkpoint`, and taken from it if their inputs are the same. `progress` gets
    the replay so far, at the start and after each day. With several `processes`, a script must make
    this call under `if __name__ == "__main__":`. `columns` and `history_columns` give the two
    tables' own names for their columns.
    """
    routine = _routine(every, members)
    if processes < 1:
        raise InputError(f"--processes: should be 1 or more, but is {processes}")
    request = Request.parse(airport, None, None, None, (), timezone, date_order, columns)
    wanted, account = (
        parse_dates(dates, step_days, date_order),
        Account(warnings=doubts_about(request.zone)),
    )
    days = read_days(schedule, history, request, wanted, now, policy, account, history_columns)
    finished = FinishedDays(Path(checkpoint) if checkpoint else None, routine)
    kept = [finished.get(day) for day in days]
    to_do = [day for day, costs in zip(days, kept, strict=True) if costs is None]
    so_far = Replay(
        airport=request.airport,
        now=days[0].timeline.wall(1).time(),
        every=every,
        members=members,
        days=tuple(filter(None, kept)),
        unfinished=len(to_do),
        notes=tuple(account.notes),
        warnings=tuple(dict.fromkeys(account.warnings)),
    )
    progress(so_far)
    with closing(_simulate_days(to_do, routine, processes)) as simulated:
        for day, costs in simulated:
            finished.add(day, costs)
            so_far = so_far._with(costs)
            progress(so_far)
    return so_far


def _routine(every: int, members: int) -> ReplayParams:
    check_members(members)
    if every < 1 or every % QUARTER_MINUTES:
        raise InputError(f"--every: should be 15, 30, 45, ... minutes, but is {every}")
    return ReplayParams(every // QUARTER_MINUTES, members)
