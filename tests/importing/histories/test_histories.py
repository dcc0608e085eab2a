"""Histories are read as people export them, and are made into forecast tables."""

import csv
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from tests.histories import (
    FOG_HISTORY,
    FOG_TIMETABLE,
    hourly,
    random_days,
    write_history,
    write_lines,
)
from tests.support import SHARED, needs_shared, run
from tfm_sppy import InputError, forecast_from_history, import_schedule, replay

PAIRS = hourly(random_days(15))
NOW = datetime(2025, 6, 14, 7)
PACIFIC = ZoneInfo("America/Los_Angeles")


def forecast(history, **keywords):
    return forecast_from_history(history, **{"date": "2025-06-14", "now": "07:00"} | keywords)


def rate_at(result, member, time):
    (rate,) = (
        row["hourly_rate"]
        for row in result.rows
        if row["member"] == member and row["from"] <= time < row["to"]
    )
    return rate


def in_utc(at):
    return at.replace(tzinfo=PACIFIC).astimezone(UTC)


@pytest.fixture
def plain(tmp_path):
    return forecast(write_history(tmp_path / "plain.csv", PAIRS))


def test_a_member_is_today_so_far_and_then_its_own_day(plain):
    rates = dict(PAIRS)
    assert len(plain.days) == 13
    assert sum(plain.days.values()) == pytest.approx(1)
    for day in plain.days:
        for hour in range(30):
            at = datetime(2025, 6, 14) + timedelta(hours=hour)
            source = at if at <= NOW else at - (NOW.date() - day)
            assert rate_at(plain, str(day), f"{at:%Y-%m-%d %H:%M}") == rates[source]


LAYOUTS = {
    "local_hour,arr_rate,dep_rate": lambda at, rate: f"{at},{rate},1",
    "Facility,Date,Hour,GMT Hour,ADR,AAR": lambda at, rate: (
        f"SFO,{at:%m/%d/%Y},{at.hour},{in_utc(at).hour},1,{rate}\nOAK,{at:%m/%d/%Y},{at.hour},0,1,2"
    ),
    "LOCID,YYYYMM,DAYNUM,HR_LOCAL,ARR_RATE": lambda at, r: f" SFO,{at:%Y%m,%d,%H},{r}",
    "year,quarter,month,day,hour,rate": lambda at, rate: f"{at:%Y,2,%m,%d,%H},{rate}",
    "Date;Time;Arrival rate": lambda at, rate: f"{at:%d.%m.%Y;%I:%M %p};{rate},0",
    "date,time,rate": lambda at, rate: f"{at:%Y%m%d},{100 * at.hour},{rate}",
    "date,aar": lambda at, rate: f"{str(at).removesuffix(' 00:00:00')},{rate}",
    "time (UTC),rate": lambda at, rate: f"{in_utc(at):%Y-%m-%d %H:%M},{rate}",
    "Facility,Date,Hour,Efficiency AAR": lambda at, rate: f"SFO,{at:%Y-%m-%d,%H},{rate}",
    "LOCID,YYYYMMDD,HR_LOCAL,AAR": lambda at, rate: f"SFO,{at:%Y%m%d,%H},{rate}",
    "valid_from,valid_to,acceptance rate": lambda at, rate: f"{at},,{rate}",
    "Local Date,GMT Hour,AAR": lambda at, rate: f"{at:%Y-%m-%d},{in_utc(at).hour},{rate}",
    "Date,GMT Hour,AAR": lambda at, rate: f"{at:%Y-%m-%d},{in_utc(at).hour},{rate}",
    "date,hour (UTC),rate": lambda at, rate: f"{in_utc(at):%Y-%m-%d,%H},{rate}",
    "GMT Date,Local Hour,AAR": lambda at, rate: f"{in_utc(at):%Y-%m-%d},{at.hour},{rate}",
    "date (local),time,rate": lambda at, rate: f"{at:%Y-%m-%d},{in_utc(at):%H:%M}Z,{rate}",
    "date,hour,rate": lambda at, rate: f"{in_utc(at):%Y-%m-%dT00:00Z,%H},{rate}",
    "Rates by Zulu hour\ndate,hour,rate": lambda at, rate: f"{in_utc(at):%Y-%m-%d,%H},{rate}",
    "timestamp,rate": lambda at, rate: f"{at.replace(tzinfo=PACIFIC).isoformat()},{rate}",
}


@pytest.mark.parametrize("header", LAYOUTS)
def test_every_layout_gives_the_same_forecast(header, plain, tmp_path):
    lines = [LAYOUTS[header](*pair) for pair in reversed(PAIRS)]
    assert (
        forecast(write_lines(tmp_path / "h.csv", header, lines), airport="KSFO").rows == plain.rows
    )


