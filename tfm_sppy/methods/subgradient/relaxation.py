"""The Lagrangian relaxation of nonanticipativity: the thesis's (22)-(30) and (79)-(91).

Scenarios that share a column of the program should take it alike. Here each scenario s makes its
own plan x[s] instead, and pays a multiplier w[s] for each choice that it takes:

    bound = sum over s of the least of  probability[s] * (cost of x[s] in s) + w[s] x[s]

This is a lower bound whenever each column's multipliers add up to zero. A step moves w[s] along
weight[s] * (x[s] - xbar), where `--tie` decides the weights and xbar:

- `mean`: the weights are the probabilities, and xbar is the weighted mean.
- `first`: the weights are 1, and xbar is the plan of the first scenario that shares the column.
  That scenario's multiplier moves by minus the sum of the others' moves.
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
    empty_assignment,
    reoptimise,
    set_arc_costs,
    take_cheapest_arcs,
    total_cost,
)
from tfm_sppy.methods.subgradient.step_rules import Step
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.recourse.sector.groups import Groups
from tfm_sppy.runtime.compiled import kernel, subroutine
from tfm_sppy.runtime.options import Tie

_BLOCK_COUNT, _SMALLEST_BLOCK = 128, 256
"""The blocks do not depend on the number of threads, so that the bounds do not either."""


class Block(NamedTuple):
    """Some scenarios of one leaf, which a thread solves in turn.

    Attributes:
        probability: Each scenario's probability.
        weight: Each scenario's weight in the subgradient.
        capacity: Each scenario's capacity in each slot.
        price: Its slot prices in the latest solution, from which the next one starts.
        chosen: Its choice for each flight in that solution.
        multiplier: Its multiplier for each choice.
        velocity: The part of each multiplier's direction that momentum carries into the next step.
        taken_weight: For each choice, the total weight of the block's scenarios that took it.
        multiplier_sum: For each choice, the sum of the block's multipliers.
    """

    probability: Floats
    weight: Floats
    capacity: Ints
    price: Floats
    chosen: Ints
    multiplier: Floats
    velocity: Floats
    taken_weight: Floats
    multiplier_sum: Floats


class BlockStep(NamedTuple):
    """A `Step` as it applies to one block. Each array has an element for each choice.

    Attributes:
        xbar: What the scenarios' plans are compared with.
        correction: What is added to the subgradient of the block's first scenario, so that the
            subgradients of all the scenarios add up to zero.
        size: The step size.
        momentum: As in `Step`.
        lookahead: As in `Step`.
    """

    xbar: Floats
    correction: Floats
    size: Floats
    momentum: float
    lookahead: float


class _Task(NamedTuple):
    """A block with its leaf and scratch space, and whether it has that leaf's first scenario."""

    leaf: int
    is_first: bool
    block: Block
    state: Assignment


