"""Made-up forecasts after the thesis's sections 3.1.3.4 and 4.1.2: a period is good or bad."""

from collections import Counter
from collections.abc import Sequence
from random import Random
from statistics import fmean

from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Branch, Independent, IndependentPeriod, Update, Weather

_NEIGHBOURS = 2
"""Capacity follows the demand of this many periods either side."""


def draw_weather(
    flights: Sequence[Flight], periods: range, storm: range, congestion: float, rng: Random
) -> Independent:
    """Capacities that follow demand. Outside the storm the weather is certain to be good."""
    drawn = []
    for period, demand in zip(periods, _demand(flights, periods), strict=True):
        good = max(round(demand * (2 - congestion) * rng.uniform(0.85, 1.15)), 1)
        bad = min(round(good * (0.7 - 0.35 * congestion) * rng.uniform(0.8, 1.2)), good - 1)
        risk = rng.randint(5, 50)
        drawn.append(
            IndependentPeriod(capacity=(good, bad), probability=((100 - risk) / 100, risk / 100))
            if period in storm
            else IndependentPeriod(capacity=(good,), probability=(1.0,))
        )
    return Independent(first_period=periods.start, periods=tuple(drawn))


def either(period: int, one: Weather, other: Weather) -> Update:
    """An update that brings each forecast with equal chance."""
    branches = (Branch(probability=0.5, forecast=weather) for weather in (one, other))
    return Update(period=period, branches=tuple(branches))


def _demand(flights: Sequence[Flight], periods: range) -> list[float]:
    """Arrivals per period, smoothed. Late flights need slots after the last scheduled one too."""
    arrivals = Counter(flight.arrival for flight in flights)
    first, last = min(arrivals, default=0), max(arrivals, default=0)
    nearest = (min(max(period, first), last) for period in periods)
    return [
        fmean(
            arrivals[t] for t in range(max(p - _NEIGHBOURS, first), min(p + _NEIGHBOURS, last) + 1)
        )
        for p in nearest
    ]
