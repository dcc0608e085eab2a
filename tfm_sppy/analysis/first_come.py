"""The cost of a sector's plan when flights are served first come, first served.

The model's recourse sees all of a scenario's weather at once, but this rule sees none in advance.
In order of planned arrival, a flight takes the first free slot within its bound on holding, or else
diverts. The past then matters only through the weather's state and the flight at the head of the
queue. So one pass over the periods, which carries the distribution of those two, gives the exact
expectation however many scenarios there are.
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
    """Return a plan's expected cost in all, which is the sum of `first_come_costs`."""
    return math.fsum(first_come_costs(flights, decisions, weather, periods).tolist())


def first_come_costs(
    flights: Sequence[Flight], decisions: Sequence[Decision], weather: Chain, periods: range
) -> Floats:
    """Find each flight's expected cost.

    Args:
        flights: The flights of a sector.
        decisions: Each flight's trip, or None if it is cancelled.
        weather: The distribution of the capacities, with a layer for each period.
        periods: The periods in which a flight could enter the sector.

    Returns:
        The cost of each flight's decision, plus its expected cost of holding and diverting.
    """
    queue = _Queue(flights, decisions)
    costs = np.array(list(map(Flight.cost, flights, decisions)), float)
    # These three arrays have an entry for each pair of a weather state and a head of the queue.
    state = np.zeros(1, np.int64)
    head = np.zeros(1, np.int64)
    probability = np.ones(1)
    for period, layer in zip(periods, weather.layers, strict=True):
        parent, edge = layer.leaving(state)
        probability = probability[parent] * layer.probability[edge]
        head, served, paid = queue.serve(period, head[parent], layer.capacity[edge], probability)
        costs[served] += paid
        # Paths that reach the same pair have the same future, so they are merged.
        pairs, pair_of = np.unique(head * layer.width + layer.target[edge], return_inverse=True)
        head, state = np.divmod(pairs, layer.width)
        probability = np.bincount(pair_of, probability).astype(float)
    return costs


def still_holding(
    flights: Sequence[Flight], decisions: Sequence[Decision], slots: Sequence[int], periods: range
) -> set[str]:
    """Return the ids of the flights that are holding after some periods with known slots."""
    queue = _Queue(flights, decisions)
    head = np.zeros(1, np.int64)
    for period, capacity in zip(periods, slots, strict=True):
        head, *_ = queue.serve(period, head, np.array([capacity]), np.ones(1))
    return queue.waiting(int(head[0]), periods.stop)


class _Queue:
    """The flights that fly, numbered in order of arrival.

    Flights that arrive in the same minute keep the instance's order. The head of the queue is a
    number such that every earlier flight has entered or diverted, and no other has entered.
    """

    def __init__(self, flights: Sequence[Flight], decisions: Sequence[Decision]) -> None:
        arrivals = {i: trip.arrival for i, trip in enumerate(decisions) if trip}
        positions = sorted(arrivals, key=lambda i: (arrivals[i], flights[i].arrival_minute))
        ordered = [flights[i] for i in positions]
        self._positions = np.array(positions, np.int64)
        self._ids = [flight.id for flight in ordered]
        self._entry_costs = [(0.0, *flight.hold_costs) for flight in ordered]
        self._divert_cost = np.array([flight.divert_cost for flight in ordered])
        self._arrival = np.array([arrivals[i] for i in positions], np.int64)
        self._last_entry = np.array([arrivals[i] + len(flights[i].hold_costs) for i in positions])

    def serve(
        self, period: int, head: Ints, capacity: Ints, probability: Floats
    ) -> tuple[Ints, Ints, Floats]:
        """Serve one period in several cases at once.

        Args:
            period: The period.
            head: The head of the queue in each case.
            capacity: The period's slots in each case.
            probability: The probability of each case.

        Returns:
            The next head in each case; the flights that could enter, by their positions in the
            instance; and what each of those is expected to pay for entering or diverting now.
        """
        arrived = np.searchsorted(self._arrival, period, "right")
        eligible = np.flatnonzero(self._last_entry[:arrived] >= period)
        # In each case, the flights `eligible[start:stop]` enter, and those after them do not.
        start = np.searchsorted(eligible, head)
        stop = np.minimum(start + capacity, len(eligible))
        queued_before, queued_after = (
            np.bincount(place, probability, len(eligible) + 1).cumsum()[:-1]
            for place in (start, stop)
        )
        entry_cost = [self._entry_costs[i][period - self._arrival[i]] for i in eligible]
        divert_cost = self._divert_cost[eligible] * (self._last_entry[eligible] == period)
        paid = (queued_before - queued_after).clip(0) * entry_cost + queued_after * divert_cost
        return np.append(eligible, arrived)[stop], self._positions[eligible], paid

    def waiting(self, head: int, period: int) -> set[str]:
        """Return the ids of the flights that are holding as a period begins with this head."""
        could_hold = np.flatnonzero((self._arrival < period) & (period <= self._last_entry))
        return {self._ids[i] for i in could_hold if i >= head}
