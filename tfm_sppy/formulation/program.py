"""An instance as the solvers see it: choices for each flight, and a weather for each branch end.

There is one form for any number of stages. Two stages are a tree of updates with one end.
"""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.errors import InputError
from tfm_sppy.problem.flight import Decision, Flight, Trip
from tfm_sppy.problem.forecast import branch_ends
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import BranchPath, Decisions
from tfm_sppy.recourse.sector.groups import Group, Groups
from tfm_sppy.weather import chain

MAX_CHOICES = 3_000_000
"""Over all branch ends. The master problem would need several gigabytes for more."""


class End(NamedTuple):
    """An end of the tree of updates that has some chance of coming true."""

    branch: BranchPath
    updates: tuple[int, ...]
    probability: float
    weather: chain.Chain

    def stage(self, decision: Decision) -> int:
        """How many updates are known when the decision is due. A cancellation can wait for all."""
        return len(self.updates) if decision is None else bisect_right(self.updates, decision[0])


class Choice(NamedTuple):
    """One thing that a flight may do."""

    flight: int
    decision: Decision
    cost: float
    group: Group | None


class Node(NamedTuple):
    """What is known between two updates."""

    parent: int
    ends: range
    probability: float
    choices: Ints
    """Those that are due here."""
    later: Ints
    """Those that are due at the nodes below."""


@dataclass(frozen=True, eq=False)
class Program:
    """At each end, every flight takes one choice. Ends share the choices made before they part."""

    flights: Sequence[Flight]
    ends: Sequence[End]
    choices: Sequence[Choice]
    """Sorted by flight."""
    groups: Groups
    fixed: Mapping[BranchPath, Sequence[Group]] = field(default_factory=dict)
    """Other flights, already decided, that compete for the slots."""
    good_cost: float | None = None
    """About what a good plan costs, where the costs alone say too little about that."""

    @property
    def periods(self) -> range:
        return self.groups.periods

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
        costs = np.concatenate([self.costs, self.groups.network.cost])
        return costs[costs > 0]

    @cached_property
    def nodes(self) -> list[Node]:
        """The tree of updates, each node before its children."""
        due = np.array([c.decision[0] if c.decision else np.inf for c in self.choices], float)
        nodes: list[Node] = []

        def grow(ends: range, depth: int, parent: int, later: Ints) -> None:
            updates, chance = self.ends[ends[0]].updates, float(self.probabilities[ends].sum())
            # A cancellation can wait for every update.
            now = due[later] < updates[depth] if depth < len(updates) else later >= 0
            nodes.append(Node(parent, ends, chance, later[now], later[~now]))
            number = len(nodes) - 1
            if depth < len(updates):
                for _, group in groupby(ends, lambda end: self.ends[end].branch[depth]):
                    below = list(group)
                    grow(range(below[0], below[-1] + 1), depth + 1, number, later[~now])

        grow(range(len(self.ends)), 0, -1, np.arange(len(self.choices)))
        return nodes

    @cached_property
    def columns(self) -> Ints:
        """`columns[end, choice]` numbers the variables, alike where ends must decide alike."""
        table, count = np.empty((len(self.ends), len(self.choices)), np.int64), 0
        for node in self.nodes:
            table[node.ends.start : node.ends.stop, node.choices] = count + np.arange(
                len(node.choices)
            )
            count += len(node.choices)
        return table

    @cached_property
    def probabilities(self) -> Floats:
        return np.array([end.probability for end in self.ends])

    @cached_property
    def fixed_counts(self) -> Floats:
        return np.array([self.groups.count(self.fixed.get(end.branch, ())) for end in self.ends])

    def under(self, ends: Sequence[End]) -> "Program":
        """The same choices under other weather. What follows from them is not worked out again."""
        other = replace(self, ends=ends)
        vars(other).update(flight_of=self.flight_of, group_of=self.group_of, costs=self.costs)
        return other

    def counts(self, taken: Floats) -> Floats:
        """Each end's flights in each group, given how much it takes of each choice."""
        size = len(self.groups) + 1
        return self.fixed_counts + [np.bincount(self.group_of + 1, row, size)[1:] for row in taken]

    def decided(self, taken: Floats) -> list[Decision]:
        """Each flight's decision, given one end's 0 or 1 for each choice."""
        return [self.choices[c].decision for c in np.flatnonzero(taken > 0.5).tolist()]

    def decisions(self, taken: Floats) -> Decisions:
        return {end.branch: self.decided(row) for end, row in zip(self.ends, taken, strict=True)}

    def rounded(self, wishes: Floats) -> Floats:
        """A legal plan: end by end, each flight's most wished-for choice that is still open."""
        first = np.searchsorted(self.flight_of, np.arange(len(self.flights)))
        settled = np.full(self.columns.max(initial=-1) + 1, np.nan)
        taken = np.zeros(wishes.shape)
        for end in np.argsort(-wishes.sum(axis=1) - self.probabilities, kind="stable"):
            earlier = settled[self.columns[end]]
            score = np.where(np.isnan(earlier), wishes[end], np.where(earlier > 0, np.inf, -np.inf))
            taken[end, np.lexsort((-score, self.flight_of))[first]] = 1
            settled[self.columns[end]] = taken[end]
        return taken

    def as_scheduled(self) -> Decisions:
        return {end.branch: [flight.scheduled for flight in self.flights] for end in self.ends}


