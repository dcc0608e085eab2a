"""A GeoJSON geometry as a valid shape in longitude and latitude."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from tfm_sppy.arrays import Floats
from tfm_sppy.files.explain import shown
from tfm_sppy.problem.outline import Outline

LONGITUDE_FIRST = "GeoJSON has longitude first, then latitude"
PROJECTED = "save the file in longitude and latitude (WGS 84, EPSG:4326)"

_OUTLINE_DECIMALS = 3
"""About 100 metres, which is finer than a map shows."""
_ROUNDING_DEGREES = 1e-6
"""How far a GIS program's arithmetic may leave a position past a pole or the 180th meridian."""
_FARTHEST_LONGITUDE = 20 * 360
"""A web map adds 360 degrees each time that it is panned around the world."""


class Shape(NamedTuple):
    geometry: shapely.Geometry
    repairs: tuple[str, ...]
    """What had to be assumed, in words that can follow the feature's name."""


def parse_shape(geometry: Any) -> Shape:
    """Make a valid shape of a GeoJSON geometry.

    Args:
        geometry: A line or a polygon, one of their multi-part forms, or a collection of them.

    Returns:
        The shape, with what had to be assumed to make it valid.

    Raises:
        ValueError: The geometry cannot be used. The message says why.
    """
    parts, repairs = [], []
    for is_polygon, paths in _parts(geometry):
        if any(map(_jumps, paths)):
            paths = _drawn_the_short_way(paths, is_polygon)
            repairs.append("has a side that spans over 180 degrees, and was drawn the short way")
        elif np.abs(np.concatenate(paths)[:, 0]).max() > 360:
            paths = _on_the_first_turn(paths)
        part = _polygon(paths) if is_polygon else shapely.LineString(paths[0])
        if not part.is_valid:
            part = shapely.make_valid(part, method="structure", keep_collapsed=False)
            repairs.append("touches or crosses itself, and was taken as all that it encloses")
        parts.append(part)
    whole = shapely.union_all(parts)
    if whole.is_empty:
        raise ValueError("its geometry has no length or area")
    return Shape(whole, tuple(dict.fromkeys(repairs)))


def is_label(geometry: Any) -> bool:
    """Whether it is a point, which is how map editors save the place of a label."""
    return isinstance(geometry, Mapping) and geometry.get("type") in ("Point", "MultiPoint")


def filled(geometry: shapely.Geometry) -> shapely.Geometry:
    """The shape with all that its closed lines enclose. A line within another bounds a hole."""
    lines = [part for part in shapely.get_parts(geometry) if isinstance(part, shapely.LineString)]
    enclosed = shapely.build_area(shapely.MultiLineString(lines))
    return geometry if enclosed.is_empty else shapely.union_all([geometry, enclosed])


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
            if not is_label(member):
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
        past_a_pole = latitude > 90 + _ROUNDING_DEGREES
        if past_a_pole and longitude <= 90 and latitude <= 360:
            raise ValueError(f"at {point}, its coordinates look swapped; {LONGITUDE_FIRST}")
        if past_a_pole or longitude > _FARTHEST_LONGITUDE:
            raise ValueError(f"at {shown(point)}, its coordinates look projected; {PROJECTED}")
    if len(points) < fewest:
        raise ValueError(
            f"it needs at least {fewest} positions in each part, but has {len(points)}"
        )
    return np.array(points, float).clip((-math.inf, -90), (math.inf, 90))


def _polygon(rings: list[Floats]) -> shapely.Polygon:
    """The outer ring should be listed first, but it is the one that reaches farthest."""
    outer = max(rings, key=lambda ring: np.ptp(ring, axis=0).prod())
    return shapely.Polygon(outer, [ring for ring in rings if ring is not outer])


def _jumps(path: Floats) -> bool:
    """A side from -180 to 180 is no jump, but a band around the world."""
    steps = np.abs(np.diff(path[:, 0]))
    return bool(((steps > 180) & (np.abs(steps - 360) > 2 * _ROUNDING_DEGREES)).any())


def _drawn_the_short_way(paths: list[Floats], is_polygon: bool) -> list[Floats]:
    """Add whole turns to longitudes, so that no side spans over 180 degrees."""
    unbroken: list[Floats] = []
    for path in paths:
        turns = np.cumsum(np.round(np.diff(path[:, 0], prepend=path[0, 0]) / 360))
        moved = path - np.outer(turns, (360, 0))
        if is_polygon and abs(moved[-1, 0] - moved[0, 0]) > 180:
            raise ValueError("it goes around a pole; cut it in two at the 180th meridian")
        if unbroken:  # A hole must lie on the same turn as its outer ring.
            moved[:, 0] -= 360 * round((moved[:, 0].mean() - unbroken[0][:, 0].mean()) / 360)
        unbroken.append(moved)
    return _on_the_first_turn(unbroken)


def _on_the_first_turn(paths: list[Floats]) -> list[Floats]:
    """Move a shape by whole turns, until its western edge lies between -180 and 180."""
    longitudes = np.concatenate(paths)[:, 0]
    west, east = longitudes.min(), longitudes.max()
    if east - west > 360 + 2 * _ROUNDING_DEGREES:
        raise ValueError(f"its longitudes span over 360 degrees, and look projected; {PROJECTED}")
    # An outline's longitudes end at 360, so a very wide shape lies one turn further west.
    turns = max(math.floor((west + 180) / 360), math.ceil(east / 360) - 1)
    return [path - (360 * turns, 0) for path in paths]
