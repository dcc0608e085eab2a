"""Which days are replayed, and which are taken from an earlier run."""

import json
from datetime import date

import pytest

from tests.histories import hourly, write_history, write_lines
from tfm_sppy import InputError, replay
from tfm_sppy.analysis.replay import replay as replay_module

RATES = hourly([4, 8, 4, 8, 4, 8, 4])


@pytest.fixture
def small(tmp_path):
    lines = [f"{name},08:00,09:00" for name in "ABC"]
    schedule = write_lines(tmp_path / "flights.csv", "flight,departure,arrival", lines)

    def run(rates=RATES, dates="2025-06-04:2025-06-06", **keywords):
        history = write_history(tmp_path / "history.csv", rates)
        return replay(schedule, history, dates=dates, **keywords)

    return run


@pytest.fixture
def simulated(monkeypatch):
    """The days of the month that were simulated."""
    days, simulate_day = [], replay_module.simulate_day

    def recorded(day, params):
        days.append(day.date.day)
        return simulate_day(day, params)

    monkeypatch.setattr(replay_module, "simulate_day", recorded)
    return days


def test_days_that_the_history_cannot_serve_are_left_out_and_named(small):
    result = small(dates=(date(2025, 6, 1), date(2025, 6, 9)), step_days=2)
    assert [day.date.day for day in result.days] == [3, 5, 7]
    assert result.warnings[-2].endswith("lacks the real rates of 2025-06-09")
    assert result.warnings[-1].endswith("lacks a whole day before 2025-06-01")


def test_an_interrupted_replay_goes_on_where_it_stopped(small, simulated, tmp_path):
    def interrupt(so_far):
        if len(so_far.days) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        small(checkpoint=tmp_path / "kept.json", progress=interrupt)
    resumed = small(checkpoint=tmp_path / "kept.json")
    assert simulated == [4, 5, 6]
    assert resumed == small()


def test_a_day_is_kept_only_while_its_inputs_are_the_same(small, simulated, tmp_path):
    kept, policy = tmp_path / "kept.json", tmp_path / "policy.toml"
    policy.write_text("[all]\ndivert_cost = 5\n")
    small(checkpoint=kept)
    small([(at, 1 if at.day == 6 else rate) for at, rate in RATES], checkpoint=kept)
    assert simulated == [4, 5, 6, 6]
    for change in ({"every": 60}, {"members": 1}, {"now": "05:00"}, {"policy": policy}):
        small(dates="2025-06-04", checkpoint=kept, **change)
    assert simulated[4:] == [4] * 4


def test_days_that_an_earlier_release_kept_are_replayed_afresh(small, simulated, tmp_path):
    (tmp_path / "kept.json").write_text(json.dumps({"0" * 64: [1, 2, 3, 4, 5]}))
    small(checkpoint=tmp_path / "kept.json")
    assert simulated == [4, 5, 6]


def test_another_file_is_not_taken_for_a_checkpoint(small, tmp_path):
    (tmp_path / "notes.json").write_text('{"keep": "me"}')
    with pytest.raises(InputError, match="not a replay's record"):
        small(checkpoint=tmp_path / "notes.json")
    assert "keep" in (tmp_path / "notes.json").read_text()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"dates": "2025-06-05:2025-06-04"}, "--dates: the last"),
        ({"dates": "June:July"}, "--dates: 'June' is not a date"),
        ({"dates": "2026-01-01"}, "lacks the real rates of 2026-01-01"),
        ({"step_days": 0}, "--step-days"),
        ({"now": "04:10"}, "--now: should be a quarter hour"),
        ({"every": 50}, "--every"),
        ({"members": 0}, "--members"),
        ({"processes": 0}, "--processes"),
    ],
)
def test_a_bad_option_is_named(option, message, small):
    with pytest.raises(InputError, match=message):
        small(**option)
