"""The whole slots that a forecast gives on average, which today's practice treats as certain."""

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.program import leaves_of
from tfm_sppy.problem.capacity import resource_capacity
from tfm_sppy.problem.forecast import Ensemble, forecast_leaves
from tfm_sppy.problem.instance import Instance

SECTOR = ""
"""A single sector is a resource with this name."""

_ROUNDING = 1e-7
"""Ten periods at a mean of 0.1 make a slot, though their sum in floating point falls short."""


def expected_slots(instance: Instance) -> dict[int, int]:
    """Return a sector's slots by period. Rounding the running total down loses no fractions."""
    mean = np.sum(
        [leaf.probability * leaf.weather.mean_capacity for leaf in leaves_of(instance)], 0
    )
    return _whole_slots(mean, instance.periods)


def expected_slots_by_resource(instance: Instance) -> dict[str, dict[int, int]]:
    """Return the same for each resource of a network, or for the one `SECTOR`."""
    if not instance.is_network:
        return {SECTOR: expected_slots(instance)}
    periods = instance.periods
    means = {name: np.zeros(len(periods)) for name in instance.resources}
    for *_, probability, ensemble in forecast_leaves(instance.forecast):
        assert isinstance(ensemble, Ensemble)
        chances = probability * np.array([member.probability for member in ensemble.members])
        # A forecast need not cover the periods in which no flight can use its resources.
        covered = np.isin(periods, ensemble.covered)
        for name in ensemble.resources or ():
            mean = chances @ resource_capacity(instance, ensemble, name, periods)
            means[name] += covered * mean
        for name in instance.capacity or ():
            means[name][:] = resource_capacity(instance, ensemble, name, periods)[0]
    return {name: _whole_slots(mean, periods) for name, mean in means.items()}


def _whole_slots(mean: Floats, periods: range) -> dict[int, int]:
    slots = np.diff(np.floor(np.cumsum(mean) + _ROUNDING).astype(int), prepend=0)
    return dict(zip(periods, slots.tolist(), strict=True))
