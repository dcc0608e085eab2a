"""Plans in a fraction of a second, since a replay needs thousands. No bound is kept."""

from collections.abc import Sequence

import numpy as np

from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.capacity_dual.ascent import CapacityDual
from tfm_sppy.methods.capacity_dual.diving import DivingParams, dive
from tfm_sppy.methods.subgradient.arcs import arcs_of, empty_assignment
from tfm_sppy.methods.subgradient.assignment import assign_each_scenario
from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.instance import Instance
from tfm_sppy.runtime.deadline import Deadline

_ACCURACY = 0.01
_DIVING = DivingParams(growth=1.3)


def plan_for_ensemble(instance: Instance) -> Sequence[Decision]:
    """A nearly best plan, rounded from the relaxation that prices the capacity."""
    program = program_of(instance)
    dual = CapacityDual(program, Deadline())
    dual.maximise(_ACCURACY)
    taken = dive(dual, _DIVING, np.random.default_rng(0))
    assert taken is not None  # Only a deadline leaves a dive without a plan.
    return program.decisions(taken)[()]


def plan_for_slots(instance: Instance, slots: Sequence[int]) -> Sequence[Decision]:
    """The best plan if the instance's periods were certain to have these slots."""
    program = program_of(instance)
    arcs = arcs_of(program.sector.graph, program.first_stage.pool_of, program.first_stage.group_of)
    state, never_halt = empty_assignment(arcs, program.first_stage.costs), np.zeros(1, np.int64)
    assign_each_scenario(arcs, state, np.array([slots], np.int64), never_halt, np.empty(1))
    first_stage = program.first_stage
    return first_stage.table.decisions(first_stage.choices.at(state.choice[state.taken]))
