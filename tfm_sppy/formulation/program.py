"""An instance as a stochastic program: a first stage on a tree, with weather at each leaf.

The tree branches wherever the forecast is updated. Each leaf has a plan, and a distribution of the
weather under which that plan's flights hold or divert. A choice is due at the last node before its
trip leaves, and the leaves below that node share one variable for it, which makes the plans
nonanticipative. There is one form for any number of stages: two stages are a tree with one leaf.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.errors import InputError
from tfm_sppy.formulation.first_stage import FirstStage
from tfm_sppy.formulation.linking_rows import linking_rows, stacked
from tfm_sppy.formulation.user_constraints import UserConstraints
from tfm_sppy.problem.capacity import sector_weather
from tfm_sppy.problem.choices import Choices, FlightTable
from tfm_sppy.problem.flight import Decision, Flight
from tfm_sppy.problem.forecast import Ensemble, ForecastLeaf, forecast_leaves
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import BranchPath, Decisions
from tfm_sppy.problem.size_limits import (
    MAX_CELL_SCENARIOS,
    MAX_CHOICES,
    MAX_CHOICES_IN_PLANS,
    MAX_HOLDING_OPTIONS,
)
from tfm_sppy.recourse.network.groups import NetworkGroups
from tfm_sppy.recourse.sector.groups import Groups
from tfm_sppy.runtime.memory import collector_paused, usable_bytes
from tfm_sppy.weather import chain

_BYTES_PER_CAPACITY = 200
"""A solve keeps about this much for each cell in each scenario, in its prices and loads."""


class Leaf(NamedTuple):
    """A leaf of the tree of updates that has a positive probability.

    Attributes:
        branch: The outcome of each update on the path from the root.
        updates: The period of each of those updates.
        probability: The probability of reaching the leaf.
        weather: The distribution of the capacities, given the leaf.
    """

    branch: BranchPath
    updates: tuple[int, ...]
    probability: float
    weather: chain.Chain


class Node(NamedTuple):
    """A node of the tree of updates, which stands for what is known between two updates.

    Attributes:
        parent: The node above, or -1 for the root.
        leaves: The leaves at or below the node.
        probability: The probability of reaching the node.
        choices: The choices that are due here.
        later: The choices that are due at the nodes below.
    """

    parent: int
    leaves: range
    probability: float
    choices: Ints
    later: Ints


@dataclass(frozen=True, eq=False)
class Program:
    """A stochastic program. Its leaves share the choices that are due before they part.

    An array called `taken` has a row for each leaf, with how much it takes of each choice.

    Attributes:
        first_stage: The choices, their costs and their constraints.
        leaves: The leaves of the tree of updates.
        groups: The groups of trips that the recourse cannot tell apart. It sees only how many
            flights a plan puts in each group.
        fixed: For each branch, the number of flights in each group that are already decided.
            They have no choices, but compete for the capacity.
        good_cost: About what a good plan costs, if that is needed to scale the costs for HiGHS.
    """

    first_stage: FirstStage
    leaves: Sequence[Leaf]
    groups: Groups | NetworkGroups
    fixed: Mapping[BranchPath, Floats] = field(default_factory=dict)
    good_cost: float | None = None

    @property
    def flights(self) -> Sequence[Flight]:
        """The flights that the program decides."""
        return self.first_stage.table.flights

    @property
    def periods(self) -> range:
        """The periods that the recourse covers."""
        return self.groups.periods

    @property
    def is_network(self) -> bool:
        """Whether the instance is a network, and not a single sector."""
        return isinstance(self.groups, NetworkGroups)

    @property
    def is_linked(self) -> bool:
        """Whether some plan could break a linking row."""
        return len(self.first_stage.rows.row) > 0

    @property
    def sector(self) -> Groups:
        """The groups, for the methods that take only a single sector."""
        assert isinstance(self.groups, Groups)
        return self.groups

    @property
    def scenario_count(self) -> int:
        """The number of scenarios, over all the leaves."""
        return sum(leaf.weather.scenario_count for leaf in self.leaves)

    @property
    def updates(self) -> list[int]:
        """The periods in which an update comes in some branch."""
        return sorted({period for leaf in self.leaves for period in leaf.updates})

    @cached_property
    def positive_costs(self) -> Floats:
        """The costs above zero, of the choices and of holding and diverting."""
        costs = np.concatenate([self.first_stage.costs, self.groups.trajectories.cost])
        return costs[costs > 0]

    @cached_property
    def nodes(self) -> list[Node]:
        """The tree of updates, with each node before its children."""
        due = self.first_stage.due
        nodes: list[Node] = []

        def add_subtree(leaves: range, depth: int, parent: int, undecided: Ints) -> None:
            updates = self.leaves[leaves[0]].updates
            branches = depth < len(updates)
            due_here = np.ones(len(undecided), bool)
            if branches:
                due_here = due[undecided] < updates[depth]
            later = undecided[~due_here]
            probability = float(self.probabilities[leaves].sum())
            number = len(nodes)
            nodes.append(Node(parent, leaves, probability, undecided[due_here], later))
            if branches:
                for _, group in groupby(leaves, lambda leaf: self.leaves[leaf].branch[depth]):
                    below = list(group)
                    add_subtree(range(below[0], below[-1] + 1), depth + 1, number, later)

        add_subtree(range(len(self.leaves)), 0, -1, np.arange(len(due)))
        return nodes

    @cached_property
    def columns(self) -> Ints:
        """The variable of each leaf and choice. Leaves that must decide alike share it."""
        table = np.empty((len(self.leaves), len(self.first_stage)), np.int64)
        count = 0
        for node in self.nodes:
            numbers = count + np.arange(len(node.choices))
            table[node.leaves.start : node.leaves.stop, node.choices] = numbers
            count += len(node.choices)
        return table

    @property
    def column_count(self) -> int:
        """The number of first-stage variables, over all the nodes."""
        return sum(len(node.choices) for node in self.nodes)

    @cached_property
    def probabilities(self) -> Floats:
        """The probability of each leaf."""
        return np.array([leaf.probability for leaf in self.leaves])

    @cached_property
    def fixed_counts(self) -> Floats:
        """The `fixed` flights as an array, with a row for each leaf and a column for each group."""
        no_flights = np.zeros(len(self.groups))
        return np.array([self.fixed.get(leaf.branch, no_flights) for leaf in self.leaves])

    @cached_property
    def pooled(self) -> "Program":
        """The same program, with the flights that are alike merged into pools."""
        return replace(self, first_stage=self.first_stage.pooled(self.updates))

    def under(self, leaves: Sequence[Leaf]) -> "Program":
        """Return the same first stage under other weather."""
        return replace(self, leaves=leaves)

    def ignoring_updates(self) -> "Program":
        """Return the two-stage program that makes one plan against the mixture of the leaves."""
        if not self.leaves[0].branch:
            return self
        weathers = [leaf.weather for leaf in self.leaves]
        return self.under([Leaf((), (), 1.0, chain.mixture(weathers, self.probabilities.tolist()))])

    def counts(self, taken: Floats) -> Floats:
        """Return the number of flights in each group at each leaf, the fixed ones included."""
        # Cancellations have the group -1, so they fall in the first bin, which is dropped.
        bins = self.first_stage.group_of + 1
        size = len(self.groups) + 1
        return self.fixed_counts + [np.bincount(bins, row, size)[1:] for row in taken]

    def decisions(self, taken: Floats) -> Decisions:
        """Return the plan in which these integer numbers of flights take the choices."""
        rows = zip(self.leaves, taken, strict=True)
        return {leaf.branch: self.first_stage.decisions(row) for leaf, row in rows}

    def taken(self, plan: Decisions) -> Floats:
        """Return how much of each choice a plan takes. This is the reverse of `decisions`."""
        return np.array([self.first_stage.taken(plan[leaf.branch]) for leaf in self.leaves])

    def broken_row(self, plan: Decisions) -> str | None:
        """Name a linking row that the plan breaks, if there is one."""
        return self.first_stage.broken_row(plan[leaf.branch] for leaf in self.leaves)

    def rounded(self, scores: Floats) -> Floats:
        """Give each flight, leaf by leaf, its best choice that the earlier leaves still allow.

        Each flight must be in a pool of its own.

        Args:
            scores: For each leaf and choice, how desirable it is, such as its fractional value.

        Returns:
            The `taken` of a plan that is nonanticipative, but may break a linking row.
        """
        flight_of, first_choice = self.first_stage.pool_of, self.first_stage.first_choice[:-1]
        settled = np.full(self.column_count, np.nan)
        taken = np.zeros(scores.shape)
        for leaf in np.argsort(-scores.sum(axis=1) - self.probabilities, kind="stable"):
            shared = settled[self.columns[leaf]]
            forced = np.where(shared > 0, np.inf, -np.inf)
            score = np.where(np.isnan(shared), scores[leaf], forced)
            taken[leaf, np.lexsort((-score, flight_of))[first_choice]] = 1
            settled[self.columns[leaf]] = taken[leaf]
        return taken

    def as_scheduled(self) -> Decisions:
        """Return the plan in which every flight flies as scheduled."""
        schedule: list[Decision] = [flight.scheduled for flight in self.flights]
        return {leaf.branch: schedule for leaf in self.leaves}


@collector_paused()
def program_of(
    instance: Instance,
    ignore_updates: bool = False,
    every_choice: bool = False,
    constraints: UserConstraints | None = None,
) -> Program:
    """State an instance as a stochastic program.

    Args:
        instance: The flights and the forecast.
        ignore_updates: Whether to make one plan, against the mixture of the branches.
        every_choice: Whether to keep the dominated choices, as the thesis's model does.
        constraints: A user's own constraints, whose rows come after the instance's.

    Returns:
        The program, with each flight in a pool of its own.

    Raises:
        InputError: The program would not fit in memory.
    """
    table = FlightTable(instance.flights)
    _check_choices(int(table.trip_counts.sum()), MAX_CHOICES, "flight, delay, speed and route")
    groups, leaves = _groups_and_leaves(instance, table)
    choices = table.every_choice()
    rows = linking_rows(instance, table, choices)
    if constraints:
        rows = stacked([rows, constraints.first_stage.rows])
    program = Program(FirstStage.of(table, choices, groups.numbers(choices), rows), leaves, groups)
    if ignore_updates:
        program = program.ignoring_updates()
    in_plans = len(program.leaves) * len(program.first_stage)
    _check_choices(in_plans, MAX_CHOICES_IN_PLANS, "flight, delay, speed, route and branch")
    if not every_choice:
        useful = program.first_stage.without_dominated(program.updates)
        program = replace(program, first_stage=useful)
    flown = program.first_stage.choices.flown
    trips = sum(int(flown[node.choices].sum()) for node in program.nodes)
    _check_choices(trips, MAX_CHOICES, "flight, delay, speed, route and node of the tree")
    return program


def without_choices(instance: Instance) -> Program:
    """Return a program with no choices, which is enough to evaluate a plan."""
    table = FlightTable(instance.flights)
    if instance.is_network:
        _check_choices(
            int(table.trip_counts.sum()), MAX_CHOICES_IN_PLANS, "flight, delay and speed"
        )
    groups, leaves = _groups_and_leaves(instance, table)
    none = np.zeros(0, np.int64)
    return Program(FirstStage.of(table, Choices(none, none, none, none), none), leaves, groups)


def leaves_of(instance: Instance) -> list[Leaf]:
    """Return the leaves of a single sector's forecast."""
    periods = instance.periods
    return _leaves(
        instance, lambda leaf: chain.of_weather(sector_weather(instance, leaf.weather), periods)
    )


