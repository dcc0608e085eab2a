"""What the cylinders ask of a decomposition. Those in one process share one."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from mpi4py import MPI

from cylinders.layout import Layout
from scenario_creators.tree import NodeTree
from tfm_sppy.arrays import Floats
from tfm_sppy.methods.hedging.relaxed_bundles import Prices
from tfm_sppy.methods.run import Run
from tfm_sppy.runtime.crew import Crew


class Decomposition(ABC):
    """A run's bundles: their models, how they are solved, and how rho is set.

    `ph` is a cylinder's `Subproblems`, whose arrays have a row for each of its rank's bundles.
    """

    patience: int
    """Iterations without a better bound, after which more are not expected to help."""
    most_iterations: ClassVar[int]
    has_prices: ClassVar[bool] = False
    shares_prices = False
    """Whether the Lagrangian spoke climbs the joint dual, and the others take its prices."""

    def __init__(self, run: Run, tree: NodeTree, layout: Layout) -> None:
        self.run, self.tree = run, tree
        self.layout = layout.for_subproblems(len(tree.names))

    def create(self, name: str) -> Any:
        """The scenario creator."""
        if not self.run.deadline.passed:
            return self.model(name)
        if MPI.COMM_WORLD.size == 1:
            raise TimeoutError
        # Other ranks would wait for this one, so it goes on with models that are quick to build.
        return self.tree.bare_model(name)

    @abstractmethod
    def model(self, name: str) -> Any:
        """A bundle's Pyomo model."""

    @abstractmethod
    def hedge(self, ph: Any, rho: float) -> Floats:
        """The bundles' solutions with their weights and the proximal term."""

    @abstractmethod
    def bound(self, ph: Any, start: Prices | None) -> float:
        """These bundles' part of the Lagrangian bound, which has the weights alone."""

    @abstractmethod
    def update_weights(self, ph: Any, iteration: int, crew: Crew) -> float:
        """Move `ph.W`, and return the next rho. All of the hub's ranks call this."""

    def take_prices(self, ph: Any, prices: Prices) -> float | None:
        """Go on from a spoke's prices if they are well ahead, and return the new rho."""
        return None

    def prices(self, ph: Any) -> Prices | None:
        """What the spokes start from, if it `has_prices`."""
        return None
