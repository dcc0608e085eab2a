"""Samples of a sector's weather, and the estimate of a plan's cost from them.

The samples are stratified, so their means vary far less than those of independent draws. But the
draws of one sample depend on one another. An estimate therefore takes several independent samples,
called batches, and judges its error by the spread of their means.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.formulation.plan_cost import PlanEvaluator, Tender
from tfm_sppy.formulation.program import Program
from tfm_sppy.problem.plan import Decisions
from tfm_sppy.runtime.bounds import Bounds
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool
from tfm_sppy.weather.chain import Chain, ScenarioList

CONFIDENCE = 0.95
"""Every statistical bound that a user sees has this confidence."""
TAIL_PROBABILITY = (1 - CONFIDENCE) / 2
"""The probability that the true cost lies beyond a given end of a confidence interval."""

ACCURACY = 0.01
"""The width of a confidence interval as a share of the cost, unless another is asked for."""

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
"""Any run of consecutive multiples of this spreads evenly over [0, 1)."""


@dataclass(frozen=True)
class EstimationParams:
    """Settings for estimating a plan's cost.

    Attributes:
        batches: The number of independent samples in an estimate. More give a surer standard error,
            but for the same work each is smaller, and gains less from stratification.
        first_size: The draws in each batch of the first estimate, which no deadline cuts short.
        growth: What each later estimate multiplies that size by.
        max_capacities: A batch has at most this many capacities, over all its draws, periods and
            leaves. A larger value allows narrower intervals, and takes more memory.
        least_max_size: A batch may have this many draws in any case.
    """

    batches: int = 16
    first_size: int = 1024
    growth: int = 4
    max_capacities: int = 2**22
    least_max_size: int = 128


PARAMS = EstimationParams()


class Estimate(NamedTuple):
    """An estimate of an expectation.

    Attributes:
        mean: The mean of some independent values.
        error: Its standard error.
        size: The number of those values.
    """

    mean: float
    error: float
    size: int

    @classmethod
    def of(cls, values: Sequence[float] | Floats) -> "Estimate":
        """Return the estimate that these independent values give."""
        error = float(np.std(values, ddof=1)) / math.sqrt(len(values))
        return cls(float(np.mean(values)), error, len(values))

    def margin(self, risk: float) -> float:
        """Return the one-sided margin of error that is exceeded with probability `risk`."""
        from scipy.special import stdtrit  # This is slow to import, and most runs never sample.

        return float(stdtrit(self.size - 1, 1 - risk)) * self.error


def sampled_upper_bound(evaluator: PlanEvaluator, plan: Decisions, seed: int) -> Bounds:
    """Return a plan with a statistical upper bound on its cost."""
    cost = estimate_cost(evaluator, evaluator.tender(plan), ACCURACY, seed)
    upper = cost.mean + cost.margin(1 - CONFIDENCE)
    return Bounds(upper=upper, decisions=plan, confidence=CONFIDENCE)


def estimate_cost(evaluator: PlanEvaluator, tender: Tender, accuracy: float, seed: int) -> Estimate:
    """Estimate a plan's cost from ever larger samples.

    Args:
        evaluator: Gives the program, the deadline and the number of threads.
        tender: The plan.
        accuracy: The width of the confidence interval at which to stop, as a share of the cost.
        seed: Seeds the samples.

    Returns:
        The last estimate that was finished. The first is finished even after the deadline.
    """
    size, workers = PARAMS.first_size, WorkerPool(evaluator.threads)
    without_deadline = PlanEvaluator(evaluator.program, Deadline())
    estimate = sampled_cost(without_deadline, tender, size, (seed, 0), workers)
    assert estimate is not None
    while size < largest_batch(evaluator.program):
        if 2 * estimate.margin(TAIL_PROBABILITY) <= accuracy * estimate.mean:
            break
        size *= PARAMS.growth
        estimate = sampled_cost(evaluator, tender, size, (seed, size), workers) or estimate
    return estimate


def sampled_cost(
    evaluator: PlanEvaluator, tender: Tender, size: int, key: Sequence[int], workers: WorkerPool
) -> Estimate | None:
    """Estimate a plan's cost from one set of batches.

    Args:
        evaluator: Gives the program and the deadline.
        tender: The plan.
        size: The draws in each batch, unless that is more than `largest_batch`.
        key: Seeds the batches.
        workers: The threads or ranks that share the batches.

    Returns:
        The estimate, or None if the deadline came first.
    """
    program, deadline = evaluator.program, evaluator.deadline
    size = min(size, largest_batch(program))

    def mean_and_range(batch: int) -> tuple[float, float] | None:
        if deadline.passed:
            return None
        # An engine's scratch space serves one thread, so each batch has engines of its own.
        recourses = PlanEvaluator(program, deadline).recourses
        draws = _draws(program, tender.counts, size, (*key, batch))
        costs = program.probabilities @ [
            recourse.scenario_costs(counts, capacities)
            for recourse, counts, capacities in zip(recourses, tender.counts, draws, strict=True)
        ]
        return tender.planned_cost + float(costs.mean()), float(np.ptp(costs))

    batches = workers.map_or_none(mean_and_range, PARAMS.batches)
    if batches is None:
        return None
    means, ranges = zip(*batches, strict=True)
    estimate = Estimate.of(means)
    # Stratified samples can all agree and still be out by a draw or two of a rare scenario.
    rare_error = 2 * max(ranges) / (size * PARAMS.batches)
    return estimate._replace(error=math.hypot(estimate.error, rare_error))


def largest_batch(program: Program) -> int:
    """Return the most draws that one sample of this program may have."""
    capacities_per_draw = len(program.periods) * len(program.leaves) + 1
    return max(PARAMS.max_capacities // capacities_per_draw, PARAMS.least_max_size)


def sampled_program(program: Program, counts: Floats, size: int, key: Sequence[int]) -> Program:
    """Return a sample average approximation of a program.

    Args:
        program: A single sector's program.
        counts: The counts of a plan. The sample is most accurate for plans that are like it.
        size: The number of draws at each leaf.
        key: Seeds the sample.

    Returns:
        The program with a sample in place of each leaf's weather.
    """
    probabilities = np.full(size, 1 / size)
    samples = (ScenarioList(probabilities, draws) for draws in _draws(program, counts, size, key))
    leaves = zip(program.leaves, samples, strict=True)
    return program.under([leaf._replace(weather=sample) for leaf, sample in leaves])


def stratified(
    weather: Chain, arriving: Ints, max_holding: Ints, size: int, rng: np.random.Generator
) -> Ints:
    """Draw scenarios by array-RQMC (L'Ecuyer, Lécot and Tuffin, 2008).

    The draws advance together, a period at a time. They are sorted by the weather's state, then by
    the queue that they would have caused, and then by their latest periods. In that order, they get
    evenly spaced random numbers. Each draw still has the forecast's distribution, so means are
    unbiased, but draws that are alike split almost exactly as the probabilities say.

    Args:
        weather: The distribution of the capacities.
        arriving: The flights that arrive in each period. The nearer a plan is to these, the less
            its mean cost varies between samples.
        max_holding: The most flights that can hold past each period.
        size: The number of draws.
        rng: Shifts the evenly spaced numbers in each period.

    Returns:
        The capacities, with a row for each draw and a column for each period.
    """
    lattice = np.arange(size) * _GOLDEN_RATIO % 1
    state, queue = np.zeros((2, size), np.int64)
    uniforms = np.zeros(size)
    capacities = np.empty((len(weather.layers), size), np.int64)
    order = np.arange(size)
    for period, layer in enumerate(weather.layers):
        uncertain = (layer.probability < 1).any()
        if uncertain:
            order = _sorted_by(order, state * (queue.max() + 1) + queue)
            uniforms[order] = (lattice + rng.random()) % 1
        edge = layer.edges_at(state, uniforms)
        if uncertain:
            order = _sorted_by(order, edge)
        capacities[period], state = layer.capacity[edge], layer.target[edge]
        queue = (queue + arriving[period] - capacities[period]).clip(0, max_holding[period])
    return capacities.T


def _draws(program: Program, counts: Floats, size: int, key: Sequence[int]) -> Iterator[Ints]:
    """Yield a stratified sample for each leaf."""
    rng = np.random.default_rng(key)
    for leaf, leaf_counts in zip(program.leaves, counts, strict=True):
        yield stratified(leaf.weather, *program.sector.queue(leaf_counts), size, rng)


def _sorted_by(order: Ints, key: Ints) -> Ints:
    """Sort the draws stably, by a key of the smallest type, which numpy does in linear time."""
    return order[key[order].astype(np.min_scalar_type(key.max())).argsort(kind="stable")]
