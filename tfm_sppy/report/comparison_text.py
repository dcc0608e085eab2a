"""A comparison of plans, for people and for programs."""

import textwrap

from tfm_sppy.analysis.comparison.rivals import Comparison, Priced
from tfm_sppy.report import words

_TITLES = {
    "as_scheduled": "Flying as scheduled",
    "ration_by_schedule": "Ration-by-Schedule",
    "mean_forecast": "Best plan for the mean forecast",
    "stochastic": "Stochastic plan",
    "wait_and_see": "Weather known in advance",
}
_OF_A_NETWORK = """\
Ration-by-Schedule gives a flight the least delay at which every resource on its route has a slot.
The cost with the weather known is a proved lower limit, so EVPI is at most the figure shown."""


def comparison_numbers(comparison: Comparison) -> dict[str, object]:
    """What `compare --json` prints. A cost from a sample has a margin."""
    costs = _costs(comparison)
    numbers: dict[str, object] = {key: priced.cost for key, priced in costs.items()}
    numbers |= {"vss": comparison.vss, "evpi": comparison.evpi, "gap": comparison.gap}
    numbers |= {f"{key}_margin": p.margin for key, p in costs.items() if p.margin is not None}
    numbers |= {f"{key}_lower": p.lower for key, p in costs.items() if p.lower is not None}
    if comparison.confidence:
        numbers["confidence"] = comparison.confidence
    if comparison.unfinished:
        numbers |= {"unfinished": comparison.unfinished, "warning": _shortfall(comparison)}
    return numbers


def comparison_text(comparison: Comparison) -> str:
    rows = [("Plan", "Expected cost", "", "Stochastic plan saves")]
    for key, priced in _costs(comparison).items():
        rival = key not in ("stochastic", "wait_and_see", *comparison.unfinished)
        saving = _saving(priced.cost, comparison.stochastic.cost) if rival else ""
        title = _TITLES[key] + (" (unfinished)" if key in comparison.unfinished else "")
        rows.append((title, f"{priced.cost:,.2f}", _margin(priced), saving))
    vss = "not known" if comparison.unfinished else f"{comparison.vss:,.2f}"
    values = [
        ("Value of the stochastic solution (VSS)", vss),
        ("Value of perfect information (EVPI)", f"{comparison.evpi:,.2f}"),
        ("Gap of the stochastic plan", words.gap(comparison.gap)),
    ]
    parts = [words.columns(rows), words.columns(values)]
    if comparison.unfinished:
        parts.append(textwrap.fill(_shortfall(comparison), 100, break_on_hyphens=False))
    if comparison.confidence:
        confidence = words.chance(comparison.confidence)
        parts.append(f"Some figures come from samples. Each holds with {confidence} confidence.")
    if comparison.network:
        parts.append(_OF_A_NETWORK)
    return "\n\n".join(parts)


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


def _saving(rival: float, own: float) -> str:
    return f"{rival - own:,.2f} {f'({1 - own / rival:.1%})':>8}" if rival else "0.00"
