"""The colours, axes and legends that the figures share, and their conversion to SVG."""

import io
import re
from collections.abc import Sequence

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tfm_sppy.wording import printable

INK, GREY, PALE = "#1f2933", "#616e7c", "#e4e7eb"
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, SKY, GREEN = "#0072b2", "#56b4e9", "#009e73"
ORANGE, RED, PINK = "#e69f00", "#d55e00", "#cc79a7"
SERIES = (BLUE, RED, GREEN, ORANGE, PINK, SKY, INK, GREY)

WIDE, HALF = 10.0, 4.85
"""These widths are in inches. On the page, both come out at the same scale."""
TEXT_SIZE = 9.5

_LONGEST_NAME = 24


class Chart(Figure):
    """A figure that shows in a notebook even if pyplot has never been imported."""

    def _repr_svg_(self) -> str:
        return as_svg(self)


def new_chart(
    width: float, height: float, *, left: float = 0.85, right: float = 0.2, top: float = 0.4
) -> tuple[Figure, Axes]:
    """Make a figure with one pair of axes. Its size and its margins are in inches."""
    # The margins are fixed, because a layout engine would draw everything twice.
    bottom = 0.55
    figure = Chart(figsize=(width, height), facecolor="white")
    figure.set_layout_engine("none")
    box = (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
    return figure, _add_axes(figure, box)


def add_panel(figure: Figure, left: float, width: float) -> Axes:
    """Add axes at the height of the figure's first. The place and the width are in inches."""
    first, full_width = figure.axes[0].get_position(), figure.get_figwidth()
    return _add_axes(figure, (left / full_width, first.y0, width / full_width, first.height))


def _add_axes(figure: Figure, box: tuple[float, float, float, float]) -> Axes:
    axes = figure.add_axes(box, facecolor="white", axisbelow=True)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(colors=GREY, labelsize=TEXT_SIZE, left=False)
    return axes


def label_axes(axes: Axes, x: str, y: str = "") -> None:
    """Give the axes their titles."""
    # Giving the places spares matplotlib measuring every tick label to find them.
    box = axes.bbox.transformed(axes.figure.dpi_scale_trans.inverted())
    axes.set_xlabel(x, color=GREY, size=TEXT_SIZE)
    axes.xaxis.set_label_coords(0.5, -0.33 / box.height)
    axes.set_ylabel(y, color=GREY, size=TEXT_SIZE)
    axes.yaxis.set_label_coords((0.17 - box.x0) / box.width, 0.5)
    axes.set_title("", y=1)


def number_axis(axis: Axis, *, grid: bool = True, integer: bool = False) -> None:
    """Mark an axis with a few round numbers, which may be required to be integers."""
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=integer))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_text(value)))
    if grid:
        axis.grid(color=PALE)


def add_legend(axes: Axes, entries: Sequence[tuple[Artist, str]], columns: int = 6) -> None:
    """Put a legend of (artist, name) pairs above the plot."""
    # The artists' own labels would not do, because matplotlib drops those that begin with "_".
    if entries:
        axes.legend(
            [artist for artist, _ in entries],
            [name for _, name in entries],
            loc="lower left",
            bbox_to_anchor=(0, 1.02),
            ncols=columns,
            frameon=False,
            fontsize=TEXT_SIZE,
            labelcolor=INK,
            borderpad=0,
            borderaxespad=0.2,
            columnspacing=1.4,
            handlelength=2.4,
        )


def show_message(axes: Axes, text: str) -> None:
    """Show a sentence in place of a plot that would be empty."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", color=GREY, size=TEXT_SIZE, transform=axes.transAxes)


def safe_label(name: str, longest: int = _LONGEST_NAME) -> str:
    """Shorten a name from the user's files to fit, and keep it from being read as mathtext."""
    name = printable(name)
    if len(name) > longest:
        name = name[: longest // 2] + "…" + name[-(longest - longest // 2 - 1) :]
    return name.replace("$", r"\$")


def as_svg(figure: Figure) -> str:
    """Return an `<svg>` element with selectable text. The same figure gives the same bytes."""
    buffer = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "tfm-sppy"}):
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(buffer, format="svg", metadata=metadata)
    svg = buffer.getvalue()
    # Every figure numbers its groups from 1, and ids may not repeat on a page.
    return re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])


def _tick_text(value: float) -> str:
    if abs(value) >= 1e9:
        return f"{value:.4g}"
    return f"{value / 1e6:g}M" if abs(value) >= 1e6 else f"{value + 0.0:,g}"
