"""One run of `tfm-sppy solve`: check the input, run the method, and save what it finds.

The method runs in the main thread and hands each better result to the checkpointer. A watchdog
thread shows and saves the latest one, so that a signal, a crash or a stuck solver loses no plan.
Under mpiexec every rank runs this code, but only rank 0 gets results and writes files.
"""

import contextlib
import gc
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from subprocess import Popen
from types import ModuleType
from typing import Any

from tfm_sppy.analysis.evaluation import evaluate_solved
from tfm_sppy.analysis.revision.replanning import replan
from tfm_sppy.cli.earlier_run import EarlierRun
from tfm_sppy.cli.paths import result_file
from tfm_sppy.cli.progress_table import ProgressTable
from tfm_sppy.cli.terminal import note, say, warn
from tfm_sppy.cli.watchdog import Watchdog, start_sigterm_guard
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
from tfm_sppy.report.summary import closing_notice, summary
from tfm_sppy.report.tables import write_changes_table, write_csv, write_plan_table
from tfm_sppy.runtime.deadline import INTERRUPT
from tfm_sppy.runtime.launch import INTERRUPTED_EXIT, Job, launched, leave_job, starting_up
from tfm_sppy.runtime.memory import collector_paused
from tfm_sppy.runtime.options import Options, check_options, unread_options


@dataclass(frozen=True)
class OutputParams:
    """Settings that limit the time which a run spends on its output files.

    Attributes:
        checkpoint_spacing: If only the lower bound has improved, the next checkpoint waits this
            many times as long as the last one took to write. A larger value leaves more time to
            the solver, and the saved lower bound lags further behind.
        evaluation_seconds: The time for splitting the plan's cost by action and by flight. A
            forecast that is too large to enumerate in this time is sampled.
        slot_value_seconds: How long the slot values in a network's report may take past the time
            limit, or after a signal. With more time they are more accurate.
    """

    checkpoint_spacing: float = 30
    evaluation_seconds: float = 1.0
    slot_value_seconds: float = 3.0


PARAMS = OutputParams()

_CONSTRAINTS_MODULE = "tfm_sppy_user_constraints"
"""The file that `--constraints` names is run as a module of this name."""


def solve_into(
    out: Path,
    instance_file: Path,
    method: str,
    flags: dict[str, Any],
    report: bool,
    signal_pipe: int,
) -> None:
    """Solve an instance, write the files, and exit with the run's exit code.

    Args:
        out: The folder to write.
        instance_file: The instance to solve.
        method: The name of the method.
        flags: The fields of `Options` that the user gave. Those that name files are still paths.
        report: Whether to write `report.html`.
        signal_pipe: The file descriptor that `catch_signals` returned.
    """
    rank, ranks = launched()
    with starting_up(), collector_paused():
        job = find_job(method) if ranks > 1 else None
    has_unused_ranks = job is None and ranks > 1
    if job is None:  # The method runs in one process.
        if rank != 0:
            return
        job = Job()
        leave_job()

    folder = ResultFolder(out)
    with job.sharing_bad_input(), collector_paused():
        instance = read_instance(instance_file)
        options, start_file = _read_options(flags)
        find_method(method)  # An unknown method is refused here, on all ranks together.
        if options.fair:
            from tfm_sppy.analysis.fairness import with_fair_limits

            instance = with_fair_limits(instance, warn if rank == 0 else lambda warning: None)
        if rank == 0:
            folder.check_writable()
            for warning in unread_options(method, options, instance.is_network):
                warn(warning)
            if has_unused_ranks:
                warn(f"--method {method} runs on one rank; --method wheel uses several")
        gc.freeze()  # Otherwise each collection would visit a national day's millions of objects.

    earlier_run = EarlierRun(folder, start_file)
    checkpointer = _Checkpointer(instance, options, folder, earlier_run, report, job, signal_pipe)
    try:
        result = replan(instance, method, options, checkpointer.take)
    except BaseException:
        checkpointer.stop()
        _settle_earlier_run(earlier_run, None)
        raise
    checkpointer.stop()

    try:
        if rank == 0:
            checkpointer.finish(result)
    except InputError as error:
        _settle_earlier_run(earlier_run, None)
        # The folder could be written at the start, so the fault is the disk's and not the user's.
        sys.exit(f"error: {error}")
    finally:
        job.meet()
    sys.exit(_exit_code(result))


