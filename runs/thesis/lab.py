"""The measurements. Each is saved when it is made, so that a stopped run can resume."""

import hashlib
import json
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from runs.thesis.data import Case, instance_of
from runs.thesis.setting import Setting
from runs.thesis.sizes import scenario_count
from tfm_sppy import Options, Result, read_result, solve, write_result
from tfm_sppy.cli.terminal import note
from tfm_sppy.files.text import write_text
from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.subgradient import method as subgradient
from tfm_sppy.methods.subgradient.relaxation import load_kernel
from tfm_sppy.runtime.deadline import Deadline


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
