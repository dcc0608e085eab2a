"""A comparison of plans, for people and for programs."""

import textwrap

from tfm_sppy.analysis.comparison import RIVALS, Comparison, Priced
from tfm_sppy.report import formatting

_TITLES = {
    "as_scheduled": "Flying as scheduled",
    "ration_by_schedule": "Plain Ration-by-Schedule",
    "collaborative": "Collaborative Ration-by-Schedule",
    "mean_forecast": "Best plan for the mean forecast",
    "stochastic": "Stochastic plan",
    "wait_and_see": "Weather known in advance",
}
_OF_A_NETWORK = """\
Ration-by-Schedule gives a flight the least delay at which every resource on its route has a slot.
In the collaborative plan it may take a reroute or be cancelled instead, but there are no swaps.
The cost with the weather known is a proved lower limit, so EVPI is at most the figure shown."""
_WITH_LIMITS = "The cost with the weather known ignores the limits, so EVPI is at most that shown."


def comparison_numbers(comparison: Comparison) -> dict[str, object]:
    """What `compare --json` prints. A cost from a sample has a margin."""
    costs = _costs(comparison)
    numbers: dict[str, object] = {key: priced.cost for key, priced in costs.items()}
    numbers |= {"vss": comparison.vss, "evpi": comparison.evpi, "gap": comparison.gap}
    numbers |= {f"{key}_margin": p.margin for key, p in costs.items() if p.margin is not None}
    numbers |= {f"{key}_lower": p.lower for key, p in costs.items() if p.lower is not None}
    if comparison.confidence:
        numbers["confidence"] = comparison.confidence
    if comparison.broken_limits:
        numbers["broken_limits"] = dict(comparison.broken_limits)
    if comparison.unfinished:
        numbers |= {"unfinished": comparison.unfinished, "warning": _shortfall(comparison)}
    return numbers


def comparison_text(comparison: Comparison) -> str:
    rows = [("Plan", "Expected cost", "", "Stochastic plan saves")]
    costs = _costs(comparison)
    for key in ("stochastic", *sorted(RIVALS, key=lambda key: costs[key].cost), "wait_and_see"):
        priced, rival = costs[key], key in RIVALS and key not in comparison.unfinished
        saving = _saving(priced.cost, comparison.stochastic.cost) if rival else ""
        title = _TITLES[key] + (" (unfinished)" if key in comparison.unfinished else "")
        title += " (breaks a limit)" if key in comparison.broken_limits else ""
        rows.append((title, f"{priced.cost:,.2f}", _margin(priced), saving))
    vss = "not known" if comparison.unfinished else f"{comparison.vss:,.2f}"
    values = [
        ("Value of the stochastic solution (VSS)", vss),
        ("Value of perfect information (EVPI)", f"{comparison.evpi:,.2f}"),
        ("Gap of the stochastic plan", formatting.gap(comparison.gap)),
    ]
    parts = [_headline(comparison), formatting.text_table(rows), formatting.text_table(values)]
    if comparison.unfinished:
        parts.append(textwrap.fill(_shortfall(comparison), 100, break_on_hyphens=False))
    for key, (first, *others) in comparison.broken_limits.items():
        more = f" It breaks {len(others):,} more." if others else ""
        parts.append(
            textwrap.fill(formatting.printable(f"{_TITLES[key]} breaks {first}.{more}"), 100)
        )
    if comparison.limited and not comparison.network:
        parts.append(_WITH_LIMITS)
    if comparison.confidence:
        confidence = formatting.percentage(comparison.confidence)
        parts.append(f"Some figures come from samples. Each holds with {confidence} confidence.")
    if comparison.network:
        parts.append(_OF_A_NETWORK)
    return "\n\n".join(parts)


def _headline(comparison: Comparison) -> str:
    key = comparison.strongest_rival
    rival, stochastic = getattr(comparison, key), comparison.stochastic
    saved = rival.cost - stochastic.cost
    if saved < 0.005:
        verdict = "The stochastic plan saves nothing on it."
    else:
        verdict = f"The stochastic plan saves {saved:,.2f} on it, or {saved / rival.cost:.1%}."
        if saved <= (rival.margin or 0) + (stochastic.margin or 0):
            verdict += " That is within the samples' margins."
    return f"Strongest rival: {_TITLES[key]}.\n{verdict}"


def _shortfall(comparison: Comparison) -> str:
    goals = {"mean_forecast": "the mean forecast", "stochastic": "the stochastic plan"}
    solves = " and that for ".join(goals[key] for key in comparison.unfinished)
    return (
        f"The solve for {solves} stopped short of the gap, so the value of the stochastic solution "
        "is not known. Give a longer --time-limit or a wider --gap."
    )


def _costs(comparison: Comparison) -> dict[str, Priced]:
    return {key: getattr(comparison, key) for key in _TITLES}


def _margin(priced: Priced) -> str:
    if priced.lower is not None and priced.cost - priced.lower >= 0.01:
        return f"(at least {priced.lower:,.2f})"
    return "" if priced.margin is None else f"+/- {priced.margin:,.2f} (sampled)"


def _saving(rival: float, stochastic: float) -> str:
    share = f"({1 - stochastic / rival:.1%})" if rival else ""
    return f"{rival - stochastic:,.2f} {share:>8}"
