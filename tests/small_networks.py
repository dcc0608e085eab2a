"""Seeded networks with every feature of the format, and their costs by trying everything."""

import math
import random
from collections import Counter
from itertools import combinations_with_replacement, product

from tests.brute_force import leaves_of, scenarios
from tests.small_instances import update
from tfm_sppy import Crossing, Ensemble, Flight, Instance, Member, Reroute

UNCERTAIN, PERIODS = ("north", "south"), range(-1, 15)


def random_network(seed, flights=None):
    """Draw a network in which one flight has a twin. Every third seed has an update."""
    rng = random.Random(seed)

    def costs(most, highest):
        return [rng.randint(0, highest) for _ in range(rng.randint(0, most))]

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
        fields = {"departure": rng.randint(0, 2), "divert_cost": rng.randint(500, 9000), **route()}
        fields |= {
            "hold_costs": costs(2, 1500),
            "late_costs": costs(1, 300),
            "early_costs": costs(1, 300),
        }
        if fields["departure"]:
            fields |= {"ground_costs": costs(2, 800), "cancel_cost": rng.choice((None, 3000))}
            fields["reroutes"] = [
                Reroute(name="other", cost=cost, **route()) for cost in costs(1, 500)
            ]
        return Flight(id=name, **fields)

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

    schedule = [flight(f"F{i}") for i in range(flights or rng.randint(2, 5))]
    schedule.append(schedule[0].model_copy(update={"id": "twin"}))
    forecast = update(2, (0.3, weather()), (0.7, weather())) if seed % 3 == 2 else weather()
    return Instance(flights=schedule, forecast=forecast, capacity={"field": 1})


def as_network(instance):
    """Write a single sector as a network of one resource."""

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
    """List a trip's diversion and holding patterns, each with its cost and the cells it takes."""
    flown = next((other for other in flight.reroutes if other.name == route), flight)
    change, listed = arrival - departure - flown.enroute, [(flight.divert_cost, [])]
    costs = (0, *flight.hold_costs)
    for held in combinations_with_replacement(range(len(costs)), len(flown.crossings)):
        cells = []
        for crossing, wait in zip(flown.crossings, held, strict=True):
            share = crossing.after / flown.enroute if flown.enroute else 1
            first = departure + crossing.after + math.floor(change * share + 0.5) + wait
            cells += [(crossing.resource, first + i) for i in range(crossing.periods)]
        listed.append((costs[held[-1]] if held else 0, cells))
    return listed


def least_recourse(instance, plans):
    """Return the plans' least expected cost of holding and diverting."""
    given, total = {plan.branch: plan.flights for plan in plans}, 0.0
    for branch, probability, ensemble in leaves_of(instance.forecast):
        decided = zip(instance.flights, given.get(branch) or given[()], strict=True)
        options = [
            patterns(f, d.departure, d.arrival, d.route) for f, d in decided if not d.cancelled
        ]
        for member in ensemble.members:
            capacity = Counter({("field", period): 1 for period in PERIODS})
            for name, period in product(UNCERTAIN, PERIODS):
                capacity[name, period] = member.capacity[name][period - PERIODS.start]
            total += probability * member.probability * cheapest_fit(options, capacity)
    return total


def cheapest_fit(options, capacity, best=math.inf):
    """Return the least cost of one pattern for each flight within the capacities, or `best`."""
    if not options:
        return 0.0
    for cost, cells in sorted(options[0]):
        remaining = capacity.copy()
        remaining.subtract(cells)
        if cost < best and all(remaining[cell] >= 0 for cell in cells):
            best = min(best, cost + cheapest_fit(options[1:], remaining, best - cost))
    return best
