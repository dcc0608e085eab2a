"""What a plan costs when holding cannot see later weather: first come, first served.

In order of planned arrival, a flight takes the first free slot within its bound on holding, or else
diverts. The past then matters only through the flight at the head of the queue, so one pass over
the periods gives the exact expectation, however many scenarios there are.
"""

import math
from collections.abc import Sequence

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.problem.flight import Decision, Flight
from tfm_sppy.weather.chain import Chain


def first_come_cost(
    flights: Sequence[Flight], decisions: Sequence[Decision], weather: Chain, periods: range
) -> float:
    """The expected cost of the decisions, holding and diverting, under weather for `periods`."""
    queue = _Queue(flights, decisions)
    cost = math.fsum(f.cost(decision) for f, decision in zip(flights, decisions, strict=True))
    state, head = np.zeros((2, 1), np.int64)
    chance = np.ones(1)
    for period, layer in zip(periods, weather.layers, strict=True):
        before, edge = layer.leaving(state)
        chance = chance[before] * layer.probability[edge]
        head, paid = queue.serve(period, head[before], layer.capacity[edge])
        cost += float(chance @ paid)
        pairs, alike = np.unique(head * layer.width + layer.target[edge], return_inverse=True)
        head, state = np.divmod(pairs, layer.width)
        chance = np.bincount(alike, chance).astype(float)
    return cost


def still_holding(
    flights: Sequence[Flight], decisions: Sequence[Decision], slots: Sequence[int], periods: range
) -> set[str]:
    """The flights that have arrived, but neither entered nor diverted, after these periods."""
    queue, head = _Queue(flights, decisions), np.zeros(1, np.int64)
    for period, capacity in zip(periods, slots, strict=True):
        head, _ = queue.serve(period, head, np.array([capacity]))
    return queue.waiting(int(head[0]), periods.stop)


class _Queue:
    """Flights numbered in order of arrival. Those of the same minute keep the instance's order."""

    def __init__(self, flights: Sequence[Flight], decisions: Sequence[Decision]) -> None:
        arrivals = [(trip.arrival, f) for f, trip in zip(flights, decisions, strict=True) if trip]
        ordered = sorted(arrivals, key=lambda pair: (pair[0], pair[1].arrival_minute))
        self._ids = [flight.id for _, flight in ordered]
        self._entry_costs = [(0.0, *flight.hold_costs) for _, flight in ordered]
        self._divert_cost = np.array([flight.divert_cost for _, flight in ordered])
        self._arrival = np.array([arrival for arrival, _ in ordered], np.int64)
        self._last_chance = np.array([at + len(flight.hold_costs) for at, flight in ordered])

    def serve(self, period: int, head: Ints, capacity: Ints) -> tuple[Ints, Floats]:
        """For each head and capacity: the next head, and what those that enter or divert pay."""
        arrived = np.searchsorted(self._arrival, period, "right")
        eligible = np.flatnonzero(self._last_chance[:arrived] >= period)
        start = np.searchsorted(eligible, head)
        stop = np.minimum(start + capacity, len(eligible))
        entering = [self._entry_costs[i][period - self._arrival[i]] for i in eligible]
        diverting = self._divert_cost[eligible] * (self._last_chance[eligible] == period)
        entering_before = np.cumsum([0.0, *entering])
        diverting_from = np.cumsum([0.0, *diverting[::-1]])[::-1]
        paid = entering_before[stop] - entering_before[start] + diverting_from[stop]
        return np.append(eligible, arrived)[stop], paid

    def waiting(self, head: int, period: int) -> set[str]:
        holding = np.flatnonzero((self._arrival < period) & (period <= self._last_chance))
        return {self._ids[i] for i in holding if i >= head}
