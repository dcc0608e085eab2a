"""Solve a single sector by trying everything, in plain Python that shares no code with ours."""

import math
from functools import lru_cache
from itertools import combinations, product


def scenarios(forecast):
    """Return each possible scenario's probability, and its capacities from the first period on."""
    if forecast.kind == "ensemble":
        return [(m.probability, m.capacity) for m in forecast.members if m.probability]
    paths = [(1.0, (), None)]
    for period in forecast.periods:
        paths = [
            (probability * step, (*capacities, period.capacity[state]), state)
            for probability, capacities, before in paths
            for state, step in enumerate(_next_state_law(forecast, period, before))
            if step
        ]
    return [(probability, capacities) for probability, capacities, _ in paths]


def _next_state_law(forecast, period, before):
    if forecast.kind == "independent":
        return period.probability
    return forecast.initial if before is None else forecast.transition[before]


@lru_cache(maxsize=2**19)
def sector_cost(arrivals, capacities):
    """Return the least recourse cost. An arrival is (slot, hold costs, diversion cost)."""
    if not arrivals:
        return 0.0
    (slot, hold_costs, divert_cost), others = arrivals[0], arrivals[1:]
    best = divert_cost + sector_cost(others, capacities)
    for entry, cost in enumerate((0, *hold_costs), slot):
        if capacities[entry]:
            remaining = (*capacities[:entry], capacities[entry] - 1, *capacities[entry + 1 :])
            best = min(best, cost + sector_cost(others, remaining))
    return best


def options(flight):
    """Return the cost of each (departure, arrival) that a flight may take. None cancels it."""
    speeds = {0: 0} | dict(enumerate(flight.late_costs, 1))
    speeds |= {-gained: cost for gained, cost in enumerate(flight.early_costs, 1)}
    trips = {
        (departure, departure + flight.enroute + change): ground_cost + speed_cost
        for departure, ground_cost in enumerate((0, *flight.ground_costs), flight.departure)
        for change, speed_cost in speeds.items()
    }
    return trips if flight.cancel_cost is None else trips | {None: flight.cancel_cost}


def leaves_of(forecast, branch=(), probability=1.0):
    """Yield each leaf of a forecast, as its branch, its probability and its weather."""
    if forecast.kind != "update":
        yield branch, probability, forecast
        return
    for i, step in enumerate(forecast.branches):
        yield from leaves_of(step.forecast, (*branch, i), probability * step.probability)


def cost_of(instance, plans):
    """Return the expected cost of a result's plans, and fail if they are not legal."""
    leaves = list(leaves_of(instance.forecast))
    given = {plan.branch: _trips(instance, plan) for plan in plans}
    if list(given) == [()]:
        given = {branch: given[()] for branch, _, _ in leaves}
    assert sorted(given) == [branch for branch, _, _ in leaves]
    for one, other in combinations(given, 2):
        update = _parting_period(instance.forecast, one, other)
        assert _departed_before(update, given[one]) == _departed_before(update, given[other])
    return sum(
        probability * _cost_function(instance.flights, [(1.0, weather)])(given[branch])
        for branch, probability, weather in leaves
    )


def optimum(instance):
    """Return the least expected cost, with a plan for each branch."""
    return _best(instance.flights, instance.forecast, [options(f) for f in instance.flights])


def optimum_without_updates(instance):
    """Return the least expected cost of one plan for all branches."""
    weathers = [(probability, weather) for _, probability, weather in leaves_of(instance.forecast)]
    plan_cost = _cost_function(instance.flights, weathers)
    return _cheapest(plan_cost, [options(flight) for flight in instance.flights])


def _best(flights, forecast, still_open):
    if forecast.kind != "update":
        return _cheapest(_cost_function(flights, [(1.0, forecast)]), still_open)
    # Each flight either takes one trip before the update, or keeps all its later options.
    moves = []
    for trips in still_open:
        departed = [trip for trip in trips if trip and trip[0] < forecast.period]
        waiting = [trip for trip in trips if trip not in departed]
        moves.append([[trip] for trip in departed] + [waiting] * bool(waiting))
    return min(
        sum(b.probability * _best(flights, b.forecast, move) for b in forecast.branches)
        for move in product(*moves)
    )


def _cheapest(plan_cost, still_open, taken=(), best=math.inf):
    """Search depth first. Adding a flight never makes a plan cheaper, which allows pruning."""
    cost = plan_cost(taken)
    if cost >= best or len(taken) == len(still_open):
        return min(cost, best)
    for trip in still_open[len(taken)]:
        best = _cheapest(plan_cost, still_open, (*taken, trip), best)
    return best


def _cost_function(flights, weathers):
    """Return a function that gives the expected cost of the first flights' trips."""
    costs = [options(flight) for flight in flights]
    listed = [(share, w.first_period, _listed(w)) for share, w in weathers]

    def plan_cost(trips):
        total = sum(trip_costs[trip] for trip_costs, trip in zip(costs, trips, strict=False))
        flown = [(flight, trip[1]) for flight, trip in zip(flights, trips, strict=False) if trip]
        for share, first, rows in listed:
            arrivals = tuple(sorted((t - first, f.hold_costs, f.divert_cost) for f, t in flown))
            total += share * _mean_sector_cost(arrivals, rows)
        return total

    return plan_cost


@lru_cache(maxsize=16)
def _listed(weather):
    return tuple(scenarios(weather))


@lru_cache(maxsize=2**16)
def _mean_sector_cost(arrivals, rows):
    return sum(probability * sector_cost(arrivals, capacities) for probability, capacities in rows)


def _trips(instance, plan):
    trips = {f.id: None if f.cancelled else (f.departure, f.arrival) for f in plan.flights}
    assert len(plan.flights) == len(instance.flights)
    assert all(trips[flight.id] in options(flight) for flight in instance.flights)
    return [trips[flight.id] for flight in instance.flights]


def _parting_period(forecast, one, other):
    """Return the period of the update at which two branches part."""
    if one[0] != other[0]:
        return forecast.period
    return _parting_period(forecast.branches[one[0]].forecast, one[1:], other[1:])


def _departed_before(period, trips):
    return [trip if trip and trip[0] < period else None for trip in trips]
