"""Revising a plan at a later time."""

import random

import pandas as pd
import pytest

import tfm_sppy
from tests.support import DATA, ROOT, run
from tfm_sppy.analysis.revision.revise import revise
from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import read_instance, write_instance, write_result
from tfm_sppy.problem.flight import Flight, Trip
from tfm_sppy.problem.forecast import Branch, Ensemble, Markov, MarkovPeriod, Member, Update
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.plan import as_plans
from tfm_sppy.problem.result import Result


def steady(capacity):
    return Ensemble(first_period=1, members=[Member(probability=1, capacity=[capacity] * 30)])


def update(period, *forecasts):
    chance = 1 / len(forecasts)
    branches = [Branch(probability=chance, forecast=forecast) for forecast in forecasts]
    return Update(period=period, branches=branches)


def flight(name, departure, enroute=4, ground_costs=(10, 30, 60, 100)):
    return Flight(
        id=name,
        departure=departure,
        enroute=enroute,
        ground_costs=ground_costs,
        late_costs=(7,),
        hold_costs=(20, 50),
        cancel_cost=500,
        divert_cost=900,
    )


def result_of(instance, decisions):
    plans = as_plans(instance.flights, decisions)
    return Result(method="test", status="heuristic", upper_bound=0, seconds=0, plans=plans)


def planned(*pairs, forecast=None, start="2024-06-20T14:00:00+02:00"):
    flights, decisions = zip(*pairs, strict=True)
    instance = Instance(start=start, flights=flights, forecast=forecast or steady(1))
    return instance, result_of(instance, {(): decisions})


# To be revised in period 5, at 15:00.
MIXED = planned(
    (flight("arrived", 1, enroute=2), Trip(2, 4)),
    (flight("flying", 2), Trip(4, 9)),
    (flight("waiting", 3), Trip(6, 10)),
    (flight("due", 5), Trip(5, 9)),
    (flight("later", 8), Trip(10, 14)),
    (flight("cancelled", 6), None),
)


def test_each_flight_goes_on_from_where_it_is():
    made = revise(*MIXED, period=5)
    flying, waiting, due, later = made.instance.flights
    assert list(flying.trips()) == [Trip(0, 5)]
    assert (flying.cancel_cost, flying.hold_costs) == (None, (20, 50))
    assert waiting == flight("waiting", 1, ground_costs=(30, 70))
    assert (due, later) == (flight("due", 1), flight("later", 4))
    assert made.instance.spent_cost == 10 + (30 + 7) + 30 + 500
    assert made.instance.start.isoformat() == "2024-06-20T15:00:00+02:00"
    assert made.warnings == ("taken to have entered, unless named in --holding: arrived",)


def test_a_flight_that_is_holding_still_needs_a_slot():
    instance = revise(*MIXED, period=5, holding=["arrived"]).instance
    assert (instance.flights[0].arrival, instance.flights[0].hold_costs) == (1, (30,))
    assert instance.spent_cost == revise(*MIXED, period=5).instance.spent_cost + 20


@pytest.mark.parametrize(("period", "reopened"), [(5, True), (6, True), (7, False)])
def test_a_cancellation_can_be_reopened_until_the_flight_was_due_to_leave(period, reopened):
    final = revise(*MIXED, period=period).instance
    made = revise(*MIXED, period=period, reopen_cancellations=True).instance
    back = (flight("cancelled", 7 - period),) if reopened else ()
    assert made.flights == final.flights + back
    assert made.spent_cost == final.spent_cost - 500 * reopened


def test_cost_already_spent_is_not_refunded():
    made = revise(*planned((flight("A", 1, ground_costs=(50, 20, 80)), Trip(3, 7))), period=2)
    assert (made.instance.spent_cost, made.instance.flights[0].ground_costs) == (50, (0, 30))
    assert made.warnings[0].endswith("for A")


@pytest.mark.parametrize("seed", range(10))
def test_keeping_to_the_plan_costs_the_same_through_two_revisions(seed):
    instance = read_instance(DATA / "a22.json")
    draw = random.Random(seed)
    plan = {f.id: draw.choice([*f.trips(), None]) for f in instance.flights}
    total = sum(f.cost(plan[f.id]) for f in instance.flights)
    for _ in range(2):
        step = draw.randint(1, 3)
        result = result_of(instance, {(): [plan[f.id] for f in instance.flights]})
        instance = revise(instance, result, period=1 + step).instance
        plan = {name: Trip(t.departure - step, t.arrival - step) for name, t in plan.items() if t}
        assert all(f.allows(plan[f.id]) for f in instance.flights)
        left = sum(f.cost(plan[f.id]) for f in instance.flights)
        assert instance.spent_cost + left == pytest.approx(total)


