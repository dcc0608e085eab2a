"""A span's rate is drawn in each period, or once for the span."""

import pytest

HEADER = "from,to,hourly_rate,probability\n"
FLIGHTS = "flight,departure,arrival\nA,15:30,15:30\nB,16:30,16:30"  # They need 15:30 to 18:15.
STORM = HEADER + ",,40,1\n16:00,17:00,40,0.75\n16:00,17:00,10,0.25\n"


def even_odds(hours):
    spans = (f"{hour}:00,{hour + 1}:00" for hour in hours)
    return "".join(f"{span},{rate},0.5\n" for span in spans for rate in (40, 20))


def test_every_combination_of_the_spans_states_is_a_member(load):
    forecast = load(FLIGHTS, STORM + even_odds([17]), draw="span").instance.forecast
    fair, stormy, slow = (10,) * 4, (2, 3, 2, 3), (5,) * 4
    assert {member.capacity: member.probability for member in forecast.members} == {
        (10, 10, *fair, *fair, 10): 0.375,
        (10, 10, *fair, *slow, 10): 0.375,
        (10, 10, *stormy, *fair, 10): 0.125,
        (10, 10, *stormy, *slow, 10): 0.125,
    }


def test_all_other_times_are_one_span(load):
    table = HEADER + ",,40,0.5\n,,20,0.5\n16:00,17:00,4,1"
    members = load(FLIGHTS, table, draw="span").instance.forecast.members
    assert [(m.capacity[0], m.capacity[-1]) for m in members] == [(10, 10), (5, 5)]


def test_impossible_states_and_spans_that_no_flight_meets_add_no_members(load):
    table = STORM + "16:00,17:00,0,0\n" + even_odds([*range(15), *range(19, 24)])
    assert len(load(FLIGHTS, table, draw="span").instance.forecast.members) == 2


@pytest.mark.parametrize(
    ("options", "reading"),
    [
        ({}, "drawn anew every 15 minutes (--draw period)"),
        ({"draw": "span"}, "drawn once, for its whole length (--draw span)"),
    ],
)
def test_the_summary_says_which_reading_was_used(load, options, reading):
    assert reading in load(FLIGHTS, STORM, **options).notes[-1]


def test_too_many_combinations_are_refused_before_any_is_made(refusal):
    all_day = "flight,departure,arrival\nA,00:00,00:00\nB,12:00,12:00\nC,22:00,22:00"
    assert refusal(all_day, HEADER + even_odds(range(24)), draw="span").startswith(
        "forecast.csv: with --draw span, its 24 uncertain spans combine into "
        "16,777,216 scenarios, past the limit of 100,000;"
    )


def test_combinations_too_long_for_an_instance_file_are_refused(refusal):
    half_day = "flight,departure,arrival\nA,00:00,00:00\nB,15:00,15:00"
    table = HEADER + ",,40,1\n" + even_odds(range(16))
    message = refusal(half_day, table, draw="span", period_minutes=1)
    assert "65,536 scenarios, past the limit of 20,1" in message


@pytest.mark.parametrize(
    "forecast",
    [
        "member,from,to,hourly_rate\n1,,,40\n2,,,20",
        '{"kind": "ensemble", "first_period": 1, '
        f'"members": [{{"probability": 1, "capacity": {[3] * 20}}}]}}',
    ],
    ids=["members", "JSON"],
)
def test_a_forecast_with_nothing_to_draw_is_kept_with_a_warning(load, forecast):
    prepared = load(FLIGHTS, forecast, draw="span")
    assert prepared.instance == load(FLIGHTS, forecast).instance
    assert prepared.warnings[0].startswith("--draw span changes nothing")


def test_an_unknown_reading_is_refused(refusal):
    assert refusal(FLIGHTS, draw="hour") == "--draw: should be period or span, but is 'hour'"
