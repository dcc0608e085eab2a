"""The plans to beat. Each is made once, and makes no use of the forecast's updates."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from tfm_sppy.analysis.revision.replanning import replan
from tfm_sppy.arrays import Floats
from tfm_sppy.formulation.program import leaves_of
from tfm_sppy.problem.capacity import Reserved, resource_capacity
from tfm_sppy.problem.flight import Flight, Trip
from tfm_sppy.problem.forecast import Ensemble, Member, forecast_leaves
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.limits import MAX_WHOLE_NUMBER
from tfm_sppy.problem.plan import Plan, as_plans
from tfm_sppy.problem.resources import spans_of_use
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


def best_plan(instance: Instance, options: Options) -> Result:
    """By the fastest method that takes the instance."""
    return replan(instance, "wheel" if instance.is_network else "lshaped", options)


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
        # A route may take two slots of one resource in the same period.
        needed = Counter((name, first + i) for name, first, length in stays for i in range(length))
        # A flight that cannot wait on the ground reaches a later slot by holding.
        waits = range(len(flight.ground_costs or flight.hold_costs) + 1)
        fitting = (w for w in waits if all(free[r][at + w] >= n for (r, at), n in needed.items()))
        if (wait := next(fitting, None)) is not None:
            for (name, at), slots in needed.items():
                free[name][at + wait] -= slots
            delay = wait if flight.ground_costs else 0
            trips[flight.id] = Trip(flight.departure + delay, flight.arrival + delay)
    return trips


def under_mean_forecast(instance: Instance) -> Instance:
    """The instance in which the expected slots are certain."""
    slots = expected_slots_by_resource(instance)

    def certain(resource: str, periods: range) -> tuple[int, ...]:
        # Rounding may add a slot to a capacity that stands for "unlimited".
        return tuple(min(slots[resource][period], MAX_WHOLE_NUMBER) for period in periods)

    capacity: tuple[int, ...] | dict[str, tuple[int, ...]]
    if instance.is_network:
        # Constant resources stay constant: they may be used for longer than a forecast can be.
        steady, spans = instance.capacity or {}, spans_of_use(instance.flights)
        uncertain = [name for name in instance.resources if name not in steady]
        uses = [use.period for name in uncertain for use in spans.get(name, ())]
        periods = range(min(uses, default=1), max(uses, default=0) + 1)
        capacity = {name: certain(name, periods) for name in uncertain}
    else:
        steady, periods = {}, instance.periods
        capacity = certain("", periods)
    member = Member(probability=1.0, capacity=capacity)
    # The expected slots are already net of what is reserved.
    reserved = instance.reserved.counts() if instance.reserved else {}
    changes = {
        "forecast": Ensemble(first_period=periods.start, members=(member,)),
        "reserved": Reserved.from_counts({at: n for at, n in reserved.items() if at[0] in steady}),
        "revision": None,
    }
    return instance.model_copy(update=changes)


def _whole_slots(mean: Floats, periods: range) -> dict[int, int]:
    slots = np.diff(np.floor(np.cumsum(mean) + _ROUNDING).astype(int), prepend=0)
    return dict(zip(periods, slots.tolist(), strict=True))


def _priority(flight: Flight) -> tuple[bool, int, int, int]:
    stays = flight.stays(flight.scheduled)
    due = stays[0].period if stays else flight.arrival
    return not flight.airborne, due, flight.arrival, flight.arrival_minute
