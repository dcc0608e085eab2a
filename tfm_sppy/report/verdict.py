"""What a result proves, and what a reader should know before trusting it."""

from collections.abc import Iterator

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result, Status
from tfm_sppy.report import words

_EARLY_ENDINGS = {
    Status.INTERRUPTED: "The solve was interrupted",
    Status.TIME_LIMIT: "The solve reached its time limit",
    Status.ITERATION_LIMIT: "The solve reached its iteration limit",
}
_ROUNDING = 1e-4


def headline(result: Result) -> str:
    if result.gap is None:
        return "This run proved no lower bound, so a cheaper plan may exist."
    rivals = "plan that ignores the forecast's updates" if result.stages else "plan"
    gap = words.gap(result.gap)
    margin = "a lower expected cost" if gap == "0%" else f"an expected cost more than {gap} lower"
    if result.confidence:
        return f"With {words.chance(result.confidence)} confidence, no {rivals} has {margin}."
    return f"It is proved that no {rivals} has {margin}."


def caveats(instance: Instance, result: Result, evaluation: Evaluation) -> Iterator[str]:
    if result.reason:
        yield f"The solve ended by itself. {result.reason}"
    elif result.status in _EARLY_ENDINGS:
        yield f"{_EARLY_ENDINGS[result.status]}. This is the best plan that it had found."
    if result.confidence:
        yield "The forecast has too many scenarios to list, so the bounds come from samples."
    cost = words.amount(evaluation.expected_cost)
    if _priced_on_another_forecast(result, evaluation):
        yield (
            f"Under this instance's forecast the plan costs {cost}, which is outside the result's "
            "bounds. The gap and the bounds hold only for the instance that was solved."
        )
    elif not evaluation.members and words.amount(evaluation.lower_limit) != words.amount(
        evaluation.upper_limit
    ):
        yield f"The flights' risks are estimates, as are the costs by action, which sum to {cost}."
    if instance.spent_cost:
        yield f"Earlier decisions have cost {words.amount(instance.spent_cost)}, not counted here."


def _priced_on_another_forecast(result: Result, evaluation: Evaluation) -> bool:
    if result.confidence or evaluation.confidence:
        return False
    dearer = evaluation.lower_limit > result.upper_bound * (1 + _ROUNDING)
    return dearer or evaluation.upper_limit < (result.lower_bound or 0) * (1 - _ROUNDING)
