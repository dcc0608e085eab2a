"""Results and evaluations in a few lines of text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from tfm_sppy.problem.result import Improvement, Result, Status
from tfm_sppy.report import words

if TYPE_CHECKING:
    from tfm_sppy.analysis.evaluation import Evaluation


def figure(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.2f}" if value >= 10 or not value else f"{value:.4g}"


def percent(gap: float | None) -> str:
    return "-" if gap is None else words.gap(gap)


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
    lines = [f"{result.method}: {result.status} after {result.seconds:.2f} s", words.columns(rows)]
    if result.disagreement is not None:
        apart = f"{result.disagreement:,.1f} flights apart"
        lines.append(
            f"After {words.counted(result.iterations or 0, 'iteration')} the bundles were {apart}."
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
    return f"{heading}\n{words.columns(rows)}"
