"""Weights for progressive hedging that come straight from dual prices.

Steps of progressive hedging are slow to find good weights. If prices for the capacities are known,
the weights that go with them can be written down instead.
"""

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.lshaped.cutting import CuttingPlanes


def relaxation_weights(evaluator: PlanEvaluator, gap: float) -> Floats:
    """Solve the linear relaxation to within a gap, and return weights that give its bound."""
    planes = CuttingPlanes(evaluator.program, evaluator)
    planes.relax(gap)
    stage = evaluator.program.first_stage
    # The added column is the price of a cancellation, whose group is -1.
    recourse_costs = np.pad(planes.master.group_prices(), ((0, 0), (0, 1)))[:, stage.group_of]
    return implied_weights(evaluator.program, stage.costs + recourse_costs)


def implied_weights(program: Program, marginal_costs: Floats) -> Floats:
    """Return the weights under which every leaf sees the same costs as the whole tree does.

    A leaf's marginal cost for a choice is replaced by the mean over the leaves that share it. A
    second term evens out what a flight is worth between a node and the nodes below. The weights'
    mean at every node is zero, so their Lagrangian bound is valid whatever the prices are.

    Args:
        program: A program whose leaves are the subproblems, with each flight in its own pool.
        marginal_costs: For each leaf and choice, its cost with what it would add to the recourse.

    Returns:
        A weight for each leaf and choice.
    """
    mean_costs = node_means(program.columns, program.probabilities, marginal_costs)[program.columns]
    shift = _flight_values(program, mean_costs)[:, program.first_stage.pool_of]
    weights: Floats = mean_costs - marginal_costs + shift
    return weights - node_means(program.columns, program.probabilities, shift)[program.columns]


def _flight_values(program: Program, costs: Floats) -> Floats:
    """Split each flight's least expected cost among the leaves, keeping each node's mean."""
    stage, nodes = program.first_stage, program.nodes
    # Going up the tree, find each flight's least expected cost if it is on the ground at a node,
    # and its expected cost if it waits there.
    least, if_waiting = np.full((2, len(nodes), len(stage.sizes)), np.inf)
    for number, node in reversed(list(enumerate(nodes))):
        least[number] = if_waiting[number]
        due_costs = costs[node.leaves[0], node.choices]
        np.minimum.at(least[number], stage.pool_of[node.choices], due_costs)
        if node.parent >= 0:
            conditional = node.probability / nodes[node.parent].probability
            from_siblings = np.nan_to_num(if_waiting[node.parent], posinf=0.0)
            if_waiting[node.parent] = from_siblings + conditional * least[number]
    # Going down, add what each update changes in that cost.
    by_node = least.copy()
    by_leaf = np.zeros((len(program.leaves), len(stage.sizes)))
    for number, node in enumerate(nodes):
        if node.parent >= 0:
            can_wait = np.isfinite(if_waiting[node.parent])
            by_node[number] = by_node[node.parent]
            by_node[number, can_wait] += least[number, can_wait] - if_waiting[node.parent, can_wait]
        by_leaf[node.leaves] = by_node[number]
    return by_leaf


def node_means(variables: Ints, probabilities: Floats, values: Floats) -> Floats:
    """Return each variable's mean over the subproblems that share it.

    Args:
        variables: For each subproblem and choice, the number of its variable.
        probabilities: Each subproblem's probability.
        values: A value for each subproblem and choice.
    """
    weights = np.broadcast_to(probabilities[:, None], variables.shape).ravel()
    numbers = variables.ravel()
    return np.bincount(numbers, weights * values.ravel()) / np.bincount(numbers, weights)
