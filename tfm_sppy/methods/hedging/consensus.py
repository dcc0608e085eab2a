"""From subproblems that disagree to plans, and to weights that make them agree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.plan_cost import PlanEvaluator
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
        unsettled = set(self.program.first_stage.pool_of[disputed].tolist())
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


def relaxation_weights(evaluator: PlanEvaluator, gap: float) -> Floats:
    """Return weights, for each leaf and choice, whose bound is the linear relaxation's."""
    planes = CuttingPlanes(evaluator.program, evaluator)
    planes.relax(gap)
    stage, group_prices = evaluator.program.first_stage, planes.master.group_prices()
    recourse = np.pad(group_prices, ((0, 0), (0, 1)))[:, stage.group_of]
    return implied_weights(evaluator.program, stage.costs + recourse)


def implied_weights(program: Program, marginal: Floats) -> Floats:
    """Return the weights under which every leaf sees the same costs as the whole tree does.

    A leaf's marginal cost for a choice is replaced by the mean over the leaves that share it. A
    second term evens out what a flight is worth between a node and the nodes below. The weights'
    mean at every node is zero, so their Lagrangian bound is valid whatever the prices are.

    Args:
        program: A program whose leaves are the subproblems, with each flight in its own pool.
        marginal: For each leaf and choice, its cost with what it would add to the recourse.
    """
    stage, nodes, chances = program.first_stage, program.nodes, program.probabilities
    mean = node_mean(program.columns, chances, marginal)[program.columns]
    # Going up the tree, find each flight's least expected cost if it is on the ground at a node.
    least, waiting = np.full((2, len(nodes), len(stage.sizes)), np.inf)
    for number, node in reversed(list(enumerate(nodes))):
        least[number] = waiting[number]
        np.minimum.at(
            least[number], stage.pool_of[node.choices], mean[node.leaves[0], node.choices]
        )
        if node.parent >= 0:
            share = node.probability / nodes[node.parent].probability
            earlier = np.nan_to_num(waiting[node.parent], posinf=0.0)
            waiting[node.parent] = earlier + share * least[number]
    # Going down, share out what the flight costs at the root, keeping each node's mean.
    worth, at_leaf = least.copy(), np.zeros((len(chances), len(stage.sizes)))
    for number, node in enumerate(nodes):
        if node.parent >= 0:
            can_wait = np.isfinite(waiting[node.parent])
            worth[number] = worth[node.parent]
            worth[number, can_wait] += least[number, can_wait] - waiting[node.parent, can_wait]
        at_leaf[node.leaves] = worth[number]
    shift = at_leaf[:, stage.pool_of]
    weights: Floats = mean - marginal + shift
    return weights - node_mean(program.columns, chances, shift)[program.columns]
