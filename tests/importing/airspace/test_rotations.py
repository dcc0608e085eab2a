"""`--rotations` links flights by their tail numbers, and a policy's limits are imported."""

import pytest

from tests.networks_by_hand import DOWNLOAD
from tests.support import ROOT
from tfm_sppy import Limit, import_schedule

HEADER = "FlightDate,Carrier,FlightNum,Tail_Number,Origin,Dest,CRSDepTime,CRSArrTime,Diverted\n"
# Only flights between Chicago and the east coast meet the gate.
DAY = HEADER + (
    "2025-07-15,UA,1,N1,MSP,ORD,0900,1030,0\n"
    "2025-07-15,UA,2,N1,ORD,BOS,1200,1520,0\n"
    "2025-07-15,UA,3,n-1,BOS,JFK,1535,1650,0\n"
    "2025-07-15,UA,4,N1,JFK,BOS,2330,0040,0\n"
    "2025-07-16,UA,5,N1,BOS,JFK,0200,0310,0\n"
    "2025-07-16,UA,6,N1,JFK,BOS,1000,1110,0\n"
)


def linked(prepared):
    return [(r.aircraft, " ".join(r.flights), r.turns) for r in prepared.instance.rotations]


def test_later_flights_are_added_through_midnight_until_the_night_stop(load):
    prepared = load(DAY, date="2025-07-15", rotations=True)
    # The first turn is only the 15 minutes that the schedule has.
    assert linked(prepared) == [("N-1", "UA2-ORD UA3-BOS UA4-JFK UA5-BOS", (1, 2, 2))]
    assert [len(flight.crossings) for flight in prepared.instance.flights] == [1, 0, 0, 0]
    assert (
        "Linked 4 flights of 1 aircraft into 1 rotation, which added 3 later flights."
        in prepared.notes
    )
    assert "Broke 0 chains of flights." in prepared.notes
    plain = load(DAY, date="2025-07-15").instance
    assert (plain.version, plain.flights) == (2, prepared.instance.flights[:1])


def test_a_policy_sets_the_turn_which_is_rounded_up(load):
    prepared = load(
        DAY, policy="[class.narrow]\nturn_minutes = 46", date="2025-07-15", rotations=True
    )
    assert prepared.instance.rotations[0].turns == (1, 4, 4)


def test_an_added_flight_takes_its_slot_once_whatever_left_it_out(load):
    flights = HEADER + (
        "2025-07-15,UA,1,N1,ORD,BOS,1200,1520,0\n2025-07-15,UA,1,N1,BOS,ORD,1525,1700,0\n"
    )
    policy = "[all]\nmax_ground_minutes = 240"
    assert load(flights, policy=policy, to_time="15:00").instance.reserved
    for options in ({"to_time": "15:00"}, {"airport": "BOS"}):
        instance = load(flights, policy=policy, rotations=True, **options).instance
        assert [len(flight.crossings) for flight in instance.flights] == [1, 1]
        assert instance.reserved is None


def test_each_broken_chain_is_counted_with_its_cause(load):
    flights = HEADER + (
        "2025-07-15,UA,1,N1,ORD,BOS,0600,0920,1.00\n"
        "2025-07-15,UA,2,N1,PVD,ORD,1100,1240,0\n"
        "2025-07-15,UA,3,N1,ORD,BOS,1400,1720,0\n"
        "2025-07-15,UA,4,N1,BOS,ORD,1700,1840,0\n"
        "2025-07-15,UA,5,N1,MDW,BOS,1930,2250,0\n"
        "2025-07-15,UA,6,,ORD,BOS,0600,0920,0\n"
        "2025-07-15,UA,7,000000,ORD,BOS,0600,0920,0\n"
        "2025-07-15,UA,8,000000,BOS,ORD,1100,1240,0\n"
    )
    prepared = load(flights, rotations=True)
    assert linked(prepared) == [("N1", "UA2-PVD UA3-ORD", (2,))]
    first = prepared.notes.index("Broke 3 chains of flights:")
    assert [note.strip() for note in prepared.notes[first + 1 : first + 4]] == [
        "1  after a diversion (line 3)",
        "1  at a flight that leaves before the last has landed (line 5)",
        "1  at a flight that leaves from another airport (line 6)",
    ]
    assert "did not link 3 flights with no tail number: lines 7, 8, 9" in prepared.warnings


def test_a_plain_table_may_name_its_aircraft_but_types_link_nothing(load):
    header = "flight,origin,destination,departure,arrival,aircraft,Kennung\n"
    out = "".join(f"A{i},ORD,BOS,10:0{i},12:00,B738,{i + 1}01\n" for i in range(4))
    flights = header + out + "B,BOS,ORD,13:00,15:00,B738,201.0\n"
    by_type = load(flights, rotations=True)
    assert by_type.instance.rotations == ()
    assert any("'B738': too many are under way at once" in news for news in by_type.warnings)
    assert linked(load(flights, rotations=True, columns="aircraft=Kennung")) == [
        ("201", "A1 B", (2,))
    ]


def test_the_order_of_the_rows_and_repeats_of_them_change_nothing(load):
    rows = DAY.splitlines(keepends=True)[1:]
    shuffled = HEADER + "".join(rows[::-1] + rows)
    first, second = (load(text, date="2025-07-15", rotations=True) for text in (DAY, shuffled))
    assert first.instance == second.instance


def test_rotations_need_tail_numbers_and_a_network(refusal):
    assert "--rotations needs a column of tail numbers" in refusal(DOWNLOAD, rotations=True)
    examples = ROOT / "runs" / "examples"
    with pytest.raises(ValueError, match="--rotations is for a network"):
        import_schedule(examples / "on_time.csv", examples / "storm.csv", rotations=True)


LIMITS = """
[[limits]]
carrier = "ua"
measure = "cancellations"
at_most = 0

[[limits]]
name = "two"
flights = ["UA1-ORD", "UA1-OR"]
measure = "ground_delay"
at_most = 2
"""


def test_a_policy_s_limits_become_the_instance_s(load, tmp_path):
    prepared = load(policy=LIMITS)
    assert prepared.instance.limits == (
        Limit(carrier="UA", measure="cancellations", at_most=0),
        Limit(name="two", flights=["UA1-ORD"], measure="ground_delay", at_most=2),
    )
    assert "name UA1-OR, which no selected flight has as its id; did you" in prepared.warnings[-1]
    (tmp_path / "rates.csv").write_text("from,to,hourly_rate\n,,40\n")
    sector = import_schedule(
        tmp_path / "flights.csv", tmp_path / "rates.csv", policy=tmp_path / "policy.toml"
    )
    assert sector.instance.limits == prepared.instance.limits


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("at_most = 2", "at_most = -2", "limits[1].at_most ('two'): should not be negative"),
        ("at_most = 0", "atmost = 0", "limits[0]: unknown key 'atmost'; did you mean 'at_most'?"),
    ],
)
def test_a_bad_limit_is_named(refusal, old, new, message):
    assert f"policy.toml: {message}" in refusal(policy=LIMITS.replace(old, new))
