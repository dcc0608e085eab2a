"""The ways of planning from a forecast. Each decides the flights that are left at a revision."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from tfm_sppy.analysis.replay.quick_solve import plan_for_ensemble, plan_for_slots
from tfm_sppy.methods.practice import collaborative as programme
from tfm_sppy.methods.practice.expected_slots import expected_slots
from tfm_sppy.methods.practice.rationing import rationed
from tfm_sppy.problem.flight import Decision, Flight
from tfm_sppy.problem.instance import Instance
from tfm_sppy.weather.like_days import MEMBERS, TUNED, Likeness

_FURTHER_PERIODS = 2
"""Of delay past the bound on holding that a plan counts on. Each one slows the solve."""


class Routine(NamedTuple):
    """How the planners work through a day."""

    every: int = 8
    """Periods from one plan to the next."""
    members: int = MEMBERS
    likeness: Likeness = TUNED
    trust: float = 0.9
    """How far a plan counts on later revisions, from 0 to 1. See `_revisable`."""


Planner = Callable[[Instance, Routine], Sequence[Decision]]


def ration_by_schedule(instance: Instance, routine: Routine) -> Sequence[Decision]:
    """The expected slots go to flights that cannot wait on the ground, then to the rest in order.

    That order is the instance's, so a flight that has been waiting keeps its place.
    """
    return rationed(instance, sorted(instance.flights, key=_turn), cancel_unplaced=True)


def collaborative(instance: Instance, routine: Routine) -> Sequence[Decision]:
    return programme.collaborative(instance)


def mean_forecast(instance: Instance, routine: Routine) -> Sequence[Decision]:
    return plan_for_slots(instance, list(expected_slots(instance).values()))


def stochastic(instance: Instance, routine: Routine) -> Sequence[Decision]:
    end = instance.periods.stop
    flights = tuple(_revisable(flight, routine, end) for flight in instance.flights)
    return plan_for_ensemble(Instance(flights=flights, forecast=instance.forecast))


PLANNERS: dict[str, Planner] = {
    planner.__name__: planner
    for planner in (ration_by_schedule, collaborative, mean_forecast, stochastic)
}


def _turn(flight: Flight) -> tuple[int, int]:
    return (2, 0) if flight.ground_costs else (int(not flight.airborne), flight.arrival)


def _revisable(flight: Flight, routine: Routine, end: int) -> Flight:
    """A flight that leaves after the next revision can still wait, or be cancelled, on the ground.

    Two stages know nothing of that, and so hedge too much with the flights that leave now. Its
    costs aloft are therefore moved towards those that it would pay if the weather were known.
    It must still enter before `end`, where the forecast may stop.
    """
    if flight.departure <= routine.every:
        return flight

    def blend(aloft: float, forewarned: float) -> float:
        return routine.trust * forewarned + (1 - routine.trust) * aloft

    diverting = flight.divert_cost
    giving_up = diverting if flight.cancel_cost is None else min(flight.cancel_cost, diverting)
    longest = min(len(flight.hold_costs) + _FURTHER_PERIODS, end - flight.arrivals.stop)
    waits = _waiting_costs(flight.ground_costs, flight.hold_costs)[:longest]
    holds = (*flight.hold_costs, *[diverting] * (len(waits) - len(flight.hold_costs)))
    costs = {
        "hold_costs": tuple(map(blend, holds, waits)),
        "divert_cost": blend(diverting, giving_up),
    }
    return flight.model_copy(update=costs)


@cache
def _waiting_costs(ground: tuple[float, ...], hold: tuple[float, ...]) -> tuple[float, ...]:
    """The least cost of being 1, 2, ... periods late, by waiting on the ground and then aloft."""
    least: dict[int, float] = {}
    for waited, on_ground in enumerate((0.0, *ground)):
        for late, aloft in enumerate((0.0, *hold), waited):
            least[late] = min(least.get(late, math.inf), on_ground + aloft)
    return tuple(least.values())[1:]
