"""One cylinder's scenarios or bundles, with mpi-sppy's steps of progressive hedging on arrays.

mpi-sppy keeps x̄ and the weights in Pyomo's parameters, which takes seconds an iteration on a large
model. Here each has a row for each local subproblem, and a column for each choice.
"""

from typing import Any

import numpy as np
from mpisppy.opt.ph import PH

from cylinders.adapters.mpisppy_internals import LazyNonants
from cylinders.mpi.job import summed
from cylinders.wheel.decompositions import Decomposition
from tfm_sppy.arrays import Floats
from tfm_sppy.methods.hedging.relaxed_bundles import DualPrices
from tfm_sppy.runtime.memory import collector_paused

# mpi-sppy insists on these, but they concern only the loop and the solves that we replace.
_UNUSED = {"solver_name": "appsi_highs", "PHIterLimit": 0, "defaultPHrho": 1, "convthresh": -1}
_QUIET = {"turn_off_names_check": True, "verbose": False, "display_progress": False}
_EPSILON = 1e-15


class Subproblems(LazyNonants, PH):
    """mpi-sppy deals the names among the cylinder's ranks, and calls the scenario creator."""

    @collector_paused()
    def __init__(
        self, decomposition: Decomposition, all_scenario_names: list[str], mpicomm: Any
    ) -> None:
        self.decomposition, tree = decomposition, decomposition.tree
        options, names = _UNUSED | _QUIET, all_scenario_names
        super().__init__(
            options, names, self.creator, all_nodenames=tree.node_names, mpicomm=mpicomm
        )
        self.numbers = np.array([tree.number(name) for name in self.local_scenarios])
        self.probabilities = tree.probabilities[self.numbers]
        self._columns = tree.program.columns[tree.leaf_of[self.numbers]]
        self.x, self.xbar, self.W = np.zeros((3, len(self.numbers), len(tree.program.first_stage)))
        self.rho: float | Floats = decomposition.first_rho

    def creator(self, name: str) -> Any:
        return self.decomposition.create(name)

    def attach_xbars(self) -> None:
        """x̄ is an array here."""

    def call(self, hook: str) -> None:
        """Call the extensions' hook of this name. Here there are none."""

    def begin_iteration(self, iteration: int) -> None:
        """Prepare for an update of the weights. Only extensions need that."""

    def solve_loop(self, iteration: int) -> None:
        """Solve the subproblems. In iteration 0 they have no weights and no proximal term."""
        self.x = self.decomposition.hedge(self, self.rho if iteration else 0.0)

    def Compute_Xbar(self) -> None:  # noqa: N802 (mpi-sppy's name)
        tree = self.decomposition.tree
        means = self._by_column(self.x) / tree.column_probabilities
        self.xbar, self.xbar_by_leaf = means[self._columns], means[tree.program.columns]

    def Update_W(self, rho: float | Floats) -> None:  # noqa: N802 (mpi-sppy's name)
        self.W += rho * (self.x - self.xbar)

    def node_means(self, rows: Floats) -> Floats:
        """Replace each value by its mean over the subproblems that share the variable."""
        means = self._by_column(rows) / self.decomposition.tree.column_probabilities
        return np.asarray(means[self._columns])

    def lagrangian_bound(self, start: DualPrices | None) -> float:
        """It holds if the weights' means are zero. Rounding leaves them a little off that."""
        drift = float(self._by_column(self.W).clip(0).sum())
        rounding = _EPSILON * self.probabilities @ np.abs(self.W).sum(axis=1)
        return self.summed(self.decomposition.bound(self, start) - rounding) - drift

    def summed(self, own: float) -> float:
        """Over this cylinder's ranks."""
        return float(summed(self.mpicomm, np.array([own], float))[0])

    def mean_square(self, rows: Floats) -> float:
        return self.summed(self.probabilities @ (rows * rows).sum(axis=1))

    def _by_column(self, rows: Floats) -> Floats:
        """The sum of probability times value, over the subproblems that share each variable."""
        size = len(self.decomposition.tree.column_probabilities)
        weighted = self.probabilities[:, None] * rows
        totals = np.bincount(self._columns.ravel(), weighted.ravel(), size)
        return summed(self.mpicomm, totals.astype(float))


class FirstStageOnly(Subproblems):
    """For spokes that solve none of them: just enough for mpi-sppy to lay out its windows."""

    def creator(self, name: str) -> Any:
        return self.decomposition.tree.bare_model(name)
