"""An instance as the solvers see it: choices for each flight, and a weather for each leaf.

There is one form for any number of stages. Two stages are a tree of updates with one leaf.
"""

from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.errors import InputError
from tfm_sppy.problem.capacity import sector_weather
from tfm_sppy.problem.flight import AnyTrip, Decision, Flight
from tfm_sppy.problem.forecast import Ensemble, ForecastLeaf, forecast_leaves
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import BranchPath, Decisions
from tfm_sppy.recourse.network.groups import NetworkGroup, NetworkGroups
from tfm_sppy.recourse.sector.groups import Group, Groups
from tfm_sppy.runtime.memory import collector_paused
from tfm_sppy.weather import chain

MAX_CHOICES = 3_000_000
"""Over all leaves. The master problem would need several gigabytes for more."""


class Leaf(NamedTuple):
    """A leaf of the tree of updates that has some chance of coming true."""

    branch: BranchPath
    updates: tuple[int, ...]
    probability: float
    weather: chain.Chain


class Choice(NamedTuple):
    """One thing that a flight may do."""

    flight: int
    decision: Decision
    cost: float
    group: Group | NetworkGroup | None


class Node(NamedTuple):
    """What is known between two updates."""

    parent: int
    leaves: range
    probability: float
    choices: Ints
    """Those that are due here."""
    later: Ints
    """Those that are due at the nodes below."""


@dataclass(frozen=True, eq=False)
class Program:
    """At each leaf, a flight takes one choice. Leaves share the choices made before they part."""

    flights: Sequence[Flight]
    leaves: Sequence[Leaf]
    choices: Sequence[Choice]
    """Sorted by flight."""
    groups: Groups | NetworkGroups
    fixed: Mapping[BranchPath, Sequence[Group]] = field(default_factory=dict)
    """Other flights, already decided, that compete for the slots."""
    good_cost: float | None = None
    """About what a good plan costs, where the costs alone say too little about that."""

    @property
    def periods(self) -> range:
        return self.groups.periods

    @property
    def is_network(self) -> bool:
        return isinstance(self.groups, NetworkGroups)

    @property
    def sector(self) -> Groups:
        """For the methods that take a single sector only."""
        assert isinstance(self.groups, Groups)
        return self.groups

    @property
    def scenario_count(self) -> int:
        return sum(leaf.weather.scenario_count for leaf in self.leaves)

    @cached_property
    def flight_of(self) -> Ints:
        return np.array([choice.flight for choice in self.choices], np.int64)

    @cached_property
    def group_of(self) -> Ints:
        """Each choice's group number, or -1 for a cancellation."""
        index = self.groups.index
        return np.array([index[c.group] if c.group else -1 for c in self.choices], np.int64)

    @cached_property
    def costs(self) -> Floats:
        return np.array([choice.cost for choice in self.choices], float)

    @cached_property
    def positive_costs(self) -> Floats:
        """Of the choices, and of holding and diverting."""
        costs = np.concatenate([self.costs, self.groups.passages.cost])
        return costs[costs > 0]

    @cached_property
    def nodes(self) -> list[Node]:
        """The tree of updates, each node before its children."""
        due = np.array([c.decision[0] if c.decision else np.inf for c in self.choices], float)
        nodes: list[Node] = []

        def grow(leaves: range, depth: int, parent: int, later: Ints) -> None:
            updates, chance = (
                self.leaves[leaves[0]].updates,
                float(self.probabilities[leaves].sum()),
            )
            # A cancellation can wait for every update.
            now = due[later] < updates[depth] if depth < len(updates) else later >= 0
            nodes.append(Node(parent, leaves, chance, later[now], later[~now]))
            number = len(nodes) - 1
            if depth < len(updates):
                for _, group in groupby(leaves, lambda leaf: self.leaves[leaf].branch[depth]):
                    below = list(group)
                    grow(range(below[0], below[-1] + 1), depth + 1, number, later[~now])

        grow(range(len(self.leaves)), 0, -1, np.arange(len(self.choices)))
        return nodes

    @cached_property
    def columns(self) -> Ints:
        """`columns[leaf, choice]` numbers the variables, alike where leaves must decide alike."""
        table, count = np.empty((len(self.leaves), len(self.choices)), np.int64), 0
        for node in self.nodes:
            table[node.leaves.start : node.leaves.stop, node.choices] = count + np.arange(
                len(node.choices)
            )
            count += len(node.choices)
        return table

    @cached_property
    def probabilities(self) -> Floats:
        return np.array([leaf.probability for leaf in self.leaves])

    @cached_property
    def fixed_counts(self) -> Floats:
        return np.array(
            [self.groups.count(self.fixed.get(leaf.branch, ())) for leaf in self.leaves]
        )

    def under(self, leaves: Sequence[Leaf]) -> "Program":
        """The same choices under other weather. What follows from them is not worked out again."""
        other = replace(self, leaves=leaves)
        vars(other).update(flight_of=self.flight_of, group_of=self.group_of, costs=self.costs)
        return other

    def counts(self, taken: Floats) -> Floats:
        """Each leaf's flights in each group, given how much it takes of each choice."""
        size = len(self.groups) + 1
        return self.fixed_counts + [np.bincount(self.group_of + 1, row, size)[1:] for row in taken]

    def decisions(self, taken: Floats) -> Decisions:
        """The plan, given each leaf's 0 or 1 for each choice."""
        return {
            leaf.branch: [self.choices[c].decision for c in np.flatnonzero(row > 0.5).tolist()]
            for leaf, row in zip(self.leaves, taken, strict=True)
        }

    def rounded(self, wishes: Floats) -> Floats:
        """A legal plan: leaf by leaf, each flight's most wished-for choice that is still open."""
        first = np.searchsorted(self.flight_of, np.arange(len(self.flights)))
        settled = np.full(self.columns.max(initial=-1) + 1, np.nan)
        taken = np.zeros(wishes.shape)
        for leaf in np.argsort(-wishes.sum(axis=1) - self.probabilities, kind="stable"):
            earlier = settled[self.columns[leaf]]
            score = np.where(
                np.isnan(earlier), wishes[leaf], np.where(earlier > 0, np.inf, -np.inf)
            )
            taken[leaf, np.lexsort((-score, self.flight_of))[first]] = 1
            settled[self.columns[leaf]] = taken[leaf]
        return taken

    def as_scheduled(self) -> Decisions:
        return {leaf.branch: [flight.scheduled for flight in self.flights] for leaf in self.leaves}


