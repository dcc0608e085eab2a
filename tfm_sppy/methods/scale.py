"""Fit a program whose costs span many orders of magnitude to HiGHS's absolute tolerances.

A diversion at 1e9 beside delays at 10 makes HiGHS return wrong bounds. Whether the small costs or
the large ones matter depends on what a good plan costs, so that is found first, roughly.
"""

from dataclasses import replace

from tfm_sppy.methods.core.deadline import Deadline
from tfm_sppy.methods.core.highs import cost_unit
from tfm_sppy.methods.core.pricing import Pricer
from tfm_sppy.methods.core.program import Program
from tfm_sppy.methods.decomposition.search import Search

_SAFE_SPAN = 1e6
_ROUGH_GAP = 0.5


def fitted(program: Program, deadline: Deadline) -> Program:
    """The same problem, with a `good_cost` if it needs one."""
    costs = program.positive_costs
    if not len(costs):
        return program
    pricer = Pricer(program, deadline)
    upper = pricer.estimate(pricer.arrivals(program.as_scheduled()), pricer.coarse_tolerance).upper
    if upper == 0 or (costs.max() < _SAFE_SPAN * costs.min() and upper > cost_unit(program)):
        return program
    # A search sees only costs near its own scale, so a much cheaper plan calls for another.
    while True:
        program = replace(program, good_cost=upper)
        found = _rough_cost(program, deadline)
        if found == 0:
            return replace(program, good_cost=min(upper, float(costs.min())))
        if found > upper / 4:
            return program
        upper = found


def _rough_cost(program: Program, deadline: Deadline) -> float:
    # Every rank must find the same scale, so nothing here may depend on the clock.
    search = Search(Pricer(program, deadline), _ROUGH_GAP, stopgaps=False)
    for _ in search:
        pass
    return search.best.upper
