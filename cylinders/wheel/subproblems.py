"""A cylinder's subproblems, with mpi-sppy's steps of progressive hedging done on arrays.

mpi-sppy keeps x̄ and the weights in Pyomo's parameters, which takes seconds an iteration on a large
model. Here each is an array, with a row for each local bundle and a column for each choice.
"""

from typing import Any

import numpy as np
from mpisppy.opt.ph import PH

from cylinders.adapters.mpisppy_internals import LazyNonants
from cylinders.mpi.job import allreduce
from cylinders.wheel.decompositions import Decomposition
from tfm_sppy.arrays import Floats
from tfm_sppy.methods.capacity_dual import DualPrices
from tfm_sppy.runtime.memory import collector_paused

# mpi-sppy insists on these options, but they concern only the loop and the solves that we replace.
_UNUSED = {"solver_name": "appsi_highs", "PHIterLimit": 0, "defaultPHrho": 1, "convthresh": -1}
_QUIET = {"turn_off_names_check": True, "verbose": False, "display_progress": False}

_RELATIVE_ROUNDING = 1e-15


class Subproblems(LazyNonants, PH):
    """The bundles that mpi-sppy has given to one rank of a cylinder.

    Attributes:
        decomposition: All the bundles, and how they are solved.
        numbers: Each local bundle's position among all the bundles.
        probabilities: Each local bundle's probability.
        x: The latest solutions.
        xbar: The mean of x over the bundles that must decide each variable alike.
        xbar_by_leaf: The same means, with a row for each leaf of the tree of updates.
        W: The weights, which are the multipliers of the nonanticipativity constraints.
        rho: The penalty. An extension may set one for each bundle and choice.
    """

    @collector_paused()
    def __init__(
        self, decomposition: Decomposition, all_scenario_names: list[str], mpicomm: Any
    ) -> None:
        self.decomposition = decomposition
        tree = decomposition.tree
        super().__init__(
            _UNUSED | _QUIET,
            all_scenario_names,
            self.create_model,
            all_nodenames=tree.node_names,
            mpicomm=mpicomm,
        )
        self.numbers = np.array([tree.number(name) for name in self.local_scenarios])
        self.probabilities = tree.probabilities[self.numbers]
        self.x, self.xbar, self.W = np.zeros((3, len(self.numbers), len(tree.program.first_stage)))
        self.rho: float | Floats = decomposition.initial_rho
        self._variables = tree.program.columns[tree.leaf_of[self.numbers]]

    def create_model(self, name: str) -> Any:
        """Build a bundle's Pyomo model. mpi-sppy calls this as the scenario creator."""
        return self.decomposition.create(name)

    def attach_xbars(self) -> None:
        """Make no Pyomo parameters for x̄, since it is an array here."""

    def call(self, hook: str) -> None:
        """Call the extensions' hook of this name. Only `ExtendedSubproblems` has extensions."""

    def begin_iteration(self, iteration: int) -> None:
        """Prepare for an update of the weights. Only `ExtendedSubproblems` needs to."""

    def solve_loop(self, iteration: int) -> None:
        """Solve the subproblems. In iteration 0 they have no weights and no proximal term."""
        self.x = self.decomposition.solve(self, self.rho if iteration else 0.0)

    def Compute_Xbar(self) -> None:  # noqa: N802 (mpi-sppy's name)
        """Work out x̄ from x, together with the cylinder's other ranks."""
        means = self._mean_by_variable(self.x)
        self.xbar = means[self._variables]
        self.xbar_by_leaf = means[self.decomposition.tree.program.columns]

    def Update_W(self, rho: float | Floats) -> None:  # noqa: N802 (mpi-sppy's name)
        """Take a step of this size on the weights."""
        self.W += rho * (self.x - self.xbar)

    def lagrangian_bound(self, start: DualPrices | None) -> float:
        """Return the Lagrangian bound at the present weights.

        The textbook bound needs weights whose mean is zero at every node. Rounding or an extension
        can leave them off that. No variable exceeds 1, so the bound stays valid if every positive
        mean is taken off it.
        """
        positive_means = float(self._sum_by_variable(self.W).clip(0).sum())
        rounding = _RELATIVE_ROUNDING * self.probabilities @ np.abs(self.W).sum(axis=1)
        local_bound = self.decomposition.bound(self, start) - rounding
        return self.sum_over_ranks(local_bound) - positive_means

    def node_means(self, values: Floats) -> Floats:
        """Replace each value by its mean over the bundles that share the variable."""
        return np.asarray(self._mean_by_variable(values)[self._variables])

    def mean_square(self, values: Floats) -> float:
        """Return the expected squared norm of an array with a row for each local bundle."""
        return self.expectation((values * values).sum(axis=1))

    def expectation(self, values: Floats) -> float:
        """Return the mean over all the bundles, given a number for each local one."""
        return self.sum_over_ranks(self.probabilities @ values)

    def sum_over_ranks(self, number: float) -> float:
        """Return the sum of the numbers that the cylinder's ranks give."""
        return float(allreduce(self.mpicomm, np.array([number], float))[0])

    def _mean_by_variable(self, values: Floats) -> Floats:
        return self._sum_by_variable(values) / self.decomposition.tree.column_probabilities

    def _sum_by_variable(self, values: Floats) -> Floats:
        """Add up probability times value, over the bundles that share each variable."""
        size = len(self.decomposition.tree.column_probabilities)
        weighted = self.probabilities[:, None] * values
        sums = np.bincount(self._variables.ravel(), weighted.ravel(), size)
        return allreduce(self.mpicomm, sums.astype(float))


class FirstStageOnly(Subproblems):
    """The subproblems of a spoke that solves none. They only let mpi-sppy lay out its windows."""

    def create_model(self, name: str) -> Any:
        """Build a model that has nothing but its place in the tree."""
        return self.decomposition.tree.bare_model(name)
