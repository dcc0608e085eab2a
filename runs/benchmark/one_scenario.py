"""The time to solve one scenario of the subgradient method, compiled and through Pyomo."""

import time
from itertools import islice
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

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
