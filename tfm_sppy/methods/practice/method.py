"""`--method rbs` and `--method collaborative`: today's practice, reported as a result."""

from tfm_sppy.methods.practice.collaborative import collaborative, load_kernel
from tfm_sppy.methods.practice.rationing import ration_by_schedule
from tfm_sppy.methods.single_plan import solve_with_planner
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.bounds import Progress
from tfm_sppy.runtime.options import Options


def solve_rbs(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    """Plan by plain Ration-by-Schedule, and evaluate the plan."""
    return solve_with_planner(
        "rbs", lambda _: ration_by_schedule(instance), instance, options, progress
    )


def solve_collaborative(
    instance: Instance, options: Options, progress: Progress | None = None
) -> Result:
    """Plan with the carriers' swaps and cancellations, and evaluate the plan."""
    if not instance.is_network:
        load_kernel()
    return solve_with_planner(
        "collaborative", lambda _: collaborative(instance), instance, options, progress
    )