class _Checkpointer:
    """Shows and saves the results that a method reports, and writes the run's files at its end.

    Creating it starts the watchdog, whose thread calls `_save_latest` and `_abandon`. The main
    thread calls `take` during the solve, and then `stop` and `finish`. On ranks other than rank 0,
    the method reports no results.
    """

    def __init__(
        self,
        instance: Instance,
        options: Options,
        folder: ResultFolder,
        earlier_run: EarlierRun,
        report: bool,
        job: Job,
        signal_pipe: int,
    ) -> None:
        self._instance = instance
        self._options = options
        self._folder = folder
        self._earlier_run = earlier_run
        self._writes_report = report
        self._job = job
        self._is_rank_0 = launched().rank == 0
        self._table = ProgressTable()
        self._latest: Result | None = None
        self._saved: Result | None = None
        self._saved_as_result = False
        self._next_save_at = 0.0
        self._sigterm_guard: Popen[bytes] | None = None
        self._started_at = time.monotonic()
        self._watchdog = Watchdog(signal_pipe, INTERRUPT, self._save_latest, self._abandon)

    def take(self, result: Result) -> None:
        """Take the method's result so far, which the watchdog will show and save."""
        self._latest = result
        self._started_at = time.monotonic() - result.seconds  # Follow the method's own clock.
        if self._options.time_limit is not None:
            self._watchdog.expect_end_within(max(self._options.time_limit - result.seconds, 0))

    def stop(self) -> None:
        """Stop the watchdog and the SIGTERM guard, and save the latest result if it is unsaved."""
        self._watchdog.stop()
        self._save_latest(at_once=True)
        if self._sigterm_guard:
            self._sigterm_guard.communicate()
        self._table.close()

    @collector_paused()
    def finish(self, result: Result) -> None:
        """Write the run's result, its tables and its report, and print the summary."""
        save_result(self._instance, result, self._folder, self._earlier_run)
        folder, instance = self._folder, self._instance
        INTERRUPT.clear()  # The signal that ended the solve must not also end the evaluation.
        seconds, seed = PARAMS.evaluation_seconds, self._options.seed
        evaluation = evaluate_solved(instance, result, seconds, seed)
        write_plan_table(instance, result, evaluation, folder.plan_table)
        if result.trace:
            write_csv([row.model_dump() for row in result.trace], folder.trace)
        if instance.revision:
            write_changes_table(instance, result, folder.changes)
        if self._writes_report:
            from tfm_sppy.report.page import write_report

            time_limit = self._time_for_slot_values(result)
            write_report(instance, result, evaluation, folder.report, time_limit=time_limit)
        paragraphs = (
            summary(result, evaluation),
            closing_notice(instance, result),
            f"Written to {folder.path}",
        )
        say("\n\n".join(filter(None, paragraphs)))

    def _time_for_slot_values(self, result: Result) -> float | None:
        """Return what is left of the time limit plus an allowance, or None if there is none."""
        time_limit = 0 if result.status == Status.INTERRUPTED else self._options.time_limit
        if time_limit is None:
            return None
        return max(time_limit - result.seconds, 0) + PARAMS.slot_value_seconds

    def _save_latest(self, at_once: bool = False) -> None:
        """Show the latest result, and save it as the checkpoint or, after a signal, as the result.

        A launcher may not wait for the method to stop: Open MPI kills a second after its signal.
        """
        result, interrupted = self._latest, INTERRUPT.is_set()
        if result is None or (result is self._saved and interrupted == self._saved_as_result):
            return
        with contextlib.suppress(OSError):  # A closed terminal is no reason to lose a plan.
            self._table.show(result)
        # A national plan takes so long to write that a better lower bound alone must wait its turn.
        same_plan = self._saved is not None and result.plans is self._saved.plans
        if same_plan and time.monotonic() < self._next_save_at and not (interrupted or at_once):
            return
        self._saved = result
        self._saved_as_result = interrupted
        began_at = time.monotonic()
        with contextlib.suppress(OSError):
            try:
                if interrupted:
                    save_result(
                        self._instance, self._cut_short(result), self._folder, self._earlier_run
                    )
                else:
                    self._save_checkpoint(result)
            except InputError as error:
                warn(str(error))
        self._next_save_at = began_at + PARAMS.checkpoint_spacing * (time.monotonic() - began_at)

    def _save_checkpoint(self, result: Result) -> None:
        self._earlier_run.set_aside()
        write_result(result, self._folder.checkpoint)
        if self._sigterm_guard is None:
            self._sigterm_guard = start_sigterm_guard(self._folder)

    def _cut_short(self, result: Result) -> Result:
        """Give a result so far the status and the seconds of a run that ends now."""
        status = Status.INTERRUPTED if INTERRUPT.is_set() else Status.TIME_LIMIT
        seconds = round(time.monotonic() - self._started_at, 4)
        return result.model_copy(update={"status": status, "seconds": seconds})

    def _abandon(self) -> None:
        """End the run without the method, which is stuck in code that cannot look at the clock."""
        if self._latest is None:
            # The time limit is watched only from the first result on, so the cause is a signal.
            # The other ranks never get a result, and leave it to rank 0 to end the job.
            if self._is_rank_0:
                with contextlib.suppress(OSError):
                    note("Interrupted before there was any plan, so nothing was written.")
                self._job.abort(INTERRUPTED_EXIT)
            return
        result = self._cut_short(self._latest)
        self._table.close()
        exit_code = 1
        try:
            self.finish(result)
            exit_code = _exit_code(result)
        except Exception as error:
            note(f"error: {error}")
        finally:
            self._job.abort(exit_code)


