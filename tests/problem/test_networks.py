"""A network's file opens whole, and a bad one gets one message with the place and the cause."""

import copy
import json

import pytest

from tests.small_networks import random_network
from tfm_sppy import Crossing, Flight, InputError, read_instance, write_instance
from tfm_sppy.problem.flight import Trip

CROSSING = {"resource": "ZOB", "after": 1}
DETOUR = {"name": "south", "cost": 5, "enroute": 3, "crossings": []}
GOOD = {
    "format": "tfm-instance",
    "version": 2,
    "capacity": {"ORD departures": 3},
    "flights": [
        {"id": "A", "departure": 1, "enroute": 2, "divert_cost": 9, "crossings": [CROSSING]}
    ],
    "forecast": {
        "kind": "ensemble",
        "first_period": 1,
        "members": [{"probability": 0.5, "capacity": {"ZOB": [1, 1]}} for _ in range(2)],
    },
}
FLIGHT, MEMBER = ("flights", 0), ("forecast", "members", 1)
FAULTS = {
    "crosses 'ZOB2', which has no capacity; did you mean 'ZOB'": (
        FLIGHT,
        {"crossings": [CROSSING | {"resource": "ZOB2"}]},
    ),
    "crossings[1] comes after 0 periods, which is before the 1": (
        FLIGHT,
        {"crossings": [CROSSING, CROSSING | {"after": 0}]},
    ),
    "comes after 3 periods, but enroute is only 2": (
        FLIGHT,
        {"crossings": [CROSSING | {"after": 3}]},
    ),
    "crossings[0].periods (flight 'A')": (FLIGHT, {"crossings": [CROSSING | {"periods": 0}]}),
    "past the limit of 512 crossings": (FLIGHT, {"crossings": [CROSSING] * 513}),
    "past the limit of 16 reroutes": (FLIGHT, {"reroutes": [DETOUR] * 17}),
    "two reroutes have the name 'south'": (FLIGHT, {"reroutes": [DETOUR] * 2}),
    "so it may have no reroutes": (FLIGHT, {"reroutes": [DETOUR], "departure": 0}),
    "but a reroute's enroute is only 0": (
        FLIGHT,
        {"reroutes": [DETOUR | {"enroute": 0}], "early_costs": [1]},
    ),
    "flight 'A' could use 'ZOB' in period 3, but the forecast covers periods 1 to 2": (
        FLIGHT,
        {"hold_costs": [1]},
    ),
    "only one of members[0] and members[1] has 'ZID'": (
        MEMBER,
        {"capacity": {"ZOB": [1, 1], "ZID": [1, 1]}},
    ),
    "members[1] has 1 periods for 'ZOB'": (MEMBER, {"capacity": {"ZOB": [1]}}),
    "members[1].capacity.ZOB[1]: should not be negative": (MEMBER, {"capacity": {"ZOB": [1, -1]}}),
    "has a list of capacities": (MEMBER, {"capacity": [1, 1]}),
    "'ZOB' has a capacity both at the top and in the members": ((), {"capacity": {"ZOB": 1}}),
    "past the limit of 2,000 resources": ((), {"capacity": {str(i): 1 for i in range(2000)}}),
    "is independent, but a network needs an ensemble": (
        (),
        {"forecast": {"kind": "independent", "first_period": 1, "periods": []}},
    ),
    'belong to a network, which has "version": 2': ((), {"version": 1}),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_bad_network_is_refused(message, tmp_path):
    document = part = copy.deepcopy(GOOD)
    for step in FAULTS[message][0]:
        part = part[step]
    part.update(FAULTS[message][1])
    (tmp_path / "bad.json").write_text(json.dumps(document))
    with pytest.raises(InputError) as refusal:
        read_instance(tmp_path / "bad.json")
    assert message in str(refusal.value)


@pytest.mark.parametrize("seed", range(3))
def test_a_network_is_written_as_version_2_and_read_back_whole(seed, tmp_path):
    write_instance(random_network(seed), tmp_path / "network.json")
    assert json.loads((tmp_path / "network.json").read_text())["version"] == 2
    assert read_instance(tmp_path / "network.json") == random_network(seed)


@pytest.mark.parametrize(("change", "periods"), [(1, [1, 2, 4, 6]), (-1, [1, 2, 3, 4])])
def test_speed_moves_a_crossing_by_its_share_of_the_way_rounded_half_up(change, periods):
    crossings = [Crossing(resource="R", after=after) for after in (0, 1, 2, 4)]
    flight = Flight(id="A", departure=1, enroute=4, divert_cost=1, crossings=crossings)
    assert [stay.period for stay in flight.stays(Trip(1, 5 + change))] == periods
