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

COST_SCALES = {
    "ordinary": lambda rng, cost, diverts: cost,
    "cents": lambda rng, cost, diverts: cost / 10_000,
    "millions": lambda rng, cost, diverts: cost * 1e6,
    "ties": lambda rng, cost, diverts: 3 if diverts else rng.randint(0, 2),
    "dear diversion": lambda rng, cost, diverts: 1e9 if diverts else cost / 100,
    "some dear": lambda rng, cost, diverts: 1e9 if rng.random() < 0.2 else cost / 100,
}
"""Each of these turns a drawn cost, which may be a diversion's, into the instance's own."""


def flight(name, departure=1, enroute=1, divert_cost=1000, **costs):
    return Flight(id=name, departure=departure, enroute=enroute, divert_cost=divert_cost, **costs)


def independent(first_period, *periods):
    """Build a forecast. Each period is a capacity, or a dictionary of their probabilities."""
    laws = [period if isinstance(period, dict) else {period: 1.0} for period in periods]
    return Independent(
        first_period=first_period,
        periods=[IndependentPeriod(capacity=[*law], probability=[*law.values()]) for law in laws],
    )


def update(period, *branches):
    """Build an update. Each branch is a probability and a forecast."""
    return Update(period=period, branches=[Branch(probability=p, forecast=f) for p, f in branches])


def random_instance(seed, flights=None, depth=None, cost_scale=None):
    """Draw an instance. Consecutive seeds take every cost scale, then every depth of updates."""
    rng = random.Random(seed)
    cost_scale = cost_scale or list(COST_SCALES)[seed % len(COST_SCALES)]
    depth = seed // len(COST_SCALES) % 3 if depth is None else depth
    count = rng.randint(2, 6 - depth) if flights is None else flights
    schedule = []
    for i in range(count):
        twin = schedule and rng.random() < 0.3
        template = rng.choice(schedule) if twin else random_flight(rng, COST_SCALES[cost_scale])
        schedule.append(template.model_copy(update={"id": f"F{i}"}))
    return Instance(name=cost_scale, flights=schedule, forecast=random_forecast(rng, depth))


def extreme_instance(seed):
    """Draw an instance with costs from 0.01 to 1e12, and branches and states as rare as 1e-12."""
    rng = random.Random(seed)

    def scale(rng, cost, diverts):
        dear = diverts or rng.random() < 0.1
        return round(10 ** (rng.uniform(3, 12) if dear else rng.uniform(-2, 3)), 2)

    def rare(forecast):
        probability = 10 ** rng.uniform(-12, -4)
        return [(probability, forecast()), (1 - probability, forecast())][:: rng.choice((1, -1))]

    def law():
        bad, probability = rng.randint(0, 1), rng.choice((0.5, 0.1, 10 ** rng.uniform(-12, -4)))
        return (
            {bad + rng.randint(1, 2): 1 - probability, bad: probability}
            if rng.random() < 0.45
            else 3
        )

    def weather():
        return independent(PERIODS.start, *(law() for _ in PERIODS))

    def nested():
        return update(3, *rare(weather)) if rng.random() < 0.25 else weather()

    schedule = [
        random_flight(rng, scale).model_copy(update={"id": f"F{i}"})
        for i in range(rng.randint(2, 4))
    ]
    return Instance(flights=schedule, forecast=update(rng.randint(1, 2), *rare(nested)))


def random_flight(rng, scale):
    def costs(longest, highest):
        return [scale(rng, rng.randint(0, highest), False) for _ in range(longest)]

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
        divert_cost=scale(rng, rng.randint(500, 9000), True),
        ground_costs=costs(delay, 800),
        early_costs=costs(rng.randint(0, min(arrival - departure, arrival - PERIODS[0], 1)), 300),
        late_costs=costs(late, 300),
        hold_costs=costs(rng.randint(0, min(room - delay - late, 2)), 1500),
        cancel_cost=costs(1, 4000)[0] if may_cancel else None,
    )


def random_forecast(rng, depth, after=0):
    """Draw a forecast whose branches differ in kind and depth. Some have no probability."""
    if not depth:
        return random_weather(rng, rng.choice(KINDS))
    period = after + rng.randint(1, 2)
    probabilities = _probabilities(rng, rng.choice((1, 2, 2, 2, 3)))
    depths = [depth - 1] + [rng.randrange(depth) for _ in probabilities[1:]]
    rng.shuffle(depths)
    forecasts = [random_forecast(rng, below, period) for below in depths]
    return update(period, *zip(probabilities, forecasts, strict=True))


def random_weather(rng, kind, periods=PERIODS, most=2):
    def capacities(count):
        return [rng.randint(0, most) for _ in range(count)]

    if kind == "ensemble":
        probabilities = _probabilities(rng, rng.randint(1, 9))
        members = [Member(probability=p, capacity=capacities(len(periods))) for p in probabilities]
        return Ensemble(first_period=periods.start, members=members)
    if kind == "markov":
        return Markov(
            first_period=periods.start,
            periods=[MarkovPeriod(capacity=capacities(2)) for _ in periods],
            initial=_probabilities(rng, 2),
            transition=[_probabilities(rng, 2) for _ in range(2)],
        )
    states = [rng.choice((1, 1, 2, 2, 3)) for _ in periods]
    laws = [
        IndependentPeriod(capacity=capacities(n), probability=_probabilities(rng, n))
        for n in states
    ]
    return Independent(first_period=periods.start, periods=laws)


def _probabilities(rng, count):
    weights = [rng.choice((0, 0.05, 1, 1, 2, 2, 3, 3, 5, 8)) for _ in range(count - 1)] + [2]
    rng.shuffle(weights)
    return [weight / sum(weights) for weight in weights]
