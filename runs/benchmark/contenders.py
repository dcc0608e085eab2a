"""One solve by one of our methods or by a peer, reduced to the same figures."""

import math
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from runs.benchmark.processes import TFM_SPPY, Usage, measure, mpiexec
from tfm_sppy import Result, read_result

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
