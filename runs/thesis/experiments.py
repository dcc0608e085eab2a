"""Run the solves behind the tables and figures. Each is saved, so that a stopped run resumes."""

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
class ExperimentParams:
    """How much of each experiment is run. All defaults but the last two are the thesis's.

    Larger values and longer lists fill more of the tables, and take longer.

    Attributes:
        name: What the page's title calls the run.
        flight_counts: The sizes of the instances.
        data_sets: The number of data sets in Tables 16 to 20.
        first_steps: The values of alpha that are compared on the smallest instance.
        largest_subgradient: The most flights on which the subgradient method runs.
        tuning_steps: The values of alpha that are tried on every instance.
        solves: The most scenario solves in one subgradient run. A run has fewer iterations than
            the thesis's if they would take more.
    """

    name: str
    flight_counts: tuple[int, ...] = (22, 27, 28, 31, 35, 44, 52, 60)
    data_sets: int = 10
    first_steps: tuple[float, ...] = (0.01, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 1.0)
    largest_subgradient: int = 60
    tuning_steps: tuple[float, ...] = (0.001, 0.01, 0.1)
    solves: int = 25_000_000

    def flight_counts_for(self, stages: int) -> list[int]:
        """Return the sizes for this many stages. The thesis has three only up to 44 flights."""
        return [count for count in self.flight_counts if stages == 2 or count <= 44]


FULL = ExperimentParams("full")
QUICK = replace(FULL, name="quick", data_sets=3, largest_subgradient=28, solves=500_000)


class SubgradientRun(NamedTuple):
    """Each iteration's lower bound in a run of the subgradient method, and the run's time."""

    bounds: list[float]
    seconds: float

    @property
    def best(self) -> float:
        """The highest lower bound."""
        return max(self.bounds)


class Experiments:
    """Runs what the tables and figures ask for, unless the folder already has it."""

    def __init__(self, params: ExperimentParams, folder: Path) -> None:
        self.params = params
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def optimum(self, case: Case, **options: Any) -> Result:
        """Return the L-shaped method's result at a gap of 0."""
        return self._result(case, "lshaped", gap=0, **options)

    def rolling(self, case: Case, pd: int = 11) -> Result:
        """Return the rolling horizon's result, with a window of `pd` periods."""
        return self._result(case, "rolling", pd=pd, fupd=2)

    def subgradient_run(
        self, case: Case, alpha: float | None, iterations: int = subgradient.DEFAULT_ITERATIONS
    ) -> SubgradientRun:
        """Run rules (37) and (38) from a first step of `alpha`, or the default rule with None."""
        instance = instance_of(case)
        iterations = max(min(iterations, self.params.solves // scenario_count(instance)), 1)
        path = self._path(case, "subgradient", alpha=alpha, iterations=iterations)
        if not path.exists():
            upper = self.rolling(case).upper_bound
            note(f"Running {path.stem}")
            options = Options(step_rule="divided", alpha=alpha) if alpha else Options()
            load_kernel()
            clock = Deadline()
            steps = subgradient.ascend(program_of(instance), options, upper, clock)
            bounds = [step.lower for step in islice(steps, iterations)]
            write_text(path, json.dumps(SubgradientRun(bounds, clock.elapsed)))
        return SubgradientRun(*json.loads(path.read_text()))

    def best_alpha(self, case: Case) -> float:
        """Return the tuning step with which rules (37) and (38) give the highest bound."""
        return max(
            self.params.tuning_steps, key=lambda alpha: self.subgradient_run(case, alpha).best
        )

    def subgradient_cases(self, stages: int) -> list[Case]:
        """Return the cases on which the subgradient method runs."""
        counts = self.params.flight_counts_for(stages)
        return [Case.of(n, stages) for n in counts if n <= self.params.largest_subgradient]

    def _result(self, case: Case, method: str, **options: Any) -> Result:
        path = self._path(case, method, **options)
        if not path.exists():
            note(f"Running {path.stem}")
            write_result(solve(instance_of(case), method, **options), path)
        return read_result(path)

    def _path(self, case: Case, method: str, **options: Any) -> Path:
        """Name a measurement's file after its data too, so that no stale one is ever read."""
        digest = hashlib.sha256(instance_of(case).model_dump_json().encode()).hexdigest()[:8]
        flags = (f"{name}{value}" for name, value in options.items() if value is not None)
        return self._folder / f"{'-'.join((case.name, method, *flags, digest))}.json"


class Size(NamedTuple):
    """The numbers of columns and rows in an extensive form."""

    columns: int
    rows: int


def scenario_count(instance: Instance) -> int:
    """Return the number of scenarios over all leaves of the forecast."""
    return sum(leaf.weather.scenario_count for leaf in leaves_of(instance))


def extensive_form_size(instance: Instance) -> Size:
    """Count the columns and rows of (8)-(15), or with an update of (39)-(51), without bounds."""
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
