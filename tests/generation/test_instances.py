"""Generated instances: seeded, of the size asked for, and worth solving."""

import pytest

from tests.support import run
from tfm_sppy import InputError, generate, read_instance, solve
from tfm_sppy.formulation.program import leaves_of


def test_the_command_writes_what_the_function_returns(tmp_path):
    flags = "--flights 9 --periods 7 --storm-periods 3 --congestion 0.9 --update-period 2"
    flags += " --longest-ground-delay 1 --longest-hold 3 --distinct-costs --seed 4"

    assert run("generate", "--out", tmp_path / "a.json").returncode == 0
    assert run("generate", "--out", tmp_path / "b.json", *flags.split()).returncode == 0

    assert read_instance(tmp_path / "a.json") == generate()
    assert read_instance(tmp_path / "b.json") == generate(
        flights=9,
        periods=7,
        storm_periods=3,
        congestion=0.9,
        update_period=2,
        longest_ground_delay=1,
        longest_hold=3,
        distinct_costs=True,
        seed=4,
    )


def test_aircraft_fly_round_trips_and_only_in_a_network():
    instance = generate(flights=80, periods=30, sectors=9, members=2, rotations=True)

    flights = {flight.id: flight for flight in instance.flights}
    chains = [[flights[name] for name in rotation.flights] for rotation in instance.rotations]
    assert sum(map(len, chains)) > 60
    assert all(chain[1].destination == chain[0].origin != chain[1].origin for chain in chains)
    assert any(chain[1].departure == chain[0].arrival + 2 for chain in chains)
    with pytest.raises(InputError, match="--rotations is for a network"):
        generate(rotations=True)


def test_seeds_differ():
    assert generate(seed=1).flights != generate(seed=2).flights


def test_planning_pays_on_the_default_instance():
    result = solve(generate(), "lshaped")

    as_scheduled = result.history[0].upper_bound
    assert 0 < result.upper_bound < as_scheduled / 2


def test_congestion_raises_the_cost():
    costs = [solve(generate(congestion=c), "lshaped").upper_bound for c in (0, 0.4, 0.8)]

    assert 2 * costs[0] < costs[1] < costs[2] / 2


def test_an_update_adds_a_second_forecast_and_changes_nothing_else():
    two, three = generate(), generate(update_period=3)
    first, second = (branch.forecast for branch in three.forecast.branches)

    assert (three.flights, three.forecast.period) == (two.flights, 3)
    assert first == two.forecast != second


@pytest.mark.parametrize("storm_periods", [0, 5, 40])
def test_the_storm_sets_the_scenarios(storm_periods):
    instance = generate(flights=400, periods=40, storm_periods=storm_periods)

    assert (len(instance.flights), len(instance.periods)) == (400, 40)
    assert leaves_of(instance)[0].weather.scenario_count == 2**storm_periods


@pytest.mark.parametrize("flights", [0, 1, 50])
@pytest.mark.parametrize("periods", [1, 2, 5])
def test_the_smallest_sizes_make_instances(flights, periods):
    instance = generate(flights=flights, periods=periods, longest_hold=96)

    assert (len(instance.flights), len(instance.forecast.periods)) == (flights, periods)


def test_long_holds_continue_the_thesis_tables():
    flights = generate(flights=200, periods=30, longest_hold=8).flights

    assert {flight.hold_costs[5:] for flight in flights if len(flight.hold_costs) >= 8} == {
        (16284, 21459, 27315),
        (33388, 43577, 55033),
    }


def test_distinct_costs_leave_no_two_flights_alike():
    flights = generate(flights=300, distinct_costs=True).flights

    assert len({(flight.hold_costs, flight.divert_cost) for flight in flights}) == 300


@pytest.mark.parametrize(
    "wrong",
    [
        {"flights": 20_001},
        {"flights": 2.5},
        {"periods": 0},
        {"storm_periods": 11},
        {"congestion": float("nan")},
        {"update_period": 0},
        {"longest_hold": 97},
    ],
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(InputError, match=f"--{next(iter(wrong)).replace('_', '-')}: should be"):
        generate(**wrong)


@pytest.mark.parametrize("update_period", [None, 3])
def test_a_network_is_seeded_and_has_storms_and_reroutes(update_period):
    asked = {"flights": 80, "sectors": 7, "members": 5, "update_period": update_period}
    instance = generate(**asked)
    assert instance == generate(**asked) != generate(**asked, seed=1)
    assert (instance.version, len(instance.flights), len(instance.resources)) == (2, 80, 7)
    assert any(flight.reroutes for flight in instance.flights)
    assert solve(instance, time_limit=0).upper_bound > 0
