"""Replay a range of past days under each strategy of planning.

The days are independent, so processes share them. Threads would not help, since most of the work
holds the GIL. Each finished day is saved to a checkpoint, so that an interruption loses none.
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
from tfm_sppy.importing.tables.zones import zone_warnings
from tfm_sppy.weather.history import QUARTER_MINUTES
from tfm_sppy.weather.like_days import MEMBERS, check_members

_DIGEST_LENGTH = 64
"""A SHA-256 digest has this many hexadecimal digits."""


@dataclass(frozen=True)
class Replay:
    """What each strategy of planning really cost, day by day.

    The strategies' keys are "as_scheduled", "ration_by_schedule", "collaborative",
    "mean_forecast", "stochastic" and "hindsight". The first four are the stochastic plan's rivals.

    Attributes:
        airport: The airport's code, if one was given.
        now: The time of each day's first plan.
        every: The minutes from one plan to the next.
        members: The members that each forecast was asked to have.
        days: The finished days, in order of date. Each has its `date`, its number of `flights`,
            and an attribute with each strategy's cost.
        unfinished: How many days are still to be replayed.
        notes: What was read from the inputs.
        warnings: What was assumed or left out.
    """

    airport: str | None
    now: dt.time
    every: int
    members: int
    days: tuple[DayCosts, ...]
    unfinished: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def mean_costs(self) -> dict[str, float]:
        """Each strategy's mean cost a day."""
        return {key: fmean(getattr(day, key) for day in self.days) for key in STRATEGIES}

    @property
    def savings(self) -> dict[str, Saving]:
        """The stochastic plan's saving against each rival.

        Each has a `mean`, a 95% `interval` for that mean, and the `days_won` and `days_lost`.
        """
        return {rival: saving_against(rival, self.days) for rival in RIVALS}

    @property
    def strongest_rival(self) -> str:
        """The key of the rival with the least mean cost."""
        return min(RIVALS, key=self.mean_costs.__getitem__)

    def rows(self) -> list[dict[str, Any]]:
        """Return the rows of `replay.csv`, ready for `pandas.DataFrame`."""
        return [day._asdict() for day in self.days]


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
    """Plan past days with what was known at the time, and find their costs on the real rates.

    Args:
        schedule: The table of flights, as a path or a DataFrame. One without dates serves for
            every day.
        history: The table of the airport's past arrival rates, as a path or a DataFrame.
        dates: The first and the last day, as a pair or as text like "2017-01-01:2017-01-31".
        airport: The airport's code, which is needed if a table has several.
        step_days: The days from one replayed day to the next.
        now: The time of each day's first plan, which must be on a quarter hour.
        every: The minutes from one plan to the next, which must be a multiple of 15.
        members: How many earlier days each forecast takes as its members.
        policy: A TOML file of costs, bounds and exemptions, as in an import.
        timezone: The airport's time zone, as in an import.
        date_order: How to read a date like 01/02/2017, as in an import.
        columns: The schedule's own names for its columns, like `{"flight": "Vol"}`.
        history_columns: The history's own names for its columns, like `{"time": "Stunde"}`.
        processes: How many processes share the days. With more than one, a script must make this
            call under `if __name__ == "__main__":`.
        checkpoint: A file in which finished days are kept. A day that it already has is not
            replayed, unless that day's inputs have changed.
        progress: A function that is called with the replay so far, at the start and after each day.

    Returns:
        Each strategy's cost on each day. Days that lack flights or rates are left out, with a
        warning.

    Raises:
        InputError: An argument or a table is faulty, or no day can be replayed.
        SolverError: One of the processes died.
    """
    check_members(members)
    if every < 1 or every % QUARTER_MINUTES:
        raise InputError(f"--every: should be 15, 30, 45, ... minutes, but is {every}")
    if processes < 1:
        raise InputError(f"--processes: should be 1 or more, but is {processes}")
    params = ReplayParams(every // QUARTER_MINUTES, members)
    request = Request.parse(airport, None, None, None, (), timezone, date_order, columns)
    day_dates = parse_dates(dates, step_days, date_order)
    account = Account(warnings=zone_warnings(request.zone))
    days = read_days(schedule, history, request, day_dates, now, policy, account, history_columns)

    finished = _Checkpoint(Path(checkpoint) if checkpoint else None, params)
    saved_costs = [finished.get(day) for day in days]
    to_do = [day for day, costs in zip(days, saved_costs, strict=True) if costs is None]
    so_far = Replay(
        airport=request.airport,
        now=days[0].timeline.wall_clock(1).time(),
        every=every,
        members=members,
        days=tuple(filter(None, saved_costs)),
        unfinished=len(to_do),
        notes=tuple(account.notes),
        warnings=tuple(dict.fromkeys(account.warnings)),
    )
    progress(so_far)
    with closing(_simulate_days(to_do, params, processes)) as simulated:
        for day, costs in simulated:
            finished.add(day, costs)
            in_order = tuple(sorted((*so_far.days, costs)))
            so_far = replace(so_far, days=in_order, unfinished=so_far.unfinished - 1)
            progress(so_far)
    return so_far


def _simulate_days(
    days: Sequence[PastDay], params: ReplayParams, processes: int
) -> Generator[tuple[PastDay, DayCosts], None, None]:
    """Yield each day with its costs, as soon as it is finished."""
    processes = min(processes, len(days))
    if processes <= 1:
        yield from ((day, simulate_day(day, params)) for day in days)
        return
    # A fork would inherit the locks of this process's threads.
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        pending = {pool.submit(simulate_day, day, params): day for day in days}
        for future in as_completed(pending):
            yield pending[future], future.result()
    except BrokenProcessPool:
        raise SolverError("a process of the replay died; the finished days are kept") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Make this worker process leave Ctrl-C to its parent, and end when the parent does."""

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


class _Checkpoint:
    """The costs of the finished days, which are saved to a file if there is a path.

    Each day is filed under a digest of all that its costs depend on, so none is wrongly reused.
    """

    def __init__(self, path: Path | None, params: ReplayParams) -> None:
        self._path = path
        self._params = params
        self._costs = _read_checkpoint(path) if path and path.exists() else {}
        self._save()  # A place that cannot be written should fail before any work is done.

    def get(self, day: PastDay) -> DayCosts | None:
        """Return a day's costs, if it has been replayed with the same inputs."""
        costs = self._costs.get(self._digest(day)) if self._costs else None
        return None if costs is None else DayCosts(day.date, len(day.flights), *costs)

    def add(self, day: PastDay, costs: DayCosts) -> None:
        """Record a finished day, and save the file."""
        self._costs[self._digest(day)] = [getattr(costs, key) for key in STRATEGIES]
        self._save()

    def _digest(self, day: PastDay) -> str:
        history = day.history.until(day.timeline.wall_clock(day.periods.stop))
        settings = version("tfm-sppy"), self._params, day.date, day.timeline, history.start
        digest = hashlib.sha256(repr(settings).encode() + history.reported.tobytes())
        for flight in day.flights:
            digest.update(flight.model_dump_json().encode())
        return digest.hexdigest()

    def _save(self) -> None:
        if self._path:
            write_text(self._path, json.dumps(self._costs))


def _read_checkpoint(path: Path) -> dict[str, list[float]]:
    """Return the costs by digest, and refuse any other file, since it would be overwritten."""
    text = read_text(path)
    with suppress(ValueError, TypeError, AttributeError):
        days = {digest: list(map(float, costs)) for digest, costs in json.loads(text).items()}
        if all(len(digest) == _DIGEST_LENGTH for digest in days):
            # An earlier release had fewer strategies, so its days are replayed afresh.
            return {
                digest: costs for digest, costs in days.items() if len(costs) == len(STRATEGIES)
            }
    raise InputError(f"{path}: it is not a replay's record of finished days; move it away")
