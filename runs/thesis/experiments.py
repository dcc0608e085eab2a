"""The measurements. Each is saved when it is made, so that a stopped run can resume.

How much of each experiment is run.

The columns and rows of the thesis's extensive forms, counted without building them.
"""

import hashlib
import json
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from runs.thesis.data import Case, instance_of
from tfm_sppy import Instance, Options, Result, Update, read_result, solve, write_result
from tfm_sppy.cli.terminal import note
from tfm_sppy.files.text import write_text
from tfm_sppy.formulation.program import leaves_of, program_of
from tfm_sppy.methods.subgradient import method as subgradient
from tfm_sppy.methods.subgradient.relaxation import load_kernel
from tfm_sppy.runtime.deadline import Deadline


@dataclass(frozen=True)
class Setting:
    """The defaults are the thesis's, apart from the last two."""

    name: str
    flight_counts: tuple[int, ...] = (22, 27, 28, 31, 35, 44, 52, 60)
    data_sets: int = 10
    first_steps: tuple[float, ...] = (0.01, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 1.0)
    """The values of alpha that are compared on the smallest instance."""
    largest_subgradient: int = 60
    """The most flights on which the subgradient method runs."""
    tuning_steps: tuple[float, ...] = (0.001, 0.01, 0.1)
    """The values of alpha that are tried on every instance."""
    solves: int = 25_000_000
    """A subgradient run has fewer iterations than the thesis's if they would take more solves."""

    def counts(self, stages: int) -> list[int]:
        """The thesis has three stages for up to 44 flights."""
        return [count for count in self.flight_counts if stages == 2 or count <= 44]


FULL = Setting("full")
QUICK = replace(FULL, name="quick", data_sets=3, largest_subgradient=28, solves=500_000)


class Size(NamedTuple):
    columns: int
    rows: int


def scenario_count(instance: Instance) -> int:
    return sum(leaf.weather.scenario_count for leaf in leaves_of(instance))


def extensive_form_size(instance: Instance) -> Size:
    """Of (8)-(15), or with one update, of (39)-(51) as written. Bounds are not rows."""
    flights, scenarios = instance.flights, scenario_count(instance)
    plan = sum(len(list(flight.trips())) + 1 for flight in flights)  # x and y
    recourse = sum(len(f.arrivals) * (len(f.hold_costs) + 2) for f in flights)  # p and q
    arrivals = sum(len(flight.arrivals) for flight in flights)  # (10), (41) or (42)
    slots = len(instance.periods)  # (9) or (40)
    columns, rows = plan + scenarios * recourse, scenarios * (slots + arrivals)
    if not isinstance(instance.forecast, Update):
        return Size(columns, rows + len(flights))
    # Each branch has its own plan, its recourse for the first plan, and rows (41) and (43).
    branches = len(instance.forecast.branches)
    return Size(columns + branches * (plan + recourse), rows + branches * (arrivals + len(flights)))


class Ascent(NamedTuple):
    """A subgradient run: each iteration's lower bound, and the time for all."""

    bounds: list[float]
    seconds: float

    @property
    def best(self) -> float:
        return max(self.bounds)


class Lab:
    """Runs what the tables and figures ask for, unless the folder already has it."""

    def __init__(self, setting: Setting, folder: Path) -> None:
        self.setting = setting
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def optimum(self, case: Case, **options: Any) -> Result:
        return self._solved(case, "lshaped", gap=0, **options)

    def rolled(self, case: Case, pd: int = 11) -> Result:
        return self._solved(case, "rolling", pd=pd, fupd=2)

    def ascent(
        self, case: Case, alpha: float | None, iterations: int = subgradient.DEFAULT_ITERATIONS
    ) -> Ascent:
        """By rules (37) and (38) from a first step of `alpha`, or without one, by the default."""
        instance = instance_of(case)
        iterations = max(min(iterations, self.setting.solves // scenario_count(instance)), 1)
        path = self._path(case, "subgradient", alpha=alpha, iterations=iterations)
        if not path.exists():
            upper = self.rolled(case).upper_bound
            note(f"Running {path.stem}")
            options = Options(step_rule="divided", alpha=alpha) if alpha else Options()
            load_kernel()
            clock = Deadline()
            ascent = subgradient.ascend(program_of(instance), options, upper, clock)
            bounds = [found.lower for found in islice(ascent, iterations)]
            write_text(path, json.dumps(Ascent(bounds, clock.elapsed)))
        return Ascent(*json.loads(path.read_text()))

    def best_alpha(self, case: Case) -> float:
        return max(self.setting.tuning_steps, key=lambda alpha: self.ascent(case, alpha).best)

    def subgradient_cases(self, stages: int) -> list[Case]:
        counts = self.setting.counts(stages)
        return [Case.of(n, stages) for n in counts if n <= self.setting.largest_subgradient]

    def _solved(self, case: Case, method: str, **options: Any) -> Result:
        path = self._path(case, method, **options)
        if not path.exists():
            note(f"Running {path.stem}")
            write_result(solve(instance_of(case), method, **options), path)
        return read_result(path)

    def _path(self, case: Case, method: str, **options: Any) -> Path:
        """Named after the data too, so that a change to the generator leaves nothing stale."""
        digest = hashlib.sha256(instance_of(case).model_dump_json().encode()).hexdigest()[:8]
        flags = (f"{name}{value}" for name, value in options.items() if value is not None)
        return self._folder / f"{'-'.join((case.name, method, *flags, digest))}.json"
