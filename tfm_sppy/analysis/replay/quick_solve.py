"""Plans in a fraction of a second, since a replay needs thousands. No bound is kept."""

import math
from collections.abc import Sequence

import numpy as np

from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.capacity_dual.ascent import CapacityDual
from tfm_sppy.methods.capacity_dual.rounding import Pace, round_shares
from tfm_sppy.methods.subgradient.arcs import arcs_of, empty_assignment
from tfm_sppy.methods.subgradient.assignment import assign_each_scenario
from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.instance import Instance
from tfm_sppy.runtime.deadline import Deadline

_ACCURACY = 0.01
_PACE = Pace(window=math.inf, share=0.3, steps=8)


def plan_for_ensemble(instance: Instance) -> Sequence[Decision]:
    """A nearly best plan, rounded from the relaxation that prices the capacity."""
    program = program_of(instance)
    dual = CapacityDual(program, Deadline())
    dual.maximise(_ACCURACY)
    *_, taken = round_shares(dual, _PACE, np.random.default_rng(0))
    return program.decisions(taken)[()]


def plan_for_slots(instance: Instance, slots: Sequence[int]) -> Sequence[Decision]:
    """The best plan if the instance's periods were certain to have these slots."""
    program = program_of(instance)
    arcs = arcs_of(program.sector.graph, program.flight_of, program.group_of)
    state, never_halt = empty_assignment(arcs, program.costs), np.zeros(1, np.int64)
    assign_each_scenario(arcs, state, np.array([slots], np.int64), never_halt, np.empty(1))
    return [program.choices[choice].decision for choice in state.choice[state.taken]]