@pytest.mark.parametrize("now", ["15:00", "14:46", "2024-06-20 15:00", "2024-06-20T13:00Z"])
def test_a_time_is_rounded_up_to_the_next_period(now):
    assert revise(*MIXED, now=now).instance == revise(*MIXED, period=5).instance


def test_a_time_may_be_after_midnight():
    night = planned((flight("A", 8), Trip(8, 12)), start="2024-06-20T23:00:00")
    assert revise(*night, now="00:30").instance.start.isoformat() == "2024-06-21T00:30:00"


@pytest.mark.parametrize("name", ["small-independent", "small-ensemble", "small-markov"])
def test_the_old_forecast_goes_on(name):
    instance = read_instance(DATA / f"{name}.json")
    old = instance.forecast
    result = result_of(instance, {(): [f.scheduled for f in instance.flights]})
    new = revise(instance, result, period=old.first_period + 2).instance.forecast
    assert new.covered == range(1, len(old.covered) - 1)
    if isinstance(old, Ensemble):
        assert [m.capacity for m in new.members] == [m.capacity[2:] for m in old.members]
    else:
        assert new.periods == old.periods[2:]


def test_markov_weather_moves_on_to_the_new_first_period():
    periods = [MarkovPeriod(capacity=(2, 1))] * 30
    moves = ((0.5, 0.5), (0, 1))
    weather = Markov(first_period=1, periods=periods, initial=(1, 0), transition=moves)
    made = revise(*planned((flight("A", 4), Trip(4, 8)), forecast=weather), period=3)
    assert made.instance.forecast.initial == (0.25, 0.75)


TREE = Instance(
    flights=[flight("A", 3), flight("B", 8)],
    forecast=update(3, steady(1), update(7, steady(2), steady(3))),
)
TREE_RESULT = result_of(
    TREE,
    {(0,): [Trip(3, 7), None], (1, 0): [Trip(4, 8), None], (1, 1): [Trip(4, 8), Trip(8, 12)]},
)


def test_a_branch_picks_its_plan_and_forecast():
    first = revise(TREE, TREE_RESULT, period=5, branch=[0]).instance
    assert [(f.id, f.scheduled) for f in first.flights] == [("A", Trip(-1, 3))]
    assert first.forecast.members[0].capacity[0] == 1


def test_an_update_still_to_come_is_kept_with_the_choices_that_hang_on_it():
    second = revise(TREE, TREE_RESULT, period=5, branch=[1]).instance
    assert (second.forecast.period, second.spent_cost) == (3, 10)
    assert second.flights[1] == flight("B", 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 5}, "the update in period 3 has come; say how with --branch, from 0 to 1"),
        ({"period": 8, "branch": [1]}, "from 1,0 to 1,1"),
        ({"period": 5, "forecast": steady(4)}, "say how with --branch"),
        ({"period": 5, "branch": [2]}, "has branches 0 to 1"),
        ({"period": 5, "branch": [0, 0]}, "no update after 0"),
        ({"period": 2, "branch": [0]}, "has not come by period 2"),
        ({"period": 20, "branch": [0]}, "no flight is left to plan"),
        ({"period": 0}, "should be 1 or later"),
        ({"now": "15:00"}, "the instance has no start"),
        ({}, "give either --now or --period"),
        ({"period": 2, "forecast": DATA / "storm.csv"}, "needs an instance with a start"),
        ({"period": 2, "holding": ["A"]}, "no flight 'A' has left"),
        ({"period": 5, "branch": [0], "holding": ["A"]}, "cannot have been holding"),
    ],
)
def test_a_fault_is_named(options, message):
    with pytest.raises(InputError, match=message):
        revise(TREE, TREE_RESULT, **options)


def test_a_time_outside_the_plan_is_refused():
    with pytest.raises(InputError, match="13:00 does not come in the plan's time"):
        revise(*MIXED, now="13:00")


