"""What a result proves, and what a reader should know before trusting it."""

from collections.abc import Iterator

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result, Status
from tfm_sppy.report import words
from tfm_sppy.report.branch_plans import branch_plans
from tfm_sppy.report.flight_rows import changed_flights, changes_of

_EARLY_ENDINGS = {
    Status.INTERRUPTED: "The solve was interrupted",
    Status.TIME_LIMIT: "The solve reached its time limit",
    Status.ITERATION_LIMIT: "The solve reached its iteration limit",
}
_CUT_SHORT = {
    Status.INTERRUPTED: ("The solve was interrupted", "More time is needed."),
    Status.TIME_LIMIT: ("The time ran out", "More time is needed: give a longer --time-limit."),
    Status.ITERATION_LIMIT: ("The iteration limit was reached", "Give a higher --max-iterations."),
}
_ROUNDING = 1e-4


def outcome(instance: Instance, result: Result) -> str | None:
    """For the terminal: that no plan was made, or what has become of the plan in force."""
    if excuse := no_plan_made(instance, result):
        return excuse
    if instance.revision is None:
        return None
    if flights := changed_flights(changes_of(instance, branch_plans(instance, result))):
        return f"The orders of {words.counted(flights, 'flight')} change: see changes.csv."
    return "The plan in force stands: no flight's orders change."


def headline(result: Result) -> str:
    if result.gap is None:
        return "This run proved no lower bound, so a cheaper plan may exist."
    rivals = "plan within your constraints" if result.constraints else "plan"
    rivals += " that ignores the forecast's updates" if result.stages else ""
    gap = words.gap(result.gap)
    margin = "a lower expected cost" if gap == "0%" else f"an expected cost more than {gap} lower"
    if result.confidence:
        return f"With {words.chance(result.confidence)} confidence, no {rivals} has {margin}."
    return f"It is proved that no {rivals} has {margin}."


def no_plan_made(instance: Instance, result: Result) -> str | None:
    """What to tell the reader if a run was cut short before it had changed its starting plan."""
    if result.status not in _CUT_SHORT or (
        result.status == Status.ITERATION_LIMIT and result.iterations
    ):
        return None
    cause, remedy = _CUT_SHORT[result.status]
    plans = branch_plans(instance, result)
    if instance.revision:
        unchanged, what, start = not changes_of(instance, plans), "any new plan", "plan in force"
    else:
        schedule = [flight.scheduled for flight in instance.flights]
        unchanged = all(list(plan.decisions) == schedule for plan in plans)
        what, start = "any plan", "schedule"
    return (
        f"{cause} before {what} was made. This is only the {start}. {remedy}" if unchanged else None
    )


def caveats(instance: Instance, result: Result, evaluation: Evaluation) -> Iterator[str]:
    if excuse := no_plan_made(instance, result):
        yield excuse
    elif result.reason:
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
