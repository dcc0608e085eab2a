"""Time one solve, by one of our methods or by a peer, and turn it into a table's cells.

Each solve is a command, run as a user would run it, whose time and memory come from the operating
system. Run as a script, this file starts one such command and prints what it used.
"""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from tfm_sppy import Result, generate, read_result, write_instance
from tfm_sppy.problem.result import gap_history

TFM_SPPY = str(Path(sys.executable).with_name("tfm-sppy"))
DATA = Path(__file__).parents[2] / "tests" / "data"

GAPS = (0.01, 0.001, 0.0001)
"""The gaps at which a sector's solve is timed."""

SHUTDOWN_SECONDS = 30
"""A command that has a time limit is ended if it runs this much longer."""

_STOCK_TRACE = re.compile(r"^\[\s*([\d.]+)\]\s+\d+\s+(?:\S\s+){0,2}(\S+)\s+(\S+)\s+\S+%", re.M)
"""Matches the seconds, the lower bound and the upper bound in a line of mpi-sppy's output."""

Rows = Iterator[list[str]]
"""A section of the benchmark yields its table's header, and then its rows."""


@dataclass(frozen=True)
class BenchmarkParams:
    """The benchmark's time limits, and the user's instances, sorted by the section that takes them.

    Attributes:
        cap: The seconds for one of our solves. Some sections allow a multiple of it.
        peer_cap: The seconds for a peer's solve.
        sectors: The single sectors that belong to no other list.
        large_forecasts: The single sectors whose forecasts are sampled.
        networks: The networks.
        textbook: The single sectors with linear costs.
    """

    cap: float
    peer_cap: float
    sectors: Sequence[Path] = ()
    large_forecasts: Sequence[Path] = ()
    networks: Sequence[Path] = ()
    textbook: Sequence[Path] = ()


class Usage(NamedTuple):
    """A finished command's time, its largest process's peak memory, its exit code and output."""

    seconds: float
    megabytes: float
    exit_code: int
    output: str


class Trial(NamedTuple):
    """One timed solve.

    Attributes:
        gaps: The seconds on the solver's clock at each improvement, with the gap then.
        usage: What the whole process took.
        result: The result, if the solver wrote one.
    """

    gaps: list[tuple[float, float]]
    usage: Usage
    result: Result | None = None

    def seconds_to(self, gap: float) -> float | None:
        """Return when the solve first reached this gap, or None if it never did."""
        return next((seconds for seconds, reached in self.gaps if reached <= gap), None)

    @property
    def last_gap(self) -> float:
        """The gap at the end, which is infinite without both bounds."""
        return self.gaps[-1][1] if self.gaps else math.inf


def time_solve(
    instance: Path, cap: float, *flags: str, ranks: int = 1, gap: float = GAPS[-1]
) -> Trial:
    """Time `tfm-sppy solve`. With `--method ef` this is a peer: HiGHS on the extensive form.

    Args:
        instance: The instance's file.
        cap: The time limit, in seconds.
        *flags: Further flags of `solve`.
        ranks: The number of MPI ranks.
        gap: The gap at which to stop.

    Returns:
        The trial. It has no gaps if the command refused the instance, as it does one too large.

    Raises:
        RuntimeError: The command failed.
    """
    with tempfile.TemporaryDirectory() as out:
        command = [*mpiexec(ranks), TFM_SPPY, "solve", str(instance.resolve()), "--out", out]
        limits = ["--gap", str(gap), "--time-limit", str(cap), "--no-report"]
        usage = measure([*command, *limits, *flags], cap + SHUTDOWN_SECONDS)
        if usage.exit_code == 2:
            return Trial([], usage)
        if usage.exit_code:
            raise RuntimeError(f"{' '.join([*command, *flags])} failed:\n{usage.output}")
        result = read_result(Path(out) / "result.json")
    return Trial(gap_history(result), usage, result)


def time_stock(instance: Path, cap: float) -> Trial:
    """Time mpi-sppy's own hub and spokes, on one Pyomo model for each scenario."""
    command = [*mpiexec(3), sys.executable, "-m", "mpi4py", "-m", "mpisppy.generic_cylinders"]
    model = [
        "--module-name",
        "scenario_creators.per_scenario",
        "--instance",
        str(instance.resolve()),
    ]
    wheel = ["--lagrangian", "--xhatshuffle", "--default-rho", "100", "--max-iterations", "1000"]
    limits = ["--rel-gap", str(GAPS[-1]), "--max-solver-threads", "1"]
    usage = measure([*command, *model, *wheel, *limits], cap)
    rows = [tuple(map(float, row)) for row in _STOCK_TRACE.findall(usage.output)]
    return Trial([(at, 1 - lower / upper) for at, lower, upper in rows if upper < math.inf], usage)


def measure(command: Sequence[str], cap: float, environment: dict[str, str] | None = None) -> Usage:
    """Run a command in a scratch folder, and end it after `cap` seconds."""
    # A process inherits its parent's peak memory, so a small one has to start the command.
    starter = [sys.executable, "-I", __file__, str(cap), *command]
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"PYTHONUNBUFFERED": "1"} | (environment or {})
        return Usage(*json.loads(subprocess.check_output(starter, cwd=folder, env=variables)))


def _run(command: Sequence[str], cap: float) -> Usage:
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        timer = threading.Timer(cap, process.terminate)
        timer.start()
        _, status, resources = os.wait4(process.pid, 0)
        timer.cancel()
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        return Usage(seconds, resources.ru_maxrss / 1024, process.returncode, output.read())


def mpiexec(ranks: int) -> list[str]:
    """Return the words that start a command on this many ranks."""
    return [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks > 1 else []


@contextmanager
def generated(**arguments: Any) -> Iterator[Path]:
    """Generate an instance from these arguments, and yield its temporary file."""
    with tempfile.TemporaryDirectory() as folder:
        write_instance(generate(**arguments), Path(folder) / "generated.json")
        yield Path(folder) / "generated.json"


def headings(gaps: Sequence[float]) -> list[str]:
    """Return the headings of the columns that `cells` fills."""
    return [*(f"{100 * gap:g}%" for gap in gaps), "Last gap", "Iterations", "Process, s", "MB"]


def cells(trial: Trial, gaps: Sequence[float] = GAPS) -> list[str]:
    """Return a trial's time to each gap, and its last gap, iterations, total time and memory."""
    if trial.usage.exit_code == 2:
        return [*[""] * len(gaps), "would not fit", "", "", ""]
    result = trial.result
    times = [f"{s:.3g}" if (s := trial.seconds_to(gap)) is not None else "" for gap in gaps]
    percent = round(100 * max(trial.last_gap, 0), 4)
    last = f"{percent:.2g}%".replace("1e+02", "100") if trial.gaps else "none"
    if result and result.confidence:
        last += " (sampled)"
    hub_iterations = str(result.iterations) if result and result.disagreement is not None else ""
    return [
        *times,
        last,
        hub_iterations,
        f"{trial.usage.seconds:.1f}",
        f"{trial.usage.megabytes:,.0f}",
    ]


def work_cell(trial: Trial) -> str:
    """Return each rank's units of work, in millions."""
    return "; ".join(f"{units / 1e6:,.3g}" for units in trial.result.work) if trial.result else ""


if __name__ == "__main__":
    print(json.dumps(_run(sys.argv[2:], float(sys.argv[1]))))
