"""Flights get the default costs, unless the policy file changes them."""

import pytest

SCHEDULE = (
    "flight,carrier,origin,miles,departure,arrival\n"
    "regional,OO,CHA,100,15:00,16:00\n"
    "narrow,DL,MCO,400,14:30,16:00\n"
    "wide,DL,HNL,4500,08:00,16:00\n"
)


@pytest.fixture
def flights(load):
    def flights(policy=None, **options):
        return {f.id: f for f in load(SCHEDULE, policy=policy, **options).instance.flights}

    return flights


def test_defaults_are_the_published_figures(flights):
    costs = {
        name: (f.ground_costs, f.hold_costs, f.cancel_cost, f.divert_cost)
        for name, f in flights().items()
    }
    assert costs == {
        "regional": ((208, 2013, 4154, 6933), (394, 2396), 6790, 40_000),
        "narrow": ((208, 2013, 4154, 6933), (394, 2396), 16_640, 40_000),
        "wide": ((463, 4569, 8906, 14_276), (895, 5304), 85_570, 40_000),
    }


def test_only_a_long_flight_can_gain_or_lose_a_period(flights):
    by_id = flights()
    assert (by_id["narrow"].early_costs, by_id["narrow"].late_costs) == ((), ())
    assert (len(by_id["wide"].early_costs), len(by_id["wide"].late_costs)) == (1, 2)


def test_speed_costs_follow_the_fuel_curve(flights):
    wide = flights("[all]\nfuel_cost_per_hour = 1000\nfuel_curve = [[-10, 10], [0, 0]]")["wide"]
    # Here a percent of speed is a percent of the trip's 8,000 in fuel.
    expected = [8000 * late / (480 + late) for late in (15, 30, 45)]
    assert wide.late_costs == pytest.approx(expected, abs=0.01)
    assert wide.early_costs == ()


def test_other_period_lengths_keep_the_cost_of_a_minute(flights):
    assert flights(period_minutes=30)["narrow"].ground_costs == (2013, 6933)
    fine = flights(period_minutes=5)["narrow"]
    assert fine.ground_costs[2::3] == (208, 2013, 4154, 6933)
    assert fine.hold_costs[:2] == (131.33, 262.67)


def test_the_more_specific_terms_win(flights):
    by_id = flights(
        "[all]\ndivert_cost = 1\n[class.narrow]\ndivert_cost = 2\nhold_costs = [7]\n"
        "[class.regional]\ndivert_cost = 3\n"
        '[carrier.oo]\ndivert_cost = 4\naircraft_class = "narrow"'
    )
    assert [by_id[name].divert_cost for name in ("wide", "narrow", "regional")] == [1, 2, 4]
    assert by_id["regional"].hold_costs == (7,)


@pytest.mark.parametrize(
    ("terms", "costs"),
    [
        ("max_ground_minutes = 0", ()),
        ("max_ground_minutes = 40", (208, 2013)),
        ("ground_costs = [5, 9, 7, 8, 9]", (5, 9, 7, 8, 9)),
        ("ground_costs = [5, 9]\nmax_ground_minutes = 60", (5, 9, 13, 17)),
        ("ground_costs = [9, 5]\nmax_ground_minutes = 45", (9, 5, 5)),
    ],
)
def test_a_bound_cuts_or_extends_the_costs(flights, terms, costs):
    assert flights(f"[all]\n{terms}")["narrow"].ground_costs == costs


@pytest.mark.parametrize(
    ("terms", "cost"),
    [
        ("seats = 180", 25_720),
        ("seats = 150", (16_640 + 25_720) / 2),
        ("cancel_cost = 5", 5),
        ("cancellable = false", None),
        (
            "seats = 100\nload_factor = 0.8\nconnecting_share = 0.25\n"
            "meal_cost = 10\nhotel_cost = 100\ncrew_cost = 3000",
            80 * 10 + 20 * 100 + 3000,
        ),
    ],
)
def test_cancellation_cost(flights, terms, cost):
    assert flights(f"[class.narrow]\n{terms}")["narrow"].cancel_cost == cost


@pytest.mark.parametrize(
    ("rule", "exempt"),
    [
        ('carriers = ["oo"]', "regional"),
        ('origins = ["MCO"]', "narrow"),
        ("beyond_miles = 400", "wide"),
    ],
)
def test_an_exempt_flight_flies_as_scheduled(flights, rule, exempt):
    by_id = flights(f"[exempt]\n{rule}")
    fixed = [name for name, f in by_id.items() if list(f.trips()) == [f.scheduled]]
    assert fixed == [exempt]
    assert by_id[exempt].cancel_cost is None


def test_the_guess_of_a_class_can_be_changed(flights):
    assert flights("[guess]\nwide_from_miles = 300")["narrow"].cancel_cost == 85_570


def test_a_name_that_matches_no_flight_is_reported(load):
    prepared = load(SCHEDULE, policy="[carrier.DAL]\nseats = 9")
    assert prepared.warnings == ("the policy names DAL, which no selected flight has",)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("[all\n", "policy.toml: not valid TOML"),
        ("[all]\ndivert_costs = 1", "all: unknown key 'divert_costs'; did you mean 'divert_cost'?"),
        ("[classes.wide]", "did you mean 'class'?"),
        ("[class.huge]", "should be 'regional', 'narrow' or 'wide'"),
        ("[carrier.DL]\nload_factor = 85", "carrier.DL.load_factor: should be less than"),
        ("[carrier.DL]\n[carrier.dl]", "two of DL, dl are the same name"),
        ("[all]\nhold_costs = [1, -2]", "all.hold_costs[1]: should not be negative"),
        ("[all]\nfuel_curve = [[-6, 3]]", "it needs the point [0, 0]"),
        ("[all]\nmax_ground_minutes = 1500", "past the limit of 96 entries in a cost list"),
    ],
)
def test_a_fault_is_named(refusal, policy, message):
    assert message in refusal(SCHEDULE, policy=policy)
