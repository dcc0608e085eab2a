"""Every kind of weather in one form: a Markov chain with a layer of edges for each period.

A layer's edges lead from the states before the period to the states after it. Each edge has a
capacity, and a probability given the state that it leaves. A scenario is a path from the single
first state, and its probability is the product of its edges'.

Independent weather has one state in each layer, Markov weather has one for each state of the
weather, and an ensemble has one for each member. Mixtures, samples and bundles are chains too, so
one kernel serves them all, and none needs a list of its scenarios.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, ranges
from tfm_sppy.problem.forecast import Ensemble, Independent, Markov, Weather

Origin = tuple[tuple[int, ...], int]
"""Where a scenario comes from: a branch of the forecast, and a member's number in that branch."""


class Layer(NamedTuple):
    """One period's edges, sorted by source. States are numbered from 0 in each layer.

    Attributes:
        source: The state before the period.
        target: The state after the period.
        capacity: The capacity in the period.
        probability: The probability of each edge given its source. A source's edges sum to 1.
    """

    source: Ints
    target: Ints
    capacity: Ints
    probability: Floats

    @property
    def width(self) -> int:
        """The number of states after the period."""
        return int(self.target.max()) + 1

    def leaving(self, states: Ints) -> tuple[Ints, Ints]:
        """List the edges out of these states.

        Returns:
            For each such edge, the position of its source in `states`, and the edge's number.
        """
        first = np.searchsorted(self.source, states)
        degree = np.searchsorted(self.source, states, side="right") - first
        return np.repeat(np.arange(len(states)), degree), ranges(first, degree)

    def edges_at(self, states: Ints, quantiles: Floats) -> Ints:
        """Pick an edge out of each state by inversion, given a number between 0 and 1 for each."""
        first = np.searchsorted(self.source, np.arange(self.source[-1] + 2))
        if len(first) > len(self.source):
            return states  # Every state has just one edge.
        cumulative = np.concatenate([[0], np.cumsum(self.probability)])
        edge = np.searchsorted(cumulative, cumulative[first[states]] + quantiles, "right") - 1
        return np.asarray(np.minimum(edge, first[states + 1] - 1))


class Chain:
    """The joint distribution of the capacities over consecutive periods."""

    def __init__(self, layers: tuple[Layer, ...]) -> None:
        self._layers = layers

    @property
    def layers(self) -> tuple[Layer, ...]:
        """The layer of each period."""
        return self._layers

    @property
    def width(self) -> int:
        """The largest number of states after any period."""
        return max((layer.width for layer in self.layers), default=1)

    @cached_property
    def marginals(self) -> list[Floats]:
        """The probability of each state before each period, and after the last."""
        marginals = [np.ones(1)]
        for layer in self.layers:
            joint = marginals[-1][layer.source] * layer.probability
            marginals.append(np.bincount(layer.target, joint).astype(float))
        return marginals

    @cached_property
    def mean_capacity(self) -> Floats:
        """The expected capacity in each period."""
        return np.array(
            [
                (before[layer.source] * layer.probability) @ layer.capacity
                for before, layer in zip(self.marginals, self.layers, strict=False)
            ]
        )

    @cached_property
    def scenario_count(self) -> int:
        """The number of paths through the chain."""
        # The count may pass 2^1024, so it is kept in Python's integers.
        paths = np.ones(1, dtype=object)
        for layer in self.layers:
            reaching = np.zeros(layer.width, dtype=object)
            np.add.at(reaching, layer.target, paths[layer.source])
            paths = reaching
        return int(paths.sum())

    def scenarios(self) -> tuple[Floats, Ints]:
        """List the scenarios, and return their probabilities and a row of capacities for each."""
        state = np.zeros(1, dtype=np.int64)
        probability = np.ones(1)
        steps = []
        for layer in self.layers:
            parent, edge = layer.leaving(state)
            state = layer.target[edge]
            probability = probability[parent] * layer.probability[edge]
            steps.append((parent, layer.capacity[edge]))
        capacities = np.empty((len(state), len(self.layers)), dtype=np.int64)
        ancestor = np.arange(len(state))
        for period, (parent, capacity) in reversed(list(enumerate(steps))):
            capacities[:, period] = capacity[ancestor]
            ancestor = parent[ancestor]
        return probability, capacities

    def sample(self, size: int, rng: np.random.Generator) -> Ints:
        """Draw scenarios independently, and return a row of capacities for each."""
        state = np.zeros(size, dtype=np.int64)
        capacities = np.empty((size, len(self.layers)), dtype=np.int64)
        for period, layer in enumerate(self.layers):
            edge = layer.edges_at(state, rng.random(size))
            capacities[:, period] = layer.capacity[edge]
            state = layer.target[edge]
        return capacities

    def sampled(self, size: int, rng: np.random.Generator) -> "Chain":
        """Draw scenarios independently, and return them as equally likely members."""
        return ScenarioList(np.full(size, 1 / size), self.sample(size, rng))

    def window(self, start: int, stop: int) -> "Chain":
        """Return the marginal distribution of the layers in `range(start, stop)`."""
        if start == 0 or start >= stop:
            return Chain(self.layers[start:stop])
        # A chain has a single first state, so the opening layer's sources are merged into one.
        opening = self.layers[start]
        pairs = np.stack([opening.target, opening.capacity])
        (target, capacity), merged = np.unique(pairs, axis=1, return_inverse=True)
        joint = self.marginals[start][opening.source] * opening.probability
        probability = np.bincount(merged, joint).astype(float)
        first = Layer(np.zeros_like(target), target, capacity, probability)
        return trimmed([first, *self.layers[start + 1 : stop]])


