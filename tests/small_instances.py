"""Instances small enough for brute force: seeded ones, and parts to build others by hand."""

import random

from tfm_sppy import (
    Branch,
    Ensemble,
    Flight,
    Independent,
    IndependentPeriod,
    Instance,
    Markov,
    MarkovPeriod,
    Member,
    Update,
)

KINDS = ("independent", "markov", "ensemble")
PERIODS = range(2, 7)
"""Random flights enter in these periods."""

PRICINGS = {
    "ordinary": lambda rng, cost, diverts: cost,
    "cents": lambda rng, cost, diverts: cost / 10_000,
    "millions": lambda rng, cost, diverts: cost * 1e6,
    "ties": lambda rng, cost, diverts: 3 if diverts else rng.randint(0, 2),
    "dear diversion": lambda rng, cost, diverts: 1e9 if diverts else cost / 100,
    "some dear": lambda rng, cost, diverts: 1e9 if rng.random() < 0.2 else cost / 100,
}


def flight(name, departure=1, enroute=1, divert_cost=1000, **costs):
    return Flight(id=name, departure=departure, enroute=enroute, divert_cost=divert_cost, **costs)


def independent(first_period, *periods):
    """Each period is a certain capacity, or a dictionary of capacities and their chances."""
    laws = [period if isinstance(period, dict) else {period: 1.0} for period in periods]
    return Independent(
        first_period=first_period,
        periods=[IndependentPeriod(capacity=[*law], probability=[*law.values()]) for law in laws],
    )


def update(period, *branches):
    """Each branch is a probability and a forecast."""
    return Update(period=period, branches=[Branch(probability=p, forecast=f) for p, f in branches])


def random_instance(seed, flights=None, depth=None, pricing=None):
    """Consecutive seeds go through every pricing, and then through every depth of updates."""
    rng = random.Random(seed)
    pricing = pricing or list(PRICINGS)[seed % len(PRICINGS)]
    depth = seed // len(PRICINGS) % 3 if depth is None else depth
    count = rng.randint(2, 6 - depth) if flights is None else flights
    fleet = []
    for i in range(count):
        twin = fleet and rng.random() < 0.3
        model = rng.choice(fleet) if twin else random_flight(rng, PRICINGS[pricing])
        fleet.append(model.model_copy(update={"id": f"F{i}"}))
    return Instance(name=pricing, flights=fleet, forecast=random_forecast(rng, depth))


def extreme_instance(seed):
    """Costs from 0.01 to 1e12, and branches and states as rare as 1e-12."""
    rng = random.Random(seed)

    def pricing(rng, cost, diverts):
        dear = diverts or rng.random() < 0.1
        return round(10 ** (rng.uniform(3, 12) if dear else rng.uniform(-2, 3)), 2)

    def rare(forecast):
        chance = 10 ** rng.uniform(-12, -4)
        return [(chance, forecast()), (1 - chance, forecast())][:: rng.choice((1, -1))]

    def law():
        bad, chance = rng.randint(0, 1), rng.choice((0.5, 0.1, 10 ** rng.uniform(-12, -4)))
        return {bad + rng.randint(1, 2): 1 - chance, bad: chance} if rng.random() < 0.45 else 3

    def weather():
        return independent(PERIODS.start, *(law() for _ in PERIODS))

    def nested():
        return update(3, *rare(weather)) if rng.random() < 0.25 else weather()

    fleet = [
        random_flight(rng, pricing).model_copy(update={"id": f"F{i}"})
        for i in range(rng.randint(2, 4))
    ]
    return Instance(flights=fleet, forecast=update(rng.randint(1, 2), *rare(nested)))


def random_flight(rng, pricing):
    def costs(longest, dearest):
        return [pricing(rng, rng.randint(0, dearest), False) for _ in range(longest)]

    arrival = rng.randint(PERIODS.start, PERIODS.start + 2)
    departure = rng.randint(0, arrival)
    room = PERIODS[-1] - arrival
    delay = rng.randint(0, 2) if departure else 0
    late = rng.randint(0, min(room - delay, 1))
    may_cancel = departure and rng.random() < 0.7
    return flight(
        "F",
        departure,
        arrival - departure,
        divert_cost=pricing(rng, rng.randint(500, 9000), True),
        ground_costs=costs(delay, 800),
        early_costs=costs(rng.randint(0, min(arrival - departure, arrival - PERIODS[0], 1)), 300),
        late_costs=costs(late, 300),
        hold_costs=costs(rng.randint(0, min(room - delay - late, 2)), 1500),
        cancel_cost=costs(1, 4000)[0] if may_cancel else None,
    )


def random_forecast(rng, depth, after=0):
    """Branches differ in kind and depth, and some cannot come true."""
    if not depth:
        return random_weather(rng, rng.choice(KINDS))
    period = after + rng.randint(1, 2)
    shares = _shares(rng, rng.choice((1, 2, 2, 2, 3)))
    depths = [depth - 1] + [rng.randrange(depth) for _ in shares[1:]]
    rng.shuffle(depths)
    forecasts = [random_forecast(rng, below, period) for below in depths]
    return update(period, *zip(shares, forecasts, strict=True))


def random_weather(rng, kind, periods=PERIODS, most=2):
    def capacities(count):
        return [rng.randint(0, most) for _ in range(count)]

    if kind == "ensemble":
        shares = _shares(rng, rng.randint(1, 9))
        members = [Member(probability=p, capacity=capacities(len(periods))) for p in shares]
        return Ensemble(first_period=periods.start, members=members)
    if kind == "markov":
        return Markov(
            first_period=periods.start,
            periods=[MarkovPeriod(capacity=capacities(2)) for _ in periods],
            initial=_shares(rng, 2),
            transition=[_shares(rng, 2) for _ in range(2)],
        )
    states = [rng.choice((1, 1, 2, 2, 3)) for _ in periods]
    laws = [IndependentPeriod(capacity=capacities(n), probability=_shares(rng, n)) for n in states]
    return Independent(first_period=periods.start, periods=laws)


def _shares(rng, count):
    weights = [rng.choice((0, 0.05, 1, 1, 2, 2, 3, 3, 5, 8)) for _ in range(count - 1)] + [2]
    rng.shuffle(weights)
    return [weight / sum(weights) for weight in weights]
