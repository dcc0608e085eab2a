"""`solve`, through which a program runs any method."""

import warnings
from collections.abc import Callable
from typing import Any

from tfm_sppy.analysis.revision.replanning import replan
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.runtime.options import check_options, unread_options


def solve(
    instance: Instance,
    method: str = "wheel",
    *,
    progress: Callable[[Result], None] | None = None,
    **options: Any,
) -> Result:
    """Find a plan and bound its distance from the best.

    In a revised instance, the plan in force stands if it is proved to be within the gap. Otherwise
    the new plan is no dearer. But `provisional`, `rbs` and `collaborative` give their own plan.

    Args:
        instance: The flights and the forecast.
        method: `wheel`, `lshaped`, `rolling`, `subgradient`, `ef`, `provisional`, `rbs`,
            `collaborative`, or one that a package has added.
        progress: Called with the result so far each time that a bound improves.
        **options: The fields of `Options`. One that the method does not read gets a `UserWarning`.

    Returns:
        A plan for each leaf of the forecast, with its expected cost and any lower bound.

    Raises:
        InputError: An option is wrong, the method cannot take this instance, or the `constraints`
            are not linear or cannot be obeyed.
        SolverError: The solve failed, its bounds crossed, or the time ran out before any plan
            obeyed the `constraints`.
    """
    checked = check_options(options)
    for warning in unread_options(method, checked, instance.is_network):
        warnings.warn(warning, stacklevel=2)
    if checked.fair:
        from tfm_sppy.analysis.fairness import with_fair_limits  # It loads the kernels' compiler.

        instance = with_fair_limits(instance, lambda warning: warnings.warn(warning, stacklevel=4))
    return replan(instance, method, checked, progress)
