"""A plan's cost on samples of the weather, and how far that may be from its true cost.

Samples of the weather that vary far less than independent draws do.

The draws advance together, a period at a time. They are sorted by the weather's state, the queue
that they would have caused and their latest periods, and dealt evenly spaced random numbers in that
order. Each still has the forecast's law, so means are unbiased, but draws that are alike split
almost exactly as the chances say. This is array-RQMC (L'Ecuyer, Lécot and Tuffin, 2008).
"""

import math
from collections.abc import Iterator, Sequence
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

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
"""Its multiples spread evenly over [0, 1), in any run of neighbours."""


def stratified(
    weather: Chain, arriving: Ints, most_holding: Ints, size: int, rng: np.random.Generator
) -> Ints:
    """Rows of capacities. The nearer a plan is to these arrivals, the less its mean cost varies."""
    lattice = np.arange(size) * _GOLDEN_RATIO % 1
    state, queue = np.zeros((2, size), np.int64)
    chances, capacities = np.zeros(size), np.empty((len(weather.layers), size), np.int64)
    order = np.arange(size)
    for period, layer in enumerate(weather.layers):
        uncertain = (layer.probability < 1).any()
        if uncertain:
            order = _sorted(order, state * (queue.max() + 1) + queue)
            chances[order] = (lattice + rng.random()) % 1
        edge = layer.edges_at(state, chances)
        if uncertain:
            order = _sorted(order, edge)
        capacities[period], state = layer.capacity[edge], layer.target[edge]
        queue = (queue + arriving[period] - capacities[period]).clip(0, most_holding[period])
    return capacities.T


def _sorted(order: Ints, key: Ints) -> Ints:
    """Ties keep their order. numpy sorts small integers in linear time."""
    return order[key[order].astype(np.min_scalar_type(key.max())).argsort(kind="stable")]


CONFIDENCE = 0.95
ACCURACY = 0.01
"""Of a cost, unless another is asked for."""
BATCHES = 16
"""A sample's draws depend on one another, so errors are judged between samples."""

FIRST_BATCH = 1024
_LARGEST_BATCH = 2**22
"""In draws times periods."""


class Estimate(NamedTuple):
    """The mean of some independent values, its standard error, and their number."""

    mean: float
    error: float
    size: int

    @classmethod
    def of(cls, values: Sequence[float] | Floats) -> "Estimate":
        error = float(np.std(values, ddof=1)) / math.sqrt(len(values))
        return cls(float(np.mean(values)), error, len(values))

    def margin(self, risk: float) -> float:
        """The truth is further than this on a given side with probability `risk`."""
        from scipy.special import stdtrit  # Slow to import, and most runs never sample.

        return float(stdtrit(self.size - 1, 1 - risk)) * self.error


def on_sample(program: Program, counts: Floats, size: int, key: Sequence[int]) -> Program:
    """The program with a sample in place of each leaf's weather. The key seeds it."""
    chances = np.full(size, 1 / size)
    drawn = zip(program.leaves, _draw(program, counts, size, key), strict=True)
    return program.under(
        [leaf._replace(weather=ScenarioList(chances, rows)) for leaf, rows in drawn]
    )


def cost_on(sample: Program, arrivals: Tender) -> float:
    return PlanEvaluator(sample, Deadline()).estimate(arrivals, 0).upper


def _draw(program: Program, counts: Floats, size: int, key: Sequence[int]) -> Iterator[Ints]:
    rng = np.random.default_rng(key)
    for leaf, own in zip(program.leaves, counts, strict=True):
        yield stratified(leaf.weather, *program.sector.queue(own), size, rng)


def largest_batch(program: Program) -> int:
    return max(_LARGEST_BATCH // (len(program.periods) * len(program.leaves) + 1), FIRST_BATCH // 8)


def sampled_cost(
    evaluator: PlanEvaluator, arrivals: Tender, size: int, key: Sequence[int], workers: WorkerPool
) -> Estimate | None:
    """From `BATCHES` samples of this size, unless the deadline comes first."""
    program, size = evaluator.program, min(size, largest_batch(evaluator.program))

    def batch(number: int) -> tuple[float, float] | None:
        if evaluator.deadline.passed:
            return None
        drawn = _draw(program, arrivals.counts, size, (*key, number))
        # A pricer's scratch space serves one thread.
        parts = zip(
            PlanEvaluator(program, evaluator.deadline).recourses,
            arrivals.counts,
            drawn,
            strict=True,
        )
        costs = [recourse.scenario_costs(counts, rows) for recourse, counts, rows in parts]
        total = program.probabilities @ costs
        return arrivals.planned_cost + float(total.mean()), float(np.ptp(total))

    batches = workers.map_or_none(batch, BATCHES)
    if batches is None:
        return None
    means, ranges = zip(*batches, strict=True)
    estimate = Estimate.of(means)
    # Stratified samples can all agree and still be out by a draw or two of a rare scenario.
    unseen = 2 * max(ranges) / (size * BATCHES)
    return estimate._replace(error=math.hypot(estimate.error, unseen))


def estimate_cost(
    evaluator: PlanEvaluator, arrivals: Tender, accuracy: float, seed: int
) -> Estimate:
    """Take ever larger samples, until the interval is within `accuracy` or time runs out."""
    size, workers = FIRST_BATCH, WorkerPool(evaluator.threads)
    estimate = sampled_cost(
        PlanEvaluator(evaluator.program, Deadline()), arrivals, size, (seed, 0), workers
    )
    assert estimate is not None
    while size < largest_batch(evaluator.program):
        if 2 * estimate.margin((1 - CONFIDENCE) / 2) <= accuracy * estimate.mean:
            break
        size *= 4
        estimate = sampled_cost(evaluator, arrivals, size, (seed, size), workers) or estimate
    return estimate


def sampled_upper_bound(evaluator: PlanEvaluator, plan: Decisions, seed: int) -> Bounds:
    cost = estimate_cost(evaluator, evaluator.tender(plan), ACCURACY, seed)
    upper = cost.mean + cost.margin(1 - CONFIDENCE)
    return Bounds(upper=upper, decisions=plan, confidence=CONFIDENCE)
