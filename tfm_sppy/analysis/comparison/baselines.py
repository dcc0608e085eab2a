"""The plans that a comparison has to solve for: the best one, and that for the mean forecast."""

from tfm_sppy.analysis.revision.replanning import replan
from tfm_sppy.methods.practice.expected_slots import SECTOR, expected_slots_by_resource
from tfm_sppy.problem.capacity import Reserved
from tfm_sppy.problem.forecast import Ensemble, Member
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.limits import MAX_WHOLE_NUMBER
from tfm_sppy.problem.resources import spans_of_use
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.options import Options


def best_plan(instance: Instance, options: Options) -> Result:
    """By the fastest method that takes the instance."""
    return replan(instance, "wheel" if instance.is_network else "lshaped", options)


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
        capacity = certain(SECTOR, periods)
    member = Member(probability=1.0, capacity=capacity)
    # The expected slots are already net of what is reserved.
    reserved = instance.reserved.counts() if instance.reserved else {}
    changes = {
        "forecast": Ensemble(first_period=periods.start, members=(member,)),
        "reserved": Reserved.from_counts({at: n for at, n in reserved.items() if at[0] in steady}),
        # Only the plan in force is sure to keep the rotations of a revised instance.
        "revision": instance.revision if instance.rotations else None,
    }
    return instance.model_copy(update=changes)
