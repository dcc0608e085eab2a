"""A small file that describes a huge model is refused before the model is built, or is solved."""

import resource
import tracemalloc

import pytest

import tfm_sppy
from tests.networks_by_hand import two_gates
from tests.support import run
from tfm_sppy import Crossing, Ensemble, Flight, Instance, Member
from tfm_sppy.report import write_report
from tfm_sppy.report.branch_plans import branch_plans
from tfm_sppy.report.traffic import Loads

STEPS = list(range(1, 97))
GAMBLER = Flight(
    id="G", departure=1, enroute=1, divert_cost=800, crossings=[Crossing(resource="Storm", after=0)]
)


def network(flights, members):
    """Only the gambler meets the storm, and diverts in every second member."""
    names = {crossing.resource for flight in flights for crossing in flight.crossings}
    storms = [Member(probability=1 / members, capacity={"Storm": [m % 2]}) for m in range(members)]
    return Instance(
        flights=[*flights, GAMBLER],
        capacity=dict.fromkeys(sorted(names), 1000),
        forecast=Ensemble(first_period=1, members=storms),
    )


def fleet(count, resources, stay=1, apart=0, **costs):
    crossings = [Crossing(resource=f"R{i}", after=1, periods=stay) for i in range(resources)]
    terms = {"enroute": 1, "crossings": crossings, **costs}
    return [
        Flight(id=f"F{n}", departure=1 + n * apart, divert_cost=5000 + n, **terms)
        for n in range(count)
    ]


def limit_memory():
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))


@pytest.mark.parametrize(
    ("flights", "members", "size"),
    [
        # 100 flights, 97 departures, 60 resources and 100 periods in each; and the gambler's slot.
        (fleet(100, 60, stay=100, ground_costs=STEPS), 2, "58,200,001 slots"),
        # 10 flights reach 97 periods of each of 50 resources.
        (fleet(10, 50, apart=100, ground_costs=STEPS), 2000, "48,501 cells"),
        # 20 flights take 5,000 slots each, and may hold for 0 to 96 periods; in 100 members.
        (fleet(20, 50, stay=100, hold_costs=STEPS), 100, "970,000,100 combinations"),
    ],
    ids=["slots", "cells", "holds"],
)
def test_a_huge_model_is_refused_by_its_size(tmp_path, flights, members, size):
    tfm_sppy.write_instance(network(flights, members), tmp_path / "network.json")
    done = run("solve", "network.json", "--out=plan", cwd=tmp_path, preexec_fn=limit_memory)
    (message,) = done.stderr.splitlines()
    assert (done.returncode, size in message, "the limit" in message) == (2, True, True)
    assert not (tmp_path / "plan").exists()


def test_the_report_makes_no_table_of_members_by_resources_by_periods():
    # That table would have 200 * 101 * 2,002 numbers, which take over 300 MB.
    instance = network(fleet(2, 100, apart=2000), members=200)
    result = tfm_sppy.solve(instance, time_limit=0)
    members = tfm_sppy.evaluate(instance, result).members
    tracemalloc.start()
    try:
        loads = Loads(instance, branch_plans(instance, result))
        demand, full = loads.demands()["Storm"], loads.chances_full(members)["Storm"]
        _, max_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert max_bytes < 50e6
    assert (demand.expected_capacity[0], full[0]) == pytest.approx((0.5, 1))


def test_a_flight_with_billions_of_ways_to_hold_is_priced_exactly():
    # The last of 25 crossings is shut for 18 periods, and the flight may wait before any of them.
    crossings = [Crossing(resource=f"R{i}", after=i) for i in range(25)]
    costs = {"hold_costs": [7 * step for step in range(1, 21)], "divert_cost": 9000}
    shut = Member(probability=1, capacity={"R24": [0] * 18 + [1] * 3})
    instance = Instance(
        flights=[Flight(id="A", departure=1, enroute=24, crossings=crossings, **costs)],
        capacity={f"R{i}": 1 for i in range(24)},
        forecast=Ensemble(first_period=25, members=[shut]),
    )
    evaluation = tfm_sppy.evaluate(instance, tfm_sppy.solve(instance).plans, gap=0)
    assert (evaluation.lower_limit, evaluation.upper_limit) == pytest.approx((7 * 18, 7 * 18))


def test_a_report_with_no_time_to_price_slots_says_so(tmp_path):
    result = tfm_sppy.solve(instance := two_gates())
    evaluation = tfm_sppy.evaluate(instance, result)
    for limit in (0, None):
        write_report(instance, result, evaluation, tmp_path / "page.html", time_limit=limit)
        assert ("Time ran out while" in (tmp_path / "page.html").read_text()) == (limit == 0)
