"""A GeoJSON geometry as a valid shape in longitude and latitude."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from tfm_sppy.arrays import Floats
from tfm_sppy.files.explain import shown
from tfm_sppy.problem.outline import Outline

SWAPPED = "its coordinates look swapped; GeoJSON has longitude first, then latitude"
PROJECTED = "save the file in longitude and latitude (WGS 84, EPSG:4326)"

_OUTLINE_DECIMALS = 3
"""About 100 metres, which is finer than a map shows."""


class Shape(NamedTuple):
    geometry: shapely.Geometry
    repairs: tuple[str, ...]
    """What had to be assumed, in words that can follow the feature's name."""


def parse_shape(geometry: Any) -> Shape:
    """Raises a ValueError that says what is wrong."""
    parts, repairs = [], []
    for is_polygon, paths in _parts(geometry):
        if any(map(_jumps, paths)):
            paths = [np.column_stack([path[:, 0] % 360, path[:, 1]]) for path in paths]
            repairs.append("has a side that spans over 180 degrees, and was drawn the short way")
        if any(map(_jumps, paths)):
            raise ValueError("it goes around a pole; cut it in two at the 180th meridian")
        part = shapely.Polygon(paths[0], paths[1:]) if is_polygon else shapely.LineString(paths[0])
        if not part.is_valid:
            part = shapely.make_valid(part, method="structure", keep_collapsed=False)
            repairs.append("touches or crosses itself, and was taken as all that it encloses")
        parts.append(part)
    whole = shapely.union_all(parts)
    if whole.is_empty:
        raise ValueError("its geometry has no length or area")
    return Shape(whole, tuple(dict.fromkeys(repairs)))


def outline_of(geometry: shapely.Geometry) -> Outline:
    parts = shapely.get_parts(shapely.simplify(geometry, 10.0**-_OUTLINE_DECIMALS))
    lines = [part for part in parts if isinstance(part, shapely.LineString)]
    return Outline(lines=_rounded(lines), rings=_rounded(shapely.get_rings(parts)))


def _rounded(paths: Any) -> Any:
    return [shapely.get_coordinates(path).round(_OUTLINE_DECIMALS).tolist() for path in paths]


def _parts(geometry: Any) -> Iterator[tuple[bool, list[Floats]]]:
    """Each line or polygon: whether it is a polygon, and its paths."""
    if not isinstance(geometry, Mapping):
        raise ValueError("it has no geometry")
    kind, coordinates = geometry.get("type"), geometry.get("coordinates")
    if kind == "GeometryCollection":
        for member in _items(geometry.get("geometries")):
            # Map editors put the point for a label beside the outline.
            if not (isinstance(member, Mapping) and member.get("type") == "Point"):
                yield from _parts(member)
    elif kind in ("LineString", "MultiLineString"):
        for line in [coordinates] if kind == "LineString" else _items(coordinates):
            yield False, [_path(line, fewest=2)]
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in [coordinates] if kind == "Polygon" else _items(coordinates):
            if _items(rings):
                yield True, [_path(ring, fewest=3) for ring in _items(rings)]
    else:
        raise ValueError(
            f"its geometry is of type {shown(kind)}, but should be a line or a polygon"
        )


def _items(value: Any) -> list[Any]:
    if not isinstance(value, list | tuple):
        raise ValueError(f"its geometry has {shown(value)} where a list should be")
    return list(value)


def _path(positions: Any, fewest: int) -> Floats:
    """Heights are dropped: a resource reaches from the ground up."""
    points = [_items(position)[:2] for position in _items(positions)]
    for point in points:
        numbers = [x for x in point if isinstance(x, int | float) and not isinstance(x, bool)]
        if len(numbers) < 2 or not all(abs(x) < math.inf for x in numbers):
            raise ValueError(f"the position {shown(point)} is not a longitude and a latitude")
        longitude, latitude = map(abs, point)
        if longitude <= 90 < latitude <= 360:
            raise ValueError(f"at {point}, {SWAPPED}")
        if longitude > 360 or latitude > 90:
            raise ValueError(f"at {shown(point)}, its coordinates look projected; {PROJECTED}")
    if len(points) < fewest:
        raise ValueError(
            f"it needs at least {fewest} positions in each part, but has {len(points)}"
        )
    return np.array(points, float)


def _jumps(path: Floats) -> bool:
    """A side from -180 to 180 is no jump, but a band around the world."""
    steps = np.abs(np.diff(path[:, 0]))
    return bool(((steps > 180) & (steps != 360)).any())
