"""Fit a program whose costs span many orders of magnitude to HiGHS's absolute tolerances.

A diversion at 1e9 beside delays at 10 makes HiGHS return wrong bounds. Whether the small costs or
the large ones matter depends on what a good plan costs, so that is found first, roughly.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.program import Program
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.deadline import Deadline

_SAFE_SPAN = 1e6

ROUGH_GAP = 0.5
RoughCost = Callable[[Program, Deadline], float]
"""The cost of some plan within `ROUGH_GAP` of the best that the program's scale shows.

Every rank must find the same scale, so it may not depend on the clock.
"""


def cost_unit(program: Program) -> float:
    """A power of two that brings typical costs near 100, whether they are in cents or millions."""
    if program.good_cost:
        unit = program.good_cost / 1000
    else:
        unit = float(np.median(program.positive_costs)) / 100 if len(program.positive_costs) else 1
    return float(2 ** np.round(np.log2(unit)))


def cost_ceiling(program: Program, probability: float = 1.0) -> float:
    """The largest cost that HiGHS is shown, for a branch or scenario with this probability.

    Lowering a cost leaves a relaxation, and at the ceiling it still rules a plan out.
    """
    return 100 * program.good_cost / probability if program.good_cost and probability else np.inf


def with_cost_scale(
    program: Program, deadline: Deadline, rough_cost: RoughCost, plan: Decisions
) -> Program:
    """The same problem, with a `good_cost` if it needs one. The `plan` must obey every row."""
    costs = program.positive_costs
    if not len(costs):
        return program
    evaluator = PlanEvaluator(program, deadline)
    upper = evaluator.estimate(evaluator.tender(plan), evaluator.coarse_tolerance).upper
    if upper == 0 or (costs.max() < _SAFE_SPAN * costs.min() and upper > cost_unit(program)):
        return program
    # A search sees only costs near its own scale, so a much cheaper plan calls for another.
    while True:
        program = replace(program, good_cost=upper)
        found = rough_cost(program, deadline)
        if found == 0:
            return replace(program, good_cost=min(upper, float(costs.min())))
        if found > upper / 4:
            return program
        upper = found
