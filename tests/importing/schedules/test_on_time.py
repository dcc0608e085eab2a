"""A download's local times are right across midnight, the date line and daylight saving."""

import pytest

HEADER = (
    "FL_DATE,OP_CARRIER,OP_CARRIER_FL_NUM,ORIGIN,DEST,"
    "CRS_DEP_TIME,CRS_ARR_TIME,CRS_ELAPSED_TIME,DISTANCE\n"
)

# Each case is a row (date, origin, destination, departure, arrival, duration, miles), and then the
# departure and the arrival that are expected on the destination's clock.
FLIGHTS = {
    "arrival at 2400": ("2023-05-10,BNA,ATL,2200,2400,60,214", "05-10 23:00", "05-11 00:00"),
    "arrival at 24:00": ("2023-05-10,BNA,ATL,22:00,24:00,60,214", "05-10 23:00", "05-11 00:00"),
    "departure at 2400": ("2023-05-10,CLT,ATL,2400,110,70,226", "05-11 00:00", "05-11 01:10"),
    "5 is 00:05": ("2023-05-10,CLT,ATL,5,115,70,226", "05-10 00:05", "05-10 01:15"),
    "numbers with a point": ("2023-05-10,CLT,ATL,5.0,115.0,70.0,226", "05-10 00:05", "05-10 01:15"),
    "next day": ("2023-05-10,LAX,ATL,2230,545,255,1946", "05-11 01:30", "05-11 05:45"),
    "lands before it left": ("2023-05-10,ATL,BHM,900,855,55,134", "05-10 08:00", "05-10 08:55"),
    "lands the day before": ("2023-05-10,ATL,BHM,2,2357,55,134", "05-09 23:02", "05-09 23:57"),
    "Arizona in summer": ("2023-07-10,PHX,DEN,800,1050,110,602", "07-10 09:00", "07-10 10:50"),
    "Arizona in winter": ("2023-01-10,PHX,DEN,800,950,110,602", "01-10 08:00", "01-10 09:50"),
    "Hawaii in summer": ("2023-07-10,HNL,LAX,2200,630,330,2556", "07-11 01:00", "07-11 06:30"),
    "Hawaii in winter": ("2023-01-10,HNL,LAX,2200,530,330,2556", "01-11 00:00", "01-11 05:30"),
    "the date line": ("2023-05-10,GUM,HNL,700,1810,430,3801", "05-09 11:00", "05-09 18:10"),
    "clocks go forward": ("2023-03-11,LAS,ATL,2200,550,230,1747", "03-12 01:00", "03-12 05:50"),
    "clocks go back": ("2023-11-04,LAS,ATL,2200,350,230,1747", "11-05 01:00", "11-05 03:50"),
    "the first 01:30": ("2023-11-04,DEN,ATL,2030,130,180,1199", "11-04 22:30", "11-05 01:30"),
    "the second 01:30": ("2023-11-04,DEN,ATL,2130,130,180,1199", "11-04 23:30", "11-05 01:30"),
}

CELL = {"departure": 3, "arrival": 4, "duration": 5}
# Only the departure tells these from a flight that is a day or an hour earlier.
NEED_DEPARTURE = ("departure at 2400", "the second 01:30")
CASES = [
    (case, missing)
    for case in FLIGHTS
    for missing in (None, *CELL)
    if not (missing == "departure" and case in NEED_DEPARTURE)
]


@pytest.mark.parametrize(("case", "missing"), CASES)
def test_any_two_times_give_the_third(times, case, missing):
    row, departure, arrival = FLIGHTS[case]
    cells = row.split(",")
    minutes = int(float(cells[5]))
    if missing:
        cells[CELL[missing]] = ""
    schedule = HEADER + ",".join([cells[0], "ZZ", "7", *cells[1:]])
    flight_times = times(schedule, date=f"2023-{arrival[:5]}")
    assert flight_times == {f"ZZ7-{cells[1]}": (departure, arrival, minutes)}


@pytest.mark.parametrize("nothing", ["", "NA", r"\N", "-21"])
def test_a_missing_duration_is_derived_and_reported(load, nothing):
    prepared = load(HEADER + f"2023-05-10,ZZ,7,BNA,ATL,1000,1200,{nothing},214")
    assert prepared.instance.flights[0].enroute == 4
    assert "Derived the duration from departure and arrival: every flight." in prepared.notes


def test_arrival_and_duration_win_when_the_three_disagree(times):
    flight_times = times(HEADER + "2023-05-10,ZZ,7,CLT,ATL,1000,1200,70,226")
    assert flight_times == {"ZZ7-CLT": ("05-10 10:50", "05-10 12:00", 70)}


def test_an_unknown_origin_needs_arrival_and_duration(load):
    rows = "2023-05-10,ZZ,7,QQQ,ATL,2200,10,70,\n2023-05-10,ZZ,8,QQQ,ATL,2200,10,,\n"
    prepared = load(HEADER + rows, date="2023-05-11")
    assert [flight.id for flight in prepared.instance.flights] == ["ZZ7-QQQ"]
    assert prepared.warnings == (
        "skipped 1 line whose times need the unknown time zone of the origin: line 3",
    )


def test_a_closed_airport_keeps_its_time_zone(times):
    assert times(HEADER + "2008-05-10,ZZ,7,PFN,ATL,900,1105,,247")["ZZ7-PFN"][2] == 65


def test_an_invalid_time_names_its_cell(refusal):
    assert refusal(HEADER + "2023-05-10,ZZ,7,CLT,ATL,1075,1200,70,226") == (
        "schedule.csv: line 2, column CRS_DEP_TIME: '1075' is not a time of day"
    )
