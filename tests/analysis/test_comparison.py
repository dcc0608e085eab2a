import itertools
import json

import pytest

import tfm_sppy
from tests.support import DATA, SHARED, needs_shared, run
from tfm_sppy import Instance, Limit
from tfm_sppy.analysis import comparison
from tfm_sppy.methods.practice.rationing import expected_slots, ration_by_schedule
from tfm_sppy.report.comparison_text import comparison_numbers, comparison_text

RIVALS = ("as_scheduled", "ration_by_schedule", "collaborative", "mean_forecast")
# The optimum and the wait-and-see cost, from models that share no code with this project.
KNOWN = {
    "small-independent": (8604.0587, 1361.351),
    "small-markov": (24624.9061, 5580.9732),
    "small-ensemble": (21604.1, 6100.35),
    "small-irregular": (13834.431, 5565.731),
    "b22": (135.0, 80.15),
}


def weather(*periods):
    """Independent weather from period 1, from a {capacity: probability} for each period."""
    listed = [{"capacity": list(law), "probability": list(law.values())} for law in periods]
    return {"kind": "independent", "first_period": 1, "periods": listed}


def flight(name, departure=1, enroute=0, **keys):
    return {"id": name, "departure": departure, "enroute": enroute, "divert_cost": 1000} | keys


def instance(flights, forecast):
    return Instance.model_validate({"flights": flights, "forecast": forecast})


def gamble(forecast=None):
    """Delay costs 30, and holding 100 in the 40% of cases when period 1 is closed.

    Period 1's expected 1.2 slots round to one, so both baselines send the flight as scheduled.
    """
    flights = [flight("A", ground_costs=[30], hold_costs=[100])]
    return instance(flights, forecast or weather({2: 0.6, 0: 0.4}, {1: 1}, {1: 1}))


def departures(plans):
    return {entry.id: entry.departure for entry in plans[0].flights}


def assert_ordered(numbers):
    assert numbers["wait_and_see"] <= numbers["stochastic"] <= min(numbers[key] for key in RIVALS)


def test_a_gamble_worked_out_by_hand():
    costs = dict.fromkeys(RIVALS, 40) | {"stochastic": 30, "wait_and_see": 12}
    numbers = comparison_numbers(tfm_sppy.compare(gamble()))
    assert numbers == pytest.approx(costs | {"vss": 10, "evpi": 18, "gap": 0}, abs=1e-6)


def test_an_update_that_reveals_the_weather_leaves_nothing_to_foresight():
    branches = [
        {"probability": share, "forecast": weather({capacity: 1}, {1: 1}, {1: 1})}
        for capacity, share in ((2, 0.6), (0, 0.4), (9, 0))
    ]
    found = tfm_sppy.compare(gamble({"kind": "update", "period": 1, "branches": branches}))
    assert (found.stochastic.cost, found.vss, found.evpi) == pytest.approx((12, 28, 0))


def test_the_running_total_of_expected_capacity_is_rounded_down():
    waiting = [flight("A", hold_costs=[1] * 9)]
    halves = instance(waiting, weather(*[{1: 0.5, 2: 0.5}] * 10))
    assert list(expected_slots(halves).values()) == [1, 2] * 5
    tenths = instance(waiting, weather(*[{1: 0.1, 0: 0.9}] * 10))
    assert list(expected_slots(tenths).values()) == [0] * 9 + [1]


def test_rationing_serves_the_airborne_first_and_then_the_schedule():
    flights = [
        flight("third", ground_costs=[1] * 4, arrival_minute=9),
        flight("second", ground_costs=[1] * 4, arrival_minute=5),
        flight("first", ground_costs=[1] * 4),
        flight("out of reach", ground_costs=[1], arrival_minute=14),
        flight("airborne", departure=0, enroute=2),
        flight("airborne, holds", departure=0, enroute=2, hold_costs=[1]),
    ]
    plan = ration_by_schedule(instance(flights, weather(*[{1: 1}] * 5)))
    assert [trip.departure for trip in plan] == [5, 4, 1, 1, 0, 0]


def test_the_mean_forecast_plan_delays_the_flight_that_minds_least():
    flights = [flight("cheap", ground_costs=[10]), flight("expensive", ground_costs=[90])]
    problem = instance(flights, weather({0: 0.5, 3: 0.5}, {2: 1}))
    certain = comparison._expected_value_problem(problem)
    assert departures(comparison._solve(certain, tfm_sppy.Options(gap=0)).plans) == {
        "cheap": 2,
        "expensive": 1,
    }
    assert [trip.departure for trip in ration_by_schedule(problem)] == [1, 2]


