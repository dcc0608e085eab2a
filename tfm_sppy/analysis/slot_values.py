"""What one more slot would be worth at each resource of a network, in each period."""

from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.problem.instance import Instance
from tfm_sppy.recourse.network.groups import NetworkGroups
from tfm_sppy.recourse.network.sweeps import load_price_kernel
from tfm_sppy.runtime.deadline import Deadline

_ACCURACY = 0.2
"""Of the dual's value. The ranking of resources settles long before the bound does."""
_MOST_SECONDS = 30.0


class SlotValues(NamedTuple):
    by_resource: dict[str, Floats]
    settled: bool
    """False if time ran out first."""


def slot_values(instance: Instance, time_limit: float | None = None) -> SlotValues:
    """The expected prices of capacity in the linear relaxation, over the instance's periods.

    All flights may be planned again. With the plan held fixed, a slot that ground delays have
    already made do without would seem to be worth nothing. `time_limit` can only shorten the
    time that is allowed.
    """
    program = program_of(instance, ignore_updates=True)
    groups = program.groups
    assert isinstance(groups, NetworkGroups)
    values = np.zeros((len(groups.resources), len(groups.periods)))
    settled = True
    if len(groups.period_of):
        load_price_kernel()
        seconds = _MOST_SECONDS if time_limit is None else min(time_limit, _MOST_SECONDS)
        dual = CapacityDual(program, Deadline(seconds))
        dual.maximise(_ACCURACY)
        settled = not dual.stopped
        chances = dual.sweeps.members.probabilities
        cells = groups.resource_of, groups.period_of - groups.periods.start
        values[cells] = dual.prices.reshape(-1, len(chances)) @ chances
    return SlotValues(dict(zip(groups.resources, values, strict=True)), settled)