@collector_paused()
def program_of(instance: Instance, ignore_updates: bool = False) -> Program:
    """The instance's program; or, ignoring updates, one plan's against the branches' mixture."""
    possible = sum(leaf.probability > 0 for leaf in forecast_leaves(instance.forecast))
    size = (1 if ignore_updates else possible) * sum(
        flight.trip_count for flight in instance.flights
    )
    if size > MAX_CHOICES:
        raise InputError(
            f"{size:,} combinations of flight, delay, speed and branch would not fit in memory; "
            f"the limit is {MAX_CHOICES:,}, so shorten the cost lists or use fewer branches"
        )
    program = without_choices(instance)
    leaves = program.leaves
    if ignore_updates and leaves[0].branch:
        mixed = chain.mixture([leaf.weather for leaf in leaves], program.probabilities.tolist())
        leaves = [Leaf((), (), 1.0, mixed)]
    updates = updates_of(leaves)
    choices = [
        choice
        for i, flight in enumerate(instance.flights)
        for choice in useful_choices(i, flight, flight.trips(), updates, program.groups.of)
    ]
    return replace(program, leaves=leaves, choices=choices)


def without_choices(instance: Instance) -> Program:
    """Enough to price a plan."""
    if not instance.is_network:
        every = (Group.of(flight, t) for flight in instance.flights for t in flight.arrivals)
        return Program(instance.flights, leaves_of(instance), (), Groups(every, instance.periods))
    groups = NetworkGroups(instance.flights, instance.resources, instance.periods)

    def weather(leaf: ForecastLeaf) -> chain.Chain:
        assert isinstance(leaf.weather, Ensemble)
        chances = np.array([member.probability for member in leaf.weather.members])
        origins = [(leaf.branch, member) for member in range(len(chances))]
        return chain.Listed(chances, groups.capacities(instance, leaf.weather), origins)

    return Program(instance.flights, _leaves(instance, weather), (), groups)


def with_every_choice(program: Program) -> Program:
    """The program with the thesis's full set of variables, useful or not."""
    choices = [
        Choice(i, trip, flight.cost(trip), trip and program.groups.of(flight, trip))
        for i, flight in enumerate(program.flights)
        for trip in [*flight.trips(), None]
        if flight.allows(trip)
    ]
    return replace(program, choices=choices)


def leaves_of(instance: Instance) -> list[Leaf]:
    """Of a single sector."""
    periods = instance.periods
    return _leaves(
        instance, lambda leaf: chain.of_weather(sector_weather(instance, leaf.weather), periods)
    )


def _leaves(instance: Instance, weather: Callable[[ForecastLeaf], chain.Chain]) -> list[Leaf]:
    possible = (leaf for leaf in forecast_leaves(instance.forecast) if leaf.probability > 0)
    return [Leaf(leaf.branch, leaf.updates, leaf.probability, weather(leaf)) for leaf in possible]


def updates_of(leaves: Sequence[Leaf]) -> list[int]:
    return sorted({period for leaf in leaves for period in leaf.updates})


def useful_choices(
    index: int,
    flight: Flight,
    trips: Iterable[AnyTrip],
    updates: Sequence[int],
    group_of: Callable[[Flight, AnyTrip], Group | NetworkGroup],
) -> list[Choice]:
    """The flight's choices, less those that another can replace in any plan at no loss.

    A flight never lowers the cost of holding and diverting, so no trip should cost more than a
    cancellation. Of the trips in one group, a later departure can wait for more updates.
    """
    ceiling = np.inf if flight.cancel_cost is None else flight.cancel_cost
    cheapest: dict[Hashable, float] = {}
    kept: dict[tuple[Hashable, int], Choice] = {}
    for trip in sorted(trips, reverse=True):
        cost, group = flight.cost(trip), group_of(flight, trip)
        if cost <= cheapest.get(group, ceiling):
            cheapest[group] = cost
            kept[group, bisect_right(updates, trip.departure)] = Choice(index, trip, cost, group)
    cancellation = [] if flight.cancel_cost is None else [Choice(index, None, ceiling, None)]
    return [*reversed(kept.values()), *cancellation]
