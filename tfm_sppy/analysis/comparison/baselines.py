"""The plans to beat. Each is made once, and makes no use of the forecast's updates."""

import numpy as np

from tfm_sppy.formulation.program import leaves_of
from tfm_sppy.methods.lshaped import method as lshaped
from tfm_sppy.problem.flight import Decision, Flight, Trip
from tfm_sppy.problem.forecast import Ensemble, Member
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import Plan, as_plans
from tfm_sppy.runtime.options import Options

_ROUNDING = 1e-7
"""Ten periods at a mean of 0.1 make a slot, though their sum in floating point falls short."""


def expected_slots(instance: Instance) -> dict[int, int]:
    """Whole slots in each period. Rounding the running total down loses no fractions."""
    mean = np.sum(
        [leaf.probability * leaf.weather.mean_capacity for leaf in leaves_of(instance)], 0
    )
    slots = np.diff(np.floor(np.cumsum(mean) + _ROUNDING).astype(int), prepend=0)
    return dict(zip(instance.periods, slots.tolist(), strict=True))


def as_scheduled(instance: Instance) -> tuple[Plan, ...]:
    return as_plans(instance.flights, {(): [flight.scheduled for flight in instance.flights]})


def ration_by_schedule(instance: Instance) -> tuple[Plan, ...]:
    """The FAA's practice: airborne flights, then the others, take slots in scheduled order."""
    free = expected_slots(instance)
    trips: dict[str, Decision] = {}
    for flight in sorted(instance.flights, key=_priority):
        # A flight that cannot wait on the ground reaches a later slot by holding.
        longest_wait = len(flight.ground_costs or flight.hold_costs)
        wait = next((w for w in range(longest_wait + 1) if free[flight.arrival + w]), None)
        if wait is not None:
            free[flight.arrival + wait] -= 1
        delay = wait if wait and flight.ground_costs else 0
        trips[flight.id] = Trip(flight.departure + delay, flight.arrival + delay)
    return as_plans(instance.flights, {(): [trips[flight.id] for flight in instance.flights]})


def mean_forecast_plan(instance: Instance, time_limit: float | None = None) -> tuple[Plan, ...]:
    """The best plan if the expected slots were certain."""
    # With no more slots than flights, a capacity that stands for "unlimited" stays in range.
    slots = tuple(min(count, len(instance.flights)) for count in expected_slots(instance).values())
    certain = Ensemble(
        first_period=instance.periods.start, members=(Member(probability=1.0, capacity=slots),)
    )
    deterministic = instance.model_copy(update={"forecast": certain})
    return lshaped.solve(deterministic, Options(gap=0, time_limit=time_limit)).plans


def _priority(flight: Flight) -> tuple[bool, int, int]:
    return not flight.airborne, flight.arrival, flight.arrival_minute
