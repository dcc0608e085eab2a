"""The ways of planning from a forecast. Each decides the flights that are left at a revision."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.practice import collaborative as programme
from tfm_sppy.methods.practice.rationing import expected_slots, ration_in_order
from tfm_sppy.methods.provisional import ProvisionalParams, ProvisionalPlanner
from tfm_sppy.methods.subgradient.assignment import arcs_of, assign_each_scenario, empty_assignment
from tfm_sppy.problem.flight import Decision, Flight
from tfm_sppy.problem.instance import Instance
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.weather.like_days import MEMBERS, TUNED, LikenessParams


class ReplayParams(NamedTuple):
    """How the planners work through a day."""

    every: int = 8
    """Periods from one plan to the next."""
    members: int = MEMBERS
    likeness: LikenessParams = TUNED
    provisional: ProvisionalParams = ProvisionalParams()


Planner = Callable[[Instance, ReplayParams], Sequence[Decision]]


def ration_by_schedule(instance: Instance, routine: ReplayParams) -> Sequence[Decision]:
    """The expected slots go to flights that cannot wait on the ground, then to the rest in order.

    That order is the instance's, so a flight that has been waiting keeps its place.
    """
    return ration_in_order(instance, sorted(instance.flights, key=_turn), cancel_unplaced=True)


def collaborative(instance: Instance, routine: ReplayParams) -> Sequence[Decision]:
    return programme.collaborative(instance)


def mean_forecast(instance: Instance, routine: ReplayParams) -> Sequence[Decision]:
    return plan_for_slots(instance, list(expected_slots(instance).values()))


def stochastic(instance: Instance, routine: ReplayParams) -> Sequence[Decision]:
    """The plan of `--method provisional`, less its orders for after the next revision.

    Those are never flown, and nor is the plan's price needed.
    """
    program, revision = program_of(instance, every_choice=True), 1 + routine.every
    planner = ProvisionalPlanner(
        instance, program, revision, Deadline(), params=routine.provisional
    )
    plan = planner.until_revision()
    assert plan is not None  # There is no deadline.
    return plan


PLANNERS: dict[str, Planner] = {
    planner.__name__: planner
    for planner in (ration_by_schedule, collaborative, mean_forecast, stochastic)
}


def _turn(flight: Flight) -> tuple[int, int]:
    return (2, 0) if flight.ground_costs else (int(not flight.airborne), flight.arrival)


def plan_for_slots(instance: Instance, slots: Sequence[int]) -> Sequence[Decision]:
    """The best plan if the instance's periods were certain to have these slots."""
    program = program_of(instance)
    arcs = arcs_of(program.sector.graph, program.first_stage.pool_of, program.first_stage.group_of)
    state, never_halt = empty_assignment(arcs, program.first_stage.costs), np.zeros(1, np.int64)
    assign_each_scenario(arcs, state, np.array([slots], np.int64), never_halt, np.empty(1))
    first_stage = program.first_stage
    return first_stage.table.decisions(first_stage.choices.at(state.choice[state.taken]))
