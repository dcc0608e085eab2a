"""The benchmark's tables for a single sector.

The time to solve one scenario of the subgradient method, compiled and through Pyomo.
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from runs.benchmark.measuring import (
    DATA,
    GAPS,
    TFM_SPPY,
    Rows,
    Setting,
    Trial,
    figures,
    generated,
    headings,
    measure,
    ours,
    stock,
    work,
)
from tfm_sppy import Options, read_instance, solve
from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.subgradient.method import ascend
from tfm_sppy.runtime.deadline import Deadline

_ITERATIONS = 200
_MODELS = 30


def compiled_seconds(path: Path) -> float:
    """On one thread, multiplier updates included."""
    instance = read_instance(path)
    program = program_of(instance)
    upper = solve(instance, "subgradient", max_iterations=1).upper_bound
    started = time.perf_counter()
    steps = islice(ascend(program, Options(threads=1), upper, Deadline()), _ITERATIONS)
    solves = len(list(steps)) * sum(end.weather.scenario_count for end in program.leaves)
    return (time.perf_counter() - started) / solves


def pyomo_seconds(path: Path) -> float:
    """At its best: the model is built and loaded already, and only its multipliers change."""
    import cylinders.adapters.quiet  # noqa: F401 (quietens mpi-sppy, which the models import)
    from scenario_creators.per_scenario import Scenarios

    scenarios = Scenarios(program_of(read_instance(path)), "the benchmark")
    rng, seconds = np.random.default_rng(0), 0.0
    for name in rng.choice(scenarios.tree.names, _MODELS).tolist():
        model, solver = scenarios.create(name), pyo.SolverFactory("appsi_highs")
        model.multiplier = pyo.Param(list(model.x), mutable=True, initialize=0.0)
        model.cost.expr += sum(model.multiplier[key] * x for key, x in model.x.items())
        solver.solve(model, options={"threads": 1})
        model.multiplier.store_values({key: rng.normal(0, 100) for key in model.x})
        started = time.perf_counter()
        solver.solve(model, options={"threads": 1})
        seconds += time.perf_counter() - started
    return seconds / _MODELS


LSHAPED = ("--method", "lshaped")
BOTH_SPOKES = ("--spokes", "lagrangian,rolling")
FIGURES = headings(GAPS)
SAMPLED_GAPS = (0.05, 0.02, 0.01)


def peers(setting: Setting) -> Rows:
    """Every method on 22 flights, where the peers can run, and on 60."""
    yield ["Instance", "Method", *FIGURES, "Faster than `ef`", "Its memory"]
    for name in ("a22", "a60"):
        path = DATA / f"{name}.json"
        reference = ours(path, setting.peer_cap, "--method", "ef")
        contenders: dict[str, Callable[[Path], Trial]] = {
            "stock mpi-sppy, 3 ranks": lambda p: stock(p, setting.peer_cap / 2),
            "`lshaped`": lambda p: ours(p, setting.cap, *LSHAPED),
            "default, 1 process": lambda p: ours(p, setting.cap),
            "default, 3 ranks": lambda p: ours(p, setting.cap, ranks=3),
            "both spokes, 1 process": lambda p: ours(p, setting.cap, *BOTH_SPOKES),
            "both spokes, 3 ranks": lambda p: ours(p, setting.cap, *BOTH_SPOKES, ranks=3),
            "`rolling`": lambda p: ours(p, setting.cap, "--method", "rolling"),
            "`subgradient`": lambda p: ours(p, setting.cap / 4, "--method", "subgradient"),
        }
        yield [f"`{name}`", "`ef` (HiGHS)", *_figures(reference), "", ""]
        for label, run in contenders.items():
            trial = run(path)
            yield ["", label, *_figures(trial), *_ratios(trial, reference)]


def growth(setting: Setting) -> Rows:
    """The default, as a generated instance grows in one way at a time."""
    base: dict[str, Any] = {"flights": 60, "periods": 16, "storm_periods": 12, "seed": 1}
    changes: dict[str, dict[str, Any]] = {
        "60 flights, 16 periods, 12 of them uncertain, holds up to 2": {},
        "10 times the flights": {"flights": 600},
        "10 times the horizon, at the same traffic": {"flights": 600, "periods": 160},
        "holds up to 6": {"longest_hold": 6},
        "16 uncertain periods": {"storm_periods": 16},
        "300 flights, all with different costs": {"flights": 300, "distinct_costs": True},
    }
    yield ["Instance", *FIGURES, "Work"]
    for label, change in changes.items():
        with generated(**base | change) as path:
            trial = ours(path, 2 * setting.cap)
        yield [label, *_figures(trial), work(trial)]


def large_forecasts(setting: Setting) -> Rows:
    """Forecasts that are sampled, to a gap of 1%."""
    yield ["Instance", "Method", *headings(SAMPLED_GAPS)]
    methods = {
        "default, 1 process": ((), 1),
        "default, 3 ranks": ((), 3),
    }
    with generated(flights=600, periods=160, longest_hold=1, seed=1) as long_storm:
        for path in (*setting.large_forecasts, long_storm):
            for i, (label, (flags, ranks)) in enumerate(methods.items()):
                trial = ours(path, 2 * setting.cap, *flags, ranks=ranks, gap=SAMPLED_GAPS[-1])
                yield ["" if i else f"`{path.stem}`", label, *figures(trial, SAMPLED_GAPS)]


def sectors(setting: Setting) -> Rows:
    """Those named on the command line."""
    yield ["Instance", "Method", *FIGURES]
    for path in setting.sectors:
        yield [f"`{path.stem}`", "`lshaped`", *_figures(ours(path, setting.cap, *LSHAPED))]
        yield ["", "default, 1 process", *_figures(ours(path, setting.cap))]
        yield ["", "default, 3 ranks", *_figures(ours(path, setting.cap, ranks=3))]


def overheads(setting: Setting) -> Rows:
    """Start-up, and one scenario of `a22` in the subgradient method."""
    from runs.benchmark.sectors import compiled_seconds, pyomo_seconds

    yield ["What", "Time"]
    helps = [measure([TFM_SPPY, "--help"], setting.cap).seconds for _ in range(5)]
    yield ["`tfm-sppy --help`, median of 5", f"{statistics.median(helps):.2f} s"]
    tiny = [TFM_SPPY, "solve", str(DATA / "b22.json"), "--out", "out", *LSHAPED]
    with tempfile.TemporaryDirectory() as cache:
        cold, warm, paged = (
            measure([*tiny, report], setting.cap, {"NUMBA_CACHE_DIR": cache}).seconds
            for report in ("--no-report", "--no-report", "--report")
        )
    yield ["Starting, loading the kernels and solving a trivial instance", f"{warm:.1f} s"]
    yield ["The first compile adds", f"{cold - warm:.1f} s"]
    yield ["`report.html` adds", f"{paged - warm:.1f} s"]
    compiled, pyomo = compiled_seconds(DATA / "a22.json"), pyomo_seconds(DATA / "a22.json")
    yield ["One scenario through Pyomo and HiGHS", f"{pyomo * 1e3:.1f} ms"]
    yield [
        "One scenario, compiled",
        f"{compiled * 1e6:.1f} µs, {pyomo / compiled:,.0f} times faster",
    ]


def _figures(trial: Trial) -> list[str]:
    return figures(trial, GAPS)


def _ratios(trial: Trial, reference: Trial) -> list[str]:
    """To 0.01%, on the solvers' clocks and for whole processes. A capped peer gives a floor."""
    own = trial.seconds_to(GAPS[-1])
    if own is None or reference.result is None:
        return ["", ""]
    least = "" if reference.seconds_to(GAPS[-1]) else "over "
    solving, whole = reference.result.seconds / own, reference.usage.seconds / trial.usage.seconds
    memory = trial.usage.megabytes / reference.usage.megabytes
    return [f"{least}{solving:,.0f} ({whole:,.0f})", f"{memory:.0%}"]
