"""`plan.csv` has the rows that `by_hand` works out, and keeps users' names as text."""

import subprocess
import sys

import pytest

from tests.report import by_hand
from tests.report.by_hand import FLIGHTS, TRIPS, plan_rows


def test_rows_match_the_hand_calculation(tmp_path):
    assert [",".join(row.values()) for row in plan_rows(tmp_path, by_hand.instance())] == [
        "A,XX,,1,ground delay,1,2,3,4,15,0,15,100,0.000000,0.000000",
        "B,XX,,1,cancel,2,,3,,,,,700,0.000000,0.000000",
        "C,YY,,1,as scheduled,0,0,3,3,0,0,0,0,0.250000,0.000000",
        "D,XX,,1,as scheduled,2,2,3,3,0,0,0,0,0.000000,0.000000",
    ]


def test_speed_can_make_up_a_ground_delay(tmp_path):
    flight = FLIGHTS[0] | {"early_costs": [30], "departure": 2}
    forecast = by_hand.weather()
    forecast["periods"].append(forecast["periods"][-1])
    problem = by_hand.instance([flight], forecast=forecast)
    (row,) = plan_rows(tmp_path, problem, by_hand.result(problem, {(): [(3, 4)]}))
    assert row["action"] == "ground delay and speed up"
    assert list(row.values())[9:13] == ["15", "-15", "0", "130"]


def test_clock_times_keep_their_minutes_when_daylight_saving_ends(tmp_path):
    flights = [FLIGHTS[0] | {"departure_minute": 7, "arrival_minute": 2}, *FLIGHTS[1:]]
    clock = {"start": "2024-11-03T01:15:00-04:00", "timezone": "America/New_York"}
    row = plan_rows(tmp_path, by_hand.instance(flights, **clock))[0]
    assert row["scheduled_departure"] == "2024-11-03 01:22-04:00"
    assert row["controlled_departure"] == "2024-11-03 01:37-04:00"
    assert row["scheduled_sector_time"] == "2024-11-03 01:47-04:00"
    assert row["controlled_sector_time"] == "2024-11-03 01:02-05:00"


def test_each_branch_has_its_rows_and_an_impossible_one_has_no_risks(tmp_path):
    problem = by_hand.instance(forecast=by_hand.update((0.6, 0.5), (0.4, 1), (0, 0)))
    solved = by_hand.result(problem, {(i,): TRIPS for i in range(3)})
    rows = [row for row in plan_rows(tmp_path, problem, solved) if row["flight"] == "C"]
    assert [(r["branch"], r["branch_probability"], r["hold_probability"]) for r in rows] == [
        ("[0]", "0.6", "0.500000"),
        ("[1]", "0.4", "1.000000"),
        ("[2]", "0", ""),
    ]


def test_a_plan_that_ignores_updates_has_one_row_a_flight_with_mixed_risks(tmp_path):
    problem = by_hand.instance(forecast=by_hand.update((0.6, 0.5), (0.4, 1), (0, 0)))
    rows = plan_rows(tmp_path, problem, by_hand.result(problem, stages=2))
    assert [row["flight"] for row in rows] == ["A", "B", "C", "D"]
    assert float(rows[2]["hold_probability"]) == pytest.approx(0.6 * 0.5 + 0.4)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2", "'-2"),
        ("\t=1+1", r"\t=1+1"),
        ('Zürich, "late"', 'Zürich, "late"'),
        ("<script>x</script>", "<script>x</script>"),
    ],
)
def test_names_stay_text(tmp_path, name, cell):
    flights = [FLIGHTS[0] | {"id": name, "carrier": name}, *FLIGHTS[1:]]
    row = plan_rows(tmp_path, by_hand.instance(flights))[0]
    assert row["flight"] == row["carrier"] == cell


def test_the_table_does_not_wait_for_matplotlib():
    code = "import sys, tfm_sppy.report.tables; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
