"""Figures 5 and 18 to 20: what the optimal plans pay for, and what an update is worth."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from runs.thesis.data import Case, instance_of
from runs.thesis.lab import Lab
from runs.thesis.plotting import finish, new_plot
from tfm_sppy import evaluate
from tfm_sppy.formulation.program import leaves_of
from tfm_sppy.problem.plan import as_decisions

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
