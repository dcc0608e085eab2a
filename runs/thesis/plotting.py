"""The look that the figures share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
