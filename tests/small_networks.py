"""Seeded networks with every feature of the format, and their costs by trying everything."""

import math
import random
from collections import Counter
from itertools import combinations_with_replacement, product

from tests.brute_force import branch_ends, scenarios
from tests.small_instances import update
from tfm_sppy import Crossing, Ensemble, Flight, Instance, Member, Reroute

UNCERTAIN, PERIODS = ("north", "south"), range(-1, 15)


def random_network(seed, flights=None):
    rng = random.Random(seed)

    def costs(most, dearest):
        return [rng.randint(0, dearest) for _ in range(rng.randint(0, most))]

    def route():
        enroute = rng.randint(1, 3)
        crossings = [
            Crossing(
                resource=rng.choice((*UNCERTAIN, "field")), after=at, periods=rng.choice((1, 1, 2))
            )
            for at in sorted(rng.randint(0, enroute) for _ in range(rng.choice((0, 1, 2, 2, 3))))
        ]
        return {"enroute": enroute, "crossings": crossings}

    def flight(name):
        own = {"departure": rng.randint(0, 2), "divert_cost": rng.randint(500, 9000), **route()}
        own |= {
            "hold_costs": costs(2, 1500),
            "late_costs": costs(1, 300),
            "early_costs": costs(1, 300),
        }
        if own["departure"]:
            own |= {"ground_costs": costs(2, 800), "cancel_cost": rng.choice((None, 3000))}
            own["reroutes"] = [
                Reroute(name="other", cost=cost, **route()) for cost in costs(1, 500)
            ]
        return Flight(id=name, **own)

    def weather():
        weights = [rng.choice((0, 1, 2, 5)) for _ in range(rng.randint(0, 4))] + [1]
        members = [
            Member(
                probability=weight / sum(weights),
                capacity={name: [rng.choice((0, 1, 1, 2)) for _ in PERIODS] for name in UNCERTAIN},
            )
            for weight in weights
        ]
        return Ensemble(first_period=PERIODS.start, members=members)

    fleet = [flight(f"F{i}") for i in range(flights or rng.randint(2, 5))]
    fleet.append(fleet[0].model_copy(update={"id": "twin"}))
    forecast = update(2, (0.3, weather()), (0.7, weather())) if seed % 3 == 2 else weather()
    return Instance(flights=fleet, forecast=forecast, capacity={"field": 1})


def as_network(instance):
    """A single sector, written as a network of one resource."""

    def listed(forecast):
        if forecast.kind == "update":
            return update(
                forecast.period, *((b.probability, listed(b.forecast)) for b in forecast.branches)
            )
        members = [Member(probability=p, capacity={"S": row}) for p, row in scenarios(forecast)]
        return Ensemble(first_period=forecast.first_period, members=members)

    flights = [
        flight.model_copy(update={"crossings": (Crossing(resource="S", after=flight.enroute),)})
        for flight in instance.flights
    ]
    return Instance(flights=flights, forecast=listed(instance.forecast))


def patterns(flight, departure, arrival, route=None):
    """Each way to hold or divert: its cost, and the resources and periods that it takes."""
    flown = next((other for other in flight.reroutes if other.name == route), flight)
    change, found = arrival - departure - flown.enroute, [(flight.divert_cost, [])]
    costs = (0, *flight.hold_costs)
    for held in combinations_with_replacement(range(len(costs)), len(flown.crossings)):
        cells = []
        for crossing, wait in zip(flown.crossings, held, strict=True):
            share = crossing.after / flown.enroute if flown.enroute else 1
            first = departure + crossing.after + math.floor(change * share + 0.5) + wait
            cells += [(crossing.resource, first + i) for i in range(crossing.periods)]
        found.append((costs[held[-1]] if held else 0, cells))
    return found


def least_recourse(instance, plans):
    """The plans' expected cost of holding and diverting."""
    given, total = {plan.branch: plan.flights for plan in plans}, 0.0
    for branch, chance, ensemble in branch_ends(instance.forecast):
        decided = zip(instance.flights, given.get(branch) or given[()], strict=True)
        options = [
            patterns(f, d.departure, d.arrival, d.route) for f, d in decided if not d.cancelled
        ]
        for member in ensemble.members:
            room = Counter({("field", period): 1 for period in PERIODS})
            for name, period in product(UNCERTAIN, PERIODS):
                room[name, period] = member.capacity[name][period - PERIODS.start]
            total += chance * member.probability * _cheapest_fit(options, room)
    return total


def _cheapest_fit(options, room, best=math.inf):
    if not options:
        return 0.0
    for cost, cells in sorted(options[0]):
        left = room.copy()
        left.subtract(cells)
        if cost < best and all(left[cell] >= 0 for cell in cells):
            best = min(best, cost + _cheapest_fit(options[1:], left, best - cost))
    return best
