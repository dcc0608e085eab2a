"""Limits under which no carrier is asked for more than Ration-by-Schedule would cost it."""

import math
from collections import defaultdict
from collections.abc import Callable

from tfm_sppy.analysis.first_come import first_come_costs
from tfm_sppy.errors import InputError
from tfm_sppy.formulation.program import leaves_of
from tfm_sppy.methods.practice.rationing import ration_by_schedule
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import Limit
from tfm_sppy.problem.size_limits import MAX_COST, MAX_LIMITS


def with_fair_limits(instance: Instance, warn: Callable[[str], None]) -> Instance:
    """Add the limits of `--fair` to a sector.

    Each carrier's planned cost is at most all that Ration-by-Schedule is expected to cost it, with
    holding and diverting first come, first served.

    Args:
        instance: A single sector. Its own limits are kept.
        warn: Told of any flights that have no carrier, and so get no limit.

    Returns:
        The instance with a limit for each carrier.

    Raises:
        InputError: The instance is a network, or would have too many limits.
    """
    if instance.is_network:
        raise InputError("--fair takes only a single sector, and this is a network")
    flights, periods, plan = instance.flights, instance.periods, ration_by_schedule(instance)
    by_carrier = defaultdict(list)
    for leaf in leaves_of(instance):
        costs = leaf.probability * first_come_costs(flights, plan, leaf.weather, periods)
        for flight, cost in zip(flights, costs.tolist(), strict=True):
            by_carrier[flight.carrier].append(cost)
    if unprotected := sum(flight.carrier is None for flight in flights):
        warn(
            f"--fair sets no limit for flights with no carrier: {unprotected:,} of {len(flights):,}"
        )
    fair = (
        Limit(
            name=f"{carrier}'s fair share",
            carrier=carrier,
            measure="planned_cost",
            at_most=min(math.fsum(by_carrier[carrier]), MAX_COST),
        )
        for carrier in sorted(carrier for carrier in by_carrier if carrier is not None)
    )
    # The copy of an instance that was solved with --fair has these limits already.
    given = set(instance.limits)
    limits = (*instance.limits, *(limit for limit in fair if limit not in given))
    if len(limits) > MAX_LIMITS:
        raise InputError(f"--fair: {len(limits):,} is past the limit of {MAX_LIMITS:,} limits")
    return instance.model_copy(update={"limits": limits, "version": 3}) if limits else instance
