"""What the cylinders ask of a decomposition. Those in one process share one."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from mpi4py import MPI

from cylinders.layout import Layout
from scenario_creators.tree import NodeTree
from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.scale import cost_unit
from tfm_sppy.methods.hedging.relaxed_bundles import Prices
from tfm_sppy.methods.hedging.rolled_shares import RollingParams
from tfm_sppy.methods.run import Run
from tfm_sppy.runtime.crew import Crew


class Decomposition(ABC):
    """A run's bundles: their models, how they are solved, and how rho is set.

    `ph` is a cylinder's `Subproblems`, whose arrays have a row for each of its rank's bundles.
    """

    patience: int
    """Iterations without a better bound, after which more are not expected to help."""
    last_dives = RollingParams.patience
    """Dives without a better plan, after which the rolling spoke ends too."""
    most_iterations: ClassVar[int]
    has_prices: ClassVar[bool] = False
    shares_prices = False
    """Whether the Lagrangian spoke climbs the joint dual, and the others take its prices."""

    def __init__(self, run: Run, tree: NodeTree, layout: Layout) -> None:
        self.run, self.tree = run, tree
        self.layout = layout.for_subproblems(len(tree.names))
        self.first_rho = run.options.default_rho or 100 * cost_unit(run.program)

    @property
    def description(self) -> str:
        """Say what the subproblems are and how rho is set, for the log."""
        kind = "linear relaxations" if self.has_prices else "integer programs"
        rule = "stays at" if self.run.options.hedges_plainly else "adapts, from"
        return f"{len(self.tree.names)} bundles, which are {kind}; rho {rule} {self.first_rho:g}"

    @property
    def iteration_limit(self) -> int:
        limit = self.run.options.max_iterations
        return self.most_iterations if limit is None else limit

    def create(self, name: str, with_variables: bool = False) -> Any:
        """The scenario creator. Extensions need a model with the first stage's own variables."""
        if not self.run.deadline.passed:
            return self.model(name, with_variables)
        if MPI.COMM_WORLD.size == 1:
            raise TimeoutError
        # Other ranks would wait for this one, so it goes on with models that are quick to build.
        return self.tree.bare_model(name)

    @abstractmethod
    def model(self, name: str, with_variables: bool) -> Any:
        """A bundle's Pyomo model."""

    @abstractmethod
    def hedge(self, ph: Any, rho: float | Floats) -> Floats:
        """The bundles' solutions with their weights and the proximal term."""

    @abstractmethod
    def bound(self, ph: Any, start: Prices | None) -> float:
        """These bundles' part of the Lagrangian bound, which has the weights alone."""

    def update_weights(self, ph: Any, iteration: int, crew: Crew) -> None:
        """Move `ph.W`, and set `ph.rho` for the next solve. All of the hub's ranks call this."""
        if self.run.options.hedges_plainly:
            ph.Update_W(ph.rho)
        else:
            self.update_weights_and_rho(ph, iteration, crew)

    @abstractmethod
    def update_weights_and_rho(self, ph: Any, iteration: int, crew: Crew) -> None:
        """Do that by this decomposition's own rule, which converges sooner than a fixed rho."""

    def take_prices(self, ph: Any, prices: Prices) -> bool:
        """Go on from a spoke's prices if they are well ahead of the hub's, and say so."""
        return False

    def prices(self, ph: Any) -> Prices | None:
        """What the spokes start from, if it `has_prices`."""
        return None
