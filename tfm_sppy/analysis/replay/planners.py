"""The strategies that plan from a forecast. At a revision, each decides the remaining flights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.practice.collaborative import collaborative
from tfm_sppy.methods.practice.rationing import expected_slots, ration_in_order
from tfm_sppy.methods.provisional import ProvisionalParams, ProvisionalPlanner
from tfm_sppy.methods.subgradient.assignment import arcs_of, assign_each_scenario, empty_assignment
from tfm_sppy.problem.flight import Decision, Flight
from tfm_sppy.problem.instance import Instance
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.weather.like_days import MEMBERS, LikenessParams


@dataclass(frozen=True)
class ReplayParams:
    """Settings of the planners in a replay.

    Attributes:
        every: The periods from one plan to the next. With fewer, the plans react sooner to the
            weather, and the replay takes longer.
        members: The members of each forecast. More take longer to plan for, and the added ones
            are less like the day.
        likeness: How the members are chosen and weighted.
        provisional: The settings of the stochastic planner.
    """

    every: int = 8
    members: int = MEMBERS
    likeness: LikenessParams = field(default_factory=LikenessParams)
    provisional: ProvisionalParams = field(default_factory=ProvisionalParams)


Planner = Callable[[Instance, ReplayParams], Sequence[Decision]]
"""A function that returns a decision for each flight of an instance."""


def ration_by_schedule(instance: Instance, params: ReplayParams) -> Sequence[Decision]:
    """Ration the expected slots, and cancel the flights that are left without one."""

    def priority(flight: Flight) -> tuple[int, int]:
        # Flights in the air go first, and then others that cannot wait on the ground. The rest
        # keep the instance's order, so that a flight that has been waiting keeps its place.
        return (2, 0) if flight.ground_costs else (int(not flight.airborne), flight.arrival)

    return ration_in_order(instance, sorted(instance.flights, key=priority), cancel_unplaced=True)


def mean_forecast(instance: Instance, params: ReplayParams) -> Sequence[Decision]:
    """Return the plan that would be best if the expected slots were certain."""
    return plan_for_slots(instance, list(expected_slots(instance).values()))


def stochastic(instance: Instance, params: ReplayParams) -> Sequence[Decision]:
    """Return what `--method provisional` decides for the time until the next revision."""
    # The method goes on to choose later orders and to evaluate the plan. A replay needs neither,
    # since it replaces those orders before they are flown.
    program = program_of(instance, every_choice=True)
    revision = 1 + params.every
    planner = ProvisionalPlanner(instance, program, revision, Deadline(), params=params.provisional)
    plan = planner.until_revision()
    assert plan is not None  # There is no deadline.
    return plan


PLANNERS: dict[str, Planner] = {
    "ration_by_schedule": ration_by_schedule,
    "collaborative": lambda instance, _: collaborative(instance),
    "mean_forecast": mean_forecast,
    "stochastic": stochastic,
}


def plan_for_slots(instance: Instance, slots: Sequence[int]) -> Sequence[Decision]:
    """Return the best plan for a sector whose periods are certain to have these slots."""
    program = program_of(instance)
    stage = program.first_stage
    arcs = arcs_of(program.sector.graph, stage.pool_of, stage.group_of)
    state = empty_assignment(arcs, stage.costs)
    never_halt = np.zeros(1, np.int64)
    assign_each_scenario(arcs, state, np.array([slots], np.int64), never_halt, np.empty(1))
    return stage.table.decisions(stage.choices.at(state.choice[state.taken]))
