"""Valid rotations and limits are accepted, and a faulty or broken one is named in the message."""

import json

import jsonschema
import pytest

from runs.schemas import schemas
from tests.small_instances import flight, independent
from tests.support import DATA
from tfm_sppy import InputError, Instance, Limit, read_instance, solve, write_instance
from tfm_sppy.problem.flight import Trip
from tfm_sppy.problem.links import Links, broken_links


def shuttle():
    """N1 flies A to B, back, and to B again, with no time to spare."""
    costs = {"enroute": 1, "ground_costs": [10, 30], "cancel_cost": 100, "divert_cost": 900}
    legs = [("F1", "A", "B", 1), ("F2", "B", "A", 3), ("F3", "A", "B", 5)]
    member = {"probability": 1, "capacity": {"gate": [1]}}
    return {
        "format": "tfm-instance",
        "version": 3,
        "flights": [
            {"id": name, "carrier": "X", "origin": a, "destination": b, "departure": t, **costs}
            for name, a, b, t in legs
        ],
        "forecast": {"kind": "ensemble", "first_period": 1, "members": [member]},
        "rotations": [{"aircraft": "N1", "flights": ["F1", "F2", "F3"], "turns": [1, 1]}],
        "limits": [{"name": "few", "measure": "cancellations", "at_most": 1}],
    }


def read(tmp_path, document):
    (path := tmp_path / "instance.json").write_text(json.dumps(document))
    return read_instance(path)


def in_force(*departures):
    flights = [
        {"id": f"F{i}", "departure": t, "arrival": t + 1}
        if t
        else {"id": f"F{i}", "cancelled": True}
        for i, t in enumerate(departures, 1)
    ]
    return {"source": "", "plan_in_force": [{"branch": [], "flights": flights}]}


def test_a_linked_instance_fits_its_schema_and_is_written_as_it_was_read(tmp_path):
    document = json.loads((DATA / "net-linked.json").read_text())
    jsonschema.validate(document, schemas()["tfm-instance-3.json"])
    write_instance(read(tmp_path, document), tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert all(again[key] == document[key] for key in ("version", "rotations", "limits"))


def test_empty_lists_leave_the_version_as_it_was(tmp_path):
    write_instance(read(tmp_path, shuttle() | {"rotations": [], "limits": []}), tmp_path / "a.json")
    again = json.loads((tmp_path / "a.json").read_text())
    assert again["version"] == 2
    assert not {"rotations", "limits"} & again.keys()


ROTATION, LIMIT = "rotations[0] (aircraft 'N1'): ", "limits[0] ('few'): "


@pytest.mark.parametrize(
    ("key", "changes", "message"),
    [
        ("rotations", {"flights": ["F1", "F22", "F3"]}, ROTATION + "there is no flight 'F22'; did"),
        ("rotations", {"flights": ["F1", "F2", "F1"]}, ROTATION + "flight 'F1' is listed twice"),
        ("rotations", {"flights": [], "turns": []}, ROTATION + "it has no flight"),
        ("rotations", {"flights": ["F1"] * 101}, "101 is past the limit of 100 flights in a rot"),
        ("rotations", {"turns": [1]}, "but the last, which makes 2, but has 1"),
        ("rotations", {"turns": [1, -1]}, "turns[1] (aircraft 'N1'): should not be negative"),
        ("rotations", {"turn": [1, 1]}, ROTATION + "unknown key 'turn'; did you mean 'turns'?"),
        (
            "rotations",
            {"turns": [1, 2]},
            "the schedule breaks the rotation of aircraft 'N1': flight 'F3' leaves in period 5, "
            "but the aircraft is not ready until period 6",
        ),
        (
            "rotations",
            {"flights": ["F1", "F3"], "turns": [1]},
            "flight 'F3' leaves from 'A', but the aircraft is at 'B'",
        ),
        ("flights", {"origin": None}, ROTATION + "flight 'F1' needs an origin and a destination"),
        ("limits", {"flights": ["F9"]}, LIMIT + "there is no flight 'F9'"),
        ("limits", {"at_most": -1}, "limits[0].at_most ('few'): should not be negative"),
        ("limits", {"measure": "delay"}, "measure ('few'): should be 'planned_cost', 'ground_d"),
    ],
)
def test_a_bad_link_is_named_with_its_cause(tmp_path, key, changes, message):
    document = shuttle()
    document[key][0] |= changes
    with pytest.raises(InputError) as refusal:
        read(tmp_path, document)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "the key 'rotations' needs \"version\": 3"),
        (
            {"rotations": [{"aircraft": name, "flights": ["F1"]} for name in ("N1", "N2")]},
            "rotations[1] (aircraft 'N2'): flight 'F1' is listed in rotations[0] too, for 'N1'",
        ),
        ({"limits": [{}] * 20_001}, "20,001 is past the limit of 20,000 limits"),
        ({"revision": in_force(2, 3, 5)}, "the plan in force breaks the rotation of aircraft 'N1'"),
    ],
)
def test_links_that_do_not_fit_the_instance_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, shuttle() | changes)
    assert message in str(refusal.value)


def test_a_sector_has_limits_but_no_rotations():
    sector = {"flights": [flight("A", ground_costs=[1])], "forecast": independent(2, 0, 1)}
    limited = Instance(**sector, limits=[Limit(measure="ground_delay", at_most=0)])
    assert limited.version == 3
    assert solve(limited, "lshaped").upper_bound == 1000
    with pytest.raises(InputError, match="--method rolling cannot obey the limit on ground_delay"):
        solve(limited, "rolling")
    with pytest.raises(ValueError, match="rotations: only a network has them"):
        Instance(**sector, rotations=[{"aircraft": "N1", "flights": ["A"]}])


def test_a_revised_instance_needs_some_plan_but_not_its_schedule(tmp_path):
    document = shuttle() | {"revision": in_force(1, None, None)}
    document["rotations"][0]["turns"] = [2, 1]
    # The plan in force breaks the limit, but F2 and F3 can each wait a period instead.
    assert read(tmp_path, document).revision
    document["limits"].append({"measure": "ground_delay", "at_most": 1})
    with pytest.raises(InputError, match="the plan in force breaks the limit 'few': it uses 2 of"):
        read(tmp_path, document)


def test_the_rule_names_each_broken_link_and_its_branch():
    instance = Instance(**shuttle())
    schedule = [f.scheduled for f in instance.flights]
    assert broken_links(instance, {(0,): schedule, (1,): [None, Trip(3, 4), None]}) == [
        "the rotation of aircraft 'N1': flight 'F2' leaves from 'B', but the aircraft is at 'A' "
        "in branch [1]",
        "the limit 'few': it uses 2 of at most 1 in branch [1]",
    ]


@pytest.mark.parametrize(
    ("arrival", "later_flights"),
    [(2, [Trip(3, 4), Trip(5, 6)]), (4, [Trip(5, 6), Trip(7, 8)]), (5, [None, None])],
)
def test_a_late_aircraft_delays_its_flights_or_cancels_them(arrival, later_flights):
    document = shuttle()
    document["flights"][0]["late_costs"] = [1, 2, 3]
    plan = [Trip(1, arrival), Trip(3, 4), Trip(5, 6)]
    assert Links(Instance(**document)).with_delays_passed_on(plan) == [plan[0], *later_flights]
