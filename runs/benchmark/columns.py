"""What every table of the benchmark shares. A section yields its header, then its rows."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from runs.benchmark.contenders import Trial
from tfm_sppy import generate, write_instance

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
