"""A result or an evaluation in a few lines of text.

The first half of the module writes for the terminal. The second half says what a result proves and
what a reader should know before trusting it, in sentences that the page uses too.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result, Status
from tfm_sppy.report import formatting
from tfm_sppy.report.branch_plans import BranchPlan, branch_plans
from tfm_sppy.report.flight_rows import count_changed_flights, order_changes
from tfm_sppy.wording import counted

_EARLY_ENDINGS = {
    Status.INTERRUPTED: "The solve was interrupted",
    Status.TIME_LIMIT: "The solve reached its time limit",
    Status.ITERATION_LIMIT: "The solve reached its iteration limit",
}
_NO_PLAN_CAUSES_AND_REMEDIES = {
    Status.INTERRUPTED: ("The solve was interrupted", "More time is needed."),
    Status.TIME_LIMIT: ("The time ran out", "More time is needed: give a longer --time-limit."),
    Status.ITERATION_LIMIT: ("The iteration limit was reached", "Give a higher --max-iterations."),
}
_TOLERANCE = 1e-4
"""A cost may lie outside a result's bounds by this share through rounding alone."""


def summary(result: Result, evaluation: Evaluation) -> str:
    """Describe a finished solve: its status, its bounds, and the plan's cost by action."""
    lower_source, upper_source = (f"({name})" if name else "" for name in bound_sources(result))
    rows = [
        ("upper bound", cost_text(result.upper_bound), upper_source),
        ("lower bound", cost_text(result.lower_bound), lower_source),
        ("gap", gap_text(result.gap), ""),
    ]
    lines = [
        f"{result.method}: {result.status} after {result.seconds:.2f} s",
        formatting.text_table(rows),
    ]
    if result.disagreement is not None:
        iterations = counted(result.iterations or 0, "iteration")
        lines.append(
            f"After {iterations} the bundles were {result.disagreement:,.1f} flights apart."
        )
    if result.confidence:
        lines.append("The gap is statistical, not proved. --proved insists on a proof.")
    if result.reason:
        lines.append(result.reason)
    elif result.status == Status.ITERATION_LIMIT and result.algorithm in (None, "chosen_cylinders"):
        lines.append("The gap is still open; the default method, with no options, may close it.")
    return "\n".join([*lines, "", _cost_by_action_text(evaluation)])


def closing_notice(instance: Instance, result: Result) -> str | None:
    """Say that no plan was made, or what has become of a plan in force, or else return None."""
    if notice := no_plan_notice(instance, result):
        return notice
    if instance.revision is None:
        return None
    if flights := count_changed_flights(order_changes(instance, branch_plans(instance, result))):
        return f"The orders of {counted(flights, 'flight')} change: see changes.csv."
    return "The plan in force stands: no flight's orders change."


def evaluation_text(evaluation: Evaluation) -> str:
    """Describe an evaluation, as the command `evaluate` prints it."""
    text = f"expected cost {cost_text(evaluation.expected_cost)}"
    if not evaluation.exact:
        basis = f"{evaluation.confidence:.0%} confidence" if evaluation.confidence else "proved"
        lower, upper = cost_text(evaluation.lower_limit), cost_text(evaluation.upper_limit)
        text += f" ({lower} to {upper}, {basis})"
    if evaluation.first_come_cost is not None:
        text += f"\nwith holding first come, first served {cost_text(evaluation.first_come_cost)}"
    return f"{text}\n\n{_cost_by_action_text(evaluation)}"


def evaluation_numbers(evaluation: Evaluation) -> dict[str, Any]:
    """Return the figures that `evaluate --json` prints."""
    limits = ("lower_limit", "upper_limit", "confidence")
    names = ("expected_cost", *limits, "first_come_cost", "cost_by_action")
    return {name: value for name in names if (value := getattr(evaluation, name)) is not None}


def cost_text(cost: float | None) -> str:
    """Write a cost or a bound with two decimals, or with four digits if it is small."""
    if cost is None:
        return "-"
    return f"{cost:,.2f}" if cost >= 10 or not cost else f"{cost:.4g}"


def gap_text(gap: float | None) -> str:
    """Write a relative gap as a percentage, or a dash if there is none."""
    return "-" if gap is None else formatting.gap(gap)


def bound_sources(result: Result) -> tuple[str, str]:
    """Name what found the lower and the upper bound, with the confidence of a sampled one."""
    return _bound_source(result, "lower_bound"), _bound_source(result, "upper_bound")


