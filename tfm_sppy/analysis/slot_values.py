"""Estimate what one more slot would be worth at each resource of a network, in each period."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.capacity_dual import CapacityDual
from tfm_sppy.problem.instance import Instance
from tfm_sppy.recourse.network.groups import NetworkGroups
from tfm_sppy.recourse.network.sweeps import load_network_kernels
from tfm_sppy.runtime.deadline import Deadline


@dataclass(frozen=True)
class SlotValueParams:
    """Settings of the estimate.

    Attributes:
        accuracy: The relative accuracy to which the capacity dual is maximised. A smaller value
            takes longer, and the ranking of resources settles long before the dual's value does.
        max_seconds: The longest that this may take. With less, a large network may not converge.
    """

    accuracy: float = 0.2
    max_seconds: float = 30.0


class SlotValues(NamedTuple):
    """The values of a network's slots.

    Attributes:
        by_resource: For each resource, the value of a slot in each of the instance's periods.
        converged: Whether the values reached their accuracy before time ran out.
    """

    by_resource: dict[str, Floats]
    converged: bool


def slot_values(
    instance: Instance, time_limit: float | None = None, params: SlotValueParams = SlotValueParams()
) -> SlotValues:
    """Find the expected prices of capacity in a network's linear relaxation.

    All flights may be planned again. If the plan were held fixed, a slot would seem to be worth
    nothing wherever ground delays have already removed the excess demand.

    Args:
        instance: A network.
        time_limit: The seconds that this may take, if they are fewer than the settings allow.
        params: The settings.

    Returns:
        The value of a slot at each resource in each period.
    """
    program = program_of(instance, ignore_updates=True)
    groups = program.groups
    assert isinstance(groups, NetworkGroups)
    values = np.zeros((len(groups.resources), len(groups.periods)))
    converged = True
    if len(groups.period_of):
        load_network_kernels()
        seconds = params.max_seconds if time_limit is None else min(time_limit, params.max_seconds)
        dual = CapacityDual(program, Deadline(seconds))
        dual.maximise(params.accuracy)
        converged = not dual.stopped
        probabilities = dual.sweeps.scenarios.probabilities
        cells = groups.resource_of, groups.period_of - groups.periods.start
        values[cells] = dual.prices.reshape(-1, len(probabilities)) @ probabilities
    return SlotValues(dict(zip(groups.resources, values, strict=True)), converged)
