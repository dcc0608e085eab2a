"""The problem solved by trying everything, in plain Python that shares no code with the solvers."""

import math
from functools import lru_cache
from itertools import combinations, product


def scenarios(forecast):
    """Each possible scenario's probability, and its capacities from the forecast's first period."""
    if forecast.kind == "ensemble":
        return [(m.probability, m.capacity) for m in forecast.members if m.probability]
    paths = [(1.0, (), None)]
    for period in forecast.periods:
        paths = [
            (chance * step, (*capacities, period.capacity[state]), state)
            for chance, capacities, before in paths
            for state, step in enumerate(_next_state_law(forecast, period, before))
            if step
        ]
    return [(chance, capacities) for chance, capacities, _ in paths]


def _next_state_law(forecast, period, before):
    if forecast.kind == "independent":
        return period.probability
    return forecast.initial if before is None else forecast.transition[before]


@lru_cache(maxsize=2**19)
def sector_cost(arrivals, capacities):
    """The least cost of holding and diverting. An arrival is (slot, hold costs, diversion cost)."""
    if not arrivals:
        return 0.0
    (slot, hold_costs, divert_cost), others = arrivals[0], arrivals[1:]
    best = divert_cost + sector_cost(others, capacities)
    for entry, cost in enumerate((0, *hold_costs), slot):
        if capacities[entry]:
            left = (*capacities[:entry], capacities[entry] - 1, *capacities[entry + 1 :])
            best = min(best, cost + sector_cost(others, left))
    return best


def options(flight):
    """The cost of each (departure, arrival) that a flight may take. None is its cancellation."""
    speeds = {0: 0} | dict(enumerate(flight.late_costs, 1))
    speeds |= {-gained: cost for gained, cost in enumerate(flight.early_costs, 1)}
    trips = {
        (departure, departure + flight.enroute + change): ground_cost + speed_cost
        for departure, ground_cost in enumerate((0, *flight.ground_costs), flight.departure)
        for change, speed_cost in speeds.items()
    }
    return trips if flight.cancel_cost is None else trips | {None: flight.cancel_cost}


def branch_ends(forecast, branch=(), chance=1.0):
    if forecast.kind != "update":
        yield branch, chance, forecast
        return
    for i, step in enumerate(forecast.branches):
        yield from branch_ends(step.forecast, (*branch, i), chance * step.probability)


def cost_of(instance, plans):
    """The expected cost of a result's plans. Fails if they are not legal."""
    ends = list(branch_ends(instance.forecast))
    given = {plan.branch: _trips(instance, plan) for plan in plans}
    if list(given) == [()]:
        given = {branch: given[()] for branch, _, _ in ends}
    assert sorted(given) == [branch for branch, _, _ in ends]
    for one, other in combinations(given, 2):
        update = _parting_period(instance.forecast, one, other)
        assert _gone_by(update, given[one]) == _gone_by(update, given[other])
    return sum(
        chance * _evaluator(instance.flights, [(1.0, weather)])(given[branch])
        for branch, chance, weather in ends
    )


def optimum(instance):
    return _best(instance.flights, instance.forecast, [options(f) for f in instance.flights])


def optimum_without_updates(instance):
    weathers = [(chance, weather) for _, chance, weather in branch_ends(instance.forecast)]
    price = _evaluator(instance.flights, weathers)
    return _cheapest(price, [options(flight) for flight in instance.flights])


def _best(flights, forecast, still_open):
    if forecast.kind != "update":
        return _cheapest(_evaluator(flights, [(1.0, forecast)]), still_open)
    # Each flight either takes one trip before the update, or keeps all its later options.
    moves = []
    for trips in still_open:
        gone = [trip for trip in trips if trip and trip[0] < forecast.period]
        waiting = [trip for trip in trips if trip not in gone]
        moves.append([[trip] for trip in gone] + [waiting] * bool(waiting))
    return min(
        sum(b.probability * _best(flights, b.forecast, move) for b in forecast.branches)
        for move in product(*moves)
    )


def _cheapest(price, still_open, taken=(), best=math.inf):
    """Another flight never makes a plan cheaper, so a dear beginning is not continued."""
    cost = price(taken)
    if cost >= best or len(taken) == len(still_open):
        return min(cost, best)
    for trip in still_open[len(taken)]:
        best = _cheapest(price, still_open, (*taken, trip), best)
    return best


def _evaluator(flights, weathers):
    costs = [options(flight) for flight in flights]
    listed = [(share, w.first_period, _listed(w)) for share, w in weathers]

    def price(trips):
        total = sum(own[trip] for own, trip in zip(costs, trips, strict=False))
        flown = [(flight, trip[1]) for flight, trip in zip(flights, trips, strict=False) if trip]
        for share, first, rows in listed:
            arrivals = tuple(sorted((t - first, f.hold_costs, f.divert_cost) for f, t in flown))
            total += share * _mean_sector_cost(arrivals, rows)
        return total

    return price


@lru_cache(maxsize=16)
def _listed(weather):
    return tuple(scenarios(weather))


@lru_cache(maxsize=2**16)
def _mean_sector_cost(arrivals, rows):
    return sum(chance * sector_cost(arrivals, capacities) for chance, capacities in rows)


def _trips(instance, plan):
    trips = {f.id: None if f.cancelled else (f.departure, f.arrival) for f in plan.flights}
    assert len(plan.flights) == len(instance.flights)
    assert all(trips[flight.id] in options(flight) for flight in instance.flights)
    return [trips[flight.id] for flight in instance.flights]


def _parting_period(forecast, one, other):
    if one[0] != other[0]:
        return forecast.period
    return _parting_period(forecast.branches[one[0]].forecast, one[1:], other[1:])


def _gone_by(period, trips):
    return [trip if trip and trip[0] < period else None for trip in trips]
