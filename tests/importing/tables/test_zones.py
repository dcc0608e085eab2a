"""A clock may be stated outside a column's header: in a title, on a date or by an option."""

import pytest

ORLANDO = {"airport": "MCO"}
HEADER = "flight,date,origin,destination,departure,arrival\n"
AFTERNOON = {"Z1": ("07-15 13:00", "07-15 14:30", 90)}
IN_UTC, IN_ORLANDO, IN_PARIS, LOCAL = "17:00,18:30", "13:00,14:30", "19:00,20:30", "12:00,14:30"


def schedule(times, day="2025-07-15"):
    return f"{HEADER}Z1,{day},ORD,MCO,{times}\n"


TITLES = {
    IN_UTC: [
        *("Arrivals for 15 July (time zone: UTC)", "All times Z", "Arrivals (Z)", "# tz=UTC"),
        *("Zulu time", "Timezone is GMT", "Times are shown in Coordinated Universal Time"),
        *("All times UTC - 3 runways open", "UTC schedule", "Arrivals on 15 July 2025 UTC"),
        *("Times in UTC and not local", "Printed 09:15 EDT. All times UTC", "Z times"),
        *("Arrivals 2025-07-15 UTC", "From the 12 UTC run. All times UTC"),
    ],
    IN_PARIS: [
        *("Times in Europe/Paris", "Arrivals (UTC+2)", "Time zone: +02:00", "All in Paris time"),
        *("Europe/Paris (UTC+02:00)", "Times are GMT + 2."),
    ],
    LOCAL: ["All times local", "Shown in local time", "Time zone: local"],
    IN_ORLANDO: [
        *("All times Eastern", "All times are EDT", "(UTC-05:00) Eastern Time", "Local flights"),
        *("Generated 2025-07-14 09:00 UTC", "Report created on Mon Jul 14 09:00:00 CDT 2025"),
        *("Snapshot 2025-07-14T09:00:00Z", "Terminal Z", "Local time (UTC-4)", "Times at gate B"),
        *("Scheduled Arrival Time", "Date/Time list", "Curfew at 23:00 local time"),
    ],
}


@pytest.mark.parametrize(
    ("title", "row"), [(title, row) for row, titles in TITLES.items() for title in titles]
)
def test_a_title_or_a_footer_gives_the_clock_in_any_words(times, title, row):
    assert times(f"{title}\n{schedule(row)}", **ORLANDO) == AFTERNOON
    assert times(f"{schedule(row)}\nNote: {title}", **ORLANDO) == AFTERNOON


@pytest.mark.parametrize(
    ("title", "cause"),
    [
        ("All times Central", "the time zone 'Central' is not understood"),
        ("Time zone: CEST", "the time zone 'CEST' is not understood"),
        ("Pacific Daylight Time", "the time zone 'Pacific' is not understood"),
        ("Departures local; arrivals UTC", "it names two clocks"),
    ],
)
def test_an_unclear_title_is_refused_unless_the_columns_settle_it(times, refusal, title, cause):
    table = f"{title}\n{schedule(IN_UTC)}"
    assert cause in refusal(table, **ORLANDO)
    columns = "departure=departure (UTC),arrival=arrival (UTC)"
    assert times(table, **ORLANDO, columns=columns) == AFTERNOON


@pytest.mark.parametrize(
    ("title", "word"),
    [
        ("Arrivals (MDT)", "MDT"),
        ("Storm from 18:00-20:00 UTC", "UTC"),
        ("After the 12 UTC run", "UTC"),
        ("Orlando is 4 hours behind GMT", "GMT"),
        ("Snapshot 2025-07-14 09:00 GMT+2", "GMT+2"),
    ],
)
def test_a_word_that_may_not_be_the_tables_zone_gets_a_warning(load, times, title, word):
    table = f"{title}\n{schedule(IN_ORLANDO)}"
    assert times(table, **ORLANDO) == AFTERNOON
    (warning,) = load(table, **ORLANDO).warnings
    assert f"{word} in a title or footer was not taken for its zone" in warning


def test_a_forecasts_title_gives_its_clock(load):
    rows = "from,to,rate\n,,40\n{},4"
    plain = load(schedule(IN_ORLANDO), rows.format("14:00,15:00"), **ORLANDO)
    titled = load(schedule(IN_ORLANDO), "Rates (Zulu)\n" + rows.format("18:00,19:00"), **ORLANDO)
    assert titled.instance == plain.instance


