"""The benchmark's sections for networks. Each one's docstring is its table's caption."""

import math
from typing import Any

from runs.benchmark.measuring import (
    DATA,
    BenchmarkParams,
    Rows,
    Trial,
    cells,
    generated,
    headings,
    time_solve,
    work_cell,
)

GAPS = (0.015, 0.01, 0.005)
BASE: dict[str, Any] = {"flights": 1500, "sectors": 16, "periods": 24, "members": 8, "seed": 1}


def networks(params: BenchmarkParams) -> Rows:
    """The wheel to a gap of 1%, beside HiGHS on the extensive form."""
    yield ["Instance", "Method", *headings(GAPS)]
    for path in (DATA / "net-30.json", *params.networks):
        peer = time_solve(path, params.peer_cap, "--method", "ef", gap=GAPS[1])
        yield [f"`{path.stem}`", "`ef` (HiGHS)", *cells(peer, GAPS)]
        trial = time_solve(path, 10 * params.cap, ranks=3, gap=GAPS[1])
        yield ["", "default, 3 ranks", *cells(trial, GAPS)]


def network_growth(params: BenchmarkParams) -> Rows:
    """The wheel on three ranks, as a generated network grows in one way at a time."""
    changes: dict[str, dict[str, int]] = {
        "1,500 flights, 16 sectors, 8 members": {},
        "10 times the flights": {"flights": 10 * BASE["flights"]},
        "10 times the members": {"members": 10 * BASE["members"]},
        "with rotations": {"rotations": True},
        "10 times the rotations, and their flights": {
            "rotations": True,
            "flights": 10 * BASE["flights"],
        },
    }
    yield ["Instance", *headings(GAPS), "Work"]
    for label, change in changes.items():
        with generated(**BASE | change) as path:
            trial = time_solve(path, 3 * params.cap, ranks=3, gap=GAPS[1])
        yield [label, *cells(trial, GAPS), work_cell(trial)]


def ranks(params: BenchmarkParams) -> Rows:
    """The time to 1.5% by ranks, with the better bundles, on the first network named, if any."""
    yield ["Ranks", "Bundles", *headings(GAPS[:1]), "Work: hub, Lagrangian, rolling"]
    with generated(**BASE | {"members": 80}) as fallback:
        path = params.networks[0] if params.networks else fallback
        for count in (3, 9):
            flags_by_label = {"default": (), "8": ("--bundles", "8")}
            trials = {
                label: time_solve(path, 5 * params.cap, *flags, ranks=count, gap=GAPS[0])
                for label, flags in flags_by_label.items()
            }
            best = min(trials, key=lambda label: _busiest(trials[label]))
            yield [str(count), best, *cells(trials[best], GAPS[:1]), work_cell(trials[best])]


def _busiest(trial: Trial) -> float:
    """Return the work of the busiest rank, or infinity if the gap was not reached."""
    return max(trial.result.work) if trial.result and trial.seconds_to(GAPS[0]) else math.inf
