"""The Lagrangian relaxation (22)-(30) and (79)-(91): every scenario makes its own plan.

Scenarios that share a column of the program should take it alike. Instead each pays a multiplier
for taking it, and while a column's multipliers add up to zero, the total cost is a lower bound.

One iteration of the subgradient method over a block of scenarios: step, then solve each.

A scenario pays its probability times each cost, plus its multiplier for each choice that it takes.
"""

import math
from concurrent.futures import Executor
from functools import cache
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.subgradient.assignment import (
    Arcs,
    Assignment,
    arcs_of,
    balance,
    empty_assignment,
    quote,
    take_cheapest,
    total_cost,
)
from tfm_sppy.methods.subgradient.step_rules import Stride
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.recourse.sector.groups import Groups
from tfm_sppy.runtime.compiled import kernel, subroutine
from tfm_sppy.runtime.options import Tie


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


# Blocks do not follow the number of threads, so that the bounds do not either.
_BLOCKS = 128
_SMALLEST_BLOCK = 256


class _Part(NamedTuple):
    leaf: int
    leads: bool
    """Whether it begins with its leaf's first scenario."""
    block: Block
    state: Assignment


class Relaxation:
    """The multipliers, which start at zero, and the scenarios' latest plans."""

    def __init__(self, program: Program, tie: Tie, halt: Ints) -> None:
        self._program, self._tie, self._halt = program, tie, halt
        self._arcs = arcs_of(
            program.sector.graph, program.first_stage.pool_of, program.first_stage.group_of
        )
        self._cancels = program.first_stage.group_of < 0
        self._parts = self._partition()
        self._columns = program.columns[[part.leaf for part in self._parts]]
        self._weight = self._by_column(
            [np.full(len(program.first_stage), part.block.weight.sum()) for part in self._parts]
        )
        _, self._first_use = np.unique(program.columns, return_index=True)
        self._votes = self._centre = np.zeros(len(self._weight))

    def advance(self, stride: Stride, pool: Executor | None = None) -> float:
        """Step along the latest subgradient, solve every scenario, and return the lower bound."""
        program = self._program
        size = np.where(self._cancels, stride.cancellations, stride.trips)
        counterweights, nothing = self._counterweights(), np.zeros(len(size))

        def solve(part: _Part) -> float:
            centre = self._centre[program.columns[part.leaf]]
            counterweight = counterweights[part.leaf] if part.leads else nothing
            step = Step(centre, counterweight, size, stride.momentum, stride.lookahead)
            return sweep(
                self._arcs, program.first_stage.costs, part.block, step, part.state, self._halt
            )

        total = math.fsum((pool.map if pool else map)(solve, self._parts))
        self._votes = self._by_column([part.block.votes for part in self._parts])
        self._centre = self._mean() if self._tie == "mean" else self._first()
        # Rounding leaves the sums a little off zero. No plan can gain more from that than this.
        return total - float(self.multiplier_sums.clip(min=0).sum())

    @property
    def multiplier_sums(self) -> Floats:
        return self._by_column([part.block.multiplier_sum for part in self._parts])

    @property
    def disagreement(self) -> float:
        """The subgradient's squared length: the weighted squared distance from the centre."""
        takers, others = self._votes, (self._weight - self._votes).clip(min=0)
        return float(takers @ (1 - self._centre) ** 2 + others @ self._centre**2)

    def agreed_plan(self) -> Decisions | None:
        """The plan that every scenario follows, if there is one. It is then optimal."""
        plans = self._first()[self._program.columns]
        if any(not plans[part.leaf][part.block.chosen].all() for part in self._parts):
            return None
        one_choice_each = (plans.sum(axis=1) == len(self._program.flights)).all()
        return self._program.decisions(plans) if one_choice_each else None

    def _mean(self) -> Floats:
        mean: Floats = self._votes / self._weight.clip(min=np.finfo(float).tiny)
        return mean

    def _first(self) -> Floats:
        """Whether the first scenario to share each column takes it."""
        taken = np.zeros(self._program.columns.shape)
        for part in self._parts:
            if part.leads:
                taken[part.leaf, part.block.chosen[0]] = 1
        return taken.ravel()[self._first_use]

    def _counterweights(self) -> Floats:
        """Tied to the first scenario, that one is paid all that the others pay, as in (30)."""
        table = np.zeros(self._program.columns.shape)
        if self._tie == "first":
            table.flat[self._first_use] = self._weight * self._centre - self._votes
        return table

    def _by_column(self, by_part: list[Floats]) -> Floats:
        return np.bincount(self._columns.ravel(), np.concatenate(by_part)).astype(float)

    def _partition(self) -> list[_Part]:
        program, parts = self._program, []
        scenarios = program.scenario_count
        size = max(scenarios // _BLOCKS, _SMALLEST_BLOCK)
        shape = len(program.flights), len(program.first_stage)
        for e, leaf in enumerate(program.leaves):
            chances, capacities = leaf.weather.scenarios()
            probability = leaf.probability * chances
            weight = probability if self._tie == "mean" else np.ones(len(probability))
            for start in range(0, len(probability), size):
                rows = slice(start, start + size)
                block = new_block(probability[rows], weight[rows], capacities[rows], *shape)
                state = empty_assignment(self._arcs, program.first_stage.costs)
                parts.append(_Part(e, start == 0, block, state))
        return parts


def bytes_per_scenario(program: Program) -> int:
    """About how much memory a relaxation takes to build and keep, shared among the scenarios."""
    scenarios = program.scenario_count
    row = 2 * len(program.first_stage) + len(program.flights) + 3 * len(program.periods) + 2
    routes = int(
        np.append(np.diff(program.sector.graph.first_arc), 1)[program.first_stage.group_of].sum()
    )
    blocks = min(scenarios // _SMALLEST_BLOCK, _BLOCKS) + len(program.leaves)
    return 8 * (row + routes * (12 + 2 * blocks) // scenarios)


@cache
def load_kernel() -> None:
    """Compile the kernel or read it from the cache, so that no time limit pays for that."""
    none, no_costs = np.zeros(0, np.int64), np.zeros(0)
    arcs = arcs_of(Groups([], range(0)).graph, none, none)
    block = new_block(no_costs, no_costs, none.reshape(0, 0), 0, 0)
    step = Step(no_costs, no_costs, no_costs, 0.0, 0.0)
    sweep(arcs, no_costs, block, step, empty_assignment(arcs, no_costs), np.zeros(1, np.int64))
