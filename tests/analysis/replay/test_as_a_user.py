"""A day that is planned with the public functions alone costs what the replay says."""

from collections import Counter
from datetime import date, datetime, timedelta

import pandas as pd
import pytest

from tests.histories import FOG_HISTORY, FOG_TIMETABLE
from tfm_sppy import forecast_from_history, import_schedule, replay, revise, solve

DAY, EVERY, MEMBERS = date(2025, 7, 20), 4, 8
START = datetime(DAY.year, DAY.month, DAY.day, 4)


def clock(period):
    return START + timedelta(minutes=15 * (period - 1))


def real_slots():
    """Return the slots by period. An hour's are spread by rounding the running total down."""
    history, slots = pd.read_csv(FOG_HISTORY), Counter()
    rates = history[history.Date == DAY.isoformat()].set_index("Hour").AAR
    for period in range(1, 80):
        rate, quarter = rates[clock(period).hour], clock(period).minute // 15
        slots[period] = rate * (quarter + 1) // 4 - rate * quarter // 4
    return slots


def queue(flights, arrivals):
    """Serve the flights in order. Return when each stops holding, and what all of them pay."""
    free, ends, paid = real_slots(), {}, 0
    for name in sorted(arrivals, key=lambda name: (arrivals[name], flights[name].arrival_minute)):
        costs = dict(enumerate((0, *flights[name].hold_costs), arrivals[name]))
        slot = next((period for period in costs if free[period]), None)
        free[slot] -= 1
        ends[name] = max(costs) if slot is None else slot
        paid += costs.get(slot, flights[name].divert_cost)
    return ends, paid


def forecast(period):
    now = clock(period).strftime("%H:%M")
    return pd.DataFrame(forecast_from_history(FOG_HISTORY, date=DAY, now=now, members=MEMBERS).rows)


def follow_day(method, **options):
    """Return the cost, and how many flights were holding at some revision."""
    instance = import_schedule(FOG_TIMETABLE, forecast(1), date=DAY, now="04:00").instance
    flights = {flight.id: flight for flight in instance.flights}
    on_ground = {name for name, flight in flights.items() if not flight.airborne}
    arrivals = {name: flight.arrival for name, flight in flights.items() if flight.airborne}
    cost, ever_holding, now = 0, set(), 1
    while on_ground:
        result = solve(instance, method, **options)
        for order in result.plans[0].flights:
            flight = flights[order.id]
            leaves = max(flight.departure, now) if order.cancelled else order.departure + now - 1
            if order.id not in on_ground or leaves >= now + EVERY:
                continue
            on_ground.remove(order.id)
            cost += (0, *flight.ground_costs)[leaves - flight.departure]
            if order.cancelled:
                cost += flight.cancel_cost
            else:
                arrivals[order.id] = order.arrival + now - 1
                speeds = dict(enumerate((0, *flight.late_costs)))
                speeds |= {-n: cost for n, cost in enumerate(flight.early_costs, 1)}
                cost += speeds[order.arrival - order.departure - flight.enroute]
        now += EVERY
        ends, _ = queue(flights, {name: arrivals[name] for name in flights if name in arrivals})
        holding = [name for name, end in ends.items() if arrivals[name] < now <= end]
        ever_holding.update(holding)
        if on_ground:
            news = {"forecast": forecast(now), "holding": holding, "reopen_cancellations": True}
            instance = revise(instance, result, period=1 + EVERY, **news).instance
    _, paid = queue(flights, {name: arrivals[name] for name in flights if name in arrivals})
    return cost + paid, len(ever_holding)


def test_a_user_who_plans_and_revises_pays_what_the_replay_says():
    (day,) = replay(FOG_TIMETABLE, FOG_HISTORY, dates=(DAY, DAY), every=60, members=MEMBERS).days
    provisional, held = follow_day("provisional", next_revision=60)
    assert (provisional, follow_day("collaborative")[0]) == pytest.approx(
        (day.stochastic, day.collaborative)
    )
    assert held and len({day.as_scheduled, day.stochastic, day.collaborative}) == 3
