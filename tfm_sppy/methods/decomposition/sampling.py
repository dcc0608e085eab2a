"""Statistical bounds, for forecasts whose busy spells are too long to walk.

A plan's cost is estimated on a fresh sample. Its distance from the optimum is estimated by solving
further samples and pricing the plan on each (Mak, Morton and Wood's multiple replications).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tfm_sppy.methods.core.ledger import Finding, closes
from tfm_sppy.methods.core.pricing import Arrivals, Pricer
from tfm_sppy.methods.decomposition.search import best_plan
from tfm_sppy.problem.plan import Decisions

CONFIDENCE = 0.95
REPLICATIONS = 8
SAMPLE_SIZES = (500, 2_000, 8_000, 32_000)
"""One for each round."""

_BATCH = 10_000
_MOST_PRICED_PERIODS = 300_000_000


class Estimate(NamedTuple):
    """A sample mean and its standard error."""

    mean: float
    error: float

    def margin(self, risk: float) -> float:
        """The truth is further than this on a given side with probability `risk`."""
        return NormalDist().inv_cdf(1 - risk) * self.error


def sampled_bounds(
    pricer: Pricer, plan: Decisions | None, gap: float, seed: int
) -> Iterator[Finding]:
    """Bounds from ever larger samples. All of them hold together with 95% confidence."""
    rng = np.random.default_rng(seed)
    for size in SAMPLE_SIZES:
        # A round makes three claims: two about the plan's cost and one about its excess.
        risk = (1 - CONFIDENCE) / len(SAMPLE_SIZES) / 3
        plan = _better_plan(pricer, plan, size, gap, rng)
        if plan is None or pricer.deadline.passed:
            return
        excess = _excess_over_optimum(pricer, plan, size, gap, risk, rng)
        # A cost far more precise than the excess would be wasted.
        cost = estimate_cost(pricer, pricer.arrivals(plan), 0.7 * gap, risk, rng, excess / 2)
        lower, upper = cost.mean - cost.margin(risk) - excess, cost.mean + cost.margin(risk)
        yield Finding(lower, upper, plan, CONFIDENCE)
        if closes(lower, upper, gap) or pricer.deadline.passed:
            return


def estimate_cost(
    pricer: Pricer,
    arrivals: Arrivals,
    accuracy: float,
    risk: float,
    rng: np.random.Generator,
    enough: float = 0.0,
) -> Estimate:
    """Sample until the interval is within `accuracy`, relatively, or narrower than `enough`."""
    program = pricer.program
    batches = []
    while True:
        costs = program.probabilities @ [
            recourse.scenario_costs(counts, recourse.weather.sample(_BATCH, rng))
            for recourse, counts in zip(pricer.recourses, arrivals.counts, strict=True)
        ]
        batches.append((costs.mean(), costs.var(ddof=1)))
        mean, variance = np.mean(batches, axis=0).tolist()
        size = _BATCH * len(batches)
        estimate = Estimate(arrivals.planned_cost + mean, math.sqrt(variance / size))
        if (
            2 * estimate.margin(risk) <= max(accuracy * estimate.mean, enough)
            or size * len(program.periods) * len(program.ends) > _MOST_PRICED_PERIODS
            or pricer.deadline.passed
        ):
            return estimate


def on_sample(pricer: Pricer, size: int, rng: np.random.Generator) -> Pricer:
    """A pricer for the same program, with a sample in place of each end's weather."""
    ends = [end._replace(weather=end.weather.sampled(size, rng)) for end in pricer.program.ends]
    return Pricer(replace(pricer.program, ends=ends), pricer.deadline, pricer.threads)


def _better_plan(
    pricer: Pricer, plan: Decisions | None, size: int, gap: float, rng: np.random.Generator
) -> Decisions | None:
    rival = best_plan(on_sample(pricer, 4 * size, rng), gap / 8).decisions
    if plan is None or rival is None:
        return plan or rival
    judge = on_sample(pricer, 4 * size, rng)
    return min(plan, rival, key=lambda p: judge.estimate(judge.arrivals(p), 0).upper)


def _excess_over_optimum(
    pricer: Pricer, plan: Decisions, size: int, gap: float, risk: float, rng: np.random.Generator
) -> float:
    """An upper confidence limit: on average, a plan looks worse on a sample than it is."""
    from scipy.special import stdtrit  # Slow to import, and most runs never sample.

    excesses = []
    for _ in range(REPLICATIONS):
        sample = on_sample(pricer, size, rng)
        cost = sample.estimate(sample.arrivals(plan), 0).upper
        excesses.append(max(cost - best_plan(sample, gap / 8).lower, 0))
        if pricer.deadline.passed:
            return math.inf
    error = np.std(excesses, ddof=1) / math.sqrt(REPLICATIONS)
    return float(np.mean(excesses) + stdtrit(REPLICATIONS - 1, 1 - risk) * error)
