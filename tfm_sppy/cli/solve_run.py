"""One run of `solve`: check everything, run the method under a watchdog, and save what it finds.

The Python file that `--constraints` names.

The table of bounds that grows on standard error while a solve runs.
"""

import contextlib
import gc
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from subprocess import Popen
from types import ModuleType
from typing import Any

from rich.console import Console

from tfm_sppy.analysis.revision.replanning import replan
from tfm_sppy.cli.earlier_run import EarlierRun
from tfm_sppy.cli.paths import result_file
from tfm_sppy.cli.sigterm_guard import start_sigterm_guard
from tfm_sppy.cli.terminal import note, say
from tfm_sppy.cli.watchdog import Watchdog
from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import (
    parse_json,
    read_instance,
    read_result,
    write_instance,
    write_recourse,
    write_result,
)
from tfm_sppy.files.folder import ResultFolder
from tfm_sppy.files.text import read_text
from tfm_sppy.methods.registry import find_job, find_method
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result, Status
from tfm_sppy.report.summary import bound_sources, figure, percent, summary
from tfm_sppy.runtime.deadline import INTERRUPT
from tfm_sppy.runtime.launch import INTERRUPTED_EXIT, Job, launched, leave_job, starting_up
from tfm_sppy.runtime.memory import collector_paused
from tfm_sppy.runtime.options import Options, check_options, unread_options

_MODULE = "tfm_sppy_user_constraints"


def load_constraints(path: Path) -> Callable[..., Any]:
    """Run a user's file, which may import its neighbours, and return its function `constraints`.

    Raises:
        InputError: The file cannot be read or run, or defines no such function.
    """
    source, module = read_text(path), ModuleType(_MODULE)
    module.__file__ = str(path)
    sys.modules[_MODULE] = module
    sys.path.append(str(path.resolve().parent))
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError) and not lines:
            lines, cause = [error.lineno], f"not valid Python: {error.msg}"
        place = f"line {lines[-1]}: " if lines and lines[-1] else ""
        raise InputError(f"{path}: {place}{cause}") from None
    function: Callable[..., Any] | None = vars(module).get("constraints")
    if not callable(function):
        raise InputError(f"{path}: it defines no function constraints(plan, instance)")
    return function


_ROW = "{:>8}  {:>16}  {:>16}  {:>9}  {}{}"
_HUB = "{:>9}  {:>13}  "


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit, but a solve goes on when nobody reads its progress."""
        self.quiet = True


class ProgressTable:
    """Prints a row when the bounds have moved. On a terminal, a spinner shows that work goes on."""

    def __init__(self) -> None:
        self._console = _Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        self._spinner = self._console.status("solving")
        self._shown: tuple[float | None, float] | None = None

    def show(self, result: Result) -> None:
        bounds = (result.lower_bound, result.upper_bound)
        if bounds == self._shown:
            return
        hub_heading = hub = ""
        if result.history and result.history[0].source == "ph":
            hub_heading = _HUB.format("iteration", "flights apart")
            apart = "-" if result.disagreement is None else f"{result.disagreement:,.1f}"
            hub = _HUB.format(result.iterations, apart)
        if self._shown is None:
            self._console.print(
                _ROW.format("seconds", "lower bound", "upper bound", "gap", hub_heading, "moved by")
            )
            if self._console.is_terminal:
                self._spinner.start()
        changes = zip(bound_sources(result), bounds, self._shown or (None, None), strict=True)
        movers = dict.fromkeys(
            source for source, now, before in changes if source and now != before
        )
        cells = (
            f"{result.seconds:.1f}",
            *map(figure, bounds),
            ("~" if result.confidence and result.gap is not None else "") + percent(result.gap),
            hub,
            "; ".join(movers),
        )
        self._console.print(_ROW.format(*cells))
        self._shown = bounds

    def close(self) -> None:
        self._spinner.stop()


_SAVING_PAUSE = 30
"""Times as long as the last checkpoint took to write."""
_BREAKDOWN_SECONDS = 1.0
"""For the costs by action. A forecast too large to walk in this time is sampled."""
_SLOT_PRICING_SECONDS = 3.0
"""What the report's prices of slots may take beyond the time limit, or after a signal."""


def solve_into(
    out: Path, path: Path, method: str, given: dict[str, Any], report: bool, signals: int
) -> None:
    rank, ranks = launched()
    with starting_up(), collector_paused():
        job = find_job(method) if ranks > 1 else None
    alone = job is None
    if job is None:
        if rank:
            return
        job = Job()
        leave_job()
    folder, resumed = ResultFolder(out), None
    with job.sharing_bad_input(), collector_paused():
        instance = read_instance(path)
        if "start_from" in given:
            resumed = result_file(Path(given["start_from"]), latest=True)
            given = given | {"start_from": read_result(resumed)}
        if "constraints" in given:
            given = given | {"constraints": load_constraints(Path(given["constraints"]))}
        if "extension_options" in given:
            settings = Path(given["extension_options"])
            given = given | {"extension_options": parse_json(settings, read_text(settings))}
        options = check_options(given)
        find_method(method)
        if options.fair:
            from tfm_sppy.analysis.fairness import with_fair_limits

            instance = with_fair_limits(instance, _warn if rank == 0 else lambda warning: None)
        if rank == 0:
            folder.check_writable()
            for warning in unread_options(method, options, instance.is_network):
                _warn(warning)
            if alone and ranks > 1:
                note(f"warning: --method {method} runs on one rank; --method wheel uses several")
        gc.freeze()  # Or else each collection would walk a national day's millions of objects.
    keeper = _Checkpointer(
        instance, options, folder, EarlierRun(folder, resumed), report, job, signals
    )
    try:
        result = replan(instance, method, options, keeper.take)
    except BaseException:
        keeper.stop()
        keeper.settle_earlier_run(None)
        raise
    keeper.stop()
    try:
        if rank == 0:
            keeper.finish(result)
    except InputError as error:
        keeper.settle_earlier_run(None)
        # The folder could be written at the start, so the fault is the disk's and not the user's.
        sys.exit(f"error: {error}")
    finally:
        job.meet()
    sys.exit(_exit_code(result))


