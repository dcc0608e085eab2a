"""Hourly rates in clock time become capacities in periods."""

import json

import pytest

HEADER = "from,to,hourly_rate,probability\n"
ENSEMBLE = "member," + HEADER


def arriving(*clocks):
    return "flight,departure,arrival\n" + "".join(f"F{c},{c},{c}\n" for c in clocks)


AFTERNOON = arriving("15:30", "16:30")  # They could enter from 15:30 until 18:15.


@pytest.fixture
def capacities(load):
    """Each period's possible capacities, by the day of the month and the time it begins."""

    def capacities(schedule, rows, date="2024-06-20", **options):
        instance = load(schedule, HEADER + rows, date=date, **options).instance
        periods = zip(instance.forecast.covered, instance.forecast.periods, strict=True)
        return {f"{instance.clock(t):%d %H:%M}": period.capacity for t, period in periods}

    return capacities


def test_rows_of_one_span_are_the_states_of_each_period_in_it(load):
    prepared = load(AFTERNOON, HEADER + ",,112,1\n16:00,17:00,112,70%\n16:00,17:00,56,0.3\n")
    forecast = prepared.instance.forecast
    fair, stormy = ((28,), (1,)), ((28, 14), (0.7, 0.3))
    states = [(period.capacity, period.probability) for period in forecast.periods]
    assert forecast.covered == prepared.instance.periods
    assert states == [fair] * 2 + [stormy] * 4 + [fair] * 5
    assert "Forecast: 11 periods, 4 of them uncertain; 16 scenarios." in prepared.notes


@pytest.mark.parametrize("minutes", [5, 15, 20])
@pytest.mark.parametrize("rate", [0, 1, 30, 45, 107])
def test_each_clock_hour_sums_to_the_rate(capacities, rate, minutes):
    by_time = capacities(AFTERNOON, f",,{rate},1", period_minutes=minutes)
    hour = [slots for clock, (slots,) in by_time.items() if clock.startswith("20 16:")]
    assert sum(hour) == rate
    assert max(hour) - min(hour) <= 1


def test_a_span_may_cross_midnight(capacities):
    by_time = capacities(arriving("23:00", "23:45"), ",,40,1\n23:30,00:30,8,1")
    stormy = [clock for clock, slots in by_time.items() if slots == (2,)]
    assert stormy == ["20 23:30", "20 23:45", "21 00:00", "21 00:15"]


def test_a_storm_early_on_the_date_does_not_return_the_next_morning(capacities):
    by_time = capacities(arriving("00:30", "12:00", "23:45"), ",,40,1\n00:00,02:00,8,1")
    assert (by_time["20 00:30"], by_time["21 00:30"]) == ((2,), (10,))


def test_a_span_is_put_on_the_day_nearest_to_the_window(capacities):
    evening = capacities(arriving("23:45"), ",,40,1\n00:00,02:00,8,1", from_time="20:00")
    morning = capacities(arriving("00:30"), ",,40,1\n22:00,01:00,8,1", to_time="06:00")
    assert (evening["20 23:45"], evening["21 00:00"]) == ((10,), (2,))
    assert (morning["20 00:45"], morning["20 01:00"]) == ((2,), (10,))


def test_a_span_with_dates_stays_where_it_is(capacities):
    rows = ",,40,1\n2024-06-21 00:00,2024-06-21 02:00,8,1"
    by_time = capacities(arriving("00:30", "12:00", "23:45"), rows)
    assert (by_time["20 00:30"], by_time["21 00:30"]) == ((10,), (2,))


def test_a_table_of_one_whole_day_repeats_with_a_warning(load):
    prepared = load(arriving("12:00", "23:45"), HEADER + "00:00,06:00,8,1\n06:00,24:00,40,1")
    assert prepared.instance.forecast.periods[-1].capacity == (2,)
    assert "00:00 to 06:00 repeats on 2000-01-02" in prepared.warnings[0]


def test_a_span_that_holds_no_period_is_reported(load):
    prepared = load(AFTERNOON, HEADER + ",,40,1\n16:00,16:05,0,1\n17:00,18:00,8,1")
    assert prepared.warnings[0].endswith("lies in the span of line 3")


