"""The assignment kernel, against scipy and the published perfect-information costs."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from tests.support import DATA
from tfm_sppy import Ensemble, Flight, Instance, Member, read_instance
from tfm_sppy.analysis.comparison import foresight_costs
from tfm_sppy.formulation.program import program_of


def plain_foresight(instance, capacity):
    """Solve a matrix with a column for each unit of capacity, and one for each flight to skip."""
    flights = instance.flights
    places = np.repeat(instance.periods, capacity)
    costs = np.full((len(flights), len(places) + len(flights)), np.inf)
    for row, flight in zip(costs, flights, strict=True):
        skip_cost = flight.divert_cost
        if flight.cancel_cost is not None:
            skip_cost = min(skip_cost, flight.cancel_cost)
        row[len(places) :] = skip_cost
        for trip in flight.trips():
            for held, hold_cost in enumerate((0, *flight.hold_costs)):
                reached = np.flatnonzero(places == trip.arrival + held)
                row[reached] = np.minimum(row[reached], flight.cost(trip) + hold_cost)
    return costs[linear_sum_assignment(costs)].sum()


def random_instance(rng, draw_cost):
    def costs(most):
        return [draw_cost() for _ in range(rng.integers(most + 1))]

    flights = [
        Flight(
            id=str(i),
            departure=int(rng.integers(1, 5)),
            enroute=int(rng.integers(1, 4)),
            ground_costs=costs(3),
            early_costs=costs(1),
            late_costs=costs(2),
            hold_costs=costs(2),
            cancel_cost=3 * draw_cost() if rng.random() < 0.6 else None,
            divert_cost=5 * draw_cost(),
        )
        for i in range(rng.integers(1, 25))
    ]
    anything = Ensemble(first_period=1, members=[Member(probability=1, capacity=[1] * 15)])
    return Instance(flights=flights, forecast=anything)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("costs", ["tied", "irregular"])
def test_each_row_costs_what_scipy_finds(seed, costs):
    rng = np.random.default_rng(seed)
    draws = {"tied": lambda: 0.1 * int(rng.integers(4)), "irregular": lambda: rng.lognormal(5, 2)}
    instance = random_instance(rng, draws[costs])
    capacities = rng.integers(rng.integers(2, 7), size=(20, len(instance.periods)))

    found = foresight_costs(program_of(instance), capacities)

    assert found == pytest.approx([plain_foresight(instance, row) for row in capacities])


@pytest.mark.parametrize(
    ("name", "wait_and_see"),
    [("a22", 293.5291), ("small-irregular", 5565.731), ("small-markov", 5580.9732)],
)
def test_the_expectation_is_the_cost_with_perfect_information(name, wait_and_see):
    program = program_of(read_instance(DATA / f"{name}.json"))
    probabilities, capacities = program.leaves[0].weather.scenarios()

    assert probabilities @ foresight_costs(program, capacities) == pytest.approx(wait_and_see)


def test_no_flights_cost_nothing():
    forecast = Ensemble(first_period=1, members=[Member(probability=1, capacity=[])])
    program = program_of(Instance(flights=[], forecast=forecast))

    assert foresight_costs(program, np.zeros((3, 0), int)).tolist() == [0, 0, 0]


def test_rows_of_the_wrong_length_are_refused():
    program = program_of(read_instance(DATA / "a22.json"))

    with pytest.raises(ValueError, match="10 capacities"):
        foresight_costs(program, np.ones((1, 9), int))
