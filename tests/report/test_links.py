"""Aircraft, limits and constraints in the plan table and on the page."""

from tests.report import by_hand

AIRCRAFT = ("flight", "aircraft", "earlier_flight", "passed_on_minutes", "ground_delay_minutes")


def shuttle():
    """=N1 flies out and back twice, with a period to spare before F2. G has no rotation."""
    terms = {"enroute": 1, "ground_costs": [1, 2, 3], "cancel_cost": 9}
    flights = [
        {"id": f"F{i + 1}", "departure": t, "origin": "AB"[i % 2], "destination": "BA"[i % 2]}
        for i, t in enumerate((1, 4, 6, 8))
    ]
    member = {"probability": 1, "capacity": {"gate": [1]}}
    return by_hand.instance(
        [flight | terms for flight in (*flights, {"id": "G", "departure": 1})],
        forecast={"kind": "ensemble", "first_period": 1, "members": [member]},
        rotations=[{"aircraft": "=N1", "flights": ["F1", "F2", "F3", "F4"], "turns": [1, 1, 1]}],
    )


def test_the_table_and_the_page_show_what_is_passed_on(tmp_path):
    problem = shuttle()
    solved = by_hand.result(problem, {(): [(3, 4), (6, 7), (8, 9), None, (2, 3)]})
    rows = by_hand.plan_rows(tmp_path, problem, solved)
    assert [[row[key] for key in AIRCRAFT] for row in rows] == [
        ["F1", "'=N1", "", "", "30"],
        ["F2", "'=N1", "F1", "15", "30"],
        ["F3", "'=N1", "F2", "30", "30"],
        ["F4", "'=N1", "F3", "", ""],
        ["G", "", "", "", "15"],
    ]
    text = by_hand.page(tmp_path, problem, solved).text
    assert "45 minutes are passed on from an earlier flight, to 2 flights" in text
    assert "15 min from F1" in text


def test_the_page_shows_the_use_and_price_of_each_limit_and_names_the_constraints(tmp_path):
    problem = by_hand.instance(
        limits=[
            {"name": "<b>share", "carrier": "XX", "measure": "planned_cost", "at_most": 1000},
            {"measure": "ground_delay", "at_most": 1},
        ]
    )
    solved = by_hand.result(problem, limit_prices=(None, 1234.0), constraints=("few", "<i>"))
    parsed = by_hand.page(tmp_path, problem, solved)
    assert ["<b>share", "planned cost", "3", "800", "1,000", "80%", "unknown"] in parsed.rows
    assert ["limits[1]", "periods of ground delay", "4", "1", "1", "100%", "1,200"] in parsed.rows
    assert "own constraints: few, <i>." in parsed.text
