"""Simulate one past day: plan, follow the plan, revise it, and find its cost on the real rates."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import cache, partial
from typing import NamedTuple

from tfm_sppy.analysis.first_come import first_come_cost, still_holding
from tfm_sppy.analysis.replay.inputs import PastDay
from tfm_sppy.analysis.replay.planners import PLANNERS, Planner, ReplayParams, plan_for_slots
from tfm_sppy.analysis.revision.remaining_flights import follow_plan
from tfm_sppy.problem.flight import Decision, Flight, Trip
from tfm_sppy.problem.forecast import Ensemble, Member
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import as_plans
from tfm_sppy.problem.revision import OriginalFlight, Revision
from tfm_sppy.weather.chain import of_weather


class DayCosts(NamedTuple):
    """What each strategy of planning really cost on one day.

    Attributes:
        date: The day.
        flights: The number of its flights.
        as_scheduled: The cost of flying every flight as scheduled.
        ration_by_schedule: The cost of plain Ration-by-Schedule.
        mean_forecast: The cost of planning as if the mean forecast were certain.
        stochastic: The cost of planning by `--method provisional`.
        hindsight: The cost of the best plan for the day's real rates.
        collaborative: The cost of Ration-by-Schedule with the carriers' swaps and cancellations.
    """

    date: date
    flights: int
    as_scheduled: float
    ration_by_schedule: float
    mean_forecast: float
    stochastic: float
    hindsight: float
    collaborative: float


STRATEGIES = DayCosts._fields[2:]
"""The key of each strategy."""


class StandingPlan(NamedTuple):
    """The whole day's plan as it stands after a revision.

    Attributes:
        decisions: A decision for each of the day's flights, including those that have left.
        wasted_delay_cost: The cost of the ground delay of flights that were later cancelled.
    """

    decisions: Sequence[Decision]
    wasted_delay_cost: float = 0.0


def simulate_day(day: PastDay, params: ReplayParams) -> DayCosts:
    """Follow each strategy through a day, and return what each really cost."""
    forecast_at = cache(partial(day.forecast, members=params.members, likeness=params.likeness))
    foreseen = Instance(flights=day.flights, forecast=_real_weather(day, day.periods))
    plans = {
        "as_scheduled": _as_scheduled(day),
        "hindsight": StandingPlan(plan_for_slots(foreseen, day.real_slots(foreseen.periods))),
    }
    for strategy, planner in PLANNERS.items():
        *_, plans[strategy] = simulate_revisions(day, planner, params, forecast_at)
    costs = {strategy: realised_cost(day, plan) for strategy, plan in plans.items()}
    return DayCosts(day.date, len(day.flights), **costs)


def simulate_revisions(
    day: PastDay, planner: Planner, params: ReplayParams, forecast_at: Callable[[int], Ensemble]
) -> Iterator[StandingPlan]:
    """Revise a day's plan at regular times, until every flight has left or is finally cancelled.

    Args:
        day: The day.
        planner: The strategy that decides the remaining flights at each revision.
        params: The settings, which include the time between revisions.
        forecast_at: A function that returns the forecast that is made in a given period.

    Yields:
        The schedule, and then the plan as it stands after each revision.
    """
    plan = _as_scheduled(day)
    yield plan
    for period in range(1, day.periods.stop, params.every):
        decided = zip(day.flights, plan.decisions, strict=True)
        if all((trip or flight.scheduled).departure < period for flight, trip in decided):
            return
        flights = _remaining_flights(day, plan, period)
        instance = Instance.model_construct(
            flights=flights, forecast=forecast_at(period), revision=_original_schedule(day, period)
        )
        replanned = zip(flights, planner(instance, params), strict=True)
        orders = {flight.id: decision for flight, decision in replanned if not flight.airborne}
        plan = _with_orders(plan, day.flights, orders, period)
        yield plan


def realised_cost(day: PastDay, plan: StandingPlan) -> float:
    """Return a plan's cost on the real rates, when flights hold first come, first served."""
    weather = of_weather(_real_weather(day, day.periods), day.periods)
    cost = first_come_cost(day.flights, plan.decisions, weather, day.periods)
    return round(cost + plan.wasted_delay_cost, 2)


def _as_scheduled(day: PastDay) -> StandingPlan:
    return StandingPlan([flight.scheduled for flight in day.flights])


def _real_weather(day: PastDay, periods: range) -> Ensemble:
    """Return a forecast in which the slots that these periods really had are certain."""
    member = Member(probability=1.0, capacity=day.real_slots(periods))
    return Ensemble(first_period=periods.start, members=(member,))


def _remaining_flights(day: PastDay, plan: StandingPlan, period: int) -> tuple[Flight, ...]:
    """Return the flights that still need a slot as `period` begins, which is their period 1."""
    past = range(day.periods.start, period)
    holding = still_holding(day.flights, plan.decisions, day.real_slots(past), past)
    # `follow_plan` reads only the forecast's updates, so an empty forecast will do.
    instance = Instance.model_construct(flights=day.flights, forecast=_real_weather(day, range(0)))
    plans = as_plans(day.flights, {(): plan.decisions})
    remainder = follow_plan(instance, plans, period, holding=holding, reopen_cancellations=True)
    return tuple(remainder.flights)


def _original_schedule(day: PastDay, period: int) -> Revision:
    """Return the only part of a revision that planners read: when overdue flights were due."""
    shift = period - 1
    overdue = tuple(
        OriginalFlight(
            id=flight.id, departure=flight.departure - shift, arrival=flight.arrival - shift
        )
        for flight in day.flights
        if flight.departure < period
    )
    return Revision.model_construct(source="", plan_in_force=(), original_schedule=overdue)


def _with_orders(
    plan: StandingPlan, flights: Sequence[Flight], orders: dict[str, Decision], period: int
) -> StandingPlan:
    """Put new orders into the day's plan. They are by flight id, and their period 1 is `period`."""
    decisions = list(plan.decisions)
    wasted_delay_cost = plan.wasted_delay_cost
    for i, flight in enumerate(flights):
        if flight.id not in orders:
            continue
        if trip := orders[flight.id]:
            decisions[i] = Trip(trip.departure + period - 1, trip.arrival + period - 1)
        else:
            decisions[i] = None
            leaving_now = Trip(max(period, flight.departure), flight.arrival)
            wasted_delay_cost += flight.ground_cost(leaving_now)
    return StandingPlan(decisions, wasted_delay_cost)
