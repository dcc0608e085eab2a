"""One iteration of the subgradient method over a block of scenarios: step, then solve each.

A scenario pays its probability times each cost, plus its multiplier for each choice that it takes.
"""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.methods.subgradient.arcs import Arcs, Assignment
from tfm_sppy.methods.subgradient.assignment import balance, quote, take_cheapest, total_cost
from tfm_sppy.runtime.compiled import kernel, subroutine


class Block(NamedTuple):
    """Scenarios of one leaf, a row for each, and their sums after a sweep."""

    probability: Floats
    weight: Floats
    """How much each scenario's disagreement counts."""
    capacity: Ints
    price: Floats
    """The slot prices of the latest solution, from which the next one starts."""
    chosen: Ints
    """Each flight's choice in that solution."""
    multiplier: Floats
    velocity: Floats
    votes: Floats
    """The weight of the scenarios that take each choice."""
    multiplier_sum: Floats


class Step(NamedTuple):
    """How the multipliers of each choice move."""

    centre: Floats
    """A scenario's disagreement is its weight times its distance from this."""
    counterweight: Floats
    """Added to the first row's disagreement, so that all add up to zero."""
    size: Floats
    momentum: float
    """The share of this step's heading that the next one keeps."""
    lookahead: float


def new_block(
    probability: Floats, weight: Floats, capacity: Ints, flights: int, choices: int
) -> Block:
    rows = len(probability)
    return Block(
        probability,
        weight,
        capacity,
        price=np.zeros(capacity.shape),
        chosen=np.zeros((rows, flights), np.int64),
        multiplier=np.zeros((rows, choices)),
        velocity=np.zeros((rows, choices)),
        votes=np.zeros(choices),
        multiplier_sum=np.zeros(choices),
    )


@kernel
def sweep(
    arcs: Arcs, costs: Floats, block: Block, step: Step, state: Assignment, halt: Ints
) -> float:
    """Return the sum of the scenarios' least costs, or minus infinity if halted."""
    for choice in range(len(costs)):
        block.votes[choice] = block.multiplier_sum[choice] = 0.0
    total = 0.0
    for row in range(len(block.probability)):
        probability, multiplier = block.probability[row], block.multiplier[row]
        # The choices' costs are about to be rewritten, so their array is free for this.
        _move_multipliers(block, step, row, state.choice_cost)
        for choice in range(len(costs)):
            state.choice_cost[choice] = probability * costs[choice] + multiplier[choice]
            block.multiplier_sum[choice] += multiplier[choice]
        for slot in range(block.price.shape[1]):
            state.price[slot] = block.price[row, slot]
        quote(arcs, state, probability)
        take_cheapest(arcs, state)
        if not balance(arcs, state, block.capacity[row], halt):
            return -np.inf
        total += total_cost(state)
        for slot in range(block.price.shape[1]):
            block.price[row, slot] = state.price[slot]
        for flight in range(len(state.taken)):
            choice = state.choice[state.taken[flight]]
            block.chosen[row, flight] = choice
            block.votes[choice] += block.weight[row]
    return total


@subroutine
def _move_multipliers(block: Block, step: Step, row: int, disagreement: Floats) -> None:
    weight, multiplier, velocity = block.weight[row], block.multiplier[row], block.velocity[row]
    for choice in range(len(disagreement)):
        disagreement[choice] = -weight * step.centre[choice]
    for choice in block.chosen[row]:
        disagreement[choice] += weight
    if row == 0:
        for choice in range(len(disagreement)):
            disagreement[choice] += step.counterweight[choice]
    for choice in range(len(disagreement)):
        heading = velocity[choice] + disagreement[choice]
        multiplier[choice] += step.size[choice] * (heading + step.lookahead * disagreement[choice])
        velocity[choice] = step.momentum * heading
