"""Today's practice passes a late aircraft's delay on, and strands none."""

import pytest

from tests.small_instances import flight
from tests.small_links import obeys, random_linked, trips_of
from tfm_sppy import Crossing, Ensemble, Instance, Member, Rotation, revise, solve
from tfm_sppy.methods.practice.collaborative import collaborative
from tfm_sppy.methods.practice.rationing import as_scheduled, ration_by_schedule
from tfm_sppy.problem.plan import as_plans


def round_trip(closed, **back):
    """The flight out meets a gate that is shut for so many periods. The turn has no slack."""
    costs = {"ground_costs": [100, 200], "cancel_cost": 150}
    gate = [Crossing(resource="gate", after=0)]
    flights = [
        flight("back", 3, origin="B", destination="A", **costs | back),
        flight("out", 1, origin="A", destination="B", crossings=gate, **costs),
    ]
    member = Member(probability=1, capacity={"gate": [0] * closed + [1] * 3})
    return Instance(
        flights=flights,
        forecast=Ensemble(first_period=1, members=[member]),
        rotations=[Rotation(aircraft="N1", flights=["out", "back"], turns=[1])],
    )


@pytest.mark.parametrize(
    ("instance", "rationed", "negotiated"),
    [
        (round_trip(1), [4, 2], [4, 2]),
        # Two delays cost 400, and cancelling both flights 300.
        (round_trip(2), [5, 3], [None, None]),
        # Cancelling the first flight alone would cost less than its delay, but strand the second.
        (round_trip(2, cancel_cost=900), [5, 3], [5, 3]),
        # The flight back cannot wait so long.
        (round_trip(2, ground_costs=[100], cancel_cost=None), [3, 1], [3, 1]),
        (round_trip(1, ground_costs=[]), [3, 1], [None, 2]),
    ],
)
def test_a_round_trip_worked_by_hand(instance, rationed, negotiated):
    assert [trip and trip.departure for trip in ration_by_schedule(instance)] == rationed
    assert [trip and trip.departure for trip in collaborative(instance)] == negotiated


def assert_flyable(instance):
    for rule in (as_scheduled, ration_by_schedule, collaborative):
        plan = rule(instance)
        assert all(f.allows(decision) for f, decision in zip(instance.flights, plan, strict=True))
        assert obeys(instance, trips_of(*as_plans(instance.flights, {(): plan})))


@pytest.mark.parametrize("seed", range(60))
def test_no_plan_strands_an_aircraft(seed):
    instance = random_linked(seed, flights=6).model_copy(update={"limits": ()})
    assert_flyable(instance)
    assert all(trip and not trip.route for trip in ration_by_schedule(instance))


@pytest.mark.parametrize("seed", [seed for seed in range(30) if seed % 3 != 2])
def test_nor_after_a_revision_whose_schedule_may_strand_one(seed):
    instance = random_linked(seed, flights=6).model_copy(update={"limits": ()})
    result = solve(instance, "collaborative")
    assert_flyable(revise(instance, result, period=3, reopen_cancellations=True).instance)
