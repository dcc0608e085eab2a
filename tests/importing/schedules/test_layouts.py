"""Every layout of the US on-time data gives the same made-up flight."""

import pytest

TRANSTATS = "FL_DATE,OP_UNIQUE_CARRIER,OP_CARRIER_FL_NUM,ORIGIN,DEST,CRS_DEP_TIME,CRS_ARR_TIME\n"
KAGGLE = (
    "YEAR,MONTH,DAY,AIRLINE,FLIGHT_NUMBER,ORIGIN_AIRPORT,DESTINATION_AIRPORT,"
    "SCHEDULED_DEPARTURE,DEPARTURE_TIME,SCHEDULED_TIME,SCHEDULED_ARRIVAL,ARRIVAL_TIME\n"
)
LAYOUTS = {
    "data expo": "Year,Month,DayofMonth,DepTime,CRSDepTime,CRSArrTime,UniqueCarrier,FlightNum,"
    "CRSElapsedTime,Origin,Dest,Cancelled\n2023,1,13,NA,905,1210,ZZ,42,125,ORD,ATL,1",
    "no header": r"2023,1,13,5,\N,905,\N,1210,ZZ,42,N1,\N,125,\N,\N,\N,ORD,ATL,606,4,9,1,B,0"
    + ",NA" * 5,
    "prezipped": '"FlightDate","Reporting_Airline","Flight_Number_Reporting_Airline","Origin",'
    '"DestAirportID","Dest","CRSDepTime","CRSArrTime",\n'
    '2023-01-13,"ZZ","42","ORD",10397,"ATL","0905","1210",',
    "AM and PM": TRANSTATS + "1/13/2023 12:00:00 AM,ZZ,42,ORD,ATL,0905,1210",
    "through Excel": TRANSTATS + "1/13/2023 0:00,ZZ,42,ORD,ATL,905,1210",
    "day first": TRANSTATS + "13/01/23,ZZ,42,ORD,ATL,9:05 AM,12:10 PM",
    "named month": TRANSTATS + "13-Jan-2023,zz,42.0,ord,atl,09:05:00,12:10:00",
    "kaggle": KAGGLE + "2023,1,13,ZZ,42,ORD,ATL,0905,0950,125,1210,1300",
    "numeric ids": KAGGLE + "2023,1,13,ZZ,42,13930,10397,905,950,125,1210,1300",
    "detailed arrivals": "Detailed Statistics Arrivals\n"
    "Destination Airport: Atlanta, GA: Hartsfield (ATL)\nAirline: Zed (ZZ)\n\n"
    "Carrier Code,Date (MM/DD/YYYY),Flight Number,Origin Airport,Scheduled Arrival Time,"
    'Scheduled Elapsed Time (Minutes)\n"ZZ","01/13/2023","0042","ORD","12:10","125"\n\n'
    " SOURCE: made up",
    "detailed departures": "Origin Airport: Chicago, IL: O'Hare (ORD)\n\n"
    "Carrier Code,Date (MM/DD/YYYY),Flight Number,Destination Airport,Scheduled departure time,"
    "Scheduled elapsed time (Minutes)\nZZ,01/13/2023,0042,ATL,09:05,125",
    "nycflights": "year,month,day,sched_dep_time,sched_arr_time,carrier,flight,origin,dest\n"
    "2023,1,13,905,1210,ZZ,42,ORD,ATL",
}


def download_dated(*dates):
    return TRANSTATS + "".join(f"{day},ZZ,{n},ORD,ATL,905,1210\n" for n, day in enumerate(dates))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_flight(times, layout):
    assert times(LAYOUTS[layout]) == {"ZZ42-ORD": ("01-13 10:05", "01-13 12:10", 125)}


@pytest.mark.parametrize("airport", ["ATL", "atl", "KATL", "10397"])
@pytest.mark.parametrize("layout", ["kaggle", "numeric ids"])
def test_an_airport_goes_by_any_of_its_codes(times, layout, airport):
    assert list(times(LAYOUTS[layout], airport=airport)) == ["ZZ42-ORD"]


def test_an_unknown_airport_id_needs_a_time_zone(times, refusal):
    schedule = KAGGLE + "2023,1,13,ZZ,42,19998,19999,905,950,125,1210,1300"
    assert refusal(schedule).endswith("airport 19999 is unknown; give --timezone")
    flight_times = times(schedule, timezone="America/New_York")
    assert flight_times == {"ZZ42-19998": ("01-13 10:05", "01-13 12:10", 125)}


def test_a_time_zone_cannot_overrule_the_airports(refusal):
    assert "are in America/New_York" in refusal(LAYOUTS["kaggle"], timezone="UTC")


def test_missing_columns_are_named(refusal):
    assert refusal("FL_DATE,ORIGIN,DEST,CRS_DEP_TIME,AIR_TIME\n2023-01-13,ORD,ATL,905,90").endswith(
        "download it again with CRSArrTime (CRS_ARR_TIME) or CRSElapsedTime (CRS_ELAPSED_TIME)"
    )


def test_times_that_may_be_the_actual_ones_are_not_taken_for_the_schedule(refusal):
    table = "FL_DATE,FL_NUM,ORIGIN,DEST,DEP_TIME,ARR_TIME\n2023-01-13,7,ORD,ATL,905,1210"
    assert refusal(table).endswith("needs the columns flight, departure and arrival")


def test_an_unclear_date_is_not_guessed(refusal):
    assert refusal(download_dated("1/2/2024")) == (
        "schedule.csv: the date '1/2/2024' could be 2024-01-02 or 2024-02-01; "
        "give --date-order mdy or dmy"
    )


@pytest.mark.parametrize(
    ("dates", "options", "day"),
    [
        (["1/2/2024"], {"date_order": "dmy"}, "02-01"),
        (["1/2/2024"], {"date": "2024-01-02"}, "01-02"),
        (["3/11/2021 12:00:00 AM"], {}, "03-11"),
        (["1/2/2024", "2/1/2024", "1/13/2024"], {"date": "2024-01-02"}, "01-02"),
        (["1/2/2024", "2/1/2024", "13/1/2024"], {"date": "2024-02-01"}, "02-01"),
    ],
)
def test_evidence_settles_the_order_of_day_and_month(times, dates, options, day):
    assert times(download_dated(*dates), **options) == {
        "ZZ0-ORD": (f"{day} 10:05", f"{day} 12:10", 125)
    }


def test_dates_in_both_orders_are_refused(refusal):
    assert "not in the order of the others" in refusal(download_dated("1/13/2024", "13/1/2024"))