def test_the_command_lays_a_new_table_out_from_now(tmp_path):
    write_instance(MIXED[0], tmp_path / "old.json")
    write_result(MIXED[1], tmp_path / "result.json")
    (tmp_path / "new.csv").write_text("from,to,hourly_rate\n,,40\n16:00,16:30,8\n")
    done = run(
        *("revise", "old.json", ".", "--now", "15:00", "--forecast", "new.csv"),
        *("--out", "new.json"),
        cwd=tmp_path,
    )
    assert done.returncode == 0
    assert "Cost already spent: 577.00." in done.stdout
    revised = read_instance(tmp_path / "new.json")
    assert (revised.spent_cost, revised.forecast.first_period) == (577, 5)
    assert [period.capacity for period in revised.forecast.periods[:3]] == [(2,), (2,), (10,)]


def test_a_new_table_may_be_drawn_once_for_each_span(tmp_path):
    table = tmp_path / "new.csv"
    table.write_text("from,to,rate,chance\n,,40,1\n16:00,16:30,8,0.5\n16:00,16:30,4,0.5\n")
    members = revise(*MIXED, now="15:00", forecast=table, draw="span").instance.forecast.members
    assert [member.capacity[:3] for member in members] == [(2, 2, 10), (1, 1, 10)]


def test_a_new_table_may_be_a_frame_in_utc():
    table = pd.DataFrame({"from_utc": [None, "14:00"], "to_utc": [None, "14:30"], "rate": [40, 8]})
    periods = revise(*MIXED, now="15:00", forecast=table).instance.forecast.periods
    assert [period.capacity for period in periods[:3]] == [(2,), (2,), (10,)]


@pytest.mark.parametrize(
    ("holding", "crossings", "reserved", "spent"),
    [((), [("C", 5, 1)], {"B": (1,)}, 7), (("A",), [("B", 3, 2), ("C", 6, 1)], None, 7 + 30)],
)
def test_a_network_flight_keeps_what_is_left_of_its_flown_route(
    holding, crossings, reserved, spent
):
    stays = [("A", 0, 1), ("B", 2, 2), ("C", 5, 1)]
    route = [tfm_sppy.Crossing(resource=name, after=at, periods=n) for name, at, n in stays]
    detour = tfm_sppy.Reroute(name="south", cost=7, enroute=5, crossings=route)
    fields = {"departure": 1, "enroute": 4, "divert_cost": 99, "hold_costs": [30, 80]}
    member = tfm_sppy.Member(probability=1, capacity={name: [1] * 9 for name in "ABC"})
    instance = tfm_sppy.Instance(
        flights=[tfm_sppy.Flight(id="A", reroutes=[detour], **fields)],
        forecast=tfm_sppy.Ensemble(first_period=1, members=[member]),
    )
    flown = tfm_sppy.FlightPlan(id="A", departure=1, arrival=6, route="south")
    plans = [tfm_sppy.Plan(branch=(), flights=[flown])]
    result = tfm_sppy.Result(method="ef", status="optimal", upper_bound=7, seconds=0, plans=plans)
    later = tfm_sppy.revise(instance, result, period=4, holding=holding).instance
    (left,) = later.flights
    assert (left.departure, left.reroutes, later.spent_cost) == (-2, (), spent)
    assert [(c.resource, c.after, c.periods) for c in left.crossings] == crossings
    assert (later.reserved and later.reserved.slots) == reserved


def test_a_network_takes_a_new_table_of_resources(tmp_path):
    examples = ROOT / "runs" / "examples"
    schedule, table = examples / "network_flights.csv", examples / "network_storm.csv"
    place = {"airspace": examples / "network_airspace.geojson", "timezone": "America/New_York"}
    instance = tfm_sppy.import_schedule(schedule, table, date="2025-07-15", **place).instance
    result = tfm_sppy.solve(instance, time_limit=0)
    (tmp_path / "new.csv").write_text(table.read_text().replace("14:30,16:00,8", "14:30,16:00,4"))
    old, new = (
        tfm_sppy.revise(instance, result, now="14:00", forecast=forecast).instance
        for forecast in (None, tmp_path / "new.csv")
    )
    assert new.flights == old.flights
    at_three = [
        i.forecast.members[0].of("Storm line")[5 - i.forecast.first_period] for i in (old, new)
    ]
    assert at_three == [2, 1]
