"""Live through a day: plan, follow the plan, revise, and pay on the real rates."""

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
    """What each way of planning really cost on one day."""

    date: date
    flights: int
    as_scheduled: float
    ration_by_schedule: float
    mean_forecast: float
    stochastic: float
    hindsight: float
    collaborative: float


STRATEGIES = DayCosts._fields[2:]


class StandingPlan(NamedTuple):
    """The day's plan after a revision."""

    decisions: Sequence[Decision]
    wasted: float = 0.0
    """The ground delay of flights that waited, only to be cancelled."""


def simulate_day(day: PastDay, routine: ReplayParams) -> DayCosts:
    forecast = cache(partial(day.forecast, members=routine.members, likeness=routine.likeness))
    real = _certain(day, day.periods)
    known = Instance(flights=day.flights, forecast=real)
    plans = {
        "as_scheduled": _scheduled(day),
        "hindsight": StandingPlan(plan_for_slots(known, day.real_slots(known.periods))),
    }
    for way, planner in PLANNERS.items():
        *_, plans[way] = simulate_revisions(day, planner, routine, forecast)
    costs = {way: realised_cost(day, plan) for way, plan in plans.items()}
    return DayCosts(day.date, len(day.flights), **costs)


def simulate_revisions(
    day: PastDay, planner: Planner, routine: ReplayParams, forecast: Callable[[int], Ensemble]
) -> Iterator[StandingPlan]:
    """The schedule, and then the plan as it stands after each revision."""
    standing = _scheduled(day)
    yield standing
    # `follow_plan` asks no more of the weather than that it is never updated.
    whole = Instance.model_construct(flights=day.flights, forecast=_certain(day, range(0)))
    for period in range(1, day.periods.stop, routine.every):
        decided = list(zip(day.flights, standing.decisions, strict=True))
        if all((trip or flight.scheduled).departure < period for flight, trip in decided):
            return
        past = range(day.periods.start, period)
        holding = still_holding(day.flights, standing.decisions, day.real_slots(past), past)
        plans = as_plans(day.flights, {(): standing.decisions})
        left = follow_plan(whole, plans, period, holding=holding, reopen_cancellations=True).flights
        instance = Instance.model_construct(
            flights=tuple(left), forecast=forecast(period), revision=_original_schedule(day, period)
        )
        fresh = zip(left, planner(instance, routine), strict=True)
        changes = {flight.id: trip for flight, trip in fresh if not flight.airborne}
        standing = _amended(standing, day.flights, changes, period)
        yield standing


def realised_cost(day: PastDay, standing: StandingPlan) -> float:
    weather = of_weather(_certain(day, day.periods), day.periods)
    flown = first_come_cost(day.flights, standing.decisions, weather, day.periods)
    return round(flown + standing.wasted, 2)


def _scheduled(day: PastDay) -> StandingPlan:
    return StandingPlan([flight.scheduled for flight in day.flights])


def _original_schedule(day: PastDay, period: int) -> Revision:
    """Return all of a revision that the planners read: when the overdue flights were first due."""
    shift = period - 1
    overdue = (
        OriginalFlight(id=f.id, departure=f.departure - shift, arrival=f.arrival - shift)
        for f in day.flights
        if f.departure < period
    )
    return Revision.model_construct(source="", plan_in_force=(), original_schedule=tuple(overdue))


def _certain(day: PastDay, periods: range) -> Ensemble:
    real = Member(probability=1.0, capacity=day.real_slots(periods))
    return Ensemble(first_period=periods.start, members=(real,))


def _amended(
    standing: StandingPlan, flights: Sequence[Flight], changes: dict[str, Decision], period: int
) -> StandingPlan:
    """The `changes` count their periods from `period`."""
    decisions, wasted = list(standing.decisions), standing.wasted
    for i, flight in enumerate(flights):
        if flight.id not in changes:
            continue
        if trip := changes[flight.id]:
            decisions[i] = Trip(trip.departure + period - 1, trip.arrival + period - 1)
        else:
            decisions[i] = None
            wasted += flight.ground_cost(Trip(max(period, flight.departure), flight.arrival))
    return StandingPlan(decisions, wasted)
