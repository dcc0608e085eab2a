"""Delay by carrier."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result
from tfm_sppy.report import words
from tfm_sppy.report.branch_plans import BranchPlan, branch_plans
from tfm_sppy.report.figures import canvas
from tfm_sppy.report.tally import Tally, tally_by_carrier

_MOST_CARRIERS = 16


def plot_delay_by_carrier(instance: Instance, result: Result) -> Figure:
    """Planned minutes of delay for each flight flown, so that carriers of any size compare."""
    return draw_carriers(instance, branch_plans(instance, result))


def draw_carriers(instance: Instance, plans: Sequence[BranchPlan]) -> Figure:
    tallies = tally_by_carrier(instance, plans, _MOST_CARRIERS)
    names = [canvas.plain(name, 14) for name in tallies]
    left = max(0.65, 0.2 + 0.11 * max(map(len, names), default=0))
    figure, axes = canvas.new_chart(canvas.WIDE, 1.15 + 0.24 * len(names), left=left, right=2.6)
    if not tallies:
        canvas.say_empty(axes, "There are no flights.")
        return figure
    flown = np.array([t.flights - t.cancelled for t in tallies.values()]).clip(1e-9)
    ground = [t.ground_minutes for t in tallies.values()] / flown
    slowed = [t.slowed_minutes for t in tallies.values()] / flown
    rows = np.arange(len(names))
    on_ground = axes.barh(rows, ground, height=0.66, color=canvas.BLUE)
    in_air = axes.barh(rows, slowed, height=0.66, left=ground, color=canvas.SKY)
    beside = {"transform": axes.get_yaxis_transform(), "va": "center", "size": canvas.TEXT_SIZE}
    # Plain text draws several times sooner than a tick with its label.
    axes.set_yticks([])
    for row, (name, tally) in enumerate(zip(names, tallies.values(), strict=True)):
        axes.text(-0.012, row, name, beside, ha="right", color=canvas.INK)
        axes.text(1.02, row, _size(tally), beside, color=canvas.GREY)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.set_xlim(0, 1.03 * (ground + slowed).max() or 1)
    canvas.number_axis(axes.xaxis)
    canvas.label_axes(axes, "Minutes of planned delay for each flight flown")
    canvas.add_legend(axes, [(on_ground[0], "On the ground"), (in_air[0], "By flying slower")])
    return figure


def _size(tally: Tally) -> str:
    flights = words.counted(tally.flights, "flight")
    return f"{flights}, {words.some(tally.cancelled)} cancelled" if tally.cancelled else flights