def test_spans_follow_the_clock_when_it_goes_forward(capacities):
    rows = ",,40,1\n03:00,04:00,8,1"
    by_time = capacities(arriving("01:45"), rows, date="2024-03-31", timezone="Europe/Paris")
    assert list(by_time.items())[:2] == [("31 01:45", (10,)), ("31 03:00", (2,))]


def test_a_member_column_makes_an_ensemble(load):
    rows = ",,,40,\nwet,16:00,16:30,8,0.25\nwet,16:30,17:00,4,\ndry,,,48,0.75"
    wet, dry = load(AFTERNOON, ENSEMBLE + rows).instance.forecast.members
    assert (wet.probability, wet.capacity) == (0.25, (10, 10, 2, 2, 1, 1, 10, 10, 10, 10, 10))
    assert (dry.probability, dry.capacity) == (0.75, (12,) * 11)


def test_members_without_probabilities_are_equally_likely(load):
    forecast = load(AFTERNOON, "member,from,to,hourly_rate\n1,,,40\n2,,,20").instance.forecast
    assert [member.probability for member in forecast.members] == [0.5, 0.5]


def test_members_whose_names_differ_only_in_case_get_a_warning(load):
    imported = load(AFTERNOON, "member,from,to,hourly_rate\nfog,,,40\nFog,,,20")
    assert any("'fog' and 'Fog' are two members" in warning for warning in imported.warnings)


def test_a_json_forecast_is_taken_as_it_is_and_must_cover_the_flights(load, refusal):
    def forecast(periods):
        members = [{"probability": 1, "capacity": [3] * periods}]
        return json.dumps({"kind": "ensemble", "first_period": 1, "members": members})

    assert load(AFTERNOON, forecast(20)).instance.forecast.covered == range(1, 21)
    assert refusal(AFTERNOON, forecast(5)) == (
        "forecast.csv: flight 'F16:30' could enter in period 11, "
        "but the forecast covers periods 1 to 5"
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (HEADER + "15:00,17:00,40,1", "no row covers 2000-01-01 17:00"),
        (HEADER + ",,40,1\n15:00,17:00,8,1\n16:00,18:00,8,1", "line 4: 2000-01-01 16:00 to 18:00"),
        (HEADER + ",,40,0.5\n,,20,0.4", "lines 2, 3: the probabilities add up to 0.9, not 1"),
        (HEADER + ",,40,70\n,,20,30", "'70' is not a probability like 0.3 or 30%"),
        (HEADER + ",,40,\n,,20,0.5", "line 2: its span has several rates"),
        (HEADER + ",,-4,1", "column hourly_rate: '-4' should not be negative"),
        (HEADER + "16:00,,40,1", "line 2, column to: it has no value"),
        (HEADER + "16:00,16:00,40,1", "the span ends no later than it begins"),
        (HEADER + "16,17,40,1", "'16' could be hours or minutes"),
        ("from,to,probability\n,,1", "it has no column hourly_rate"),
        (ENSEMBLE + "a,,,40,0.5\nb,,,20,0.4", "2 members, the probabilities add up to 0.9, not 1"),
        (ENSEMBLE + "clear,,,n/a,\nstorm,,,20,", "line 2: 'clear' has no rate"),
        (ENSEMBLE + "a,,,40,0.5\na,16:00,17:00,20,1", "member 'a' needs one probability"),
        (ENSEMBLE + "a,,,40,1\na,,,20,1", "line 3: member 'a' already has a rate then"),
        (ENSEMBLE + "a,16:00,17:00,20,1", "no row of member 'a' covers 2000-01-01 15:30"),
    ],
)
def test_a_fault_is_named(refusal, table, message):
    error = refusal(AFTERNOON, table)
    assert error.startswith("forecast.csv: ")
    assert message in error


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("by_period.MAX_PERIODS", "past the limit of 1 periods"),
        ("by_period.MAX_MEMBERS", "2 is past the limit of 1 ensemble members"),
    ],
)
def test_a_limit_is_named(refusal, monkeypatch, limit, message):
    monkeypatch.setattr(f"tfm_sppy.importing.forecasts.{limit}", 1)
    assert refusal(AFTERNOON, ENSEMBLE + "a,,,40,\nb,,,20,").endswith(message)
