"""The function `solve`, through which a Python program runs any method."""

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
    """Find a plan, and bound how far its expected cost can be from the least possible.

    A revised instance carries the plan in force. That plan is kept if it is proved to be within the
    gap, and otherwise the new plan costs no more than it does. The exceptions are `provisional`,
    `rbs` and `collaborative`, which always return their own plan.

    Args:
        instance: The flights and the forecast.
        method: `wheel`, `lshaped`, `rolling`, `subgradient`, `ef`, `provisional`, `rbs`,
            `collaborative`, or a method that another package has registered.
        progress: Called with the result so far each time that a bound improves.
        **options: The fields of `Options`. An option that the method does not read causes a
            `UserWarning`.

    Returns:
        A plan for each leaf of the forecast, with the plans' expected cost and any lower bound.

    Raises:
        InputError: An option is wrong, the method cannot take this instance, or the `constraints`
            are not linear or cannot be obeyed.
        SolverError: The solve failed, its bounds crossed, or the time ran out before any plan
            obeyed the `constraints`.
    """
    checked_options = check_options(options)
    for warning in unread_options(method, checked_options, instance.is_network):
        warnings.warn(warning, stacklevel=2)
    if checked_options.fair:
        # This import is slow, because it loads numba.
        from tfm_sppy.analysis.fairness import with_fair_limits

        instance = with_fair_limits(instance, lambda warning: warnings.warn(warning, stacklevel=4))
    return replan(instance, method, checked_options, progress)
