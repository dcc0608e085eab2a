"""Figures 7 to 15 and 21 to 27: each iteration's lower bound.

The look that the figures share.

Figures 5 and 18 to 20: what the optimal plans pay for, and what an update is worth.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from runs.thesis.data import Case, instance_of
from runs.thesis.experiments import Ascent, Lab
from runs.thesis.tables import step_comparison
from tfm_sppy import evaluate
from tfm_sppy.formulation.program import leaves_of
from tfm_sppy.problem.plan import as_decisions
from tfm_sppy.report.figures.canvas import PALE, SERIES


def new_plot(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.set_prop_cycle(color=SERIES)
    axes.spines[["top", "right"]].set_visible(False)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.grid(axis="y", color=PALE)
    return figure, axes


def finish(figure: Figure) -> Figure:
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


LATER_UPDATE = 3
"""With the thesis's update in period 1, no flight leaves in the first stage."""


def cost_composition(lab: Lab, stages: int) -> Figure:
    counts = lab.setting.counts(stages)
    cases = [Case.of(count, stages) for count in counts]
    costs = [evaluate(instance_of(case), lab.optimum(case)).cost_by_action for case in cases]
    by_action = {name.replace("_", " "): [cost[name] for cost in costs] for name in costs[0]}
    return _bars(counts, by_action, "Expected cost", stacked=True)


def two_stages_against_three(lab: Lab) -> Figure:
    """The thesis's two stages know only the first forecast. Only the mixture is a fair match."""
    counts = lab.setting.counts(3)
    results = {
        "two stages, first forecast": [lab.optimum(Case.of(n, 2)) for n in counts],
        "two stages, both mixed": [lab.optimum(Case.of(n, 3), stages=2) for n in counts],
        "three stages": [lab.optimum(Case.of(n, 3)) for n in counts],
    }
    optima = {name: [result.upper_bound for result in row] for name, row in results.items()}
    return _bars(counts, optima, "Optimal expected cost", stacked=False)


def speed_cost_by_stage(lab: Lab) -> Figure:
    counts = lab.setting.counts(3)
    costs = [_speed_costs(lab, Case(count, update_period=LATER_UPDATE)) for count in counts]
    names = "first stage, before the update", "second stage, after it"
    by_stage = {name: [cost[stage] for cost in costs] for stage, name in enumerate(names)}
    return _bars(counts, by_stage, "Expected cost of speed changes", stacked=False)


def _speed_costs(lab: Lab, case: Case) -> list[float]:
    instance, costs = instance_of(case), [0.0, 0.0]
    decisions = as_decisions(instance, lab.optimum(case).plans)
    for leaf in leaves_of(instance):
        for flight, trip in zip(instance.flights, decisions[leaf.branch], strict=True):
            if trip:
                costs[bisect_right(leaf.updates, trip.departure)] += (
                    leaf.probability * flight.speed_cost(trip)
                )
    return costs


def _bars(
    counts: Sequence[int], series: Mapping[str, Sequence[float]], label: str, stacked: bool
) -> Figure:
    figure, axes = new_plot("Flights", label)
    places, bottom = np.arange(len(counts)), np.zeros(len(counts))
    width = 0.7 if stacked else 0.8 / len(series)
    for i, (name, heights) in enumerate(series.items()):
        shift = 0 if stacked else (i - (len(series) - 1) / 2) * width
        axes.bar(places + shift, heights, width, bottom if stacked else 0, label=name)
        bottom += heights
    axes.set_xticks(places, [str(count) for count in counts])
    axes.use_sticky_edges = False  # Or an empty bar on top of the tallest would leave no margin.
    axes.set_ylim(bottom=0)
    return finish(figure)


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
