"""The groups of flights that a sector cannot tell apart, and the graph of its minimum-cost flow.

A *slot* here is one period of the sector, numbered from 0. Flights that arrive in the same slot and
have the same costs of recourse form a group, so the second stage needs only the size of each.
"""

from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, first_equal, starts
from tfm_sppy.problem.choices import CANCELLED, Choices, FlightTable
from tfm_sppy.problem.flight import Flight
from tfm_sppy.recourse.network.dynamic_program import Trajectories


class Group(NamedTuple):
    """Flights that arrive together and pay the same to hold and to divert.

    Attributes:
        arrival: The period in which they reach the sector.
        hold_costs: The cost of holding for 1, 2, ... periods.
        divert_cost: The cost of diverting.
    """

    arrival: int
    hold_costs: tuple[float, ...]
    divert_cost: float

    @classmethod
    def of(cls, flight: Flight, arrival: int) -> "Group":
        """Return the group of a flight that arrives in this period."""
        return cls(arrival, flight.hold_costs, flight.divert_cost)

    def entering_by(self, period: int) -> "Group":
        """Return this group without the holds that would end after the given period."""
        return self._replace(hold_costs=self.hold_costs[: period - self.arrival])


class FlowGraph(NamedTuple):
    """The arcs from groups to slots. The slot after the last period stands for diversion.

    A group's arcs are adjacent. The first enters on arrival, then comes each hold that is cheaper
    than diverting, and the last diverts.

    Attributes:
        first_group: The groups from `first_group[t]` to `first_group[t + 1]` arrive at slot t.
        first_arc: The arcs from `first_arc[g]` to `first_arc[g + 1]` leave group g.
        group: The group that each arc leaves.
        slot: The slot that each arc enters.
        cost: The cost of one flight on each arc.
        first_inbound: The arcs into slot t are `inbound[first_inbound[t] : first_inbound[t + 1]]`.
        inbound: The arcs, sorted by the slot that they enter.
        longest_hold: The most periods for which any group may hold.
    """

    first_group: Ints
    first_arc: Ints
    group: Ints
    slot: Ints
    cost: Floats
    first_inbound: Ints
    inbound: Ints
    longest_hold: int


class Groups:
    """A sector's distinct groups, numbered in order of arrival.

    Attributes:
        periods: The periods that the slots stand for.
        index: Each group's number.
        slot: The slot at which each group arrives.
        graph: The arcs from the groups to the slots.
    """

    def __init__(self, groups: Iterable[Group], periods: range) -> None:
        self.periods = periods
        self._groups = sorted(set(groups))
        self.index: dict[Hashable, int] = {group: i for i, group in enumerate(self._groups)}
        self.slot = np.array([group.arrival - periods.start for group in self._groups], np.int64)
        self.graph = self._build_graph()
        # `of` fills these in, so that `numbers` can look up a choice's group.
        self._table: FlightTable | None = None
        self._first_arrival, self._group_of_arrival = np.zeros((2, 0), np.int64)

    @classmethod
    def of(cls, table: FlightTable, periods: range) -> "Groups":
        """Find every group that some trip of these flights falls in."""
        flights = table.flights
        same_as = first_equal((f.hold_costs, f.divert_cost, f.arrivals) for f in flights)
        representatives, kind = np.unique(same_as, return_inverse=True)
        by_arrival = [
            Group.of(flights[i], arrival)
            for i in representatives.tolist()
            for arrival in flights[i].arrivals
        ]
        arrival_counts = table.max_delay + table.speeds
        groups = cls(by_arrival, periods)
        groups._table = table
        groups._first_arrival = starts(arrival_counts[representatives])[kind]
        groups._group_of_arrival = np.array([groups.index[group] for group in by_arrival], np.int64)
        return groups

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def trajectories(self) -> Trajectories:
        """The groups as a network's kernels see them, with a cell for each slot."""
        costs = [(0.0, *group.hold_costs, group.divert_cost) for group in self._groups]
        return Trajectories(
            first_step=np.arange(len(self) + 1),
            cell=self.slot,
            may_hold=np.ones(len(self), bool),
            first_cost=np.cumsum([0, *map(len, costs)]),
            cost=np.fromiter(chain.from_iterable(costs), float),
            same_costs=first_equal(costs),
        )

    def numbers(self, choices: Choices) -> Ints:
        """Return each choice's group, or `CANCELLED`. The groups must have been made by `of`."""
        assert self._table is not None
        speed = choices.speed_change + self._table.max_early[choices.flight]
        arrival = self._first_arrival[choices.flight] + choices.delay + speed
        return np.where(choices.flown, self._group_of_arrival[arrival], CANCELLED)

    def count(self, arrivals: Iterable[Hashable]) -> Floats:
        """Return the number of flights in each group, given the group of each flight."""
        numbers = np.fromiter((self.index[group] for group in arrivals), np.int64)
        return np.bincount(numbers, minlength=len(self)).astype(float)

    def queue(self, counts: Floats) -> tuple[Ints, Ints]:
        """Return the flights that arrive in each slot, and the most that can hold past it."""
        graph = self.graph
        slots = len(self.periods)
        holds = (graph.slot > self.slot[graph.group]) & (graph.slot < slots)
        holding = np.bincount(graph.slot[holds] - 1, counts[graph.group[holds]], slots)
        return np.bincount(self.slot, counts, slots).astype(np.int64), holding.astype(np.int64)

    def _build_graph(self) -> FlowGraph:
        diversion = len(self.periods)
        arcs = []
        for g, (group, arrival) in enumerate(zip(self._groups, self.slot.tolist(), strict=True)):
            holds = enumerate(group.hold_costs, arrival + 1)
            arcs.append((g, arrival, 0.0))
            arcs += [(g, slot, cost) for slot, cost in holds if cost < group.divert_cost]
            arcs.append((g, diversion, group.divert_cost))
        table = np.array(arcs).reshape(-1, 3)
        arc_group, arc_slot = table[:, 0].astype(np.int64), table[:, 1].astype(np.int64)
        inbound = np.argsort(arc_slot, kind="stable")
        return FlowGraph(
            first_group=np.searchsorted(self.slot, np.arange(diversion + 1)),
            first_arc=np.searchsorted(arc_group, np.arange(len(self) + 1)),
            group=arc_group,
            slot=arc_slot,
            cost=table[:, 2].copy(),
            first_inbound=np.searchsorted(arc_slot[inbound], np.arange(diversion + 1)),
            inbound=inbound,
            longest_hold=max((len(group.hold_costs) for group in self._groups), default=0),
        )
