"""What the command `compare` prints, as text for people or as numbers for programs."""

import textwrap

from tfm_sppy.analysis.comparison import RIVALS, Comparison, ExpectedCost
from tfm_sppy.report import formatting
from tfm_sppy.wording import printable

_TITLES = {
    "as_scheduled": "Flying as scheduled",
    "ration_by_schedule": "Plain Ration-by-Schedule",
    "collaborative": "Collaborative Ration-by-Schedule",
    "mean_forecast": "Best plan for the mean forecast",
    "stochastic": "Stochastic plan",
    "wait_and_see": "Weather known in advance",
}
_NETWORK_NOTE = """\
Ration-by-Schedule gives a flight the least delay at which every resource on its route has a slot.
In the collaborative plan it may take a reroute or be cancelled instead, but there are no swaps.
The cost with the weather known is a proved lower limit, so EVPI is at most the figure shown."""
_LIMITS_NOTE = "The cost with the weather known ignores the limits, so EVPI is at most that shown."


def comparison_numbers(comparison: Comparison) -> dict[str, object]:
    """Return the figures that `compare --json` prints."""
    costs = _costs(comparison)
    numbers: dict[str, object] = {key: estimate.cost for key, estimate in costs.items()}
    numbers |= {"vss": comparison.vss, "evpi": comparison.evpi, "gap": comparison.gap}
    for field in ("margin", "lower"):
        for key, estimate in costs.items():
            if (value := getattr(estimate, field)) is not None:
                numbers[f"{key}_{field}"] = value
    if comparison.confidence:
        numbers["confidence"] = comparison.confidence
    if comparison.broken_limits:
        numbers["broken_limits"] = dict(comparison.broken_limits)
    if comparison.unfinished:
        numbers |= {"unfinished": comparison.unfinished, "warning": _unfinished_warning(comparison)}
    return numbers


def comparison_text(comparison: Comparison) -> str:
    """Describe a comparison: a headline, the plans' costs, VSS and EVPI, and any notes."""
    vss = "not known" if comparison.unfinished else f"{comparison.vss:,.2f}"
    values = [
        ("Value of the stochastic solution (VSS)", vss),
        ("Value of perfect information (EVPI)", f"{comparison.evpi:,.2f}"),
        ("Gap of the stochastic plan", formatting.gap(comparison.gap)),
    ]
    parts = [_headline(comparison), _cost_table(comparison), formatting.text_table(values)]
    if comparison.unfinished:
        parts.append(textwrap.fill(_unfinished_warning(comparison), 100, break_on_hyphens=False))
    for key, (first, *others) in comparison.broken_limits.items():
        more = f" It breaks {len(others):,} more." if others else ""
        sentence = printable(f"{_TITLES[key]} breaks {first}.{more}")
        parts.append(textwrap.fill(sentence, 100))
    if comparison.limited and not comparison.network:
        parts.append(_LIMITS_NOTE)
    if comparison.confidence:
        confidence = formatting.percentage(comparison.confidence)
        parts.append(f"Some figures come from samples. Each holds with {confidence} confidence.")
    if comparison.network:
        parts.append(_NETWORK_NOTE)
    return "\n\n".join(parts)


def _cost_table(comparison: Comparison) -> str:
    rows = [("Plan", "Expected cost", "", "Stochastic plan saves")]
    costs = _costs(comparison)
    for key in ("stochastic", *sorted(RIVALS, key=lambda key: costs[key].cost), "wait_and_see"):
        title, estimate, saving = _TITLES[key], costs[key], ""
        if key in comparison.unfinished:
            title += " (unfinished)"
        elif key in RIVALS:
            saving = _saving(estimate.cost, comparison.stochastic.cost)
        if key in comparison.broken_limits:
            title += " (breaks a limit)"
        rows.append((title, f"{estimate.cost:,.2f}", _uncertainty(estimate), saving))
    return formatting.text_table(rows)


def _headline(comparison: Comparison) -> str:
    key = comparison.strongest_rival
    rival, stochastic = getattr(comparison, key), comparison.stochastic
    saving = rival.cost - stochastic.cost
    if saving < 0.005:  # It would be shown as 0.00.
        verdict = "The stochastic plan saves nothing on it."
    else:
        verdict = f"The stochastic plan saves {saving:,.2f} on it, or {saving / rival.cost:.1%}."
        if saving <= (rival.margin or 0) + (stochastic.margin or 0):
            verdict += " That is within the samples' margins."
    return f"Strongest rival: {_TITLES[key]}.\n{verdict}"


def _unfinished_warning(comparison: Comparison) -> str:
    goals = {"mean_forecast": "the mean forecast", "stochastic": "the stochastic plan"}
    solves = " and that for ".join(goals[key] for key in comparison.unfinished)
    return (
        f"The solve for {solves} stopped short of the gap, so the value of the stochastic solution "
        "is not known. Give a longer --time-limit or a wider --gap."
    )


def _costs(comparison: Comparison) -> dict[str, ExpectedCost]:
    return {key: getattr(comparison, key) for key in _TITLES}


def _uncertainty(estimate: ExpectedCost) -> str:
    if estimate.lower is not None and estimate.cost - estimate.lower >= 0.01:
        return f"(at least {estimate.lower:,.2f})"
    return "" if estimate.margin is None else f"+/- {estimate.margin:,.2f} (sampled)"


def _saving(rival: float, stochastic: float) -> str:
    share = f"({1 - stochastic / rival:.1%})" if rival else ""
    return f"{rival - stochastic:,.2f} {share:>8}"
