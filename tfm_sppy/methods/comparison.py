"""The stochastic plan beside today's practice, all priced on the same forecast."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from tfm_sppy.methods import baselines, lshaped
from tfm_sppy.methods.evaluation import Evaluation, evaluate
from tfm_sppy.methods.pricing import ENUMERABLE, EXACT
from tfm_sppy.methods.program import ends_of
from tfm_sppy.methods.registry import check_options
from tfm_sppy.methods.sampling import CONFIDENCE
from tfm_sppy.methods.wait_and_see import wait_and_see
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import relative_gap

GAP = 0.001
SAMPLED_GAP = 0.05
"""For forecasts too large to enumerate, where halving the gap takes four times the samples."""

_SOLVE_SHARE, _STEP_SHARE = 0.4, 0.1
"""Of the time limit: for the stochastic solve, and for each of the six other steps."""


class Priced(NamedTuple):
    """An expected cost, and how far the truth may be from it."""

    cost: float
    margin: float = 0.0
    sampled: bool = False
    """If so, the margin holds with the comparison's `confidence`; if not, it is proved."""


@dataclass(frozen=True)
class Comparison:
    """Four plans' expected costs, and the cost with perfect information."""

    stochastic: Priced
    as_scheduled: Priced
    ration_by_schedule: Priced
    mean_forecast: Priced
    wait_and_see: Priced
    gap: float
    """Between the stochastic plan and the best possible one."""
    confidence: float | None
    """Given when any figure comes from a sample."""

    @property
    def vss(self) -> float:
        """The value of the stochastic solution."""
        return self.mean_forecast.cost - self.stochastic.cost

    @property
    def evpi(self) -> float:
        """The expected value of perfect information."""
        return self.stochastic.cost - self.wait_and_see.cost


def compare(
    instance: Instance,
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Callable[[str], None] = lambda step: None,
) -> Comparison:
    """Solve the instance, and price the plan and its rivals. `progress` hears each step's name."""
    if gap is None:
        enumerable = all(end.weather.scenario_count <= ENUMERABLE for end in ends_of(instance))
        gap = GAP if enumerable else SAMPLED_GAP
    options = check_options({"gap": gap, "time_limit": time_limit, "seed": seed})
    solve_limit, step_limit = (time_limit and time_limit * s for s in (_SOLVE_SHARE, _STEP_SHARE))

    progress("Solving for the stochastic plan")
    result = lshaped.solve(instance, options.model_copy(update={"time_limit": solve_limit}))
    progress("Making and pricing the other plans")
    plans = (
        result.plans,
        baselines.as_scheduled(instance),
        baselines.ration_by_schedule(instance),
        baselines.mean_forecast_plan(instance, step_limit),
    )
    own, scheduled, rationed, mean = (
        evaluate(instance, plan, gap=gap / 5, time_limit=step_limit, seed=seed) for plan in plans
    )
    # A solve that stopped short may trail a rival, whose plan is then the best one known.
    best = min(own, scheduled, rationed, mean, key=lambda evaluation: evaluation.expected_cost)
    progress("Solving with perfect information")
    estimate, sampled = wait_and_see(instance, step_limit, seed)
    # Only rounding or a sample's error can put foresight above a plan.
    foresight = Priced(
        min(estimate.mean, best.expected_cost), estimate.margin((1 - CONFIDENCE) / 2), sampled
    )

    upper = result.upper_bound if best is own else best.upper_limit
    lower = max(result.lower_bound or 0.0, 0.0 if sampled else foresight.cost)
    statistical = sampled or any(e.confidence for e in (result, own, scheduled, rationed, mean))
    return Comparison(
        stochastic=_priced(best),
        as_scheduled=_priced(scheduled),
        ration_by_schedule=_priced(rationed),
        mean_forecast=_priced(mean),
        wait_and_see=foresight,
        gap=relative_gap(min(lower, upper), upper),
        confidence=CONFIDENCE if statistical else None,
    )


def _priced(evaluation: Evaluation) -> Priced:
    cost = evaluation.expected_cost
    margin = max(cost - evaluation.lower_limit, evaluation.upper_limit - cost)
    return Priced(cost, margin if margin > EXACT * cost else 0.0, bool(evaluation.confidence))
