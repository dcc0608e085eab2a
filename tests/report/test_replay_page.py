"""`replay.html` adds up the days' costs, and says how sure the saving is."""

from datetime import date, time

from tests.report.by_hand import Page
from tfm_sppy import Replay
from tfm_sppy.analysis.replay.simulation import DayCosts
from tfm_sppy.report.replay_page import write_replay_page

MARKUP = "<script>x</script>"
DAYS = (
    DayCosts(date(2025, 6, 1), 7, 9000, 5000, 3000, 1000, 500, 2000),
    DayCosts(date(2025, 6, 2), 8, 0, 200, 100, 600, 0, 400),
)


def page(folder, days=DAYS, airport="SFO", unfinished=0, warnings=()):
    replay = Replay(airport, time(4), 120, 30, days, unfinished, (), warnings)
    write_replay_page(replay, folder / "replay.html")
    return Page((folder / "replay.html").read_text())


def test_the_page_says_what_the_hand_calculation_does(tmp_path):
    parsed = page(tmp_path)
    assert "Mean saving a day 400" in parsed.text
    assert "The strongest rival was collaborative Ration-by-Schedule." in parsed.text
    assert "median day 800 against 1,200. It won 1 day and lost 1." in parsed.text
    assert parsed.rows[1:3] == [
        ["Stochastic", "800", "800", "1,000", "1,600"],
        ["Collaborative", "1,200", "1,200", "2,000", "2,400"],
    ]
    assert ["Plain Ration-by-Schedule", "1,800", "69%", "too few days", "1", "1"] in parsed.rows
    won = ["2025-06-01", "1,000", "9,000", "5,000", "2,000", "3,000", "1,000", "500", "7"]
    lost = ["2025-06-02", "-200", "0", "200", "400", "100", "600", "0", "8"]
    assert (parsed.rows.count(won), parsed.rows.count(lost)) == (1, 2)
    assert parsed.tags.count("svg") == 2


def test_days_that_are_all_alike_leave_no_doubt(tmp_path):
    text = page(tmp_path, DAYS[:1] * 10).text
    assert "is between 1,000 and 1,000" in text
    assert "no saving" not in text
    assert "never cost more" in text


def test_an_interval_that_includes_no_saving_is_said_to(tmp_path):
    text = page(tmp_path, DAYS[:1] * 2 + DAYS[1:] * 8).text
    assert "That includes no saving" in text
    assert "(includes no saving)" in text


def test_names_stay_text_and_an_interruption_is_told(tmp_path):
    free = (DayCosts(date(2025, 6, 1), 1, 0, 0, 0, 0, 0, 0),)
    parsed = page(tmp_path, free, airport=MARKUP, unfinished=3, warnings=(MARKUP,))
    assert "script" not in parsed.tags
    assert "interrupted with 3 days to go" in parsed.text
