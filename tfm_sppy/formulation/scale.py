"""The scaling of costs, so that HiGHS's absolute tolerances suit them.

A diversion that costs 1e9 beside delays that cost 10 makes HiGHS return wrong bounds. So HiGHS sees
every cost in the unit of `cost_unit`, and capped at `cost_ceiling`. Whether the small costs or the
large ones matter depends on what a good plan costs, so `with_cost_scale` first finds that roughly.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tfm_sppy.formulation.plan_cost import PlanEvaluator
from tfm_sppy.formulation.program import Program
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.deadline import Deadline

ROUGH_GAP = 0.5
"""The relative gap to which a `RoughCost` solves."""

_SAFE_SPAN = 1e6
"""HiGHS can be trusted if the largest cost is less than this many times the smallest."""

RoughCost = Callable[[Program, Deadline], float]
"""A function that solves a program to `ROUGH_GAP` at its present scale, and returns a plan's cost.

Every rank must find the same scale, so the answer may not depend on the clock.
"""


def with_cost_scale(
    program: Program, deadline: Deadline, rough_cost: RoughCost, plan: Decisions
) -> Program:
    """Give a program a `good_cost`, if its costs alone do not show their scale.

    Args:
        program: The program.
        deadline: When to cut the evaluation and the solves short.
        rough_cost: Solves the program roughly.
        plan: A plan that obeys every linking row. Its cost is the first guess.

    Returns:
        The same program, with a `good_cost` if it needs one.
    """
    costs = program.positive_costs
    if not len(costs):
        return program
    evaluator = PlanEvaluator(program, deadline)
    guess = evaluator.estimate(evaluator.tender(plan), evaluator.coarse_tolerance).upper
    if guess == 0 or (costs.max() < _SAFE_SPAN * costs.min() and guess > cost_unit(program)):
        return program
    # A solve sees only costs near its own scale, so a much cheaper plan calls for another solve.
    while True:
        program = replace(program, good_cost=guess)
        cost = rough_cost(program, deadline)
        if cost == 0:
            return replace(program, good_cost=min(guess, float(costs.min())))
        if cost > guess / 4:
            return program
        guess = cost


def cost_unit(program: Program) -> float:
    """Return a power of two in which a good plan costs about 1,000, or the median cost is 100."""
    if program.good_cost:
        unit = program.good_cost / 1000
    else:
        unit = float(np.median(program.positive_costs)) / 100 if len(program.positive_costs) else 1
    return float(2 ** np.round(np.log2(unit)))


def cost_ceiling(program: Program, probability: float = 1.0) -> float:
    """Return the largest cost that HiGHS is shown.

    Lowering a cost gives a relaxation, so lower bounds stay valid. A plan that pays the ceiling
    still costs a hundred times as much as a good one, so it is still ruled out.

    Args:
        program: The program.
        probability: The probability of the branch or scenario in which the cost is paid.

    Returns:
        The ceiling, which is infinite if the program has no `good_cost`.
    """
    return 100 * program.good_cost / probability if program.good_cost and probability else np.inf
