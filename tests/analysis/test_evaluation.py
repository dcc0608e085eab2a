import pytest

from tests.small_instances import flight, independent, update
from tfm_sppy import FlightPlan, InputError, Instance, Plan, evaluate
from tfm_sppy.analysis.evaluation import Risk, cost_distribution

FLIGHTS = [
    flight("twin 1", hold_costs=[30]),
    flight("twin 2", hold_costs=[30]),
    flight("slow", ground_costs=[11], late_costs=[7]),
    flight("cancelled", cancel_cost=200),
]
# One twin holds with probability 0.4 x 0.75, and diverts with 0.4 x 0.25.
WEATHER = independent(2, {2: 0.6, 1: 0.4}, {1: 0.75, 0: 0.25}, 1)
INSTANCE = Instance(flights=FLIGHTS, forecast=WEATHER)
PLANNED = 11 + 7 + 200


def plan(branch=(), slow=(2, 4)):
    twins = [FlightPlan(id=f"twin {i}", departure=1, arrival=2) for i in (1, 2)]
    delayed = FlightPlan(id="slow", departure=slow[0], arrival=slow[1])
    return Plan(
        branch=branch, flights=[*twins, delayed, FlightPlan(id="cancelled", cancelled=True)]
    )


def test_cost_by_action():
    evaluation = evaluate(INSTANCE, [plan()])
    assert evaluation.exact
    assert evaluation.expected_cost == pytest.approx(PLANNED + 9 + 100)
    assert evaluation.cost_by_action == pytest.approx(
        {"ground_delay": 11, "speed_change": 7, "cancellation": 200, "holding": 9, "diversion": 100}
    )


def test_flights_that_are_alike_share_their_risk():
    risks = evaluate(INSTANCE, [plan()]).risks[()]
    assert risks["twin 1"] == risks["twin 2"] == Risk(pytest.approx(0.15), pytest.approx(0.05))
    assert risks["slow"] == risks["cancelled"] == Risk(0, 0)


def test_distribution_of_costs():
    probabilities, costs, sampled = cost_distribution(INSTANCE, [plan()])
    chances = [probabilities[costs == PLANNED + extra].sum() for extra in (0, 30, 1000)]
    assert chances == pytest.approx([0.6, 0.3, 0.1])
    assert not sampled


def test_one_plan_serves_every_branch_of_another_forecast():
    forecast = update(2, (0.5, WEATHER), (0.5, independent(2, 0, 0, 0)))
    evaluation = evaluate(Instance(flights=FLIGHTS, forecast=forecast), [plan()])
    assert evaluation.expected_cost == pytest.approx(PLANNED + 0.5 * 109 + 0.5 * 3000)


def test_a_plan_that_foresees_the_update_is_refused():
    instance = Instance(flights=FLIGHTS, forecast=update(2, (0.5, WEATHER), (0.5, WEATHER)))
    with pytest.raises(InputError, match="'slow' leaves before the update"):
        evaluate(instance, [plan((0,)), plan((1,), slow=(1, 2))])


def test_an_enumerable_forecast_is_evaluated_exactly_whatever_the_time_limit():
    assert evaluate(INSTANCE, [plan()], time_limit=0).expected_cost == pytest.approx(PLANNED + 109)
