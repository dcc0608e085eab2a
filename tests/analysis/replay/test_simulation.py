"""A day's costs agree with hand arithmetic, and no plan sees the future."""

from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pytest

from tests.histories import FOG_HISTORY, FOG_TIMETABLE, hourly, write_history, write_lines
from tfm_sppy import forecast_from_history, import_schedule, replay
from tfm_sppy.analysis.replay.inputs import read_days
from tfm_sppy.analysis.replay.planners import PLANNERS, ReplayParams
from tfm_sppy.analysis.replay.simulation import simulate_revisions
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.schedules.request import Request

POLICY = """[all]
ground_costs = [100, 250]
hold_costs = [300]
cancel_cost = 2000
divert_cost = 9000
"""
PARAMS = ReplayParams(every=4, members=8)


def costs(tmp_path, days, flights, **keywords):
    """Return the last day's costs for flights like "08:00,09:00". A rate of 4 is one slot."""
    (tmp_path / "policy.toml").write_text(POLICY)
    lines = [f"F{i},{times}" for i, times in enumerate(flights)]
    (day,) = replay(
        write_lines(tmp_path / "flights.csv", "flight,departure,arrival", lines),
        write_history(tmp_path / "history.csv", hourly(days)),
        dates=f"2025-06-{len(days):02}",
        policy=tmp_path / "policy.toml",
        **keywords,
    ).days
    assert day.flights == len(flights)
    return day[2:]


def test_a_day_that_goes_as_forecast(tmp_path):
    # Five flights want the slot at 09:00, and with a delay and a hold can reach 09:45.
    scheduled = 300 + 3 * 9000
    rationed = 100 + 250 + 2 * 2000
    best = 100 + 250 + (250 + 300) + 2000
    assert costs(tmp_path, [4, 4, 4], ["08:00,09:00"] * 5) == (
        scheduled,
        rationed,
        *[best] * 3,
        rationed,
    )


def test_a_rate_that_falls_after_the_flights_have_left(tmp_path):
    # Nobody expects it, so one flight holds and one diverts. Hindsight delays both.
    today = [12] * 9 + [4] * 15
    assert costs(tmp_path, [12, 12, today], ["08:00,09:00"] * 3) == (
        *[300 + 9000] * 4,
        100 + 250,
        300 + 9000,
    )


def test_an_hour_s_slots_are_spread_as_in_an_import(tmp_path):
    # A rate of 6 gives 1, 2, 1 and 2 slots, so two flights at 09:00 hold and two at 09:45 do not.
    assert costs(tmp_path, [6, 6, 6], ["03:00,09:00", "03:00,09:45"] * 2) == (300,) * 6


@pytest.mark.parametrize(("every", "paid"), [(240, 0), (300, 2000)])
def test_a_cancellation_is_undone_if_the_weather_clears_in_time(every, paid, tmp_path):
    # At 04:00 the only like day stays shut. At 08:00 today is open, like the first day.
    days = [8, 0, 0, [0] * 8 + [8] * 16]
    day_costs = costs(tmp_path, days, ["08:00,09:00"], every=every, members=1)
    assert day_costs == (0, paid, paid, paid, 0, paid)


def test_a_flight_that_waits_and_is_then_cancelled_pays_for_both(tmp_path):
    # It is to wait until 08:00 for a slot at 09:00, by when today looks like the shut days.
    opens_at_nine = [0] * 8 + [3] + [4] * 15
    days = [0, 0, opens_at_nine, opens_at_nine, [0] * 24]
    day_costs = costs(tmp_path, days, ["07:45,08:00"], every=240, members=1)
    assert day_costs[1] == 100 + 2000


def test_a_revision_leaves_room_for_flights_that_are_holding(tmp_path):
    # At 09:15 one of the first two still holds, so the third waits on the ground and not aloft.
    today = [8] * 9 + [4] * 15
    flights = ["08:00,09:00", "08:00,09:00", "09:15,09:20"]
    day_costs = costs(tmp_path, [4, 4, 8, 8, today], flights, every=315, members=1)
    assert (*day_costs[:4], day_costs[5]) == (300 + 300, *[300 + 100] * 4)


@pytest.fixture(scope="module")
def foggy():
    request = Request.parse(None, None, None, None, (), None, None, "")
    dates = [date(2025, 7, 20)]
    return read_days(FOG_TIMETABLE, FOG_HISTORY, request, dates, "04:00", None, Account())[0]


def plans(day, strategy, count):
    forecast = partial(day.forecast, members=PARAMS.members, likeness=PARAMS.likeness)
    standings = simulate_revisions(day, PLANNERS[strategy], PARAMS, forecast)
    return [next(standings) for _ in range(1 + count)]


@pytest.mark.parametrize("strategy", PLANNERS)
def test_no_decision_depends_on_what_came_later(strategy, foggy):
    known = foggy.history.until(foggy.timeline.wall_clock(1 + 4 * PARAMS.every))
    spoilt = replace(known, reported=np.append(known.reported, np.ones(200)))
    honest = plans(foggy, strategy, 6)
    assert plans(replace(foggy, history=known), strategy, 5) == honest[:-1]
    *by_then, next_plan = plans(replace(foggy, history=spoilt), strategy, 6)
    assert by_then == honest[:-1]
    assert next_plan != honest[-1]


def test_the_planners_get_the_forecast_that_a_user_would(foggy):
    when = {"date": foggy.date, "now": "04:00"}
    table = pd.DataFrame(forecast_from_history(FOG_HISTORY, **when).rows)
    imported = import_schedule(FOG_TIMETABLE, table, **when).instance
    assert foggy.flights == imported.flights
    ours = foggy.forecast(1, 30, PARAMS.likeness).members
    for member, theirs in zip(ours, imported.forecast.members, strict=True):
        assert member.capacity[imported.periods.start - 1 :] == theirs.capacity
        assert member.probability == pytest.approx(theirs.probability)
