"""Groups of flights that the sector cannot tell apart, and the slots that each can take."""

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
    """Flights that arrive together and pay the same to hold and to divert."""

    arrival: int
    hold_costs: tuple[float, ...]
    divert_cost: float

    @classmethod
    def of(cls, flight: Flight, arrival: int) -> "Group":
        return cls(arrival, flight.hold_costs, flight.divert_cost)

    def entering_by(self, period: int) -> "Group":
        """The same flights, if they may not hold past this period."""
        return self._replace(hold_costs=self.hold_costs[: period - self.arrival])


class FlowGraph(NamedTuple):
    """Arcs from groups to slots. Slot t is the t-th period; one past the last is diversion.

    A group's arcs are adjacent: first entry on arrival, then each useful hold, last diversion.
    """

    first_group: Ints
    """Groups first_group[t] to first_group[t + 1] arrive at slot t."""
    first_arc: Ints
    """Arcs first_arc[g] to first_arc[g + 1] leave group g."""
    group: Ints
    slot: Ints
    cost: Floats
    first_inbound: Ints
    inbound: Ints
    """inbound[first_inbound[t] : first_inbound[t + 1]] are the arcs into slot t."""
    longest_hold: int


class Groups:
    """Distinct groups, numbered in order of arrival."""

    def __init__(self, groups: Iterable[Group], periods: range) -> None:
        self.periods = periods
        self._groups = sorted(set(groups))
        self.index: dict[Hashable, int] = {group: i for i, group in enumerate(self._groups)}
        self.slot = np.array([group.arrival - periods.start for group in self._groups], np.int64)
        """The slot at which each group arrives."""
        self.graph = self._graph()
        self._table: FlightTable | None = None
        self._first_arrival, self._group_of_arrival = np.zeros((2, 0), np.int64)

    @classmethod
    def of(cls, table: FlightTable, periods: range) -> "Groups":
        """Find every group that some trip of these flights falls in."""
        flights, arrivals = table.flights, table.most_delay + table.speeds
        alike = first_equal((f.hold_costs, f.divert_cost, f.arrivals) for f in flights)
        leaders, kind = np.unique(alike, return_inverse=True)
        every = [Group.of(flights[i], t) for i in leaders.tolist() for t in flights[i].arrivals]
        groups = cls(every, periods)
        groups._table, groups._first_arrival = table, starts(arrivals[leaders])[kind]
        groups._group_of_arrival = np.array([groups.index[group] for group in every], np.int64)
        return groups

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def trajectories(self) -> Trajectories:
        """For the capacity-price kernel: a slot is a cell, and each group takes one."""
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
        speed = choices.speed_change + self._table.most_early[choices.flight]
        arrival = self._first_arrival[choices.flight] + choices.delay + speed
        return np.where(choices.flown, self._group_of_arrival[arrival], CANCELLED)

    def count(self, arrivals: Iterable[Hashable]) -> Floats:
        """How many of these arrivals fall in each group."""
        members = np.fromiter((self.index[group] for group in arrivals), np.int64)
        return np.bincount(members, minlength=len(self)).astype(float)

    def queue(self, counts: Floats) -> tuple[Ints, Ints]:
        """The flights that arrive in each slot, and the most that can hold past it."""
        graph, slots = self.graph, len(self.periods)
        holds = (graph.slot > self.slot[graph.group]) & (graph.slot < slots)
        holding = np.bincount(graph.slot[holds] - 1, counts[graph.group[holds]], slots)
        return np.bincount(self.slot, counts, slots).astype(np.int64), holding.astype(np.int64)

    def _graph(self) -> FlowGraph:
        diversion = len(self.periods)
        arcs = []
        for g, (group, arrival) in enumerate(zip(self._groups, self.slot.tolist(), strict=True)):
            holds = enumerate(group.hold_costs, arrival + 1)
            arcs.append((g, arrival, 0.0))
            arcs += [(g, slot, cost) for slot, cost in holds if cost < group.divert_cost]
            arcs.append((g, diversion, group.divert_cost))
        table = np.array(arcs).reshape(-1, 3)
        owner, slot = table[:, 0].astype(np.int64), table[:, 1].astype(np.int64)
        inbound = np.argsort(slot, kind="stable")
        return FlowGraph(
            first_group=np.searchsorted(self.slot, np.arange(diversion + 1)),
            first_arc=np.searchsorted(owner, np.arange(len(self) + 1)),
            group=owner,
            slot=slot,
            cost=table[:, 2].copy(),
            first_inbound=np.searchsorted(slot[inbound], np.arange(diversion + 1)),
            inbound=inbound,
            longest_hold=max((len(group.hold_costs) for group in self._groups), default=0),
        )
