"""The part of the globe that the map shows, and SVG paths within it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Proj

from tfm_sppy.arrays import Floats

WIDTH, HEIGHT = 560, 420
_MARGIN = 1.6
_NARROWEST_METRES = 1_300_000


class Frame:
    """North is up at the middle, from where all distances are true."""

    def __init__(self, points: Floats) -> None:
        """It holds these longitudes and latitudes, with room around them."""
        # A mean of directions is not thrown by the 180th meridian.
        longitude = np.angle(np.exp(1j * np.radians(points[:, 0])).mean(), deg=True)
        self._project = Proj(
            proj="aeqd", lon_0=longitude, lat_0=points[:, 1].mean(), ellps="sphere"
        )
        metres = self._metres(points)
        low, high = metres.min(axis=0), metres.max(axis=0)
        self._middle = (low + high) / 2
        fitting = _MARGIN * ((high - low) / (WIDTH, HEIGHT)).max()
        self.metres_a_unit = max(fitting, _NARROWEST_METRES / WIDTH)

    def place(self, points: ArrayLike) -> Floats:
        offsets = (self._metres(points) - self._middle) / self.metres_a_unit
        placed: Floats = offsets * (1, -1) + (WIDTH / 2, HEIGHT / 2)
        return placed

    def _metres(self, points: ArrayLike) -> Floats:
        return np.column_stack(self._project(*np.reshape(points, (-1, 2)).T))


def inside(placed: Floats) -> np.ndarray:
    return np.asarray(((placed >= 0) & (placed <= (WIDTH, HEIGHT))).all(axis=1))


def svg_path(lines: Iterable[Floats], closed: bool = False) -> str:
    """Of those that show in the frame at all."""
    shown = (line for line in lines if np.isfinite(line).all() and _meets_frame(line))
    end = "Z" if closed else ""
    return "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in line) + end for line in shown)


def _meets_frame(line: Floats) -> bool:
    return bool((line.max(axis=0) >= 0).all() and (line.min(axis=0) <= (WIDTH, HEIGHT)).all())
