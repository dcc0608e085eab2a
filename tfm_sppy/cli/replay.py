"""The command `tfm-sppy replay`."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Exit, Option

from tfm_sppy.cli.forecast import (
    HISTORY_HELP,
    DateOrderOption,
    HistoryColumnsOption,
    MembersOption,
    TimezoneOption,
)
from tfm_sppy.cli.paths import refuse_to_overwrite
from tfm_sppy.cli.terminal import note, say
from tfm_sppy.runtime.launch import INTERRUPTED_EXIT, launched

if TYPE_CHECKING:
    from tfm_sppy.analysis.replay.replay import Replay


def replay(
    schedule: Annotated[Path, Argument(help="The days' flights, in any form that import reads.")],
    history: Annotated[Path, Option(metavar="FILE", help=HISTORY_HELP)],
    dates: Annotated[
        str, Option(metavar="FIRST:LAST", help="The days, like 2017-01-01:2017-01-31.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for replay.csv and replay.html.")],
    airport: Annotated[
        str | None, Option(metavar="CODE", help="The airport, if either table has several.")
    ] = None,
    step_days: Annotated[int, Option(metavar="N", help="Take every Nth day.")] = 1,
    now: Annotated[str, Option(metavar="HH:MM", help="When each day is first planned.")] = "04:00",
    every: Annotated[int, Option(metavar="MINUTES", help="How often plans are revised.")] = 120,
    members: MembersOption = 30,
    policy: Annotated[
        Path | None, Option(metavar="FILE", help="Costs, bounds and exemptions, as for import.")
    ] = None,
    processes: Annotated[
        int | None,
        Option(metavar="N", help="Share the days among N processes. Default: one for each core."),
    ] = None,
    columns: Annotated[
        str, Option(metavar="FIELD=NAME,...", help="The schedule's own names, as for import.")
    ] = "",
    history_columns: HistoryColumnsOption = "",
    timezone: TimezoneOption = None,
    date_order: DateOrderOption = None,
) -> None:
    """Replay past days, to find what each way of planning would really have cost."""
    from tfm_sppy.analysis.replay import replay as replaying
    from tfm_sppy.report.replay_page import replay_text, write_replay_page
    from tfm_sppy.runtime.options import available_cores

    table = out / "replay.csv"
    page = out / "replay.html"
    checkpoint = out / "finished_days.json"
    refuse_to_overwrite([table, page, checkpoint], inputs=[schedule, history, policy])
    if launched().size > 1:
        note("Rank 0 replays alone, on the cores that it is given. It needs no mpiexec.")
    if sys.stderr.isatty():
        note("Reading the history and the schedule.")
    recorder = _DayRecorder(table)
    try:
        replaying.replay(
            schedule,
            history,
            dates=dates,
            airport=airport,
            step_days=step_days,
            now=now,
            every=every,
            members=members,
            policy=policy,
            timezone=timezone,
            date_order=cast(Any, date_order),
            columns=columns,
            history_columns=history_columns,
            processes=available_cores() if processes is None else processes,
            checkpoint=checkpoint,
            progress=recorder.record,
        )
    except KeyboardInterrupt:
        note("Interrupted. The same command goes on from the finished days.")
    outcome = recorder.latest
    if outcome and outcome.days:
        write_replay_page(outcome, page)
        say(f"{replay_text(outcome)}\n\nWrote {table} and {page}.")
    if not outcome or outcome.unfinished:
        raise Exit(INTERRUPTED_EXIT)


class _DayRecorder:
    """Shows a replay's progress, and writes its table again after each day.

    Attributes:
        latest: The replay so far, or None until the input has been read.
    """

    def __init__(self, table: Path) -> None:
        self._table = table
        self.latest: Replay | None = None

    def record(self, so_far: "Replay") -> None:
        """Take the replay so far, which is reported once at the start and then after each day."""
        from tfm_sppy.report.tables import write_csv

        if so_far.days:
            write_csv(so_far.rows(), self._table)
        previous, self.latest = self.latest, so_far
        count = f"{len(so_far.days):,} of {len(so_far.days) + so_far.unfinished:,}"
        if previous:
            (day,) = set(so_far.days) - set(previous.days)
            note(f"Finished {day.date} ({count}).")
            return
        # From here on there may be days to report, so a signal must not end the process at once.
        _raise_at_signals()
        note("\n".join((*so_far.notes, *(f"warning: {text}" for text in so_far.warnings))))
        if so_far.days:
            note(f"Kept {count} days from an earlier run.")


def _raise_at_signals() -> None:
    """Make SIGINT and SIGTERM raise `KeyboardInterrupt`, unless they are being ignored."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
