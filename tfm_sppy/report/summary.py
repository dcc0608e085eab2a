"""Results and evaluations in a few lines of text.

What a result proves, and what a reader should know before trusting it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Improvement, Result, Status
from tfm_sppy.report import formatting
from tfm_sppy.report.branch_plans import branch_plans
from tfm_sppy.report.flight_rows import changed_flights, changes_of

if TYPE_CHECKING:
    from tfm_sppy.analysis.evaluation import Evaluation


def figure(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.2f}" if value >= 10 or not value else f"{value:.4g}"


def percent(gap: float | None) -> str:
    return "-" if gap is None else formatting.gap(gap)


def bound_sources(result: Result) -> tuple[str, str]:
    """The cylinders that found the lower and the upper bound, and whether by sampling."""
    lower, upper = (_entry(result, side) for side in ("lower_bound", "upper_bound"))
    return _source(lower), _source(upper)


def _entry(result: Result, side: str) -> Improvement | None:
    bound = getattr(result, side)
    entries = [entry for entry in result.history if None not in (bound, getattr(entry, side))]
    return min(entries, key=lambda entry: abs(getattr(entry, side) - bound), default=None)


def _source(entry: Improvement | None) -> str:
    if entry and entry.confidence:
        return f"{entry.source}, {entry.confidence:.0%} confidence"
    return entry.source if entry else ""


def summary(result: Result, evaluation: Evaluation) -> str:
    lower, upper = (f"({source})" if source else "" for source in bound_sources(result))
    rows = [
        ("upper bound", figure(result.upper_bound), upper),
        ("lower bound", figure(result.lower_bound), lower),
        ("gap", percent(result.gap), ""),
    ]
    lines = [
        f"{result.method}: {result.status} after {result.seconds:.2f} s",
        formatting.text_table(rows),
    ]
    if result.disagreement is not None:
        apart = f"{result.disagreement:,.1f} flights apart"
        lines.append(
            f"After {formatting.counted(result.iterations or 0, 'iteration')} the bundles were {apart}."
        )
    if result.confidence:
        lines.append("The gap is statistical, not proved. --proved insists on a proof.")
    if result.reason:
        lines.append(result.reason)
    elif result.status == Status.ITERATION_LIMIT and result.algorithm in (None, "chosen_cylinders"):
        lines.append("The gap is still open; the default method, with no options, may close it.")
    return "\n".join([*lines, "", _by_action(evaluation)])


def evaluation_text(evaluation: Evaluation) -> str:
    line = f"expected cost {figure(evaluation.expected_cost)}"
    if not evaluation.exact:
        how = f"{evaluation.confidence:.0%} confidence" if evaluation.confidence else "proved"
        line += f" ({figure(evaluation.lower_limit)} to {figure(evaluation.upper_limit)}, {how})"
    if evaluation.first_come_cost is not None:
        line += f"\nwith holding first come, first served {figure(evaluation.first_come_cost)}"
    return f"{line}\n\n{_by_action(evaluation)}"


def evaluation_numbers(evaluation: Evaluation) -> dict[str, Any]:
    limits = ("lower_limit", "upper_limit", "confidence")
    names = ("expected_cost", *limits, "first_come_cost", "cost_by_action")
    return {name: value for name in names if (value := getattr(evaluation, name)) is not None}


def _by_action(evaluation: Evaluation) -> str:
    rows = [
        (name.replace("_", " "), figure(cost)) for name, cost in evaluation.cost_by_action.items()
    ]
    heading = "expected cost by action" + (
        "" if evaluation.exact or evaluation.members else " (estimated)"
    )
    return f"{heading}\n{formatting.text_table(rows)}"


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
    if excuse := no_plan_notice(instance, result):
        return excuse
    if instance.revision is None:
        return None
    if flights := changed_flights(changes_of(instance, branch_plans(instance, result))):
        return f"The orders of {formatting.counted(flights, 'flight')} change: see changes.csv."
    return "The plan in force stands: no flight's orders change."


def headline(result: Result) -> str:
    if result.gap is None:
        return "This run proved no lower bound, so a cheaper plan may exist."
    rivals = "plan within your constraints" if result.constraints else "plan"
    rivals += " that ignores the forecast's updates" if result.stages else ""
    gap = formatting.gap(result.gap)
    margin = "a lower expected cost" if gap == "0%" else f"an expected cost more than {gap} lower"
    if result.confidence:
        return (
            f"With {formatting.percentage(result.confidence)} confidence, no {rivals} has {margin}."
        )
    return f"It is proved that no {rivals} has {margin}."


def no_plan_notice(instance: Instance, result: Result) -> str | None:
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
    if excuse := no_plan_notice(instance, result):
        yield excuse
    elif result.reason:
        yield f"The solve ended by itself. {result.reason}"
    elif result.status in _EARLY_ENDINGS:
        yield f"{_EARLY_ENDINGS[result.status]}. This is the best plan that it had found."
    if result.confidence:
        yield "The forecast has too many scenarios to list, so the bounds come from samples."
    cost = formatting.amount(evaluation.expected_cost)
    if _priced_on_another_forecast(result, evaluation):
        yield (
            f"Under this instance's forecast the plan costs {cost}, which is outside the result's "
            "bounds. The gap and the bounds hold only for the instance that was solved."
        )
    elif not evaluation.members and formatting.amount(evaluation.lower_limit) != formatting.amount(
        evaluation.upper_limit
    ):
        yield f"The flights' risks are estimates, as are the costs by action, which sum to {cost}."
    if instance.spent_cost:
        yield f"Earlier decisions have cost {formatting.amount(instance.spent_cost)}, not counted here."


def _priced_on_another_forecast(result: Result, evaluation: Evaluation) -> bool:
    if result.confidence or evaluation.confidence:
        return False
    dearer = evaluation.lower_limit > result.upper_bound * (1 + _ROUNDING)
    return dearer or evaluation.upper_limit < (result.lower_bound or 0) * (1 - _ROUNDING)
