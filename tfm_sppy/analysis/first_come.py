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
    return math.fsum(first_come_costs(flights, decisions, weather, periods).tolist())


def first_come_costs(
    flights: Sequence[Flight], decisions: Sequence[Decision], weather: Chain, periods: range
) -> Floats:
    """The same for each flight."""
    queue = _Queue(flights, decisions)
    costs = np.array(list(map(Flight.cost, flights, decisions)), float)
    state, head = np.zeros((2, 1), np.int64)
    chance = np.ones(1)
    for period, layer in zip(periods, weather.layers, strict=True):
        before, edge = layer.leaving(state)
        chance = chance[before] * layer.probability[edge]
        head, served, paid = queue.serve(period, head[before], layer.capacity[edge], chance)
        costs[served] += paid
        pairs, alike = np.unique(head * layer.width + layer.target[edge], return_inverse=True)
        head, state = np.divmod(pairs, layer.width)
        chance = np.bincount(alike, chance).astype(float)
    return costs


def still_holding(
    flights: Sequence[Flight], decisions: Sequence[Decision], slots: Sequence[int], periods: range
) -> set[str]:
    """The flights that have arrived, but neither entered nor diverted, after these periods."""
    queue, head = _Queue(flights, decisions), np.zeros(1, np.int64)
    for period, capacity in zip(periods, slots, strict=True):
        head, *_ = queue.serve(period, head, np.array([capacity]), np.ones(1))
    return queue.waiting(int(head[0]), periods.stop)


class _Queue:
    """Flights numbered in order of arrival. Those of the same minute keep the instance's order."""

    def __init__(self, flights: Sequence[Flight], decisions: Sequence[Decision]) -> None:
        arrivals = {i: trip.arrival for i, trip in enumerate(decisions) if trip}
        positions = sorted(arrivals, key=lambda i: (arrivals[i], flights[i].arrival_minute))
        ordered = [(arrivals[i], flights[i]) for i in positions]
        self._positions = np.array(positions, np.int64)
        self._ids = [flight.id for _, flight in ordered]
        self._entry_costs = [(0.0, *flight.hold_costs) for _, flight in ordered]
        self._divert_cost = np.array([flight.divert_cost for _, flight in ordered])
        self._arrival = np.array([arrival for arrival, _ in ordered], np.int64)
        self._last_chance = np.array([at + len(flight.hold_costs) for at, flight in ordered])

    def serve(
        self, period: int, head: Ints, capacity: Ints, chance: Floats
    ) -> tuple[Ints, Ints, Floats]:
        """Serve one period in several cases, each a head and a capacity with its chance.

        Returns:
            Each case's next head; the flights that could enter, by their positions in the
            instance; and what each of them is expected to pay for entering or diverting now.
        """
        arrived = np.searchsorted(self._arrival, period, "right")
        eligible = np.flatnonzero(self._last_chance[:arrived] >= period)
        start = np.searchsorted(eligible, head)
        stop = np.minimum(start + capacity, len(eligible))
        entering = [self._entry_costs[i][period - self._arrival[i]] for i in eligible]
        diverting = self._divert_cost[eligible] * (self._last_chance[eligible] == period)
        reached, passed_over = (
            np.bincount(place, chance, len(eligible) + 1).cumsum()[:-1] for place in (start, stop)
        )
        paid = (reached - passed_over).clip(0) * entering + passed_over * diverting
        return np.append(eligible, arrived)[stop], self._positions[eligible], paid

    def waiting(self, head: int, period: int) -> set[str]:
        holding = np.flatnonzero((self._arrival < period) & (period <= self._last_chance))
        return {self._ids[i] for i in holding if i >= head}
