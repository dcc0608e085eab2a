"""One reading of a schedule gives each day the flights that `import` selects for it."""

from datetime import date, datetime, timedelta

import pytest

from tests.histories import EXAMPLES, write_lines
from tfm_sppy import InputError
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.schedules.request import Request
from tfm_sppy.importing.schedules.selection import daily_schedules, select_flights

DAYS = [date(2025, 3, day) for day in (3, 4, 9)]
HEADER = "flight,destination,departure,arrival"
TRIPS = [
    (datetime(2025, 3, 1) + timedelta(hours=hour), timedelta(hours=1 + hour % 7))
    for hour in range(0, 24 * 14, 5)
]
LAYOUTS = {
    HEADER: lambda leaves, lands: f"{leaves},{lands}",
    HEADER + ",note": lambda leaves, lands: f"{leaves:%d/%m/%Y %I:%M %p},{lands:%d/%m/%Y %I:%M %p}",
    HEADER + ",date": lambda leaves, lands: f"{leaves:%H:%M},{lands:%H:%M},{leaves:%Y-%m-%d}",
    HEADER + " (UTC)": lambda leaves, lands: f"{leaves}Z,{lands}",
    HEADER + ",remark": lambda leaves, lands: f"{leaves}+09:00,{lands}+09:00",
}


def request(airport, day=None):
    return Request.parse(airport, day, None, None, (), None, None, "")


def flights_of(schedule):
    return [(leg.id, leg.row.line, leg.departure, leg.arrival) for leg in schedule.legs]


def check_against_import(path, airport, days):
    schedules = daily_schedules(path, request(airport), days, Account())
    expected = (select_flights(path, request(airport, day), Account()) for day in days)
    assert list(map(flights_of, schedules)) == list(map(flights_of, expected))


@pytest.mark.parametrize("header", LAYOUTS)
def test_a_plain_table(header, tmp_path):
    lines = [
        f"ZZ{i % 3},{'OAK' if i % 4 == 0 else 'SFO'},{LAYOUTS[header](leaves, leaves + duration)}"
        for i, (leaves, duration) in enumerate(TRIPS)
    ]
    check_against_import(write_lines(tmp_path / "s.csv", header, lines * 2), "SFO", DAYS)


def test_a_download():
    check_against_import(EXAMPLES / "on_time.csv", "MCO", [date(2025, 7, 15)])


def test_a_timetable_without_dates():
    check_against_import(EXAMPLES / "fog_timetable.csv", None, DAYS)


def test_days_without_flights_are_named(tmp_path):
    path = write_lines(tmp_path / "s.csv", HEADER, ["A,SFO,2025-03-03 22:00,2025-03-03 24:00"])
    account = Account()
    (schedule,) = daily_schedules(path, request("SFO"), DAYS, account)
    assert schedule.window.opens == datetime(2025, 3, 4)
    assert account.warnings[-1].endswith("on 2025-03-03, 2025-03-09")
    with pytest.raises(InputError, match="no flight is due at OAK"):
        list(daily_schedules(path, request("OAK"), DAYS, account))