@pytest.mark.parametrize(
    "total",
    [
        *("Sub-Total,,,900", "Total :,,,900", "SFO,2025-06-03,Total,900", "SFO Total,,,900"),
        *("SFO,2025-06-03 Subtotal,,900", "Average,,,37.5", "Grand Total (15 days),,,900"),
    ],
)
def test_rows_of_totals_are_passed_over(total, plain, tmp_path):
    lines = [f"SFO,{at:%Y-%m-%d,%H},{rate}" for at, rate in PAIRS]
    lines.insert(72, total)
    result = forecast(write_lines(tmp_path / "h.csv", "Facility,Date,Hour,AAR", lines))
    assert result.rows == plain.rows
    assert "skipped 1 line of remarks or totals" in result.warnings[0]


def test_other_names_are_chosen_with_the_option_that_the_message_names(plain, tmp_path):
    history = write_lines(tmp_path / "h.csv", "Stunde,Eckwert", [f"{at},{r}" for at, r in PAIRS])
    with pytest.raises(InputError, match="name others with --columns time=NAME,rate=NAME"):
        forecast(history)
    assert forecast(history, columns="time=Stunde,arrival_rate=Eckwert").rows == plain.rows


@pytest.mark.parametrize("airport", ["SCL", None])
def test_the_clocks_may_go_back_at_midnight(airport, tmp_path):
    first = datetime(2025, 4, 5, 3, tzinfo=UTC)
    walls = [
        (first + timedelta(hours=n)).astimezone(ZoneInfo("America/Santiago")) for n in range(53)
    ]
    lines = [f"{wall:%Y-%m-%d %H:%M},{10 + n}" for n, wall in enumerate(walls)]
    history = write_lines(tmp_path / "h.csv", "time,rate", lines)
    result = forecast(history, airport=airport, date="2025-04-07", now="03:00")
    night = ("2025-04-07 22:00", "2025-04-07 23:00", "2025-04-08 00:00")
    assert [rate_at(result, "2025-04-05", at) for at in night] == [32, 33, 35]
    with pytest.raises(InputError, match="23:00 already has the rate 33"):
        forecast(history, airport="SFO", date="2025-04-07", now="03:00")


def test_a_local_date_may_hold_an_hour_of_utc_twice(tmp_path):
    instants = [datetime(2025, 11, 1, 7, tzinfo=UTC) + timedelta(hours=n) for n in range(102)]
    lines = [f"{at.astimezone(PACIFIC):%Y-%m-%d},{at.hour},{n}" for n, at in enumerate(instants)]
    history = write_lines(tmp_path / "h.csv", "Local Date,GMT Hour,AAR", lines)
    result = forecast(history, airport="SFO", date="2025-11-05", now="04:00")
    assert rate_at(result, "2025-11-02", "2025-11-05 23:00") == 48


@pytest.mark.parametrize(
    ("header", "facility", "destinations", "message"),
    [
        ("facility,time,rate", "KDEN", ["MCO"], "rates of DEN, but .* go to MCO"),
        ("Facility=DEN\nnote,time,rate", "", ["MCO"], "rates of DEN, but .* go to MCO"),
        ("facility,time,rate", "DEN", ["DEN", "MCO"], "go to MCO; give --airport DEN"),
        ("facility,when,rate", "MCO", ["MCO"], "with --history-columns time=NAME"),
    ],
)
def test_a_replay_refuses_a_history_that_does_not_fit(
    header, facility, destinations, message, tmp_path
):
    history = write_lines(tmp_path / "h.csv", header, [f"{facility},{at},{r}" for at, r in PAIRS])
    rows = [f"Z{n},2025-06-14,{to},07:00,08:30" for n, to in enumerate(destinations)]
    flights = write_lines(tmp_path / "f.csv", "flight,date,to,departure,arrival", rows)
    with pytest.raises(InputError, match=message):
        replay(flights, history, dates="2025-06-14")


def test_a_replay_does_not_lay_flights_in_utc_on_a_local_history(tmp_path):
    lines = [f"SFO,{at},{rate}" for at, rate in PAIRS]
    history = write_lines(tmp_path / "h.csv", "facility,time,rate", lines)
    rows = ["Z1,2025-06-14,14:00Z,15:30Z"]
    flights = write_lines(tmp_path / "f.csv", "flight,date,departure,arrival", rows)
    with pytest.raises(InputError, match="the flights are in UTC; give --airport SFO"):
        replay(flights, history, dates="2025-06-14")


def test_a_dataframe_will_do(plain):
    assert forecast(pd.DataFrame(PAIRS, columns=["time", "rate"])).rows == plain.rows


@pytest.mark.parametrize(("label", "factor"), [("AAR", 1), ("AAR (per 15 min)", 4)])
def test_quarter_hours_keep_their_own_rates(label, factor, tmp_path):
    lines = [f"{at:%Y-%m-%d,%H},{q},{rate + q}" for at, rate in PAIRS for q in (1, 2, 3, 4)]
    result = forecast(write_lines(tmp_path / "h.csv", f"Date,Hour,Quarter,{label}", lines))
    rates = dict(PAIRS)
    assert rate_at(result, "2025-06-03", "2025-06-14 07:00") == factor * (rates[NOW] + 1)
    assert rate_at(result, "2025-06-03", "2025-06-14 07:15") == factor * (
        rates[NOW.replace(day=3)] + 2
    )
    assert any("read as an hourly rate" in warning for warning in result.warnings) == (factor == 1)


