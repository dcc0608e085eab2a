"""The linking rows admit the same plans as `problem/links.py` and an independent check do."""

import random
from itertools import product

import numpy as np
import pytest

from tests import small_links
from tests.small_instances import flight, independent
from tests.small_links import obeys, random_linked, trips_of
from tests.support import DATA
from tfm_sppy import (
    Ensemble,
    InputError,
    Instance,
    Limit,
    Member,
    Reroute,
    Rotation,
    read_instance,
    solve,
)
from tfm_sppy.formulation.linking_rows import linking_rows
from tfm_sppy.problem.choices import FlightTable
from tfm_sppy.problem.links import broken_links

NO_WEATHER = Ensemble(first_period=1, members=[Member(probability=1, capacity={"gate": [1]})])


def awkward_rotation(seed):
    """Make a rotation whose flights may take no time, or land where they left.

    With an odd seed, its legs need not follow on from one another, as after a revision.
    """
    rng = random.Random(seed)
    legs, turns, airport, departure = [], [], "A", 1
    for i in range(rng.randint(2, 5)):
        enroute, destination = rng.choice((0, 0, 1, 2)), rng.choice("AABBC")
        legs.append(
            flight(
                f"F{i}",
                departure,
                enroute,
                origin=airport,
                destination=destination,
                ground_costs=[1] * rng.randint(0, 2),
                early_costs=[1] * (enroute > 0 and rng.random() < 0.2),
                reroutes=[Reroute(name="far", cost=1, enroute=4)] * (rng.random() < 0.15),
                cancel_cost=rng.choice((None, 1, 1, 1)),
            )
        )
        turns.append(rng.choice((0, 0, 1)))
        airport, departure = destination, departure + enroute + turns[-1] + rng.choice((0, 0, 1))
        if seed % 2 and rng.random() < 0.4:
            airport, departure = rng.choice("AB"), max(departure - rng.randint(0, 3), 1)
    rotation = Rotation(aircraft="N1", flights=[f.id for f in legs], turns=turns[:-1])
    return Instance(flights=legs, forecast=NO_WEATHER).model_copy(update={"rotations": [rotation]})


def rows_of(instance):
    table = FlightTable(instance.flights)
    choices = table.every_choice()
    return table, choices, linking_rows(instance, table, choices)


def check_every_plan(instance):
    table, choices, rows = rows_of(instance)
    decisions = table.decisions(choices)
    choice_sets = [np.flatnonzero(choices.flight == i) for i in range(len(instance.flights))]
    plans = np.array(list(product(*choice_sets)))
    matrix = np.zeros((len(rows.upper), len(decisions)))
    matrix[rows.row, rows.choice] = rows.value
    assert np.count_nonzero(matrix) == len(rows.value)
    broken = matrix[:, plans].sum(axis=2) > rows.upper[:, None] + 1e-9
    trips = [trip and (trip.departure, trip.arrival, trip.route) for trip in decisions]
    ids = [f.id for f in instance.flights]
    legal = [
        obeys(instance, dict(zip(ids, [trips[c] for c in plan], strict=True))) for plan in plans
    ]
    if not any(legal):
        return  # Such an instance is refused when it is read.
    assert (~broken.any(axis=0)).tolist() == legal
    for plan, wanted in zip(plans[::7], legal[::7], strict=True):
        assert (not broken_links(instance, {(): [decisions[c] for c in plan]})) == wanted
    of_rotations = matrix[len(instance.limits) :]
    assert len(np.unique(of_rotations, axis=0)) == len(of_rotations)
    if all(f.origin != f.destination for f in instance.flights):
        assert broken[len(instance.limits) :].any(axis=1).all()


@pytest.mark.parametrize("first_seed", range(0, 400, 100))
def test_the_rotation_rows_admit_exactly_the_plans_that_can_be_flown(first_seed):
    for seed in range(first_seed, first_seed + 100):
        check_every_plan(awkward_rotation(seed))


def test_the_rows_of_limits_and_rotations_together_admit_exactly_the_legal_plans():
    for seed in range(40):
        check_every_plan(random_linked(seed))


def test_each_limit_has_its_own_row_even_if_it_cannot_bind():
    flights = [flight("A", carrier="X", ground_costs=[5, 7]), flight("B", cancel_cost=9)]
    limits = [
        Limit(measure="cancellations", at_most=1),
        Limit(name="X's share", carrier="X", measure="planned_cost", at_most=6),
        Limit(carrier="Z", measure="ground_delay", at_most=0),
    ]
    instance = Instance(flights=flights, forecast=independent(2, 1, 1, 1), limits=limits)
    rows = rows_of(instance)[2]
    assert [column.tolist() for column in rows[:4]] == [[1, 1], [1, 2], [5, 7], [1, 6, 0]]
    assert rows.names[1] == 'the limit "X\'s share"'
    nobody = Instance(flights=[], forecast=instance.forecast, limits=limits)
    assert rows_of(nobody)[2].upper.tolist() == [1, 6, 0]


def test_rows_that_would_not_fit_are_refused(monkeypatch):
    monkeypatch.setattr("tfm_sppy.formulation.linking_rows.MAX_ROW_ENTRIES", 10)
    with pytest.raises(InputError, match=r"the rows that link flights need .* the limit is 10,"):
        rows_of(random_linked(0))


@pytest.mark.parametrize("seed", range(9))
def test_the_extensive_form_agrees_with_trying_every_plan(seed):
    instance = random_linked(seed)
    result = solve(instance, "ef")
    assert result.upper_bound == pytest.approx(small_links.optimum(instance))
    assert result.lower_bound == pytest.approx(result.upper_bound)
    assert all(obeys(instance, trips_of(plan)) for plan in result.plans)


@pytest.mark.parametrize(("name", "cost"), [("net-linked", 16463), ("net-linked-3stage", 13389.98)])
def test_the_extensive_form_finds_the_known_optima(name, cost):
    assert solve(read_instance(DATA / f"{name}.json"), "ef").upper_bound == pytest.approx(cost)
