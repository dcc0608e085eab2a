"""Seeded networks with rotations and limits, and their optima by trying every plan.

The rules here share no code with the product's. A trip is (departure, arrival, route).
"""

import math
import random
from collections import Counter
from functools import cache
from itertools import product

from tests.brute_force import leaves_of
from tests.small_instances import update
from tests.small_networks import cheapest_fit, patterns
from tfm_sppy import Crossing, Ensemble, Flight, Instance, Limit, Member, Reroute, Rotation

PERIODS = range(1, 20)
MEASURES = {"planned_cost": 900, "ground_delay": 2, "cancellations": 1, "reroutes": 1}


def random_linked(seed, flights=4):
    """Draw a network whose aircraft flies all but one flight. Every third seed has an update."""
    rng = random.Random(seed)
    schedule, turns, airport, departure = [], [], "A", 1
    for i in range(flights):
        departure = departure if i < flights - 1 else rng.randint(1, 4)
        destination = rng.choice([other for other in "AABBC" if other != airport])
        around = Reroute(name="around", cost=rng.randint(100, 700), enroute=2)
        schedule.append(
            Flight(
                id=f"F{i}",
                carrier=rng.choice("XY"),
                origin=airport,
                destination=destination,
                departure=departure,
                enroute=1,
                crossings=[Crossing(resource="gate", after=1)],
                reroutes=[around] * (rng.random() < 0.4),
                ground_costs=sorted(rng.sample(range(50, 600), rng.randint(1, 2))),
                hold_costs=[rng.randint(400, 1500)],
                cancel_cost=rng.choice((None, 800, 1500, 2500)),
                divert_cost=6000,
            )
        )
        turns.append(rng.randint(0, 1))
        airport, departure = destination, departure + 1 + turns[-1] + (rng.random() < 0.2)

    def weather():
        rows = [[rng.choice((0, 0, 1)) for _ in PERIODS] for _ in range(2)]
        members = [Member(probability=0.5, capacity={"gate": row}) for row in rows]
        return Ensemble(first_period=PERIODS.start, members=members)

    ids = [flight.id for flight in schedule]
    limits = [
        Limit(
            measure=measure,
            at_most=rng.randint(0, MEASURES[measure]),
            carrier=rng.choice((None, schedule[0].carrier)),
            flights=rng.choice((None, [ids[0], *rng.sample(ids[1:], 2)])),
        )
        for measure in rng.sample(sorted(MEASURES), rng.randint(0, 2))
    ]
    return Instance(
        flights=schedule,
        forecast=update(3, (0.4, weather()), (0.6, weather())) if seed % 3 == 2 else weather(),
        rotations=[Rotation(aircraft="N1", flights=ids[:-1], turns=turns[:-2])],
        limits=limits,
    )


def options(flight):
    """Return the cost of each trip that a flight may make. None is its cancellation."""
    speeds = {0: 0} | dict(enumerate(flight.late_costs, 1))
    speeds |= {-gained: cost for gained, cost in enumerate(flight.early_costs, 1)}
    routes = [(None, flight.enroute, 0), *((r.name, r.enroute, r.cost) for r in flight.reroutes)]
    trips = {
        (departure, departure + enroute + change, route): ground_cost + speed_cost + route_cost
        for departure, ground_cost in enumerate((0, *flight.ground_costs), flight.departure)
        for change, speed_cost in speeds.items()
        for route, enroute, route_cost in routes
    }
    return trips if flight.cancel_cost is None else trips | {None: flight.cancel_cost}


def trips_of(plan):
    """Return a plan's trips, by flight id."""
    return {f.id: None if f.cancelled else (f.departure, f.arrival, f.route) for f in plan.flights}


def obeys(instance, trips):
    """Return whether the trips, by flight id, keep every rotation and every limit."""
    flights = {flight.id: flight for flight in instance.flights}
    for rotation in instance.rotations:
        place, ready = flights[rotation.flights[0]].origin, -math.inf
        for name, turn in zip(rotation.flights, (*rotation.turns, 0), strict=True):
            if trip := trips[name]:
                if flights[name].origin != place or trip[0] < ready:
                    return False
                place, ready = flights[name].destination, trip[1] + turn
    return all(used(limit, instance, trips) <= limit.at_most + 1e-6 for limit in instance.limits)


def used(limit, instance, trips):
    """Return how much of a limit's measure the trips use."""
    total = 0
    for flight in instance.flights:
        trip, named = trips[flight.id], limit.flights is None or flight.id in limit.flights
        if named and limit.carrier in (None, flight.carrier):
            total += {
                "planned_cost": options(flight)[trip],
                "ground_delay": trip[0] - flight.departure if trip else 0,
                "cancellations": trip is None,
                "reroutes": bool(trip and trip[2]),
            }[limit.measure]
    return total


def optimum(instance, allowed=lambda trips: True):
    """Return the least expected cost under the links and `allowed`, in two or three stages."""
    ids, costs = [f.id for f in instance.flights], [options(f) for f in instance.flights]
    all_plans = (dict(zip(ids, trips, strict=True)) for trips in product(*costs))
    plans = [trips for trips in all_plans if obeys(instance, trips) and allowed(trips)]
    leaves = list(leaves_of(instance.forecast))
    known_from = getattr(instance.forecast, "period", math.inf)

    @cache
    def patterns_of(i, trip):
        return patterns(instance.flights[i], *trip)

    best = {}
    for trips in plans:
        planned = sum(cost[trip] for cost, trip in zip(costs, trips.values(), strict=True))
        flown = [patterns_of(i, trip) for i, trip in enumerate(trips.values()) if trip]
        departed = tuple(trip if trip and trip[0] < known_from else None for trip in trips.values())
        by_branch = best.setdefault(departed, [math.inf] * len(leaves))
        for leaf, (_, probability, ensemble) in enumerate(leaves):
            recourse = sum(
                m.probability * cheapest_fit(flown, _capacity(m)) for m in ensemble.members
            )
            by_branch[leaf] = min(by_branch[leaf], probability * (planned + recourse))
    return min(map(sum, best.values()), default=math.inf)


def _capacity(member):
    return Counter({("gate", t): slots for t, slots in enumerate(member.capacity["gate"], 1)})
