"""Deal a weather's scenarios into bundles that each look like the whole over any few periods.

Every edge of the chain gets a label from a small commutative group, and a scenario goes to the
bundle that its labels add up to. For 2^r bundles that is r parities. The rule needs no list of
scenarios, and a bundle is again a chain, whose states also remember the sum so far.
"""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.weather.chain import Chain, Layer, trimmed

_WINDOW = 3
"""The periods that a typical busy spell sees."""
_ROUNDS = 60
_CANDIDATES = 128
_SEARCH_BUDGET = 2_000_000
"""Candidates times edges times bundles, in one round."""
_WIDE = 64
"""A layer with more edges than this is an ensemble's, and is dealt by severity instead."""
_UNBIASED = 1e-9


class Bundle(NamedTuple):
    """Some of a weather's scenarios: their total probability, and their law among themselves."""

    share: float
    weather: Chain


def partition(weather: Chain, count: int) -> list[Bundle]:
    """Split the scenarios into `count` bundles, or fewer if there are too few scenarios."""
    count = min(count, weather.scenario_count)
    if count == 1:
        return [Bundle(1.0, weather)]
    digits = _prime_factors(count)
    members = np.stack(np.unravel_index(np.arange(count), digits), axis=1)
    sums = (members[:, None] + members[None]) % digits
    addition = np.ravel_multi_index(tuple(np.moveaxis(sums, 2, 0)), digits)
    characters = np.exp(2j * np.pi * (members / digits) @ members[1:].T)
    layers, final_sum = _with_sums(weather, _labels(weather, characters), addition)
    return [_given(layers, final_sum == total) for total in np.unique(final_sum)]


def by_severity(capacities: Ints, count: int) -> list[Ints]:
    """Deal listed scenarios into `count` bundles, or fewer. Each is the numbers of its rows."""
    lost = (capacities.max(axis=0) - capacities) / capacities.max(axis=0).clip(1)
    bundle = _to_and_fro(lost.sum(axis=1), min(count, len(capacities)))
    return np.split(bundle.argsort(kind="stable"), np.cumsum(np.bincount(bundle))[:-1])


def _to_and_fro(severity: Floats, count: int) -> Ints:
    """So that no bundle always gets the worse of two neighbours."""
    turn = severity.argsort().argsort() % (2 * count)
    return np.minimum(turn, 2 * count - 1 - turn)


def _prime_factors(number: int) -> list[int]:
    factor = next((f for f in range(2, number + 1) if number % f == 0), None)
    return [] if factor is None else [factor, *_prime_factors(number // factor)]


def _labels(weather: Chain, characters: np.ndarray) -> list[Ints]:
    """Start from a fair guess, and keep the best of many small changes to it."""
    count, rng = len(characters), np.random.default_rng(0)  # Every rank must find the same deal.
    sizes = [len(layer.source) for layer in weather.layers]
    splits = np.cumsum(sizes)[:-1]
    labels = np.concatenate(_first_labels(weather, count, rng))
    free = np.flatnonzero(np.concatenate([layer.probability < 1 for layer in weather.layers]))
    candidates = min(_CANDIDATES, _SEARCH_BUDGET // (len(labels) * count))
    for _ in range(_ROUNDS if max(sizes) <= _WIDE and candidates > 1 and len(free) else 0):
        trials = np.tile(labels, (candidates, 1))
        others = np.arange(1, candidates)[:, None]
        changed = rng.choice(free, (candidates - 1, 2))
        trials[others, changed] = rng.integers(count, size=changed.shape)
        bias = _bias(weather, np.split(characters[trials], splits, axis=1))
        labels = trials[bias.argmin()]
        if bias.min() < _UNBIASED:
            break
    return np.split(labels, splits)


def _first_labels(weather: Chain, count: int, rng: np.random.Generator) -> list[Ints]:
    labels = []
    later_capacity = np.zeros(len(weather.marginals[-1]))
    for layer in reversed(weather.layers):
        capacity = layer.capacity + later_capacity[layer.target]
        later_capacity = np.bincount(layer.source, layer.probability * capacity).astype(float)
        if len(capacity) > _WIDE or len(later_capacity) == 1 < layer.width:
            label = _to_and_fro(capacity, count)
        else:
            label = rng.integers(count, size=len(capacity))
        labels.append(np.where(layer.probability < 1, label, 0))
    return labels[::-1]


def _bias(weather: Chain, phases: list[np.ndarray]) -> Floats:
    """For each candidate, how unlike the whole the bundles are, summed over windows.

    A bundle differs from the whole on a window only as far as the labels outside it fail to add up
    to something uniform. The characters of the group measure that, as a Fourier transform would.
    """
    uncertain = [t for t, layer in enumerate(weather.layers) if len(layer.source) > 1]
    forward = backward = np.ones_like(phases[0][:, :1])
    before, after = [forward[:, 0].real], [forward[:, 0].real]
    backward = np.repeat(backward, weather.layers[uncertain[-1]].width, axis=1)
    for t, back in zip(uncertain, reversed(uncertain), strict=True):
        layer = weather.layers[t]
        into = np.eye(layer.width)[:, layer.target] * layer.probability
        forward = into @ (forward[:, layer.source] * phases[t])
        before.append((1 / weather.marginals[t + 1].clip(1e-300)) @ np.abs(forward) ** 2)
        layer = weather.layers[back]
        out_of = np.eye(len(weather.marginals[back]))[:, layer.source] * layer.probability
        backward = out_of @ (backward[:, layer.target] * phases[back])
        after.append(weather.marginals[back] @ np.abs(backward) ** 2)
    # The empty window counts too, so that even a short forecast is split evenly.
    width = min(_WINDOW, len(uncertain))
    windows = np.array(before[: len(before) - width]) * np.array(after[::-1][width:])
    return np.asarray(windows.sum(axis=(0, 2)) + before[-1].sum(axis=1))


def _with_sums(weather: Chain, labels: list[Ints], addition: Ints) -> tuple[list[Layer], Ints]:
    """The chain whose states also hold the labels' sum, and the sum in each of its last states."""
    state = total = np.zeros(1, np.int64)
    layers = []
    for layer, label in zip(weather.layers, labels, strict=True):
        source, edge = layer.leaving(state)
        pair = layer.target[edge] * len(addition) + addition[total[source], label[edge]]
        reached, target = np.unique(pair, return_inverse=True)
        state, total = np.divmod(reached, len(addition))
        layers.append(Layer(source, target, layer.capacity[edge], layer.probability[edge]))
    return layers, total


def _given(layers: list[Layer], wanted: np.ndarray) -> Bundle:
    """Condition the chain on ending in a wanted state."""
    chance, conditioned = wanted.astype(float), []
    for layer in reversed(layers):
        joint = layer.probability * chance[layer.target]
        chance = np.bincount(layer.source, joint).astype(float)
        conditioned.append(layer._replace(probability=joint / chance.clip(1e-300)[layer.source]))
    return Bundle(float(chance[0]), trimmed(conditioned[::-1]))
