"""From subproblems that disagree to plans, and to weights that make them agree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.pricing import Pricer
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.lshaped.cutting import CuttingPlanes
from tfm_sppy.problem.plan import Decisions

_MOST_PLANS = 16


@dataclass(frozen=True, eq=False)
class Iterate:
    """Each scenario's or bundle's own solution, as a row of 0 or 1 for each choice."""

    program: Program
    leaf_of: Ints
    probabilities: Floats
    taken: Floats

    @cached_property
    def xbar(self) -> Floats:
        """For each leaf and choice, the mean over the subproblems that must decide it alike."""
        columns = self.program.columns
        return node_mean(columns[self.leaf_of], self.probabilities, self.taken)[columns]

    def agreed(self) -> list[int]:
        """The flights on which all subproblems agree wherever they must."""
        disputed = (np.minimum(self.xbar, 1 - self.xbar) > 1e-9).any(axis=0)
        unsettled = set(self.program.flight_of[disputed].tolist())
        return [i for i in range(len(self.program.flights)) if i not in unsettled]

    @cached_property
    def plans(self) -> list[Decisions]:
        """The majority's plan, then the likeliest subproblems' own, each made legal."""
        plans = [self.program.rounded(self.xbar)]
        for row in np.argsort(-self.probabilities, kind="stable")[:_MOST_PLANS]:
            wishes = self.xbar.copy()
            own = self.program.columns == self.program.columns[self.leaf_of[row]]
            wishes += 2 * own * self.taken[row]
            plans.append(self.program.rounded(wishes))
        return [self.program.decisions(taken) for taken in plans]


def node_mean(columns: Ints, probabilities: Floats, values: Floats) -> Floats:
    """Each variable's mean over the rows that share it."""
    shares = np.broadcast_to(probabilities[:, None], columns.shape).ravel()
    flat = columns.ravel()
    return np.bincount(flat, shares * values.ravel()) / np.bincount(flat, shares)


def relaxation_weights(pricer: Pricer, gap: float) -> Floats:
    """Weights, for each leaf and choice, whose Lagrangian bound is the linear relaxation's.

    They give each leaf, in place of its own marginal costs, their mean over the leaves that share
    the choice. So they sum to zero at every node, and the bound is valid however the solve went.
    """
    program, planes = pricer.program, CuttingPlanes(pricer)
    planes.relax(gap)
    marginal = planes.master.marginal_costs()
    return node_mean(program.columns, program.probabilities, marginal)[program.columns] - marginal