def save_result(
    instance: Instance, result: Result, folder: ResultFolder, earlier_run: EarlierRun
) -> None:
    """Write a result and its instance, and remove the files that the result outdates.

    Args:
        instance: The instance that was solved.
        result: The result to write.
        folder: The folder to write it in.
        earlier_run: Keeps the folder's earlier files, if they hold anything that would be lost.

    Raises:
        InputError: A file cannot be written.
    """
    earlier_run.set_aside()
    write_result(result, folder.result)
    for outdated in (folder.checkpoint, *folder.derived):
        outdated.unlink(missing_ok=True)
    if result.recourse is not None:
        write_recourse(result, folder.recourse)
    write_instance(instance, folder.instance)
    _settle_earlier_run(earlier_run, result)


def _settle_earlier_run(earlier_run: EarlierRun, result: Result | None) -> None:
    """Remove the copy of an earlier run's files if it is needless, or else say where it is."""
    if message := earlier_run.settle(result):
        with contextlib.suppress(OSError):
            warn(message)


def _exit_code(result: Result) -> int:
    return INTERRUPTED_EXIT if result.status == Status.INTERRUPTED else 0


def _read_options(flags: dict[str, Any]) -> tuple[Options, Path | None]:
    """Read the files that the flags name. Return the options, and the file of `--start-from`."""
    values = dict(flags)
    start_file = None
    if "start_from" in flags:
        start_file = result_file(Path(flags["start_from"]), latest=True)
        values["start_from"] = read_result(start_file)
    if "constraints" in flags:
        values["constraints"] = _load_constraints(Path(flags["constraints"]))
    if "extension_options" in flags:
        settings_file = Path(flags["extension_options"])
        values["extension_options"] = parse_json(settings_file, read_text(settings_file))
    return check_options(values), start_file


def _load_constraints(path: Path) -> Callable[..., Any]:
    """Run a user's Python file, which may import its neighbours, and return its `constraints`."""
    source = read_text(path)
    module = ModuleType(_CONSTRAINTS_MODULE)
    module.__file__ = str(path)
    sys.modules[_CONSTRAINTS_MODULE] = module
    sys.path.append(str(path.resolve().parent))
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except Exception as error:
        raise InputError(f"{path}: {_describe_failure(error, path)}") from None
    function: Callable[..., Any] | None = vars(module).get("constraints")
    if not callable(function):
        raise InputError(f"{path}: it defines no function constraints(plan, instance)")
    return function


def _describe_failure(error: Exception, path: Path) -> str:
    """Say what went wrong in running the user's file, and on which of its lines."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    line = lines[-1] if lines else None
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and not lines:
        line = error.lineno
        cause = f"not valid Python: {error.msg}"
    return f"line {line}: {cause}" if line else cause
