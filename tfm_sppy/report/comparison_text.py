"""A comparison of plans, for people and for programs."""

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


def comparison_numbers(comparison: Comparison) -> dict[str, float]:
    """What `compare --json` prints. A cost from a sample has a margin."""
    costs = _costs(comparison)
    numbers = {key: priced.cost for key, priced in costs.items()}
    numbers |= {"vss": comparison.vss, "evpi": comparison.evpi, "gap": comparison.gap}
    numbers |= {f"{key}_margin": p.margin for key, p in costs.items() if p.margin is not None}
    numbers |= {f"{key}_lower": p.lower for key, p in costs.items() if p.lower is not None}
    if comparison.confidence:
        numbers["confidence"] = comparison.confidence
    return numbers


def comparison_text(comparison: Comparison) -> str:
    rows = [("Plan", "Expected cost", "", "Stochastic plan saves")]
    for key, priced in _costs(comparison).items():
        rival = key not in ("stochastic", "wait_and_see")
        saving = _saving(priced.cost, comparison.stochastic.cost) if rival else ""
        rows.append((_TITLES[key], f"{priced.cost:,.2f}", _margin(priced), saving))
    values = [
        ("Value of the stochastic solution (VSS)", f"{comparison.vss:,.2f}"),
        ("Value of perfect information (EVPI)", f"{comparison.evpi:,.2f}"),
        ("Gap of the stochastic plan", words.gap(comparison.gap)),
    ]
    parts = [words.columns(rows), words.columns(values)]
    if comparison.confidence:
        confidence = words.chance(comparison.confidence)
        parts.append(f"Some figures come from samples. Each holds with {confidence} confidence.")
    if comparison.network:
        parts.append(_OF_A_NETWORK)
    return "\n\n".join(parts)


def _costs(comparison: Comparison) -> dict[str, Priced]:
    return {key: getattr(comparison, key) for key in _TITLES}


def _margin(priced: Priced) -> str:
    if priced.lower is not None and priced.cost - priced.lower >= 0.01:
        return f"(at least {priced.lower:,.2f})"
    return "" if priced.margin is None else f"+/- {priced.margin:,.2f} (sampled)"


def _saving(rival: float, own: float) -> str:
    return f"{rival - own:,.2f} {f'({1 - own / rival:.1%})':>8}" if rival else "0.00"
