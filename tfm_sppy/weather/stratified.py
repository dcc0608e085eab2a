"""Samples of the weather that vary far less than independent draws do.

The draws advance together, a period at a time. They are sorted by the weather's state, the queue
that they would have caused and their latest periods, and dealt evenly spaced random numbers in that
order. Each still has the forecast's law, so means are unbiased, but draws that are alike split
almost exactly as the chances say. This is array-RQMC (L'Ecuyer, Lécot and Tuffin, 2008).
"""

import math

import numpy as np

from tfm_sppy.arrays import Ints
from tfm_sppy.weather.chain import Chain

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
"""Its multiples spread evenly over [0, 1), in any run of neighbours."""


def stratified(
    weather: Chain, arriving: Ints, most_holding: Ints, size: int, rng: np.random.Generator
) -> Ints:
    """Rows of capacities. The nearer a plan is to these arrivals, the less its mean cost varies."""
    lattice = np.arange(size) * _GOLDEN_RATIO % 1
    state, queue = np.zeros((2, size), np.int64)
    chances, capacities = np.zeros(size), np.empty((len(weather.layers), size), np.int64)
    order = np.arange(size)
    for period, layer in enumerate(weather.layers):
        uncertain = (layer.probability < 1).any()
        if uncertain:
            order = _sorted(order, state * (queue.max() + 1) + queue)
            chances[order] = (lattice + rng.random()) % 1
        edge = layer.edges_at(state, chances)
        if uncertain:
            order = _sorted(order, edge)
        capacities[period], state = layer.capacity[edge], layer.target[edge]
        queue = (queue + arriving[period] - capacities[period]).clip(0, most_holding[period])
    return capacities.T


def _sorted(order: Ints, key: Ints) -> Ints:
    """Ties keep their order. numpy sorts small integers in linear time."""
    return order[key[order].astype(np.min_scalar_type(key.max())).argsort(kind="stable")]
