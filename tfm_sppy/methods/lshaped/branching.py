"""Branch and bound over the master, in one tree, so that cuts can be added as it grows.

Most of the distance between the relaxation and a plan lies in how many flights arrive when, not in
which. So it branches on those counts, which HiGHS's own search would presolve away.
"""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from tfm_sppy.methods.lshaped.master import Limits, Master, Point, sides
from tfm_sppy.runtime.highs import Ending

_IDLE_SOLVES = 150
_MOST_PROBES = 3
"""At one node, of the most fractional variables not tried before. More cost more than they save."""


class Node(NamedTuple):
    """The plans within some limits, none of which costs less than `bound`."""

    bound: float
    age: int
    limits: Limits


class Tree:
    """The open nodes, lowest bound first."""

    def __init__(self, master: Master, bound: float) -> None:
        self._master = master
        self._ages = count(0, -1)
        self._open = [Node(bound, next(self._ages), {})]
        self._closed, self._visits = math.inf, 0
        self._gains: dict[int, list[tuple[float, float]]] = {}

    @property
    def lower(self) -> float:
        return min(self._closed, self._open[0].bound if self._open else math.inf)

    @property
    def time_to_dive(self) -> bool:
        """At the first two nodes, and then ever more seldom."""
        return self._visits & (self._visits - 1) == 0

    def next_node(self) -> Node | None:
        self._visits += 1
        if self._visits % 20 == 0:
            self._master.drop_idle_cuts(_IDLE_SOLVES)
        return self._open[0] if self._open else None

    def close_lowest(self, bound: float) -> None:
        """Its plans are accounted for, and cost at least `bound`."""
        self._closed = min(self._closed, max(bound, heapq.heappop(self._open).bound))

    def raise_lowest(self, bound: float) -> None:
        """Its relaxation has been solved again, with more cuts."""
        node = self._open[0]
        heapq.heapreplace(self._open, node._replace(bound=max(bound, node.bound)))

    def split_lowest(self, point: Point) -> None:
        """Branch on the variable that should lift both sides most, unless time runs out."""
        node = self._open[0]
        untried = [column for column in point.fractions if column not in self._gains]
        untried.sort(key=lambda column: abs(point.fractions[column] % 1 - 0.5))
        probes = {column: self._probe(node, point, column) for column in untried[:_MOST_PROBES]}
        tried = (column for column in point.fractions if column in self._gains)
        best = max(tried, key=lambda column: self._promise(point, column), default=None)
        children = best is not None and (probes.get(best) or self._probe(node, point, best))
        if children:
            heapq.heappop(self._open)
            for child in children:
                heapq.heappush(self._open, child)

    def _probe(self, node: Node, point: Point, column: int) -> list[Node]:
        """Solve both sides of a branch, and note what each gains for each unit that it moves."""
        value = point.fractions[column]
        children = []
        for side in sides(node.limits, column, value):
            limits = node.limits | {column: side}
            bound = self._master.bound(limits)
            if bound is Ending.STOPPED:
                return []
            if isinstance(bound, Ending):
                bound = math.inf if bound is Ending.INFEASIBLE else node.bound
            children.append(Node(max(bound, node.bound), next(self._ages), limits))
        most = 0.05 * abs(point.bound)  # An infeasible side must not swamp the record.
        down, up = (min(child.bound - point.bound, most) for child in children)
        self._gains.setdefault(column, []).append((down / (value % 1), up / (-value % 1)))
        return children

    def _promise(self, point: Point, column: int) -> float:
        value = point.fractions[column]
        gains = np.mean(self._gains[column], axis=0) * (value % 1, -value % 1)
        return float(gains.clip(1e-6 * self._master.unit).prod())
