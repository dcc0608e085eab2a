"""Turn a GeoJSON geometry into a valid shape in longitude and latitude.

Drawing tools save rings that cross themselves, sides that jump at the 180th meridian, and
longitudes that are off by whole turns of 360 degrees. These are repaired. Coordinates that look
swapped or projected are refused.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from tfm_sppy.arrays import Floats
from tfm_sppy.files.explain import shown

LONGITUDE_FIRST = "GeoJSON has longitude first, then latitude"
_SAVE_UNPROJECTED = "save the file in longitude and latitude (WGS 84, EPSG:4326)"

_ROUNDING_DEGREES = 1e-6
"""A GIS program's arithmetic may leave a position this far past a pole or the 180th meridian."""
_FARTHEST_LONGITUDE = 20 * 360
"""A larger longitude is taken to be projected. Panning a web map around the world adds 360."""


class Shape(NamedTuple):
    """A valid geometry, and what had to be assumed to make it valid.

    Attributes:
        geometry: Lines or polygons, in longitude and latitude.
        repairs: The assumptions, each in words that can follow the feature's name in a warning.
    """

    geometry: shapely.Geometry
    repairs: tuple[str, ...]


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
        if any(map(_has_longitude_jump, paths)):
            paths = _unwrap_longitudes(paths, is_polygon)
            repairs.append("has a side that spans over 180 degrees, and was drawn the short way")
        elif np.abs(np.concatenate(paths)[:, 0]).max() > 360:
            paths = _normalise_longitudes(paths)
        part = _polygon(paths) if is_polygon else shapely.LineString(paths[0])
        if not part.is_valid:
            part = shapely.make_valid(part, method="structure", keep_collapsed=False)
            repairs.append("touches or crosses itself, and was taken as all that it encloses")
        parts.append(part)
    union = shapely.union_all(parts)
    if union.is_empty:
        raise ValueError("its geometry has no length or area")
    return Shape(union, tuple(dict.fromkeys(repairs)))


def is_label(geometry: Any) -> bool:
    """Return whether a GeoJSON geometry is a point, as map editors save the place of a label."""
    return isinstance(geometry, Mapping) and geometry.get("type") in ("Point", "MultiPoint")


def with_enclosed_area(geometry: shapely.Geometry) -> shapely.Geometry:
    """Add to a shape the area that its closed lines enclose. A line within another is a hole."""
    lines = [part for part in shapely.get_parts(geometry) if isinstance(part, shapely.LineString)]
    enclosed = shapely.build_area(shapely.MultiLineString(lines))
    return geometry if enclosed.is_empty else shapely.union_all([geometry, enclosed])


def _parts(geometry: Any) -> Iterator[tuple[bool, list[Floats]]]:
    """Yield each line or polygon of a geometry, as whether it is a polygon and its paths."""
    if not isinstance(geometry, Mapping):
        raise ValueError("it has no geometry")
    kind, coordinates = geometry.get("type"), geometry.get("coordinates")
    if kind == "GeometryCollection":
        for member in _as_list(geometry.get("geometries")):
            if not is_label(member):
                yield from _parts(member)
    elif kind in ("LineString", "MultiLineString"):
        for line in [coordinates] if kind == "LineString" else _as_list(coordinates):
            yield False, [_path(line, fewest=2)]
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in [coordinates] if kind == "Polygon" else _as_list(coordinates):
            if _as_list(rings):
                yield True, [_path(ring, fewest=3) for ring in _as_list(rings)]
    else:
        raise ValueError(
            f"its geometry is of type {shown(kind)}, but should be a line or a polygon"
        )


def _as_list(value: Any) -> list[Any]:
    if not isinstance(value, list | tuple):
        raise ValueError(f"its geometry has {shown(value)} where a list should be")
    return list(value)


def _path(positions: Any, fewest: int) -> Floats:
    """Check a list of positions, and drop its heights: a resource reaches from the ground up."""
    points = [_as_list(position)[:2] for position in _as_list(positions)]
    for point in points:
        numbers = [x for x in point if isinstance(x, int | float) and not isinstance(x, bool)]
        if len(numbers) < 2 or not all(abs(x) < math.inf for x in numbers):
            raise ValueError(f"the position {shown(point)} is not a longitude and a latitude")
        longitude, latitude = map(abs, point)
        past_a_pole = latitude > 90 + _ROUNDING_DEGREES
        if past_a_pole and longitude <= 90 and latitude <= 360:
            raise ValueError(f"at {point}, its coordinates look swapped; {LONGITUDE_FIRST}")
        if past_a_pole or longitude > _FARTHEST_LONGITUDE:
            raise ValueError(
                f"at {shown(point)}, its coordinates look projected; {_SAVE_UNPROJECTED}"
            )
    if len(points) < fewest:
        raise ValueError(
            f"it needs at least {fewest} positions in each part, but has {len(points)}"
        )
    return np.array(points, float).clip((-math.inf, -90), (math.inf, 90))


def _polygon(rings: list[Floats]) -> shapely.Polygon:
    """Make a polygon whose outer ring is the largest one, even if that is not listed first."""
    outer = max(rings, key=lambda ring: np.ptp(ring, axis=0).prod())
    return shapely.Polygon(outer, [ring for ring in rings if ring is not outer])


def _has_longitude_jump(path: Floats) -> bool:
    """Return whether a side spans over 180 degrees, except from -180 to 180 around the world."""
    steps = np.abs(np.diff(path[:, 0]))
    return bool(((steps > 180) & (np.abs(steps - 360) > 2 * _ROUNDING_DEGREES)).any())


def _unwrap_longitudes(paths: list[Floats], is_polygon: bool) -> list[Floats]:
    """Add multiples of 360 degrees to longitudes, so that no side spans over 180 degrees."""
    unbroken: list[Floats] = []
    for path in paths:
        turns = np.cumsum(np.round(np.diff(path[:, 0], prepend=path[0, 0]) / 360))
        moved = path - np.outer(turns, (360, 0))
        if is_polygon and abs(moved[-1, 0] - moved[0, 0]) > 180:
            raise ValueError("it goes around a pole; cut it in two at the 180th meridian")
        if unbroken:  # A hole must lie on the same turn as its outer ring.
            moved[:, 0] -= 360 * round((moved[:, 0].mean() - unbroken[0][:, 0].mean()) / 360)
        unbroken.append(moved)
    return _normalise_longitudes(unbroken)


def _normalise_longitudes(paths: list[Floats]) -> list[Floats]:
    """Move a shape by multiples of 360 degrees, until its western edge is between -180 and 180."""
    longitudes = np.concatenate(paths)[:, 0]
    west, east = longitudes.min(), longitudes.max()
    if east - west > 360 + 2 * _ROUNDING_DEGREES:
        raise ValueError(
            f"its longitudes span over 360 degrees, and look projected; {_SAVE_UNPROJECTED}"
        )
    # An outline's longitudes end at 360, so a very wide shape lies one turn further west.
    turns = max(math.floor((west + 180) / 360), math.ceil(east / 360) - 1)
    return [path - (360 * turns, 0) for path in paths]
