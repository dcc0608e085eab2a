"""One solve by one of our methods or by a peer, reduced to the same figures.

Run a command as a user would, and take its time and memory from the operating system.

What every table of the benchmark shares. A section yields its header, then its rows.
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
from pathlib import Path
from typing import Any, NamedTuple

from tfm_sppy import Result, generate, read_result, write_instance

TFM_SPPY = str(Path(sys.executable).with_name("tfm-sppy"))


class Usage(NamedTuple):
    """What a finished command took and said."""

    seconds: float
    megabytes: float
    """The peak of its largest process."""
    exit_code: int
    output: str


def mpiexec(ranks: int) -> list[str]:
    return [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks > 1 else []


def measure(command: Sequence[str], cap: float, environment: dict[str, str] | None = None) -> Usage:
    """Run in a scratch folder, and end the command after `cap` seconds."""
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


if __name__ == "__main__":
    print(json.dumps(_run(sys.argv[2:], float(sys.argv[1]))))


GAPS = (0.01, 0.001, 0.0001)

SHUTDOWN_SECONDS = 30
_TRACE = re.compile(r"^\[\s*([\d.]+)\]\s+\d+\s+(?:\S\s+){0,2}(\S+)\s+(\S+)\s+\S+%", re.MULTILINE)


class Trial(NamedTuple):
    """A solve's gap over its own clock, and what the whole process took."""

    gaps: list[tuple[float, float]]
    usage: Usage
    result: Result | None = None

    def seconds_to(self, gap: float) -> float | None:
        return next((seconds for seconds, reached in self.gaps if reached <= gap), None)

    @property
    def last_gap(self) -> float:
        return self.gaps[-1][1] if self.gaps else math.inf


def ours(instance: Path, cap: float, *flags: str, ranks: int = 1, gap: float = GAPS[-1]) -> Trial:
    """`tfm-sppy solve`. With `--method ef` this is the first peer, HiGHS on the extensive form."""
    with tempfile.TemporaryDirectory() as out:
        command = [*mpiexec(ranks), TFM_SPPY, "solve", str(instance.resolve()), "--out", out]
        limits = ["--gap", str(gap), "--time-limit", str(cap), "--no-report"]
        usage = measure([*command, *limits, *flags], cap + SHUTDOWN_SECONDS)
        if usage.exit_code == 2:
            return Trial([], usage)
        if usage.exit_code:
            raise RuntimeError(f"{' '.join([*command, *flags])} failed:\n{usage.output}")
        result = read_result(Path(out) / "result.json")
    return Trial(list(gaps_of(result)), usage, result)


def stock(instance: Path, cap: float) -> Trial:
    """The second peer: mpi-sppy's own hub and spokes, on one Pyomo model for each scenario."""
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
    rows = [tuple(map(float, row)) for row in _TRACE.findall(usage.output)]
    return Trial([(at, 1 - lower / upper) for at, lower, upper in rows if upper < math.inf], usage)


def gaps_of(result: Result) -> Iterator[tuple[float, float]]:
    lower, upper = -math.inf, math.inf
    for entry in result.history:
        lower = lower if entry.lower_bound is None else max(lower, entry.lower_bound)
        upper = upper if entry.upper_bound is None else min(upper, entry.upper_bound)
        if math.isfinite(upper - lower):
            yield entry.seconds, (upper - lower) / upper if upper else 0.0


DATA = Path(__file__).parents[2] / "tests" / "data"

Rows = Iterator[list[str]]


class Setting(NamedTuple):
    """The time caps in seconds, and the user's own instances of each kind."""

    cap: float
    peer_cap: float
    sectors: Sequence[Path]
    large_forecasts: Sequence[Path]
    networks: Sequence[Path]
    textbook: Sequence[Path] = ()


def headings(gaps: Sequence[float]) -> list[str]:
    return [*(f"{100 * gap:g}%" for gap in gaps), "Last gap", "Iterations", "Process, s", "MB"]


def figures(trial: Trial, gaps: Sequence[float]) -> list[str]:
    if trial.usage.exit_code == 2:
        return [*[""] * len(gaps), "would not fit", "", "", ""]
    result = trial.result
    times = [f"{s:.3g}" if (s := trial.seconds_to(gap)) is not None else "" for gap in gaps]
    percent = round(100 * max(trial.last_gap, 0), 4)
    last = f"{percent:.2g}%".replace("1e+02", "100") if trial.gaps else "none"
    if result and result.confidence:
        last += " (sampled)"
    hedged = str(result.iterations) if result and result.disagreement is not None else ""
    return [*times, last, hedged, f"{trial.usage.seconds:.1f}", f"{trial.usage.megabytes:,.0f}"]


def work(trial: Trial) -> str:
    """Of each rank, in millions."""
    return "; ".join(f"{units / 1e6:,.3g}" for units in trial.result.work) if trial.result else ""


@contextmanager
def generated(**arguments: Any) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        write_instance(generate(**arguments), Path(folder) / "generated.json")
        yield Path(folder) / "generated.json"
