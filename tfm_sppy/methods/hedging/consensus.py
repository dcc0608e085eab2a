"""An iterate of progressive hedging on integer bundles, and the plans that it suggests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.hedging.weights import node_means
from tfm_sppy.problem.plan import Decisions

_MOST_PLANS = 16
"""Only the solutions of this many of the likeliest subproblems are tried as plans."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """The subproblems' solutions in one iteration of progressive hedging.

    Attributes:
        program: The program.
        leaf_of: Each subproblem's leaf.
        probabilities: Each subproblem's probability.
        taken: For each subproblem, 1 for each choice that it takes and 0 for the others.
    """

    program: Program
    leaf_of: Ints
    probabilities: Floats
    taken: Floats

    @cached_property
    def xbar(self) -> Floats:
        """For each leaf and choice, the mean over the subproblems that must decide it alike."""
        columns = self.program.columns
        return node_means(columns[self.leaf_of], self.probabilities, self.taken)[columns]

    def agreed_flights(self) -> list[int]:
        """Return the flights whose decisions are already nonanticipative."""
        is_fractional = (np.minimum(self.xbar, 1 - self.xbar) > 1e-9).any(axis=0)
        disputed = set(self.program.first_stage.pool_of[is_fractional].tolist())
        return [flight for flight in range(len(self.program.flights)) if flight not in disputed]

    @cached_property
    def plans(self) -> list[Decisions]:
        """The plan that rounds x̄, and then one for each of the likeliest subproblems.

        A subproblem's plan follows its solution on its own path through the tree, and x̄ elsewhere.
        """
        columns = self.program.columns
        plans = [self.program.rounded(self.xbar)]
        for subproblem in np.argsort(-self.probabilities, kind="stable")[:_MOST_PLANS]:
            on_its_path = columns == columns[self.leaf_of[subproblem]]
            plans.append(self.program.rounded(self.xbar + 2 * on_its_path * self.taken[subproblem]))
        return [self.program.decisions(taken) for taken in plans]