class Relaxation:
    """The multipliers, which start at zero, and the scenarios' latest plans.

    Args:
        program: A single sector's program, with each flight in a pool of its own.
        tie: What each scenario's plan is compared with.
        halt: The deadline's flag, which stops the kernel when it is set.
    """

    def __init__(self, program: Program, tie: Tie, halt: Ints) -> None:
        self._program, self._tie, self._halt = program, tie, halt
        stage = program.first_stage
        self._arcs = arcs_of(program.sector.graph, stage.pool_of, stage.group_of)
        self._is_cancellation = stage.group_of < 0
        self._tasks = self._split_scenarios()
        self._task_columns = program.columns[[task.leaf for task in self._tasks]]
        # These have an element for each column of the program.
        _, self._first_position = np.unique(program.columns, return_index=True)
        self._total_weight = self._sum_by_column(
            [np.full(len(stage), task.block.weight.sum()) for task in self._tasks]
        )
        self._taken_weight = self._xbar = np.zeros(program.column_count)

    def advance(self, step: Step, threads: Executor | None = None) -> float:
        """Move the multipliers along the latest subgradient, and solve every scenario.

        Args:
            step: How far to move.
            threads: The threads that share the blocks. By default this thread solves them all.

        Returns:
            The lower bound, which is minus infinity if the deadline cut the iteration short.
        """
        columns, costs = self._program.columns, self._program.first_stage.costs
        size = np.where(self._is_cancellation, step.cancellations, step.trips)
        corrections, no_correction = self._corrections(), np.zeros(len(size))

        def solve(task: _Task) -> float:
            xbar = self._xbar[columns[task.leaf]]
            correction = corrections[task.leaf] if task.is_first else no_correction
            block_step = BlockStep(xbar, correction, size, step.momentum, step.lookahead)
            return _step_and_solve(
                self._arcs, costs, task.block, block_step, task.state, self._halt
            )

        total = math.fsum((threads.map if threads else map)(solve, self._tasks))
        self._taken_weight = self._sum_by_column([task.block.taken_weight for task in self._tasks])
        self._xbar = self._mean_plan() if self._tie == "mean" else self._first_plan()
        # Rounding leaves the sums a little off zero. No plan can gain more from that than this.
        return total - float(self.multiplier_sums.clip(min=0).sum())

    @property
    def multiplier_sums(self) -> Floats:
        """The sum of each column's multipliers, which is zero but for rounding."""
        return self._sum_by_column([task.block.multiplier_sum for task in self._tasks])

    @property
    def disagreement(self) -> float:
        """The subgradient's squared length, which is the weighted squared distance from xbar."""
        untaken_weight = (self._total_weight - self._taken_weight).clip(min=0)
        return float(self._taken_weight @ (1 - self._xbar) ** 2 + untaken_weight @ self._xbar**2)

    def agreed_plan(self) -> Decisions | None:
        """Return the plan that every scenario follows, if there is one. It is then optimal."""
        taken = self._first_plan()[self._program.columns]
        if any(not taken[task.leaf][task.block.chosen].all() for task in self._tasks):
            return None
        one_choice_each = (taken.sum(axis=1) == len(self._program.flights)).all()
        return self._program.decisions(taken) if one_choice_each else None

    def _mean_plan(self) -> Floats:
        """Return each column's weighted mean over the scenarios that share it."""
        mean: Floats = self._taken_weight / self._total_weight.clip(min=np.finfo(float).tiny)
        return mean

    def _first_plan(self) -> Floats:
        """Return each column's value in the first scenario that shares it."""
        taken = np.zeros(self._program.columns.shape)
        for task in self._tasks:
            if task.is_first:
                taken[task.leaf, task.block.chosen[0]] = 1
        return taken.ravel()[self._first_position]

    def _corrections(self) -> Floats:
        """Return `BlockStep.correction` for each leaf's first scenario, as in (30)."""
        table = np.zeros(self._program.columns.shape)
        if self._tie == "first":
            table.flat[self._first_position] = self._total_weight * self._xbar - self._taken_weight
        return table

    def _sum_by_column(self, by_task: list[Floats]) -> Floats:
        """Add up a value for each task and choice into a value for each column."""
        return np.bincount(self._task_columns.ravel(), np.concatenate(by_task)).astype(float)

    def _split_scenarios(self) -> list[_Task]:
        program = self._program
        size = max(program.scenario_count // _BLOCK_COUNT, _SMALLEST_BLOCK)
        shape = len(program.flights), len(program.first_stage)
        tasks = []
        for number, leaf in enumerate(program.leaves):
            conditional, capacities = leaf.weather.scenarios()
            probability = leaf.probability * conditional
            weight = probability if self._tie == "mean" else np.ones(len(probability))
            for start in range(0, len(probability), size):
                rows = slice(start, start + size)
                block = _new_block(probability[rows], weight[rows], capacities[rows], *shape)
                state = empty_assignment(self._arcs, program.first_stage.costs)
                tasks.append(_Task(number, start == 0, block, state))
        return tasks


def bytes_per_scenario(program: Program) -> int:
    """Estimate the memory that a `Relaxation` needs, divided by the number of scenarios."""
    stage, scenarios = program.first_stage, program.scenario_count
    numbers_per_scenario = 2 * len(stage) + len(program.flights) + 3 * len(program.periods) + 2
    # The arcs are stored once, and each block has scratch space for them.
    paths = int(np.append(np.diff(program.sector.graph.first_arc), 1)[stage.group_of].sum())
    blocks = min(scenarios // _SMALLEST_BLOCK, _BLOCK_COUNT) + len(program.leaves)
    return 8 * (numbers_per_scenario + paths * (12 + 2 * blocks) // scenarios)


@cache
def load_kernel() -> None:
    """Compile the kernel or read it from the cache, so that no time limit pays for that."""
    no_ints, no_floats = np.zeros(0, np.int64), np.zeros(0)
    arcs = arcs_of(Groups([], range(0)).graph, no_ints, no_ints)
    block = _new_block(no_floats, no_floats, no_ints.reshape(0, 0), 0, 0)
    step = BlockStep(no_floats, no_floats, no_floats, 0.0, 0.0)
    state = empty_assignment(arcs, no_floats)
    _step_and_solve(arcs, no_floats, block, step, state, np.zeros(1, np.int64))


def _new_block(
    probability: Floats, weight: Floats, capacity: Ints, flight_count: int, choice_count: int
) -> Block:
    return Block(
        probability,
        weight,
        capacity,
        price=np.zeros(capacity.shape),
        chosen=np.zeros((len(probability), flight_count), np.int64),
        multiplier=np.zeros((len(probability), choice_count)),
        velocity=np.zeros((len(probability), choice_count)),
        taken_weight=np.zeros(choice_count),
        multiplier_sum=np.zeros(choice_count),
    )


@kernel
def _step_and_solve(
    arcs: Arcs, costs: Floats, block: Block, step: BlockStep, state: Assignment, halt: Ints
) -> float:
    """Do one iteration for a block, and return its share of the bound, or -inf if halted."""
    for choice in range(len(costs)):
        block.taken_weight[choice] = block.multiplier_sum[choice] = 0.0
    total = 0.0
    for scenario in range(len(block.probability)):
        probability, multiplier = block.probability[scenario], block.multiplier[scenario]
        # The choices' costs are about to be rewritten, so their array can hold the subgradient.
        _move_multipliers(block, step, scenario, state.choice_cost)
        for choice in range(len(costs)):
            state.choice_cost[choice] = probability * costs[choice] + multiplier[choice]
            block.multiplier_sum[choice] += multiplier[choice]

        for slot in range(block.price.shape[1]):
            state.price[slot] = block.price[scenario, slot]
        set_arc_costs(arcs, state, probability)
        take_cheapest_arcs(arcs, state)
        if not reoptimise(arcs, state, block.capacity[scenario], halt):
            return -np.inf

        total += total_cost(state)
        for slot in range(block.price.shape[1]):
            block.price[scenario, slot] = state.price[slot]
        for flight in range(len(state.taken)):
            choice = state.choice[state.taken[flight]]
            block.chosen[scenario, flight] = choice
            block.taken_weight[choice] += block.weight[scenario]
    return total


@subroutine
def _move_multipliers(block: Block, step: BlockStep, scenario: int, subgradient: Floats) -> None:
    """Work out one scenario's subgradient in the array that is given, and step along it."""
    weight = block.weight[scenario]
    multiplier, velocity = block.multiplier[scenario], block.velocity[scenario]
    for choice in range(len(subgradient)):
        subgradient[choice] = -weight * step.xbar[choice]
    for choice in block.chosen[scenario]:
        subgradient[choice] += weight
    if scenario == 0:
        for choice in range(len(subgradient)):
            subgradient[choice] += step.correction[choice]
    for choice in range(len(subgradient)):
        direction = velocity[choice] + subgradient[choice]
        multiplier[choice] += step.size[choice] * (direction + step.lookahead * subgradient[choice])
        velocity[choice] = step.momentum * direction
