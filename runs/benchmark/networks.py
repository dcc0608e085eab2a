"""The benchmark's tables for networks."""

import math
from typing import Any

from runs.benchmark.measuring import (
    DATA,
    Rows,
    Setting,
    Trial,
    figures,
    generated,
    headings,
    ours,
    work,
)

GAPS = (0.015, 0.01, 0.005)
BASE: dict[str, Any] = {"flights": 1500, "sectors": 16, "periods": 24, "members": 8, "seed": 1}


def networks(setting: Setting) -> Rows:
    """The wheel to a gap of 1%, beside HiGHS on the extensive form."""
    yield ["Instance", "Method", *headings(GAPS)]
    for path in (DATA / "net-30.json", *setting.networks):
        peer = ours(path, setting.peer_cap, "--method", "ef", gap=GAPS[1])
        yield [f"`{path.stem}`", "`ef` (HiGHS)", *figures(peer, GAPS)]
        trial = ours(path, 10 * setting.cap, ranks=3, gap=GAPS[1])
        yield ["", "default, 3 ranks", *figures(trial, GAPS)]


def network_growth(setting: Setting) -> Rows:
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
            trial = ours(path, 3 * setting.cap, ranks=3, gap=GAPS[1])
        yield [label, *figures(trial, GAPS), work(trial)]


def ranks(setting: Setting) -> Rows:
    """Each count's best bundles, on the first network named or else a generated one, to 1.5%."""
    yield ["Ranks", "Bundles", *headings(GAPS[:1]), "Work: hub, Lagrangian, rolling"]
    with generated(**BASE | {"members": 80}) as fallback:
        path = setting.networks[0] if setting.networks else fallback
        for count in (3, 9):
            tried = {"default": (), "8": ("--bundles", "8")}
            trials = {
                label: ours(path, 5 * setting.cap, *flags, ranks=count, gap=GAPS[0])
                for label, flags in tried.items()
            }
            best = min(trials, key=lambda label: _busiest(trials[label]))
            yield [str(count), best, *figures(trials[best], GAPS[:1]), work(trials[best])]


def _busiest(trial: Trial) -> float:
    return max(trial.result.work) if trial.result and trial.seconds_to(GAPS[0]) else math.inf