@pytest.mark.parametrize("names", ["departure,arrival", "scheduled_departure,scheduled_arrival"])
@pytest.mark.parametrize(
    ("day", "row"),
    [
        ("2025-07-15T00:00:00+02:00", IN_PARIS),
        ("2025-07-15 00:00 +0200", IN_PARIS),
        ("2025-07-15+02:00", IN_PARIS),
        ("2025-07-15T00:00:00.000Z", IN_UTC),
        ("2025-07-15 UTC", IN_UTC),
        ("2025-07-15T00:00:00-04:00", IN_ORLANDO),
    ],
)
def test_an_offset_on_the_date_holds_for_the_rows_times(times, names, day, row):
    flight_times = times(schedule(row, day).replace("departure,arrival", names), **ORLANDO)
    assert list(flight_times.values()) == list(AFTERNOON.values())


@pytest.mark.parametrize("names", ["departure (local),arrival (local)", "CRSDepTime,CRSArrTime"])
def test_times_that_are_said_to_be_local_stay_so(times, names):
    table = schedule(LOCAL, "2025-07-15T00:00Z").replace("departure,arrival", names)
    assert list(times(table, **ORLANDO).values()) == list(AFTERNOON.values())


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (schedule(IN_PARIS, "2025-07-14T22:00:00Z"), "'2025-07-14T22:00:00Z' is not on the clock"),
        ("All times UTC\n" + schedule(IN_UTC, "2025-07-15T00:00+02:00"), "its day is unclear"),
        (schedule("17:00Z,18:30Z").replace("date", "Local Date"), "but its date is local"),
    ],
    ids=["time of day", "title", "local date"],
)
def test_a_date_on_another_clock_is_refused(refusal, table, cause):
    assert cause in refusal(table, **ORLANDO)


@pytest.mark.parametrize(
    ("zone", "message"),
    [
        ("EST", "EST has no summer time; for a clock that changes, give a name like America/New_Y"),
        ("MST", "MST has no summer time"),
        ("Etc/GMT-4", "Etc/GMT-4 is 4 hours ahead of UTC, not behind it"),
        ("etc/gmt+1", "Etc/GMT+1 is 1 hour behind UTC, not ahead of it"),
    ],
)
def test_a_zone_that_is_easily_mistaken_gets_a_warning(load, zone, message):
    (warning,) = load(schedule(IN_ORLANDO), timezone=zone).warnings
    assert message in warning


def test_a_mistakable_zone_in_a_header_gets_a_warning_but_a_clear_zone_does_not(load):
    table = schedule(IN_ORLANDO).replace("date", "date (Etc/GMT-4)")
    assert "4 hours ahead of UTC" in load(table, **ORLANDO).warnings[0]
    for zone in ("UTC", "America/Phoenix", "EST5EDT"):
        assert not load(schedule(IN_ORLANDO), timezone=zone).warnings


@pytest.mark.parametrize(
    "arrival",
    [
        *("07:10+1", "07:10 +1", "0710+1", "7:10 AM (+1)", "07:10⁺¹", "07:10+1d", "07:10 +1 day"),
        *("07:10 next day", "11:10Z+1"),
    ],
)
def test_an_arrival_may_be_marked_as_on_the_next_day(times, arrival):
    night = {"Z1": ("07-15 23:40", "07-16 07:10", 450)}
    assert times(schedule(f"23:40,{arrival}"), **ORLANDO) == night
    undated = f"flight,departure,arrival\nZ1,23:40,{arrival}"
    assert times(undated, **ORLANDO, date="2025-07-16") == night


def test_a_mark_counts_days_and_an_offset_hours(times, refusal):
    assert times(schedule("23:40,00:10+2"), **ORLANDO)["Z1"][1:] == ("07-17 00:10", 1470)
    assert times(schedule("18:00+01,19:30+01"), **ORLANDO) == AFTERNOON
    assert times(schedule("18:00 UTC+1,19:30 GMT+1"), **ORLANDO) == AFTERNOON
    assert "could be days or an offset from UTC" in refusal(schedule("18:00+1,19:30+1"))
    assert "the arrival is before the departure" in refusal(schedule("10:00,23:00-1"))


def test_a_download_and_the_end_of_a_span_may_have_a_mark_too(load):
    flights = schedule("2240,0110+1").replace("departure,arrival", "CRSDepTime,CRSArrTime")
    rates, options = "from,to,rate\n,,40\n23:00,02:00+1,4", {"date": "2025-07-16"}
    marked = load(flights, rates, **options)
    plain = load(flights.replace("+1", ""), rates.replace("+1", ""), **options)
    assert marked.instance == plain.instance
