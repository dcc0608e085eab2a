"""Replay past days under each way of planning."""

import datetime as dt
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from tfm_sppy.analysis.comparison.rivals import RIVALS
from tfm_sppy.analysis.replay.finished_days import FinishedDays
from tfm_sppy.analysis.replay.inputs import Dates, chosen_dates, read_days
from tfm_sppy.analysis.replay.living import WAYS, DayCosts
from tfm_sppy.analysis.replay.planners import Routine
from tfm_sppy.analysis.replay.savings import Saving, saving_against
from tfm_sppy.analysis.replay.workers import live_each
from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.tables.dates import DateOrder
from tfm_sppy.importing.tables.reader import TableSource
from tfm_sppy.importing.tables.zones import doubts_about
from tfm_sppy.weather.history import QUARTER_MINUTES
from tfm_sppy.weather.like_days import MEMBERS, check_members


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
        return {way: fmean(getattr(day, way) for day in self.days) for way in WAYS}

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
        chosen_dates(dates, step_days, date_order),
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
    with closing(live_each(to_do, routine, processes)) as lived:
        for day, costs in lived:
            finished.add(day, costs)
            so_far = so_far._with(costs)
            progress(so_far)
    return so_far


def _routine(every: int, members: int) -> Routine:
    check_members(members)
    if every < 1 or every % QUARTER_MINUTES:
        raise InputError(f"--every: should be 15, 30, 45, ... minutes, but is {every}")
    return Routine(every // QUARTER_MINUTES, members)