def _bound_source(result: Result, side: str) -> str:
    """Name the source of the entry in the history that is nearest to one of the final bounds."""
    bound = getattr(result, side)
    entries = [entry for entry in result.history if getattr(entry, side) is not None]
    if bound is None or not entries:
        return ""
    nearest = min(entries, key=lambda entry: abs(getattr(entry, side) - bound))
    if nearest.confidence:
        return f"{nearest.source}, {nearest.confidence:.0%} confidence"
    return nearest.source


def _cost_by_action_text(evaluation: Evaluation) -> str:
    rows = [
        (action.replace("_", " "), cost_text(cost))
        for action, cost in evaluation.cost_by_action.items()
    ]
    qualifier = "" if evaluation.exact or evaluation.members else " (estimated)"
    return f"expected cost by action{qualifier}\n{formatting.text_table(rows)}"


def headline(result: Result) -> str:
    """Say in one sentence what the result's gap proves."""
    if result.gap is None:
        return "This run proved no lower bound, so a cheaper plan may exist."
    rivals = "plan within your constraints" if result.constraints else "plan"
    rivals += " that ignores the forecast's updates" if result.stages else ""
    gap = formatting.gap(result.gap)
    margin = "a lower expected cost" if gap == "0%" else f"an expected cost more than {gap} lower"
    if result.confidence:
        confidence = formatting.percentage(result.confidence)
        return f"With {confidence} confidence, no {rivals} has {margin}."
    return f"It is proved that no {rivals} has {margin}."


def no_plan_notice(
    instance: Instance, result: Result, plans: Sequence[BranchPlan] | None = None
) -> str | None:
    """Warn that a run was cut short before it had changed the plan that it started from.

    Args:
        instance: The instance that was solved.
        result: The run's result.
        plans: The result's `branch_plans`, if the caller has them already.

    Returns:
        The warning, or None if the run made a plan or ended by itself.
    """
    has_iterated = result.status == Status.ITERATION_LIMIT and result.iterations
    if result.status not in _NO_PLAN_CAUSES_AND_REMEDIES or has_iterated:
        return None
    cause, remedy = _NO_PLAN_CAUSES_AND_REMEDIES[result.status]
    plans = plans or branch_plans(instance, result)
    if instance.revision:
        if order_changes(instance, plans):
            return None
        return f"{cause} before any new plan was made. This is only the plan in force. {remedy}"
    schedule = [flight.scheduled for flight in instance.flights]
    if any(list(plan.decisions) != schedule for plan in plans):
        return None
    return f"{cause} before any plan was made. This is only the schedule. {remedy}"


def caveats(
    instance: Instance, result: Result, evaluation: Evaluation, no_plan: str | None
) -> Iterator[str]:
    """List what a reader should know before trusting a result.

    Args:
        instance: The instance that the plan is shown under.
        result: The result.
        evaluation: The plan's evaluation under that instance.
        no_plan: The result's `no_plan_notice`.

    Yields:
        A sentence or two for each caveat.
    """
    if no_plan:
        yield no_plan
    elif result.reason:
        yield f"The solve ended by itself. {result.reason}"
    elif result.status in _EARLY_ENDINGS:
        yield f"{_EARLY_ENDINGS[result.status]}. This is the best plan that it had found."
    if result.confidence:
        yield "The forecast has too many scenarios to list, so the bounds come from samples."
    cost, lower, upper = map(
        formatting.amount,
        (evaluation.expected_cost, evaluation.lower_limit, evaluation.upper_limit),
    )
    if _is_outside_bounds(result, evaluation):
        yield (
            f"Under this instance's forecast the plan costs {cost}, which is outside the result's "
            "bounds. The gap and the bounds hold only for the instance that was solved."
        )
    elif not evaluation.members and lower != upper:
        yield f"The flights' risks are estimates, as are the costs by action, which sum to {cost}."
    if instance.spent_cost:
        spent = formatting.amount(instance.spent_cost)
        yield f"Earlier decisions have cost {spent}, not counted here."


def _is_outside_bounds(result: Result, evaluation: Evaluation) -> bool:
    """Say whether the evaluation contradicts the bounds, as it can under another forecast."""
    if result.confidence or evaluation.confidence:
        return False
    is_above = evaluation.lower_limit > result.upper_bound * (1 + _TOLERANCE)
    is_below = evaluation.upper_limit < (result.lower_bound or 0) * (1 - _TOLERANCE)
    return is_above or is_below