def test_the_hours_that_the_clocks_skip_and_repeat(tmp_path):
    def forecast_from(first):
        instants = (first + timedelta(hours=hour) for hour in range(80))
        pairs = [(at.astimezone(PACIFIC), 10 + i) for i, at in enumerate(instants)]
        history = write_history(tmp_path / "h.csv", pairs)
        return forecast(history, date=first.date() + timedelta(days=3), now="04:00")

    spring = forecast_from(datetime(2025, 3, 8, 8, tzinfo=UTC))
    night = [rate_at(spring, "2025-03-08", f"2025-03-12 0{hour}:00") for hour in (1, 2, 3)]
    assert night == [35, 35, 36]
    autumn = forecast_from(datetime(2025, 11, 1, 7, tzinfo=UTC))
    night = [rate_at(autumn, "2025-11-01", f"2025-11-05 0{hour}:00") for hour in (1, 2, 3)]
    assert night == [35, 37, 38]
    assert "repeating a time" in autumn.warnings[0]


@pytest.mark.parametrize("future", [[], [1], ["x"], [""], [3, 5]], ids=str)
def test_nothing_after_now_changes_the_forecast(future, plain, tmp_path):
    spoilt = [(at, rate) for at, rate in PAIRS if at <= NOW]
    spoilt += [(NOW + timedelta(minutes=15 * q), r) for q in range(1, 99) for r in future]
    assert forecast(write_history(tmp_path / "h.csv", spoilt)).rows == plain.rows


@needs_shared
def test_the_real_history_cut_at_now_gives_the_same_forecast():
    history = pd.read_csv(SHARED / "rates" / "SFO_aspm_hourly_2014-2017.csv", nrows=24 * 90)
    cut = history[history.local_hour <= "2014-03-10 10:00:00"]
    whole, known = (forecast(table, date="2014-03-10", now="10:00") for table in (history, cut))
    assert whole.rows == known.rows
    assert len(whole.days) == 30


@pytest.mark.parametrize(
    ("header", "lines", "message"),
    [
        ("date,hour,runway", ["2025-06-01,1,28L"], "no column of arrival rates"),
        ("airport,rate", ["SFO,30"], "no column of times"),
        ("time,rate", [], "no rows below the header"),
        ("time,rate", ["2025-06-01 09:00,many"], "line 2, column rate: 'many' is not a number"),
        ("time,rate", ["2025-06-01 09:00,-1"], "should not be negative"),
        ("date,hour,rate", ["2025-06-01,9,"], "column rate has no values"),
        ("time,rate", ["2025-06-01 09:59,3"], "line 2: it begins at 09:59"),
        ("date,time,rate", ["2025-06-01,09:00+1,3"], "could end in days or in an offset"),
        ("time,rate", ["09:00,3"], "line 2: it has no date"),
        ("time,rate", ["2025-06-01 09:00Z,3"], "give --airport or --timezone"),
        ("time,rate", ["2025-07-01 09:00,3"], "which is after --now"),
        ("time,rate", ["2025-06-01 09:00,3"], "no whole day before"),
        ("time,rate", ["2025-06-01 09:00,3", "2025-06-01 09:00,4"], "line 3: .* on line 2"),
        ("date,rate", ["2025-06-01,3", "2025-06-02,4"], "no time of day"),
        ("date,hour,rate", ["01/02/2025,1,3"], "give --date-order"),
        ("date,hour,rate", ["2025-06-01,1,3", "2025-06-01,24,3"], "each row's end"),
        ("date,hour,qtr,rate", ["2025-06-01,1,0,3", "2025-06-01,1,1,3"], "from 1 to 4"),
        ("facility,time,aar", ["SFO,2025-06-01 09:00,3", "OAK,2025-06-01 09:00,4"], "OAK, SFO"),
    ],
)
def test_a_fault_is_named(header, lines, message, tmp_path):
    with pytest.raises(InputError, match=rf"h\.csv: .*{message}"):
        forecast(write_lines(tmp_path / "h.csv", header, lines))


def test_the_command_names_its_days_and_writes_what_import_reads(tmp_path):
    table, when = tmp_path / "table.csv", ("--date", "2025-07-20", "--now", "05:00")
    printed = run("forecast", FOG_HISTORY, *when, "--members", 5, "--out", table).stdout
    with table.open() as file:
        probabilities = {row["member"]: float(row["probability"]) for row in csv.DictReader(file)}
    assert len(probabilities) == 5
    assert all(
        day in printed and date.fromisoformat(day) < date(2025, 7, 20) for day in probabilities
    )
    members = import_schedule(FOG_TIMETABLE, table, date="2025-07-20").instance.forecast.members
    assert [member.probability for member in members] == pytest.approx(list(probabilities.values()))

    refused = run("forecast", table, *when, "--out", table)
    assert (refused.returncode, "would overwrite" in refused.stderr) == (2, True)
