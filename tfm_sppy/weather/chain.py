"""Every kind of weather in one form: a chain of layers, one for each period.

A layer's edges lead from the states before the period to the states after it, each with a chance
and a capacity. A scenario is a path from the single first state. Independent weather has one state
in a layer, Markov weather one for each weather state, and an ensemble one for each member.
Mixtures, samples and bundles are chains too, so one kernel serves them all.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, ranges
from tfm_sppy.problem.forecast import Ensemble, Independent, Markov, Weather

Origin = tuple[tuple[int, ...], int]
"""A branch, and a member's number in it."""


class Layer(NamedTuple):
    """One period's edges, sorted by source. The chances out of a source sum to 1."""

    source: Ints
    target: Ints
    capacity: Ints
    probability: Floats

    @property
    def width(self) -> int:
        """The number of states after the period."""
        return int(self.target.max()) + 1

    def leaving(self, states: Ints) -> tuple[Ints, Ints]:
        """Every edge out of these states, with the position in `states` that it leaves."""
        first = np.searchsorted(self.source, states)
        ways = np.searchsorted(self.source, states, side="right") - first
        return np.repeat(np.arange(len(states)), ways), ranges(first, ways)

    def edges_at(self, states: Ints, chances: Floats) -> Ints:
        """The edge out of each state that a number between 0 and 1 picks."""
        first = np.searchsorted(self.source, np.arange(self.source[-1] + 2))
        if len(first) > len(self.source):
            return states
        passed = np.concatenate([[0], np.cumsum(self.probability)])
        edge = np.searchsorted(passed, passed[first[states]] + chances, "right") - 1
        return np.asarray(np.minimum(edge, first[states + 1] - 1))


class Chain:
    """The law of the capacities over consecutive periods."""

    def __init__(self, layers: tuple[Layer, ...]) -> None:
        self._layers = layers

    @property
    def layers(self) -> tuple[Layer, ...]:
        return self._layers

    @property
    def width(self) -> int:
        return max((layer.width for layer in self.layers), default=1)

    @cached_property
    def marginals(self) -> list[Floats]:
        """The chance of each state before each period, and after the last."""
        marginals = [np.ones(1)]
        for layer in self.layers:
            chances = marginals[-1][layer.source] * layer.probability
            marginals.append(np.bincount(layer.target, chances).astype(float))
        return marginals

    @cached_property
    def mean_capacity(self) -> Floats:
        return np.array(
            [
                (before[layer.source] * layer.probability) @ layer.capacity
                for before, layer in zip(self.marginals, self.layers, strict=False)
            ]
        )

    @cached_property
    def scenario_count(self) -> int:
        paths = np.ones(1, dtype=object)  # Python's integers: the count may pass 2^1024.
        for layer in self.layers:
            reaching = np.zeros(layer.width, dtype=object)
            np.add.at(reaching, layer.target, paths[layer.source])
            paths = reaching
        return int(paths.sum())

    def scenarios(self) -> tuple[Floats, Ints]:
        """Every scenario's probability, and its row of capacities."""
        state, probability = np.zeros(1, dtype=np.int64), np.ones(1)
        steps = []
        for layer in self.layers:
            parent, edge = layer.leaving(state)
            state, probability = layer.target[edge], probability[parent] * layer.probability[edge]
            steps.append((parent, layer.capacity[edge]))
        capacities = np.empty((len(state), len(self.layers)), dtype=np.int64)
        ancestor = np.arange(len(state))
        for period, (parent, capacity) in reversed(list(enumerate(steps))):
            capacities[:, period], ancestor = capacity[ancestor], parent[ancestor]
        return probability, capacities

    def sample(self, size: int, rng: np.random.Generator) -> Ints:
        """Rows of capacities, drawn independently."""
        state = np.zeros(size, dtype=np.int64)
        capacities = np.empty((size, len(self.layers)), dtype=np.int64)
        for period, layer in enumerate(self.layers):
            edge = layer.edges_at(state, rng.random(size))
            capacities[:, period], state = layer.capacity[edge], layer.target[edge]
        return capacities

    def sampled(self, size: int, rng: np.random.Generator) -> "Chain":
        """An ensemble of equally likely draws."""
        return ScenarioList(np.full(size, 1 / size), self.sample(size, rng))

    def window(self, start: int, stop: int) -> "Chain":
        """The law of layers `start` to `stop` alone."""
        if start == 0 or start >= stop:
            return Chain(self.layers[start:stop])
        opening = self.layers[start]
        pairs = np.stack([opening.target, opening.capacity])
        (target, capacity), merged = np.unique(pairs, axis=1, return_inverse=True)
        chance = np.bincount(merged, self.marginals[start][opening.source] * opening.probability)
        first = Layer(np.zeros_like(target), target, capacity, chance.astype(float))
        return trimmed([first, *self.layers[start + 1 : stop]])


