from datetime import date, time

from tests.report.by_hand import Page
from tfm_sppy import Replay
from tfm_sppy.analysis.replay.living import DayCosts
from tfm_sppy.report.replay_page import write_replay_page

MARKUP = "<script>x</script>"
DAYS = (
    DayCosts(date(2025, 6, 1), 7, 9000, 5000, 3000, 1000, 500),
    DayCosts(date(2025, 6, 2), 8, 0, 200, 100, 600, 0),
)


def page(folder, days=DAYS, airport="SFO", unfinished=0, warnings=()):
    replay = Replay(airport, time(4), 120, 30, days, unfinished, (), warnings)
    write_replay_page(replay, folder / "replay.html")
    return Page((folder / "replay.html").read_text())


def test_the_page_says_what_the_hand_calculation_does(tmp_path):
    read = page(tmp_path)
    assert "Mean saving a day 1,800" in read.text
    assert ["Stochastic", "800", "800", "1,000", "1,600"] in read.rows
    assert ["Ration-by-Schedule", "1,800", "69%", "too few days", "1", "1"] in read.rows
    assert (
        read.rows.count(["2025-06-01", "4,000", "9,000", "5,000", "3,000", "1,000", "500", "7"])
        == 1
    )
    assert read.rows.count(["2025-06-02", "-400", "0", "200", "100", "600", "0", "8"]) == 2
    assert read.tags.count("svg") == 2


def test_days_that_are_all_alike_leave_no_doubt(tmp_path):
    text = page(tmp_path, DAYS[:1] * 10).text
    assert "is between 4,000 and 4,000" in text
    assert "never cost more" in text


def test_names_stay_text_and_an_interruption_is_told(tmp_path):
    free = (DayCosts(date(2025, 6, 1), 1, 0, 0, 0, 0, 0),)
    read = page(tmp_path, free, airport=MARKUP, unfinished=3, warnings=(MARKUP,))
    assert "script" not in read.tags
    assert "interrupted with 3 days to go" in read.text
