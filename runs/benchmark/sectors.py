"""The benchmark's sections for a single sector. Each one's docstring is its table's caption."""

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
    BenchmarkParams,
    Rows,
    Trial,
    cells,
    generated,
    headings,
    measure,
    time_solve,
    time_stock,
    work_cell,
)
from tfm_sppy import Options, read_instance, solve
from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.subgradient.method import ascend
from tfm_sppy.runtime.deadline import Deadline

LSHAPED = ("--method", "lshaped")
BOTH_SPOKES = ("--spokes", "lagrangian,rolling")
HEADINGS = headings(GAPS)
SAMPLED_GAPS = (0.05, 0.02, 0.01)


_TIMED_ITERATIONS, _TIMED_MODELS = 200, 30
"""One scenario's time is a mean over this many compiled iterations, or this many Pyomo models."""


def peers(params: BenchmarkParams) -> Rows:
    """Every method on 22 flights, where the peers can run, and on 60."""
    yield ["Instance", "Method", *HEADINGS, "Faster than `ef`", "Its memory"]
    for name in ("a22", "a60"):
        path = DATA / f"{name}.json"
        reference = time_solve(path, params.peer_cap, "--method", "ef")
        contenders: dict[str, Callable[[Path], Trial]] = {
            "stock mpi-sppy, 3 ranks": lambda p: time_stock(p, params.peer_cap / 2),
            "`lshaped`": lambda p: time_solve(p, params.cap, *LSHAPED),
            "default, 1 process": lambda p: time_solve(p, params.cap),
            "default, 3 ranks": lambda p: time_solve(p, params.cap, ranks=3),
            "both spokes, 1 process": lambda p: time_solve(p, params.cap, *BOTH_SPOKES),
            "both spokes, 3 ranks": lambda p: time_solve(p, params.cap, *BOTH_SPOKES, ranks=3),
            "`rolling`": lambda p: time_solve(p, params.cap, "--method", "rolling"),
            "`subgradient`": lambda p: time_solve(p, params.cap / 4, "--method", "subgradient"),
        }
        yield [f"`{name}`", "`ef` (HiGHS)", *cells(reference), "", ""]
        for label, run in contenders.items():
            trial = run(path)
            yield ["", label, *cells(trial), *_ratios(trial, reference)]


def growth(params: BenchmarkParams) -> Rows:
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
    yield ["Instance", *HEADINGS, "Work"]
    for label, change in changes.items():
        with generated(**base | change) as path:
            trial = time_solve(path, 2 * params.cap)
        yield [label, *cells(trial), work_cell(trial)]


def large_forecasts(params: BenchmarkParams) -> Rows:
    """Forecasts that are sampled, to a gap of 1%."""
    yield ["Instance", "Method", *headings(SAMPLED_GAPS)]
    methods = {
        "default, 1 process": ((), 1),
        "default, 3 ranks": ((), 3),
    }
    with generated(flights=600, periods=160, longest_hold=1, seed=1) as long_storm:
        for path in (*params.large_forecasts, long_storm):
            for i, (label, (flags, ranks)) in enumerate(methods.items()):
                trial = time_solve(path, 2 * params.cap, *flags, ranks=ranks, gap=SAMPLED_GAPS[-1])
                yield ["" if i else f"`{path.stem}`", label, *cells(trial, SAMPLED_GAPS)]


def sectors(params: BenchmarkParams) -> Rows:
    """The single sectors that were named on the command line."""
    yield ["Instance", "Method", *HEADINGS]
    for path in params.sectors:
        yield [f"`{path.stem}`", "`lshaped`", *cells(time_solve(path, params.cap, *LSHAPED))]
        yield ["", "default, 1 process", *cells(time_solve(path, params.cap))]
        yield ["", "default, 3 ranks", *cells(time_solve(path, params.cap, ranks=3))]


def overheads(params: BenchmarkParams) -> Rows:
    """Start-up, and one scenario of `a22` in the subgradient method."""
    yield ["What", "Time"]
    help_seconds = [measure([TFM_SPPY, "--help"], params.cap).seconds for _ in range(5)]
    yield ["`tfm-sppy --help`, median of 5", f"{statistics.median(help_seconds):.2f} s"]
    tiny = [TFM_SPPY, "solve", str(DATA / "b22.json"), "--out", "out", *LSHAPED]
    with tempfile.TemporaryDirectory() as cache:
        cold, warm, with_report = (
            measure([*tiny, report], params.cap, {"NUMBA_CACHE_DIR": cache}).seconds
            for report in ("--no-report", "--no-report", "--report")
        )
    yield ["Starting, loading the kernels and solving a trivial instance", f"{warm:.1f} s"]
    yield ["The first compile adds", f"{cold - warm:.1f} s"]
    yield ["`report.html` adds", f"{with_report - warm:.1f} s"]
    compiled, pyomo = _compiled_seconds(DATA / "a22.json"), _pyomo_seconds(DATA / "a22.json")
    yield ["One scenario through Pyomo and HiGHS", f"{pyomo * 1e3:.1f} ms"]
    yield [
        "One scenario, compiled",
        f"{compiled * 1e6:.1f} μs, {pyomo / compiled:,.0f} times faster",
    ]


def _ratios(trial: Trial, reference: Trial) -> list[str]:
    """Return the speed-up to 0.01%, of the solve and of the whole process, and the memory share."""
    seconds = trial.seconds_to(GAPS[-1])
    if seconds is None or reference.result is None:
        return ["", ""]
    # A peer that ran out of time gives only a floor.
    qualifier = "" if reference.seconds_to(GAPS[-1]) else "over "
    solving, whole = (
        reference.result.seconds / seconds,
        reference.usage.seconds / trial.usage.seconds,
    )
    memory = trial.usage.megabytes / reference.usage.megabytes
    return [f"{qualifier}{solving:,.0f} ({whole:,.0f})", f"{memory:.0%}"]


def _compiled_seconds(path: Path) -> float:
    """Time one scenario of the subgradient method on one thread, with the multipliers' update."""
    instance = read_instance(path)
    program = program_of(instance)
    upper = solve(instance, "subgradient", max_iterations=1).upper_bound
    started = time.perf_counter()
    steps = islice(ascend(program, Options(threads=1), upper, Deadline()), _TIMED_ITERATIONS)
    solves = len(list(steps)) * sum(leaf.weather.scenario_count for leaf in program.leaves)
    return (time.perf_counter() - started) / solves


def _pyomo_seconds(path: Path) -> float:
    """Time one scenario in Pyomo at its best: already loaded, with only new multipliers."""
    import cylinders.adapters.quiet  # noqa: F401 (quietens mpi-sppy, which the models import)
    from scenario_creators.per_scenario import Scenarios

    scenarios = Scenarios(program_of(read_instance(path)), "the benchmark")
    rng, seconds = np.random.default_rng(0), 0.0
    for name in rng.choice(scenarios.tree.names, _TIMED_MODELS).tolist():
        model, solver = scenarios.create(name), pyo.SolverFactory("appsi_highs")
        model.multiplier = pyo.Param(list(model.x), mutable=True, initialize=0.0)
        model.cost.expr += sum(model.multiplier[key] * x for key, x in model.x.items())
        solver.solve(model, options={"threads": 1})
        model.multiplier.store_values({key: rng.normal(0, 100) for key in model.x})
        started = time.perf_counter()
        solver.solve(model, options={"threads": 1})
        seconds += time.perf_counter() - started
    return seconds / _TIMED_MODELS
