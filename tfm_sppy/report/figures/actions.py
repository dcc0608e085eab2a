"""Expected cost by action."""

from matplotlib.figure import Figure

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.report import words
from tfm_sppy.report.figures import canvas

_LEFT_TO_WEATHER = ("holding", "diversion")


def plot_cost_by_action(evaluation: Evaluation) -> Figure:
    """What the plan commits to, and what the weather is expected to add."""
    costs = evaluation.cost_by_action
    figure, axes = canvas.new_chart(canvas.HALF, 2.9, left=1.15, right=0.1)
    colours = [canvas.ORANGE if action in _LEFT_TO_WEATHER else canvas.BLUE for action in costs]
    names = [action.replace("_", " ").capitalize() for action in costs]
    bars = axes.barh(names, list(costs.values()), height=0.62, color=colours)
    labels = [words.amount(cost) for cost in costs.values()]
    axes.bar_label(bars, labels, padding=4, color=canvas.INK, size=canvas.TEXT_SIZE)
    axes.invert_yaxis()
    axes.set_xlim(0, 1.3 * max(costs.values()) or 1)
    axes.set_xticks([])
    axes.tick_params("y", labelcolor=canvas.INK)
    canvas.label_axes(axes, "Expected cost")
    canvas.add_legend(axes, [(bars[0], "Planned"), (bars[-1], "Left to the weather")])
    return figure