class ScenarioList(Chain):
    """A chain whose scenarios are listed in a table.

    The table has a row for each scenario, and a column for each of a sector's periods or of a
    network's cells. Rows of probability zero are left out.

    Attributes:
        members: Where in the forecast each row comes from, or nothing if that was not given.
    """

    def __init__(
        self, probabilities: Floats, capacities: Ints, members: Sequence[Origin] = ()
    ) -> None:
        possible = probabilities > 0
        self._probabilities, self._capacities = probabilities[possible], capacities[possible]
        self.members = list(compress(members, possible))
        self.scenario_count = len(self._probabilities)

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        """The layer of each column. The first picks a scenario, and the others keep to it."""
        columns = np.ascontiguousarray(self._capacities.T, dtype=np.int64)
        member = np.arange(self.width)
        certain = np.ones(self.width)
        first = [Layer(0 * member, member, column, self._probabilities) for column in columns[:1]]
        return (*first, *(Layer(member, member, column, certain) for column in columns[1:]))

    @property
    def width(self) -> int:
        """The number of states in a layer, which is the number of scenarios."""
        return self.scenario_count

    def scenarios(self) -> tuple[Floats, Ints]:
        """Return the scenarios' probabilities and the table of their capacities."""
        return self._probabilities, self._capacities


def trimmed(layers: Sequence[Layer]) -> Chain:
    """Make a chain without the impossible edges and unreachable states, and renumber the rest."""
    reached = np.zeros(1, dtype=np.int64)
    kept = []
    for layer in layers:
        possible = (layer.probability > 0) & np.isin(layer.source, reached)
        source = np.searchsorted(reached, layer.source[possible])
        reached, target = np.unique(layer.target[possible], return_inverse=True)
        kept.append(Layer(source, target, layer.capacity[possible], layer.probability[possible]))
    return Chain(tuple(kept))


def of_weather(weather: Weather, periods: range) -> Chain:
    """Return the chain of a forecast over some periods, which the forecast must cover."""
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
            [_independent_layer(p.capacity, p.probability) for p in weather.periods[start:stop]]
        )
    return trimmed(_markov_layers(weather)[:stop]).window(start, stop)


def mixture(chains: Sequence[Chain], shares: Sequence[float]) -> Chain:
    """Return the weather that follows each chain with that chain's share of the probability."""
    lists = [chain for chain in chains if isinstance(chain, ScenarioList)]
    if len(lists) == len(chains):
        return _mixture_of_lists(lists, shares)
    # The chains share their first state, and after it their states stand side by side.
    layers = []
    for period, parts in enumerate(zip(*(chain.layers for chain in chains), strict=True)):
        renumbered = []
        first_source = first_target = 0
        for chain, share, part in zip(chains, shares, parts, strict=True):
            source, target = part.source + first_source, part.target + first_target
            probability = part.probability * (1 if period else share)
            renumbered.append(Layer(source, target, part.capacity, probability))
            first_source += len(chain.marginals[period]) if period else 0
            first_target += part.width
        layers.append(Layer(*map(np.concatenate, zip(*renumbered, strict=True))))
    return trimmed(layers)


def _mixture_of_lists(lists: Sequence[ScenarioList], shares: Sequence[float]) -> ScenarioList:
    probabilities, capacities = zip(*(part.scenarios() for part in lists), strict=True)
    weighted = [share * within for share, within in zip(shares, probabilities, strict=True)]
    members = [member for part in lists for member in part.members]
    return ScenarioList(np.concatenate(weighted), np.concatenate(capacities), members)


def _independent_layer(capacity: Sequence[int], probability: Sequence[float]) -> Layer:
    only_state = np.zeros(len(capacity), dtype=np.int64)
    return Layer(only_state, only_state, np.array(capacity), np.array(probability))


def _markov_layers(weather: Markov) -> list[Layer]:
    layers = []
    for i, period in enumerate(weather.periods):
        transition = np.array(weather.transition if i else [weather.initial])
        source, target = np.nonzero(transition)
        capacity = np.array(period.capacity)[target]
        layers.append(Layer(source, target, capacity, transition[source, target]))
    return layers
