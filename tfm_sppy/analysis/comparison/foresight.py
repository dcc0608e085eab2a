"""What each scenario would cost if its weather were known before any flight left."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.program import Program
from tfm_sppy.methods.subgradient.arcs import arcs_of, empty_assignment
from tfm_sppy.methods.subgradient.assignment import assign_each_scenario
from tfm_sppy.runtime.options import available_cores


def foresight_costs(program: Program, capacities: Ints, threads: int | None = None) -> Floats:
    """The least total cost under each row of capacities, which covers `program.periods`.

    Each row starts from the solution of the one before, so similar neighbours are quickest.
    """
    rows = np.ascontiguousarray(capacities, np.int64)
    if rows.ndim != 2 or rows.shape[1] != len(program.periods) or (rows < 0).any():
        raise ValueError(f"each row needs {len(program.periods)} capacities, none negative")
    arcs = arcs_of(program.sector.graph, program.first_stage.pool_of, program.first_stage.group_of)
    costs, halt = np.empty(len(rows)), np.zeros(1, np.int64)
    threads = threads or available_cores()

    def fill(some_rows: Ints, their_costs: Floats) -> None:
        state = empty_assignment(arcs, program.first_stage.costs)
        assign_each_scenario(arcs, state, some_rows, halt, their_costs)

    with ThreadPoolExecutor(threads) as pool:
        try:
            list(pool.map(fill, np.array_split(rows, threads), np.array_split(costs, threads)))
        finally:
            halt[0] = 1  # After Ctrl-C, the pool would wait for every row.
    return costs