def _groups_and_leaves(
    instance: Instance, table: FlightTable
) -> tuple[Groups | NetworkGroups, list[Leaf]]:
    if not instance.is_network:
        return Groups.of(table, instance.periods), leaves_of(instance)
    groups = NetworkGroups(table, instance.resources)
    _check_scenarios(instance, len(groups.period_of))

    def weather(leaf: ForecastLeaf) -> chain.Chain:
        assert isinstance(leaf.weather, Ensemble)
        probabilities = np.array([member.probability for member in leaf.weather.members])
        origins = [(leaf.branch, member) for member in range(len(probabilities))]
        return chain.ScenarioList(probabilities, groups.capacities(instance, leaf.weather), origins)

    return groups, _leaves(instance, weather)


def _leaves(instance: Instance, weather: Callable[[ForecastLeaf], chain.Chain]) -> list[Leaf]:
    """Return the leaves of positive probability, each with the chain that `weather` makes."""
    possible = (leaf for leaf in forecast_leaves(instance.forecast) if leaf.probability > 0)
    return [Leaf(leaf.branch, leaf.updates, leaf.probability, weather(leaf)) for leaf in possible]


def _check_choices(count: int, limit: int, what: str) -> None:
    """Refuse more than `limit` combinations of the things that `what` lists."""
    if count > limit:
        raise InputError(
            f"{count:,} combinations of {what} would not fit in memory; "
            f"the limit is {limit:,}, so shorten the cost lists or use fewer branches"
        )


def _check_scenarios(instance: Instance, cells: int) -> None:
    """Refuse a network whose members would not fit in memory, or make evaluation too slow."""
    weathers = (leaf.weather for leaf in forecast_leaves(instance.forecast))
    members = sum(len(weather.members) for weather in weathers if isinstance(weather, Ensemble))
    limit = min(MAX_CELL_SCENARIOS, usable_bytes() // _BYTES_PER_CAPACITY)
    if cells * members > limit:
        raise InputError(
            f"the flights can reach {cells:,} cells (a resource in a period) in each of "
            f"{members:,} members, which makes {cells * members:,} capacities; the limit on this "
            f"machine is {limit:,}, so use fewer members, resources or steps of delay"
        )
    options = members * sum(
        (len(flight.hold_costs) + 1) * sum(crossing.periods for crossing in flight.crossings)
        for flight in instance.flights
    )
    if options > MAX_HOLDING_OPTIONS:
        raise InputError(
            f"the schedule has {options:,} combinations of slot, length of hold and member, and "
            f"the limit is {MAX_HOLDING_OPTIONS:,}; use fewer members, crossings or hold costs"
        )