def _warn(warning: str) -> None:
    note(f"warning: {warning}")


def _exit_code(result: Result) -> int:
    return INTERRUPTED_EXIT if result.status == Status.INTERRUPTED else 0


class _Checkpointer:
    """Shows and saves the results that a method reports. On other ranks it hears of none."""

    def __init__(
        self,
        instance: Instance,
        options: Options,
        folder: ResultFolder,
        earlier: EarlierRun,
        report: bool,
        job: Job,
        signals: int,
    ) -> None:
        self._instance, self._options, self._folder = instance, options, folder
        self._earlier, self._report, self._job = earlier, report, job
        self._is_rank_0 = launched().rank == 0
        self._table = ProgressTable()
        self._latest: Result | None = None
        self._saved: Result | None = None
        self._saved_for_good, self._next_save = False, 0.0
        self._sigterm_guard: Popen[bytes] | None = None
        self._started = time.monotonic()
        self._watchdog = Watchdog(signals, INTERRUPT, self._keep_safe, self._abandon)

    def take(self, result: Result) -> None:
        self._latest, self._started = result, time.monotonic() - result.seconds
        if self._options.time_limit is not None:
            self._watchdog.expect_end_within(max(self._options.time_limit - result.seconds, 0))

    def stop(self) -> None:
        self._watchdog.stop()
        self._keep_safe(at_once=True)
        if self._sigterm_guard:
            self._sigterm_guard.communicate()
        self._table.close()

    @collector_paused()
    def finish(self, result: Result) -> None:
        self._save_result(result)

        from tfm_sppy.analysis.evaluation import evaluate_solved
        from tfm_sppy.report.tables import write_csv
        from tfm_sppy.report.tables import write_changes_table, write_plan_table
        from tfm_sppy.report.summary import outcome

        folder, instance = self._folder, self._instance
        INTERRUPT.clear()
        evaluation = evaluate_solved(instance, result, _BREAKDOWN_SECONDS, self._options.seed)
        write_plan_table(instance, result, evaluation, folder.plan_table)
        if result.trace:
            write_csv([row.model_dump() for row in result.trace], folder.trace)
        if instance.revision:
            write_changes_table(instance, result, folder.changes)
        if self._report:
            from tfm_sppy.report.page import write_report

            limit = 0 if result.status == Status.INTERRUPTED else self._options.time_limit
            if limit is not None:
                limit = max(limit - result.seconds, 0) + _SLOT_PRICING_SECONDS
            write_report(instance, result, evaluation, folder.report, time_limit=limit)
        parts = summary(result, evaluation), outcome(instance, result), f"Written to {folder.path}"
        say("\n\n".join(filter(None, parts)))

    def _save_result(self, result: Result) -> None:
        folder = self._folder
        self._earlier.set_aside()
        write_result(result, folder.result)
        for outdated in (folder.checkpoint, *folder.derived):
            outdated.unlink(missing_ok=True)
        if result.recourse is not None:
            write_recourse(result, folder.recourse)
        write_instance(self._instance, folder.instance)
        self.settle_earlier_run(result)

    def settle_earlier_run(self, result: Result | None) -> None:
        if kept := self._earlier.settle(result):
            with contextlib.suppress(OSError):
                note(f"warning: {kept}")

    def _keep_safe(self, at_once: bool = False) -> None:
        """Save the latest result as the checkpoint or, after a signal, as the run's result.

        A launcher may not wait for the method to stop: Open MPI kills a second after its signal.
        """
        result, interrupted = self._latest, INTERRUPT.is_set()
        if result is None or (result is self._saved and interrupted == self._saved_for_good):
            return
        with contextlib.suppress(OSError):  # A closed terminal is no reason to lose a plan.
            self._table.show(result)
        # A national plan takes so long to write that a better lower bound alone must wait its turn.
        same_plan = self._saved is not None and result.plans is self._saved.plans
        if same_plan and time.monotonic() < self._next_save and not (interrupted or at_once):
            return
        self._saved, self._saved_for_good, began = result, interrupted, time.monotonic()
        with contextlib.suppress(OSError):
            try:
                if interrupted:
                    self._save_result(self._cut_short(result))
                else:
                    self._earlier.set_aside()
                    write_result(result, self._folder.checkpoint)
                    self._sigterm_guard = self._sigterm_guard or start_sigterm_guard(self._folder)
            except InputError as error:
                note(f"warning: {error}")
        self._next_save = began + _SAVING_PAUSE * (time.monotonic() - began)

    def _cut_short(self, result: Result) -> Result:
        status = Status.INTERRUPTED if INTERRUPT.is_set() else Status.TIME_LIMIT
        seconds = round(time.monotonic() - self._started, 4)
        return result.model_copy(update={"status": status, "seconds": seconds})

    def _abandon(self) -> None:
        """The method is stuck where it cannot look at the clock, so end without it."""
        if self._latest is None:
            # Only a signal comes due before the first plan. The other ranks never hear of a plan.
            if self._is_rank_0:
                with contextlib.suppress(OSError):
                    note("Interrupted before there was any plan, so nothing was written.")
                self._job.abort(INTERRUPTED_EXIT)
            return
        result = self._cut_short(self._latest)
        self._table.close()
        code = 1
        try:
            self.finish(result)
            code = _exit_code(result)
        except Exception as error:
            note(f"error: {error}")
        finally:
            self._job.abort(code)