def program_of(instance: Instance, ignore_updates: bool = False) -> Program:
    """The instance's program; or, ignoring updates, one plan's against the branches' mixture."""
    ends = ends_of(instance)
    if ignore_updates and ends[0].branch:
        mixed = chain.mixture([end.weather for end in ends], [end.probability for end in ends])
        ends = [End((), (), 1.0, mixed)]
    size = len(ends) * sum(
        (1 + len(f.ground_costs)) * (1 + len(f.early_costs) + len(f.late_costs))
        for f in instance.flights
    )
    if size > MAX_CHOICES:
        raise InputError(
            f"{size:,} combinations of flight, delay, speed and branch would not fit in memory; "
            f"the limit is {MAX_CHOICES:,}, so shorten the cost lists or use fewer branches"
        )
    choices = [
        choice
        for i, flight in enumerate(instance.flights)
        for choice in useful_choices(i, flight, flight.trips(), ends)
    ]
    return Program(instance.flights, ends, choices, groups_of(instance))


def with_every_choice(program: Program) -> Program:
    """The program with the thesis's full set of variables, useful or not."""
    choices = [
        Choice(i, trip, flight.cost(trip), trip and Group.of(flight, trip.arrival))
        for i, flight in enumerate(program.flights)
        for trip in [*flight.trips(), None]
        if flight.allows(trip)
    ]
    return replace(program, choices=choices)


def groups_of(instance: Instance) -> Groups:
    every = (Group.of(flight, t) for flight in instance.flights for t in flight.arrivals)
    return Groups(every, instance.periods)


def ends_of(instance: Instance) -> list[End]:
    periods = instance.periods
    return [
        End(end.branch, end.updates, end.probability, chain.of_weather(end.weather, periods))
        for end in branch_ends(instance.forecast)
        if end.probability > 0
    ]


def useful_choices(
    index: int, flight: Flight, trips: Iterable[Trip], ends: Sequence[End]
) -> list[Choice]:
    """The flight's choices, less those that another can replace in any plan at no loss.

    An arrival never lowers the cost of holding and diverting, so no trip should cost more than a
    cancellation. Of the trips with one arrival, a later departure can wait for more updates.
    """
    updates = sorted({period for end in ends for period in end.updates})
    ceiling = np.inf if flight.cancel_cost is None else flight.cancel_cost
    cheapest: dict[int, float] = {}
    kept: dict[tuple[int, int], Choice] = {}
    for trip in sorted(trips, reverse=True):
        cost = flight.cost(trip)
        if cost <= cheapest.get(trip.arrival, ceiling):
            cheapest[trip.arrival] = cost
            key = (trip.arrival, bisect_right(updates, trip.departure))
            kept[key] = Choice(index, trip, cost, Group.of(flight, trip.arrival))
    cancellation = [] if flight.cancel_cost is None else [Choice(index, None, ceiling, None)]
    return [*reversed(kept.values()), *cancellation]


def with_impossible_branches(instance: Instance, decisions: Decisions) -> Decisions:
    """Give each branch of probability zero its nearest relative's plan, which is legal there."""

    def nearest(branch: BranchPath) -> BranchPath:
        def kinship(other: BranchPath) -> int:
            pairs = zip(branch, other, strict=False)
            return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))

        return branch if branch in decisions else max(sorted(decisions), key=kinship)

    if () in decisions:
        return decisions
    return {end.branch: decisions[nearest(end.branch)] for end in branch_ends(instance.forecast)}