@pytest.mark.parametrize("name", KNOWN)
def test_known_optima(name):
    problem = tfm_sppy.read_instance(DATA / f"{name}.json")
    numbers = comparison_numbers(tfm_sppy.compare(problem, gap=0))
    assert (numbers["stochastic"], numbers["wait_and_see"]) == pytest.approx(KNOWN[name], abs=1e-3)
    assert "confidence" not in numbers
    assert_ordered(numbers)


@needs_shared
def test_every_published_wait_and_see_cost():
    optima = json.loads((SHARED / "instances" / "optima.json").read_text())
    given = {
        name: known["wait_and_see"] for name, known in optima.items() if "wait_and_see" in known
    }
    problems = {
        name: tfm_sppy.read_instance(SHARED / "instances" / f"{name}.json") for name in given
    }
    found = {
        name: comparison._sector_wait_and_see(problem, None, 0).cost
        for name, problem in problems.items()
    }
    assert given
    assert found == pytest.approx(given, abs=1e-3)


def test_a_forecast_too_large_to_enumerate_is_sampled_and_says_so():
    """Forty gambles in a row, with 2^40 scenarios."""
    flights = [flight(f"F{i}", 1 + 3 * i, ground_costs=[30], hold_costs=[100]) for i in range(40)]
    periods = itertools.chain(*[[{2: 0.6, 0: 0.4}, {1: 1}, {1: 1}]] * 40)
    found = tfm_sppy.compare(instance(flights, weather(*periods)))
    numbers = comparison_numbers(found)
    for key, each in (("stochastic", 30), ("as_scheduled", 40), ("wait_and_see", 12)):
        assert abs(numbers[key] - 40 * each) <= 2 * numbers[f"{key}_margin"] + 1e-6 < each
    assert numbers["confidence"] == 0.95
    assert "(sampled)" in comparison_text(found)


def test_with_no_time_the_gap_still_covers_the_optimum():
    problem = tfm_sppy.read_instance(DATA / "small-markov.json")
    numbers = comparison_numbers(tfm_sppy.compare(problem, time_limit=0))
    assert_ordered(numbers)
    assert numbers["stochastic"] * (1 - numbers["gap"]) <= KNOWN["small-markov"][0]


def test_no_flights_cost_nothing():
    found = tfm_sppy.compare(instance([], weather()))
    assert set(comparison_numbers(found).values()) == {0}
    assert "0.00" in comparison_text(found)


def test_the_table_says_what_the_plan_saves():
    lines = [line.split() for line in comparison_text(tfm_sppy.compare(gamble())).splitlines()]
    assert ["Plain", "Ration-by-Schedule", "40.00", "10.00", "(25.0%)"] in lines


def one_carrier():
    """Rationing delays the expensive flight. Its carrier would rather cancel the cheap one."""
    flights = [
        flight("cheap", carrier="X", ground_costs=[30], cancel_cost=20),
        flight("expensive", carrier="X", ground_costs=[90]),
    ]
    return instance(flights, weather({1: 1}, {1: 1}))


def test_the_strongest_rival_comes_first():
    found = tfm_sppy.compare(one_carrier())
    assert (found.ration_by_schedule.cost, found.collaborative.cost) == (90, 20)
    lines = comparison_text(found).splitlines()
    assert lines[0] == "Strongest rival: Collaborative Ration-by-Schedule."
    assert "saves nothing" in lines[1]
    titles = ["Stochastic", "Collaborative", "Best", "Plain", "Flying", "Weather"]
    assert [line.split()[0] for line in lines[4:10]] == titles


def test_a_rival_that_breaks_a_limit_is_marked_and_never_taken_for_the_plan():
    limits = (Limit(name="all fly", measure="cancellations", at_most=0),)
    found = tfm_sppy.compare(one_carrier().model_copy(update={"limits": limits}))
    assert (found.stochastic.cost, found.collaborative.cost) == (30, 20)
    assert found.strongest_rival == "mean_forecast"
    assert list(comparison_numbers(found)["broken_limits"]) == ["collaborative"]
    assert "Collaborative Ration-by-Schedule (breaks a limit)" in comparison_text(found)
    assert "'all fly': it uses 1 of at most 0" in comparison_text(found)


def test_the_command_prints_plain_numbers_for_four_stages():
    done = run("compare", DATA / "small-4stage.json", "--json", "--gap", "0")
    numbers = json.loads(done.stdout)
    assert numbers["stochastic"] == pytest.approx(19827.6624)
    assert numbers["vss"] == pytest.approx(numbers["mean_forecast"] - numbers["stochastic"])
    assert numbers["evpi"] == pytest.approx(numbers["stochastic"] - numbers["wait_and_see"])
    assert_ordered(numbers)


def test_a_bad_option_is_named():
    with pytest.raises(tfm_sppy.InputError, match="--time-limit"):
        tfm_sppy.compare(gamble(), time_limit=-1)
