"""A sector's `report.html` says what `by_hand` works out, and keeps users' names as text."""

import os
import shutil
import subprocess

import pytest

from tests.report import by_hand
from tests.report.by_hand import FLIGHTS, TRIPS, Page, page
from tfm_sppy.report import formatting
from tfm_sppy.report.page import PageParams

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = "<script>x</script>"


def test_the_page_says_what_the_hand_calculation_does(tmp_path):
    parsed = page(tmp_path, by_hand.instance(start="2024-06-01T14:00:00"))
    assert "4 flights, due at the sector from 14:30 to 14:30 on 1 June 2024." in parsed.text
    assert "Gap to the best possible 4% Expected cost 812 Lower bound 780" in parsed.text
    assert "delays 1 flight on the ground by 15 minutes in all" in parsed.text
    assert "on average 0.25 will hold and none will divert" in parsed.text
    # First come, C takes the one slot and D diverts: 800 + 0.25 x 9,000.
    assert "first come, first served, the plan costs 3,050" in parsed.text
    assert "Half the time the cost is at most 800" in parsed.text
    times = ["14:00 → 14:15", "14:30 → 14:45"]
    assert ["A", "XX", "ground delay", *times, "15", "100", "0%", "0%"] in parsed.rows
    assert ["C", "YY", "as scheduled", "13:45", "14:30", "0", "0", "25%", "0%"] in parsed.rows
    assert parsed.tags.count("svg") == 5
    links = [value for name, value in parsed.attributes if name in ("src", "href", "xlink:href")]
    assert all(link.startswith("#") for link in links)


def test_a_sampled_interrupted_two_stage_result_says_so(tmp_path):
    problem = by_hand.instance(forecast=by_hand.update((0.5, 0), (0.5, 0.5)), spent_cost=1234)
    solved = by_hand.result(problem, confidence=0.95, status="interrupted", stages=2)
    text = page(tmp_path, problem, solved).text
    assert "With 95% confidence, no plan that ignores the forecast's updates" in text
    assert "was interrupted" in text
    assert "Earlier decisions have cost 1,234" in text
    assert "proved" not in text


def test_bounds_from_another_forecast_are_called_out(tmp_path):
    text = page(tmp_path, by_hand.instance(forecast=by_hand.weather(bad=1))).text
    assert "the plan costs 850, which is outside the result's bounds" in text


def test_no_flights_no_cost_and_no_lower_bound(tmp_path):
    problem = by_hand.instance([], start="2024-06-01T14:00:00")
    solved = by_hand.result(problem, upper_bound=0, lower_bound=None, gap=None)
    text = page(tmp_path, problem, solved).text
    assert "proved no lower bound" in text
    assert "The cost is 0, whatever the weather." in text


def test_every_branch_is_listed_and_the_likeliest_are_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr("tfm_sppy.report.page.PARAMS", PageParams(max_flight_rows=18))
    shares = [0, 0.1, 0.15, 0.2, 0.25, 0.3]
    problem = by_hand.instance(forecast=by_hand.update(*((share, 0.25) for share in shares)))
    parsed = page(tmp_path, problem, by_hand.result(problem, {(i,): TRIPS for i in range(6)}))
    assert ["[0]", "0%", "1", "1", "0", "1", "", ""] in parsed.rows
    assert ["[5]", "30%", "1", "1", "0", "1", "0.25", "0.00"] in parsed.rows
    labels = [value for name, value in parsed.attributes if name == "aria-label"]
    assert [label[-3:] for label in labels if "branch" in label] == ["[2]", "[3]", "[4]", "[5]"]
    assert [row[0] for row in parsed.rows if row[0] in "ABCD"] == ["A", "B", "C"] * 6
    assert "plan.csv has all" in parsed.text


@pytest.mark.parametrize(
    ("share", "text"), [(0, "0%"), (0.04, "4%"), (0.00012001, "0.013%"), (0.999, "100%")]
)
def test_a_gap_is_rounded_up(share, text):
    assert formatting.gap(share) == text


def test_a_small_chance_is_not_rounded_to_none():
    shown = [formatting.percentage(share) for share in (0, 1e-5, 0.125, 0.99999, 1)]
    assert shown == ["0%", "<0.1%", "12.5%", ">99.9%", "100%"]


def marked_up_page(folder):
    flights = [FLIGHTS[0] | {"id": MARKUP, "carrier": "<img src=x>"}, *FLIGHTS[1:]]
    problem = by_hand.instance(flights, name=f"</title>{MARKUP}")
    history = [{"seconds": 1, "source": MARKUP, "upper_bound": 900}]
    return page(folder, problem, by_hand.result(problem, method=MARKUP, history=history))


def assert_names_are_text(parsed):
    assert not {"script", "img"} & set(parsed.tags)
    assert [MARKUP, "<img src=x>"] in [row[:2] for row in parsed.rows]
    assert f"{MARKUP}: best plan" in parsed.text


def test_markup_in_names_stays_text(tmp_path):
    assert_names_are_text(marked_up_page(tmp_path))


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
def test_a_browser_opens_the_page_and_shows_markup_in_names_as_text(tmp_path):
    marked_up_page(tmp_path)
    offline = ["quic", "background-networking", "component-update", "sync"]
    flags = ["--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={tmp_path}/profile"]
    flags += [f"--disable-{feature}" for feature in offline]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium will not start as root without it.
    line = [CHROMIUM, *flags, "--dump-dom", (tmp_path / "report.html").as_uri()]
    opened = subprocess.run(line, capture_output=True, encoding="utf-8", timeout=120, check=True)
    parsed = Page(opened.stdout)
    assert_names_are_text(parsed)
    assert parsed.tags.count("svg") == 5
