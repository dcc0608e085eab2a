"""Values that hold until the next improvement."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

_MOST_POINTS = 400
_MOST_MARKED = 60


def draw_steps(
    axes: Axes, points: Sequence[tuple[float, float]], until: float, colour: str, style: str = "-"
) -> Line2D:
    """Draw (seconds, value) points, and carry the last value on to `until`."""
    kept = np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).round().astype(int))
    seconds, values = np.array(points)[kept].T
    (line,) = axes.plot(
        [*seconds, max(until, seconds[-1])],
        [*values, values[-1]],
        drawstyle="steps-post",
        color=colour,
        linestyle=style,
        linewidth=1.6,
        marker="o",
        markersize=3.5,
        markevery=list(range(len(kept))) if len(kept) <= _MOST_MARKED else [len(kept) - 1],
    )
    return line
