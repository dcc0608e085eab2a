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

    Each carrier's planned cost may be at most all that Ration-by-Schedule is expected to cost it,
    including holding and diverting when flights are served first come, first served.

    Args:
        instance: A single sector. The limits that it already has are kept.
        warn: A function that is given a warning if some flights have no carrier, and so no limit.

    Returns:
        The instance with a limit for each carrier.

    Raises:
        InputError: The instance is a network, or would have too many limits.
    """
    if instance.is_network:
        raise InputError("--fair takes only a single sector, and this is a network")
    flights = instance.flights
    if unprotected := sum(flight.carrier is None for flight in flights):
        warn(
            f"--fair sets no limit for flights with no carrier: {unprotected:,} of {len(flights):,}"
        )
    fair_limits = (
        Limit(
            name=f"{carrier}'s fair share",
            carrier=carrier,
            measure="planned_cost",
            at_most=min(cost, MAX_COST),
        )
        for carrier, cost in sorted(_rationing_costs(instance).items())
    )
    # The copy of an instance that was solved with --fair has these limits already.
    existing = set(instance.limits)
    limits = (*instance.limits, *(limit for limit in fair_limits if limit not in existing))
    if len(limits) > MAX_LIMITS:
        raise InputError(f"--fair: {len(limits):,} is past the limit of {MAX_LIMITS:,} limits")
    return instance.model_copy(update={"limits": limits, "version": 3}) if limits else instance


def _rationing_costs(instance: Instance) -> dict[str, float]:
    """Return what Ration-by-Schedule is expected to cost each carrier."""
    plan = ration_by_schedule(instance)
    terms = defaultdict(list)
    for leaf in leaves_of(instance):
        costs = first_come_costs(instance.flights, plan, leaf.weather, instance.periods)
        for flight, cost in zip(instance.flights, costs.tolist(), strict=True):
            if flight.carrier is not None:
                terms[flight.carrier].append(leaf.probability * cost)
    return {carrier: math.fsum(carrier_terms) for carrier, carrier_terms in terms.items()}
