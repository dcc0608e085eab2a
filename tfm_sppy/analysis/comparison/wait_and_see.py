"""The expected cost if the weather were known before any flight left: a bound on every plan."""

import numpy as np

from tfm_sppy.analysis.comparison.foresight import foresight_costs
from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Leaf, Program, program_of
from tfm_sppy.methods.capacity_dual.ascent import CapacityDual
from tfm_sppy.methods.sampling.estimates import Estimate
from tfm_sppy.problem.instance import Instance
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.weather.chain import Listed

SAMPLE_SIZE = 10_000

_MOST_LISTED_FLIGHTS = 10**8
"""Scenarios times flights: about ten seconds of one core."""
_MOST_LISTED_PERIODS = 3 * 10**7
"""Scenarios times periods: 240 MB."""
_BATCH = 1_000


def wait_and_see(
    instance: Instance, time_limit: float | None = None, seed: int = 0
) -> tuple[Estimate, bool]:
    """The cost, and whether it comes from a sample."""
    # Updates tell nothing to a planner who already knows the weather.
    program = program_of(instance, ignore_updates=True)
    weather, deadline = program.leaves[0].weather, Deadline(time_limit)
    if _can_list(program):
        probabilities, capacities = weather.scenarios()
        costs = _costs_in_time(program, capacities, deadline)
        if len(costs) == len(probabilities):
            return Estimate(float(probabilities @ costs), 0.0, len(costs)), False
    sample = weather.sample(SAMPLE_SIZE, np.random.default_rng(seed))
    costs = _costs_in_time(program, sample, deadline)
    return Estimate.of(costs), True


def wait_and_see_bound(instance: Instance, accuracy: float, time_limit: float | None) -> float:
    """For a network: a proved lower limit, from each member's own linear relaxation."""
    program, deadline = program_of(instance, ignore_updates=True), Deadline(time_limit)
    chances, capacities = program.leaves[0].weather.scenarios()
    total = 0.0
    for member, chance in enumerate(chances):
        certain = Leaf((), (), 1.0, Listed(np.ones(1), capacities[[member]], [((), 0)]))
        turn = deadline.within(deadline.remaining / (len(chances) - member))
        total += chance * max(CapacityDual(program.under([certain]), turn).maximise(accuracy), 0)
    return float(total)


def _can_list(program: Program) -> bool:
    count = program.leaves[0].weather.scenario_count
    return count <= SAMPLE_SIZE or (
        count * len(program.flights) <= _MOST_LISTED_FLIGHTS
        and count * len(program.periods) <= _MOST_LISTED_PERIODS
    )


def _costs_in_time(program: Program, capacities: Ints, deadline: Deadline) -> Floats:
    """The costs of the first rows: one batch, and as many more as time allows."""
    batches = []
    for start in range(0, len(capacities), _BATCH):
        batches.append(foresight_costs(program, capacities[start : start + _BATCH]))
        if deadline.passed:
            break
    return np.concatenate(batches)
