"""What all the cylinders in one process share."""

from typing import Any

from mpi4py import MPI

from cylinders.layout import Layout, bundle_counts
from scenario_creators.per_bundle import Bundles
from scenario_creators.per_scenario import Scenarios
from tfm_sppy.formulation.pricing import Pricer
from tfm_sppy.formulation.scale import cost_unit
from tfm_sppy.methods.lshaped.cutting import CuttingPlanes
from tfm_sppy.methods.run import Run

DEFAULT_ITERATIONS = 200


class Setting:
    """The run, and its decomposition into bundles or single scenarios."""

    def __init__(self, run: Run, layout: Layout) -> None:
        self.run = run
        self.unit = cost_unit(run.program)
        limit = run.options.max_iterations
        self.iteration_limit = DEFAULT_ITERATIONS if limit is None else limit
        self.bundles: Bundles | None = None
        self._creator: Bundles | Scenarios
        if run.options.bundles == "none":
            self._creator = _scenarios(run)
        else:
            counts = bundle_counts(run.program, layout, run.options.bundles)
            self._creator = self.bundles = Bundles(run.program, counts)
        self.tree = self._creator.tree
        self.layout = layout.for_subproblems(len(self.tree.names))
        self._planes: dict[str, CuttingPlanes] = {}

    def create(self, name: str) -> Any:
        """The scenario creator."""
        if not self.run.deadline.passed:
            return self._creator.create(name)
        if MPI.COMM_WORLD.size == 1:
            raise TimeoutError
        # Other ranks would wait for this one, so it goes on with models that are quick to build.
        return self.tree.bare_model(name)

    def planes(self, name: str) -> CuttingPlanes:
        """A bundle's cuts. In one process, the hub and the Lagrangian spoke pool theirs."""
        if name not in self._planes:
            assert self.bundles
            pricer = Pricer(self.bundles.program(name), self.run.deadline, self.run.pricer.threads)
            self._planes[name] = CuttingPlanes(pricer)
            if self.run.start is not None:
                self._planes[name].start_at(self.run.start[[self.tree.locate(name)[0]]])
        return self._planes[name]


def check_models_fit(run: Run) -> None:
    """Refuse too many scenarios now, and not after sampling."""
    if run.options.bundles == "none":
        _scenarios(run)


def _scenarios(run: Run) -> Scenarios:
    return Scenarios(run.program, "--bundles none", copies=2)
