"""Figures 7 to 15 and 21 to 27: each iteration's lower bound."""

import math
from collections.abc import Mapping
from statistics import median

from matplotlib.figure import Figure

from runs.thesis.data import Case
from runs.thesis.lab import Ascent, Lab
from runs.thesis.plotting import finish, new_plot
from runs.thesis.subgradient_tables import step_comparison


def two_first_steps(lab: Lab, case: Case) -> Figure:
    """The best first step, and the one nearest to ten times or a tenth of it."""
    runs = step_comparison(lab, case)
    best = max(runs, key=lambda alpha: runs[alpha].best)
    other = min(runs, key=lambda alpha: abs(abs(math.log10(alpha / best)) - 1))
    return _paths(lab, case, {f"alpha = beta = {alpha}": runs[alpha] for alpha in (other, best)})


def thesis_rule_and_default(lab: Lab, case: Case) -> Figure:
    alpha = lab.best_alpha(case)
    runs = {
        f"rules (37)-(38), alpha = beta = {alpha}": lab.ascent(case, alpha),
        "default rule": lab.ascent(case, None),
    }
    return _paths(lab, case, runs)


def _paths(lab: Lab, case: Case, runs: Mapping[str, Ascent]) -> Figure:
    figure, axes = new_plot("Iteration", "Lower bound")
    for name, run in runs.items():
        axes.plot(range(1, len(run.bounds) + 1), run.bounds, linewidth=1, label=name)
    optimum = lab.optimum(case).upper_bound
    axes.axhline(optimum, color="black", linestyle="--", linewidth=1, label="optimum")
    # Long steps throw early bounds far below zero, which would flatten all the rest.
    bottom = min(0, *(median(run.bounds) for run in runs.values()))
    axes.set_ylim(1.2 * bottom, 1.05 * optimum)
    return finish(figure)
