"""The collaborative plan on cases worked by hand, and its use of slots on seeded ones."""

import random
from collections import Counter
from itertools import permutations

import pytest

from tests.small_instances import flight, independent
from tests.small_networks import random_network
from tfm_sppy import Crossing, Ensemble, Instance, Member, Reroute, revise, solve
from tfm_sppy.methods.practice.collaborative import collaborative
from tfm_sppy.methods.practice.rationing import expected_slots_by_resource
from tfm_sppy.problem.flight import ReroutedTrip, Trip


def rising(name, step, periods=3, **keys):
    """It is due in period 1 unless told otherwise. The name's first letter is its carrier."""
    costs = [step * waited for waited in range(1, periods + 1)]
    return flight(name, **{"enroute": 0, "carrier": name[0], "ground_costs": costs} | keys)


def arrivals(*flights):
    """Return the arrivals when each period has one slot. None is a cancellation."""
    instance = Instance(flights=flights, forecast=independent(1, *[1] * 9))
    return [trip and trip.arrival for trip in collaborative(instance)]


def test_a_carrier_gives_its_first_slot_to_its_most_expensive_flight():
    assert arrivals(rising("X1", 10), rising("Y1", 900), rising("X2", 500)) == [3, 2, 1]


def test_flights_with_no_carrier_do_not_swap():
    assert arrivals(rising("A", 10, carrier=None), rising("B", 500, carrier=None)) == [1, 2]


def test_flights_that_are_alike_keep_their_order():
    flights = [rising(f"X{i}", 10, cancel_cost=999, arrival_minute=9 - i) for i in range(5)]
    assert arrivals(*flights) == [None, 4, 3, 2, 1]


def test_a_cancellation_serves_its_carrier_first_and_then_the_flights_behind():
    # X owns slots 1 and 3. It cancels X1 for 100, moves X2 up, and gives slot 3 back.
    flights = rising("X1", 300, cancel_cost=100), rising("Y1", 1), rising("X2", 500)
    assert arrivals(*flights, rising("Z1", 1)) == [None, 2, 1, 3]


def test_an_early_cancellation_saves_a_later_one():
    # In slots 2 and 3 both would cancel. Once B has, C can fly for 400.
    b, c = rising("B", 100, cancel_cost=50), rising("C", 400, cancel_cost=500)
    assert arrivals(rising("A", 1), b, c) == [1, None, 2]


def test_a_slot_out_of_reach_still_belongs_to_the_carrier():
    # X1 cannot wait for slot 3, but X2 can use it, ahead of Y1.
    first = rising("A", 1), rising("B", 1), rising("X1", 1, periods=1, cancel_cost=900)
    later = rising("Y1", 1, departure=3), rising("X2", 1, departure=3)
    assert arrivals(*first, *later) == [1, 2, None, 4, 3]


def test_a_flight_that_must_fly_gets_its_carrier_s_slot_or_else_flies_as_scheduled():
    must_fly, first = rising("X2", 1, periods=1), rising("X1", 500, periods=1, cancel_cost=9000)
    assert arrivals(first, rising("B", 1), must_fly) == [None, 2, 1]
    assert arrivals(rising("A", 1), rising("B", 1), must_fly) == [1, 2, 1]


def test_flights_in_the_air_and_exempt_ones_come_first_and_are_never_swapped():
    airborne = flight("X2", departure=0, enroute=1, carrier="X", arrival_minute=9)
    exempt = flight("X3", enroute=0, carrier="X", hold_costs=[1], arrival_minute=5)
    assert arrivals(rising("X1", 500), airborne, exempt) == [3, 1, 1]


def test_a_flight_that_has_been_waiting_keeps_its_place_after_a_revision():
    flights = [rising("B", 1, departure=2), rising("A", 1, arrival_minute=9)]
    instance = Instance(flights=flights, forecast=independent(1, 0, *[1] * 5))
    revised = revise(instance, solve(instance, "collaborative"), period=2).instance
    assert collaborative(revised) == [Trip(2, 2), Trip(1, 1)]


def test_in_a_network_each_flight_takes_the_cheapest_that_is_left():
    north, south = ([Crossing(resource=name, after=0)] for name in ("North", "South"))
    around = Reroute(name="around", cost=150, enroute=1, crossings=south)
    flights = [
        rising(f"X{i}", 100 + i, crossings=north, reroutes=[around], cancel_cost=180)
        for i in range(4)
    ]
    forecast = Ensemble(
        first_period=1, members=[Member(probability=1, capacity={"North": [1] * 4})]
    )
    plan = collaborative(Instance(flights=flights, forecast=forecast, capacity={"South": 1}))
    assert plan == [Trip(1, 1), Trip(2, 2), ReroutedTrip(1, 2, "around"), None]


def crowded(seed, count):
    rng = random.Random(seed)
    flights = [
        flight(
            f"F{i}",
            departure=rng.randint(1, 5),
            carrier=rng.choice(("X", "X", "Y", None)),
            ground_costs=sorted(rng.sample(range(1, 900), rng.randint(0, 3))),
            early_costs=[rng.randint(0, 300)] * (rng.random() < 0.2),
            late_costs=[rng.randint(0, 300)] * (rng.random() < 0.2),
            cancel_cost=rng.randint(1, 1500),
        )
        for i in range(count)
    ]
    slots = [rng.randint(0, 1 + count // 10) for _ in range(10)]
    return Instance(flights=flights, forecast=independent(1, *slots)), dict(enumerate(slots, 1))


@pytest.mark.parametrize("seed", range(60))
def test_it_never_gives_out_more_slots_than_there_are(seed):
    instance, slots = crowded(seed, count=5 + seed)
    plan = collaborative(instance)
    assert all(f.allows(trip) for f, trip in zip(instance.flights, plan, strict=True))
    assert all(n <= slots[at] for at, n in Counter(t.arrival for t in plan if t).items())


@pytest.mark.parametrize("seed", range(30))
def test_in_the_end_no_carrier_gains_by_another_swap(seed):
    instance, _ = crowded(seed, count=9)
    decided = zip(instance.flights, collaborative(instance), strict=True)
    flown = [(f, trip) for f, trip in decided if trip and f.carrier == "X"]
    least = min(
        sum(
            min((f.cost(t) for t in f.trips() if t.arrival == slot), default=1e9)
            for (f, _), slot in zip(flown, slots, strict=True)
        )
        for slots in permutations(trip.arrival for _, trip in flown)
    )
    assert sum(f.cost(trip) for f, trip in flown) == pytest.approx(least)


@pytest.mark.parametrize("seed", range(30))
def test_nor_does_it_overfill_a_network(seed):
    instance = random_network(seed, flights=12)
    flights = [f.model_copy(update={"cancel_cost": 3000}) for f in instance.flights if f.departure]
    instance = instance.model_copy(update={"flights": tuple(flights)})
    load = Counter(
        (name, first + i)
        for f, trip in zip(flights, collaborative(instance), strict=True)
        for name, first, periods in (f.stays(trip) if trip else ())
        for i in range(periods)
    )
    slots = expected_slots_by_resource(instance)
    assert all(taken <= slots[name][period] for (name, period), taken in load.items())
