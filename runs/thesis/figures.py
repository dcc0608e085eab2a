"""Draw the thesis's figures.

Figures 5 and 18 to 20 show what the optimal plans pay for, and what an update is worth. Figures 7
to 15 and 21 to 27 show the subgradient method's lower bound by iteration.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from runs.thesis.data import Case, instance_of
from runs.thesis.experiments import Experiments, SubgradientRun
from runs.thesis.tables import step_comparison
from tfm_sppy import evaluate
from tfm_sppy.formulation.program import leaves_of
from tfm_sppy.problem.plan import as_decisions
from tfm_sppy.report.figures.canvas import PALE, SERIES

LATER_UPDATE = 3
"""The period of Figure 20's update. With the thesis's period 1, no flight would leave before it."""


def cost_composition(experiments: Experiments, stages: int) -> Figure:
    """Draw Figure 5 or 19: the optimal plans' expected cost by action."""
    counts = experiments.params.flight_counts_for(stages)
    cases = [Case.of(count, stages) for count in counts]
    costs = [
        evaluate(instance_of(case), experiments.optimum(case)).cost_by_action for case in cases
    ]
    by_action = {name.replace("_", " "): [cost[name] for cost in costs] for name in costs[0]}
    return _bars(counts, by_action, "Expected cost", stacked=True)


def two_stages_against_three(experiments: Experiments) -> Figure:
    """Draw Figure 18: the optima with two stages and with three."""
    counts = experiments.params.flight_counts_for(3)
    # The thesis's two stages know only the first forecast, but only the mixture is a fair match.
    results = {
        "two stages, first forecast": [experiments.optimum(Case.of(n, 2)) for n in counts],
        "two stages, both mixed": [experiments.optimum(Case.of(n, 3), stages=2) for n in counts],
        "three stages": [experiments.optimum(Case.of(n, 3)) for n in counts],
    }
    optima = {name: [result.upper_bound for result in row] for name, row in results.items()}
    return _bars(counts, optima, "Optimal expected cost", stacked=False)


def speed_cost_by_stage(experiments: Experiments) -> Figure:
    """Draw Figure 20: the expected cost of speed changes, before and after the update."""
    counts = experiments.params.flight_counts_for(3)
    costs = [_speed_costs(experiments, Case(count, update_period=LATER_UPDATE)) for count in counts]
    names = "first stage, before the update", "second stage, after it"
    by_stage = {name: [cost[stage] for cost in costs] for stage, name in enumerate(names)}
    return _bars(counts, by_stage, "Expected cost of speed changes", stacked=False)


def two_first_steps(experiments: Experiments, case: Case) -> Figure:
    """Draw the bounds from the best first step, and from one about ten times or a tenth of it."""
    runs = step_comparison(experiments, case)
    best = max(runs, key=lambda alpha: runs[alpha].best)
    other = min(runs, key=lambda alpha: abs(abs(math.log10(alpha / best)) - 1))
    return _bounds_by_iteration(
        experiments, case, {f"alpha = beta = {alpha}": runs[alpha] for alpha in (other, best)}
    )


def thesis_rule_and_default(experiments: Experiments, case: Case) -> Figure:
    """Draw the bounds from the thesis's step rules at their best, and from our default rule."""
    alpha = experiments.best_alpha(case)
    runs = {
        f"rules (37)-(38), alpha = beta = {alpha}": experiments.subgradient_run(case, alpha),
        "default rule": experiments.subgradient_run(case, None),
    }
    return _bounds_by_iteration(experiments, case, runs)


def _speed_costs(experiments: Experiments, case: Case) -> list[float]:
    instance, costs = instance_of(case), [0.0, 0.0]
    decisions = as_decisions(instance, experiments.optimum(case).plans)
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
    figure, axes = _new_plot("Flights", label)
    places, bottom = np.arange(len(counts)), np.zeros(len(counts))
    width = 0.7 if stacked else 0.8 / len(series)
    for i, (name, heights) in enumerate(series.items()):
        shift = 0 if stacked else (i - (len(series) - 1) / 2) * width
        axes.bar(places + shift, heights, width, bottom if stacked else 0, label=name)
        bottom += heights
    axes.set_xticks(places, [str(count) for count in counts])
    axes.use_sticky_edges = False  # Or an empty bar on top of the tallest would leave no margin.
    axes.set_ylim(bottom=0)
    return _with_legend(figure)


def _bounds_by_iteration(
    experiments: Experiments, case: Case, runs: Mapping[str, SubgradientRun]
) -> Figure:
    figure, axes = _new_plot("Iteration", "Lower bound")
    for name, run in runs.items():
        axes.plot(range(1, len(run.bounds) + 1), run.bounds, linewidth=1, label=name)
    optimum = experiments.optimum(case).upper_bound
    axes.axhline(optimum, color="black", linestyle="--", linewidth=1, label="optimum")
    # Long steps throw early bounds far below zero, which would flatten all the rest.
    bottom = min(0, *(median(run.bounds) for run in runs.values()))
    axes.set_ylim(1.2 * bottom, 1.05 * optimum)
    return _with_legend(figure)


def _new_plot(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.set_prop_cycle(color=SERIES)
    axes.spines[["top", "right"]].set_visible(False)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.grid(axis="y", color=PALE)
    return figure, axes


def _with_legend(figure: Figure) -> Figure:
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure
