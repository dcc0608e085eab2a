"""The plans to beat. Each is made once, and makes no use of the forecast's updates."""

from collections.abc import Iterable

import numpy as np

from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.program import leaves_of
from tfm_sppy.methods.lshaped import method as lshaped
from tfm_sppy.methods.registry import find_method
from tfm_sppy.problem.flight import Flight, Trip
from tfm_sppy.problem.forecast import Ensemble, Member, forecast_leaves
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import Plan, as_plans
from tfm_sppy.problem.result import Result
from tfm_sppy.problem.route import Stay
from tfm_sppy.runtime.options import Options

_ROUNDING = 1e-7
"""Ten periods at a mean of 0.1 make a slot, though their sum in floating point falls short."""


def expected_slots(instance: Instance) -> dict[int, int]:
    """Whole slots in each period. Rounding the running total down loses no fractions."""
    mean = np.sum(
        [leaf.probability * leaf.weather.mean_capacity for leaf in leaves_of(instance)], 0
    )
    return _whole_slots(mean, instance.periods)


def expected_slots_by_resource(instance: Instance) -> dict[str, dict[int, int]]:
    """The same at each resource of a network. A single sector is one with no name."""
    if not instance.is_network:
        return {"": expected_slots(instance)}
    periods, steady = instance.periods, instance.capacity or {}
    means = {name: np.full(len(periods), float(steady.get(name, 0))) for name in instance.resources}
    for *_, probability, ensemble in forecast_leaves(instance.forecast):
        assert isinstance(ensemble, Ensemble)
        chances = probability * np.array([member.probability for member in ensemble.members])
        for name in ensemble.resources or ():
            mean = chances @ [member.of(name) for member in ensemble.members]
            # A forecast need not cover the periods in which no flight can use its resources.
            by_period = dict(zip(ensemble.covered, mean, strict=True))
            means[name] += [by_period.get(period, 0) for period in periods]
    return {name: _whole_slots(mean, periods) for name, mean in means.items()}


def best_plan(instance: Instance, options: Options) -> Result:
    """By the fastest method that takes the instance."""
    method = find_method("wheel") if instance.is_network else lshaped.solve
    return method(instance, options, None)


def as_scheduled(instance: Instance) -> tuple[Plan, ...]:
    return as_plans(instance.flights, {(): [flight.scheduled for flight in instance.flights]})


def ration_by_schedule(instance: Instance) -> tuple[Plan, ...]:
    """The FAA's practice: airborne flights, then the others, take slots in scheduled order."""
    flights = instance.flights
    trips = rationed(instance, sorted(flights, key=_priority))
    return as_plans(flights, {(): [trips.get(flight.id, flight.scheduled) for flight in flights]})


def rationed(instance: Instance, queue: Iterable[Flight]) -> dict[str, Trip]:
    """The trips of the flights that find an expected slot, when they choose in this order.

    A flight that meets several resources waits until all of them have a slot for it.
    """
    free, trips = expected_slots_by_resource(instance), {}
    sector = not instance.is_network
    for flight in queue:
        stays = [Stay("", flight.arrival, 1)] if sector else flight.stays(flight.scheduled)
        cells = [(name, first + i) for name, first, periods in stays for i in range(periods)]
        # A flight that cannot wait on the ground reaches a later slot by holding.
        waits = range(len(flight.ground_costs or flight.hold_costs) + 1)
        wait = next((w for w in waits if all(free[name][at + w] > 0 for name, at in cells)), None)
        if wait is not None:
            for name, at in cells:
                free[name][at + wait] -= 1
            delay = wait if flight.ground_costs else 0
            trips[flight.id] = Trip(flight.departure + delay, flight.arrival + delay)
    return trips


def mean_forecast_plan(
    instance: Instance, time_limit: float | None = None, gap: float = 0.0
) -> tuple[Plan, ...]:
    """The best plan if the expected slots were certain."""
    # With no more slots than flights, a capacity that stands for "unlimited" stays in range.
    slots = {
        name: tuple(min(count, len(instance.flights)) for count in own.values())
        for name, own in expected_slots_by_resource(instance).items()
    }
    member = Member(probability=1.0, capacity=slots if instance.is_network else slots[""])
    certain = Ensemble(first_period=instance.periods.start, members=(member,))
    deterministic = instance.model_copy(update={"forecast": certain, "capacity": None})
    return best_plan(deterministic, Options(gap=gap, time_limit=time_limit)).plans


def _whole_slots(mean: Floats, periods: range) -> dict[int, int]:
    slots = np.diff(np.floor(np.cumsum(mean) + _ROUNDING).astype(int), prepend=0)
    return dict(zip(periods, slots.tolist(), strict=True))


def _priority(flight: Flight) -> tuple[bool, int, int, int]:
    stays = flight.stays(flight.scheduled)
    due = stays[0].period if stays else flight.arrival
    return not flight.airborne, due, flight.arrival, flight.arrival_minute