class ScenarioList(Chain):
    """Scenarios in a table, whose columns are a sector's periods or a network's cells."""

    def __init__(
        self, probabilities: Floats, capacities: Ints, members: Sequence[Origin] = ()
    ) -> None:
        """`members` says where in a forecast each row comes from. Impossible rows are left out."""
        possible = probabilities > 0
        self._probabilities, self._capacities = probabilities[possible], capacities[possible]
        self.members = list(compress(members, possible))
        self.scenario_count = len(self._probabilities)

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        columns = np.ascontiguousarray(self._capacities.T, dtype=np.int64)
        member, certain = np.arange(self.width), np.ones(self.width)
        first = [Layer(0 * member, member, column, self._probabilities) for column in columns[:1]]
        return (*first, *(Layer(member, member, column, certain) for column in columns[1:]))

    @property
    def width(self) -> int:
        return self.scenario_count

    def scenarios(self) -> tuple[Floats, Ints]:
        return self._probabilities, self._capacities


def trimmed(layers: Sequence[Layer]) -> Chain:
    """The chain without impossible edges and unreachable states, its states numbered afresh."""
    reached = np.zeros(1, dtype=np.int64)
    kept = []
    for layer in layers:
        live = (layer.probability > 0) & np.isin(layer.source, reached)
        source = np.searchsorted(reached, layer.source[live])
        reached, target = np.unique(layer.target[live], return_inverse=True)
        kept.append(Layer(source, target, layer.capacity[live], layer.probability[live]))
    return Chain(tuple(kept))


def of_weather(weather: Weather, periods: range) -> Chain:
    """The chain of a forecast over periods that it covers."""
    if not periods:
        return Chain(())
    start, stop = periods.start - weather.first_period, periods.stop - weather.first_period
    if isinstance(weather, Ensemble):
        return ScenarioList(
            np.array([member.probability for member in weather.members]),
            np.array([member.of()[start:stop] for member in weather.members]),
        )
    if isinstance(weather, Independent):
        return trimmed(
            [_independent(p.capacity, p.probability) for p in weather.periods[start:stop]]
        )
    return trimmed(_markov_layers(weather)[:stop]).window(start, stop)


def mixture(chains: Sequence[Chain], shares: Sequence[float]) -> Chain:
    """The weather that follows each chain with its share of the probability."""
    tables = [chain for chain in chains if isinstance(chain, ScenarioList)]
    if len(tables) == len(chains):
        chances, rows = zip(*(table.scenarios() for table in tables), strict=True)
        weighted = np.concatenate([s * own for s, own in zip(shares, chances, strict=True)])
        return ScenarioList(weighted, np.concatenate(rows), [m for t in tables for m in t.members])
    layers = []
    for period, parts in enumerate(zip(*(chain.layers for chain in chains), strict=True)):
        shifted, before, after = [], 0, 0
        for chain, share, part in zip(chains, shares, parts, strict=True):
            chance = part.probability * (1 if period else share)
            shifted.append((part.source + before, part.target + after, part.capacity, chance))
            before += len(chain.marginals[period]) if period else 0
            after += part.width
        layers.append(Layer(*map(np.concatenate, zip(*shifted, strict=True))))
    return trimmed(layers)


def _independent(capacity: Sequence[int], probability: Sequence[float]) -> Layer:
    only_state = np.zeros(len(capacity), dtype=np.int64)
    return Layer(only_state, only_state, np.array(capacity), np.array(probability))


def _markov_layers(weather: Markov) -> list[Layer]:
    layers = []
    for i, period in enumerate(weather.periods):
        law = np.array(weather.transition if i else [weather.initial])
        source, target = np.nonzero(law)
        layers.append(Layer(source, target, np.array(period.capacity)[target], law[source, target]))
    return layers
