"""The subproblems of progressive hedging, which are bundles of scenarios.

`Subproblems` holds one rank's bundles, and takes mpi-sppy's steps on them. mpi-sppy keeps x̄ and the
weights in Pyomo's parameters, which takes seconds an iteration on a large model. Here each is an
array, with a row for each local bundle and a column for each choice.

A `Decomposition` says how a bundle is solved, and how rho is set. The hub and the spokes know only
that interface. `relaxed_bundles.py` and `integer_bundles.py` implement it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from mpi4py import MPI
from mpisppy.opt.ph import PH

from cylinders.adapters.mpisppy_internals import LazyNonants
from cylinders.layout import Layout
from cylinders.mpi.job import allreduce
from scenario_creators.tree import NodeTree
from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.scale import cost_unit
from tfm_sppy.methods.capacity_dual import DualPrices
from tfm_sppy.methods.run import Run
from tfm_sppy.runtime.memory import collector_paused
from tfm_sppy.runtime.workers import WorkerPool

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
        self, decomposition: "Decomposition", all_scenario_names: list[str], mpicomm: Any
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


@dataclass(frozen=True)
class StoppingRules:
    """Says when the wheel gives up on a gap that is still open.

    Attributes:
        patience: The hub ends after this many iterations without progress, unless the user has set
            a limit on iterations. More patience can narrow the gap further, and takes longer.
        max_iterations: The hub's limit on iterations, if the user has set none.
        progress: An iteration makes progress if it leaves less than this share of the gap.
        final_dives: Once the hub has ended, the rolling spoke ends after this many dives that
            hardly improve the plan.
        settling_iterations: The number of iterations over which the lower bound's rise is measured.
        settling_rise: The bound has settled once it rises by less than this share, or by less than
            a quarter of the gap that was asked for. The hub then leaves the cores to the dives, so
            a larger share favours the upper bound.
        urgent_share: The hub does so too if this share of the time limit passes with no plan better
            than the first, and the rolling spoke then dives at once. A smaller share gives a
            rougher plan sooner.
    """

    patience: int
    max_iterations: int
    progress: float = 0.99
    final_dives: int = 4
    settling_iterations: int = 6
    settling_rise: float = 0.001
    urgent_share: float = 0.4


class Decomposition(ABC):
    """A run's bundles: their models, how they are solved, and how rho is set.

    The cylinders in one process share one decomposition. Its methods take a cylinder's
    `Subproblems` as `ph`, whose arrays have a row for each bundle of that cylinder's rank.

    Attributes:
        is_relaxed: Whether the bundles are linear relaxations, which have capacity prices.
        shares_prices: Whether the Lagrangian spoke maximises the capacity dual of the whole
            program, and the other cylinders take its prices.
        stopping_rules: When the wheel gives up.
        run: The solve in progress.
        tree: The bundles' names and probabilities, and mpi-sppy's tree of nodes.
        layout: The spokes, and each cylinder's ranks.
        initial_rho: The penalty in the first update of the weights.
    """

    is_relaxed: ClassVar[bool] = False
    shares_prices = False
    stopping_rules: StoppingRules

    def __init__(self, run: Run, tree: NodeTree, layout: Layout) -> None:
        self.run = run
        self.tree = tree
        self.layout = layout.for_subproblems(len(tree.names))
        self.initial_rho = run.options.default_rho or 100 * cost_unit(run.program)

    @property
    def description(self) -> str:
        """A phrase for the log, which says what the subproblems are and how rho is set."""
        kind = "linear relaxations" if self.is_relaxed else "integer programs"
        rule = "stays at" if self.run.options.runs_textbook_ph else "adapts, from"
        return f"{len(self.tree.names)} bundles, which are {kind}; rho {rule} {self.initial_rho:g}"

    @property
    def iteration_limit(self) -> int:
        """The user's limit on the hub's iterations, or else the default one."""
        limit = self.run.options.max_iterations
        return self.stopping_rules.max_iterations if limit is None else limit

    def create(self, name: str, with_variables: bool = False) -> Any:
        """Build a bundle's Pyomo model. This is the scenario creator that mpi-sppy calls.

        Args:
            name: The bundle's name.
            with_variables: Whether the model must have the first stage's variables even if the
                solves do not read them. Extensions need that.

        Returns:
            The model, with its nonanticipative variables attached.

        Raises:
            TimeoutError: Time has run out, and no other rank is waiting for this one.
        """
        if not self.run.deadline.passed:
            return self.model(name, with_variables)
        if MPI.COMM_WORLD.size == 1:
            raise TimeoutError
        # Other ranks would wait for this one, so it goes on with models that are quick to build.
        return self.tree.bare_model(name)

    @abstractmethod
    def model(self, name: str, with_variables: bool) -> Any:
        """Build the model for `create`."""

    @abstractmethod
    def solve(self, ph: Subproblems, rho: float | Floats) -> Floats:
        """Return each local bundle's solution, with its weights and the proximal term."""

    @abstractmethod
    def bound(self, ph: Subproblems, start: DualPrices | None) -> float:
        """Return the local bundles' part of the Lagrangian bound, which has no proximal term."""

    def update_weights(self, ph: Subproblems, iteration: int, ranks: WorkerPool) -> None:
        """Update `ph.W`, and set `ph.rho` for the next solve. All of the hub's ranks call this."""
        if self.run.options.runs_textbook_ph:
            ph.Update_W(ph.rho)
        else:
            self.update_weights_and_rho(ph, iteration, ranks)

    @abstractmethod
    def update_weights_and_rho(self, ph: Subproblems, iteration: int, ranks: WorkerPool) -> None:
        """Update both by an adaptive rule, which converges sooner than a fixed rho does."""

    def adopt_prices(self, ph: Subproblems, prices: DualPrices) -> bool:
        """Take a spoke's prices if they are well ahead of the hub's, and return whether it did."""
        return False

    def prices(self, ph: Subproblems) -> DualPrices | None:
        """Return the local bundles' capacity prices, if the bundles are relaxed."""
        return None
