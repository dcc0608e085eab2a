"""An airport goes by its id and by any code that it has had."""

import airportsdata
import pytest

from tests.support import DATA
from tfm_sppy.importing.schedules import airports
from tfm_sppy.importing.schedules.airports import airport_code, airport_zone

HEADER = "FL_DATE,OP_CARRIER,OP_CARRIER_FL_NUM,ORIGIN,DEST,CRS_DEP_TIME,CRS_ARR_TIME\n"
PALM_BEACH = ["PBI", "KPBI", "DJT", "KDJT", "14027"]


def test_the_ids_of_recent_downloads_are_known():
    pairs = [line.split(",") for line in (DATA / "newer_airport_ids.csv").read_text().split()[1:]]
    assert [airport_code(number) for number, _ in pairs] == [code for _, code in pairs]


def test_every_id_has_its_own_code_and_a_time_zone():
    codes = list(airports._codes_by_id().values())
    assert len(set(codes)) == len(codes)
    assert [code for code in codes if not airport_zone(code) or airport_code(code) != code] == []


def test_a_flight_from_a_newer_airport_is_kept(times):
    flight_times = times(HEADER + "2024-07-15,G4,1,14761,10397,1400,1530")
    assert flight_times == {"G41-SFB": ("07-15 14:00", "07-15 15:30", 90)}


@pytest.mark.parametrize("asked", PALM_BEACH)
def test_a_renamed_airport_is_one_destination(times, asked):
    rows = (f"2026-07-15,ZZ,{n},ORD,{code},1100,1510\n" for n, code in enumerate(PALM_BEACH))
    flight_times = times(HEADER + "".join(rows), airport=asked)
    assert list(flight_times.values()) == [("07-15 12:00", "07-15 15:10", 190)] * len(PALM_BEACH)


@pytest.mark.parametrize("code", PALM_BEACH)
def test_a_policy_may_name_an_origin_by_any_code(load, code):
    schedule = HEADER + "2026-07-15,ZZ,4,DJT,ORD,1300,1520"
    (flight,) = load(schedule, policy=f'[exempt]\norigins = ["{code}"]').instance.flights
    assert (flight.id, flight.ground_costs) == ("ZZ4-PBI", ())


@pytest.mark.parametrize(
    ("other", "code"), [("KFCA", "FCA"), ("NYL", "YUM"), ("KIV", "RMO"), ("GPI", "GPI")]
)
def test_other_codes_give_way_to_iata(other, code):
    assert airport_code(other) == code


def test_the_code_stays_when_airportsdata_takes_up_the_new_one(monkeypatch):
    palm_beach = airports._airports()["PBI"] | {"iata": "DJT"}
    monkeypatch.setattr(airportsdata, "load", lambda _: {"DJT": palm_beach})
    assert airports._airports.__wrapped__() == {"PBI": palm_beach}


def test_a_closed_airport_has_a_distance():
    # Williston's old airport lay 8.3 degrees north of Denver, and 1 degree east.
    assert airports.miles_between("ISN", "DEN") == pytest.approx(577, abs=5)
