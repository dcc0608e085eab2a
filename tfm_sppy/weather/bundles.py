"""Partition a weather's scenarios into bundles that each resemble the whole over any few periods.

Progressive hedging has less to reconcile when its bundles agree. A sector's cost is a sum over busy
periods, which are mostly short. So bundles agree well if, in every short window of periods, each
has nearly the same distribution of capacities as the whole weather.

Every edge of the chain gets a label from a commutative group G, which has one element for each
bundle. A scenario goes to the bundle that its edges' labels add up to. For 2^r bundles, that sum is
r parities. The rule needs no list of scenarios, and a bundle is again a chain, whose states also
hold the sum so far.

A bundle has the whole's distribution on a window if the labels outside the window add up to a
uniform element of G, whatever happens inside. A sum S is uniform exactly when E[chi(S)] = 0 for
every character chi of G but the constant one. A local search therefore chooses the labels so as to
minimise the squares of these Fourier coefficients, summed over all windows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.weather.chain import Chain, Layer, trimmed


@dataclass(frozen=True)
class BundlingParams:
    """Settings of the local search for the labels.

    Attributes:
        window: The uncertain periods over which a bundle should resemble the whole, which is about
            the length of a busy period. A longer window is harder to match.
        rounds: The most rounds of the search. More rounds take longer and leave less bias.
        candidates: The labellings that one round compares. More of them have the same effect.
        work_per_round: The most candidates times edges times bundles in one round. A large chain
            gets fewer candidates, so as to stay within this.
        widest_layer: A layer with more edges than this is taken for an ensemble's. Its edges are
            labelled in order of severity, and there is no search.
        negligible_bias: The search ends once the bias is below this.
    """

    window: int = 3
    rounds: int = 60
    candidates: int = 128
    work_per_round: int = 2_000_000
    widest_layer: int = 64
    negligible_bias: float = 1e-9


class Bundle(NamedTuple):
    """Some of a weather's scenarios.

    Attributes:
        share: Their total probability.
        weather: Their distribution, given that one of them happens.
    """

    share: float
    weather: Chain


def partition(weather: Chain, count: int, params: BundlingParams | None = None) -> list[Bundle]:
    """Split the scenarios into `count` bundles, or fewer if there are too few scenarios."""
    count = min(count, weather.scenario_count)
    if count == 1:
        return [Bundle(1.0, weather)]
    addition, characters = _commutative_group(count)
    labels = _search_labels(weather, characters, params or BundlingParams())
    layers, final_sum = _with_sums(weather, labels, addition)
    return [_conditioned(layers, final_sum == total) for total in np.unique(final_sum)]


def by_severity(capacities: Ints, count: int) -> list[Ints]:
    """Split listed scenarios into bundles that each range from mild to severe.

    Args:
        capacities: A row for each scenario. Its severity is the sum, over the columns, of the
            share by which it falls short of the column's highest capacity.
        count: The number of bundles. There are fewer if there are too few scenarios.

    Returns:
        The numbers of each bundle's rows.
    """
    lost = (capacities.max(axis=0) - capacities) / capacities.max(axis=0).clip(1)
    bundle = _serpentine(lost.sum(axis=1), min(count, len(capacities)))
    return np.split(bundle.argsort(kind="stable"), np.cumsum(np.bincount(bundle))[:-1])


def _serpentine(keys: Floats, count: int) -> Ints:
    """Assign items, in order of their keys, to the bundles 0, 1, ..., count - 1, count - 1, ..., 0.

    The turn at each end keeps any bundle from always getting the worse of two neighbours.

    Returns:
        Each item's bundle.
    """
    position = keys.argsort().argsort() % (2 * count)
    return np.minimum(position, 2 * count - 1 - position)


def _commutative_group(size: int) -> tuple[Ints, np.ndarray]:
    """Build the product of cyclic groups of prime order that has this many elements.

    Returns:
        Its table of addition, and its characters without the constant one. The latter have a row
        for each element and a column for each character.
    """
    orders = _prime_factors(size)
    elements = np.stack(np.unravel_index(np.arange(size), orders), axis=1)
    sums = (elements[:, None] + elements[None]) % orders
    addition = np.ravel_multi_index(tuple(np.moveaxis(sums, 2, 0)), orders)
    characters = np.exp(2j * np.pi * (elements / orders) @ elements[1:].T)
    return addition, characters


def _prime_factors(number: int) -> list[int]:
    factor = next((f for f in range(2, number + 1) if number % f == 0), None)
    return [] if factor is None else [factor, *_prime_factors(number // factor)]


def _search_labels(weather: Chain, characters: np.ndarray, params: BundlingParams) -> list[Ints]:
    """Return each layer's labels. Each round keeps the best of many changes to two of them."""
    count = len(characters)
    rng = np.random.default_rng(0)  # The seed is fixed, since every rank must get the same bundles.
    sizes = [len(layer.source) for layer in weather.layers]
    splits = np.cumsum(sizes)[:-1]
    labels = np.concatenate(_initial_labels(weather, count, rng, params.widest_layer))
    uncertain = np.flatnonzero(np.concatenate([layer.probability < 1 for layer in weather.layers]))
    candidates = min(params.candidates, params.work_per_round // (len(labels) * count))
    if max(sizes) > params.widest_layer or candidates <= 1 or not len(uncertain):
        return np.split(labels, splits)
    for _ in range(params.rounds):
        trials = np.tile(labels, (candidates, 1))
        # The first candidate is left as it is, so that the bias never rises.
        others = np.arange(1, candidates)[:, None]
        changed = rng.choice(uncertain, (candidates - 1, 2))
        trials[others, changed] = rng.integers(count, size=changed.shape)
        bias = _bias(weather, np.split(characters[trials], splits, axis=1), params.window)
        labels = trials[bias.argmin()]
        if bias.min() < params.negligible_bias:
            break
    return np.split(labels, splits)


def _initial_labels(
    weather: Chain, count: int, rng: np.random.Generator, widest_layer: int
) -> list[Ints]:
    """Label the edges that pick a member or a first state by severity, and the others at random."""
    labels = []
    capacity_to_go = np.zeros(len(weather.marginals[-1]))
    for layer in reversed(weather.layers):
        # This is the expected total capacity from each edge to the end of the horizon.
        capacity = layer.capacity + capacity_to_go[layer.target]
        capacity_to_go = np.bincount(layer.source, layer.probability * capacity).astype(float)
        fans_out = len(capacity_to_go) == 1 and layer.width > 1
        if len(capacity) > widest_layer or fans_out:
            label = _serpentine(capacity, count)
        else:
            label = rng.integers(count, size=len(capacity))
        labels.append(np.where(layer.probability < 1, label, 0))
    return labels[::-1]


def _bias(weather: Chain, phases: list[np.ndarray], window: int) -> Floats:
    """Measure how far the bundles are from the whole, summed over all windows.

    Given the states at a window's two ends, the labels before it and after it are independent. So a
    Fourier coefficient of their sum is a product, whose factors come from one pass forward along
    the chain and one pass backward.

    Args:
        weather: The chain.
        phases: For each layer, the characters' values at its labels. The axes are the candidate
            labelling, the edge and the character.
        window: The number of uncertain layers in a window.

    Returns:
        The bias of each candidate.
    """
    uncertain = [t for t, layer in enumerate(weather.layers) if len(layer.source) > 1]
    ones = np.ones_like(phases[0][:, :1])

    forward = ones
    before = [ones[:, 0].real]
    for t in uncertain:
        layer = weather.layers[t]
        into_state = np.eye(layer.width)[:, layer.target] * layer.probability
        forward = into_state @ (forward[:, layer.source] * phases[t])
        before.append((1 / weather.marginals[t + 1].clip(1e-300)) @ np.abs(forward) ** 2)

    backward = np.repeat(ones, weather.layers[uncertain[-1]].width, axis=1)
    after = [ones[:, 0].real]
    for t in reversed(uncertain):
        layer = weather.layers[t]
        out_of_state = np.eye(len(weather.marginals[t]))[:, layer.source] * layer.probability
        backward = out_of_state @ (backward[:, layer.target] * phases[t])
        after.append(weather.marginals[t] @ np.abs(backward) ** 2)

    width = min(window, len(uncertain))
    by_window = np.array(before[: len(before) - width]) * np.array(after[::-1][width:])
    # The empty window counts too, so that even a short forecast is split evenly.
    return np.asarray(by_window.sum(axis=(0, 2)) + before[-1].sum(axis=1))


def _with_sums(weather: Chain, labels: list[Ints], addition: Ints) -> tuple[list[Layer], Ints]:
    """Return layers whose states also hold the labels' sum, and the sum in each last state."""
    state = total = np.zeros(1, np.int64)
    layers = []
    for layer, label in zip(weather.layers, labels, strict=True):
        source, edge = layer.leaving(state)
        pair = layer.target[edge] * len(addition) + addition[total[source], label[edge]]
        reached, target = np.unique(pair, return_inverse=True)
        state, total = np.divmod(reached, len(addition))
        layers.append(Layer(source, target, layer.capacity[edge], layer.probability[edge]))
    return layers, total


def _conditioned(layers: list[Layer], is_in_bundle: np.ndarray) -> Bundle:
    """Condition the chain on ending in one of the marked states, by Bayes's rule."""
    # This is the probability of ending in a marked state, from each state of the current layer.
    likelihood = is_in_bundle.astype(float)
    conditioned = []
    for layer in reversed(layers):
        joint = layer.probability * likelihood[layer.target]
        likelihood = np.bincount(layer.source, joint).astype(float)
        probability = joint / likelihood.clip(1e-300)[layer.source]
        conditioned.append(layer._replace(probability=probability))
    return Bundle(float(likelihood[0]), trimmed(conditioned[::-1]))
