"""Great circles, and where along them they touch shapes."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import Geod

from tfm_sppy.arrays import Floats
from tfm_sppy.importing.schedules.airports import EARTH_RADIUS_MILES, Position

Track = tuple[Position, ...]
"""Points that are joined by great circles."""

_GLOBE = Geod(a=EARTH_RADIUS_MILES, f=0)
_STEP_MILES = 20
"""Straight steps this long stay within 25 metres of the great circle, up to 50 degrees north."""
_TURNS = (-360, 0, 360)
"""Tracks run on past the 180th meridian, so each shape is also laid one turn to either side."""


class Touch(NamedTuple):
    """The shares of a track that are flown when it first and last touches a shape."""

    shape: int
    first: float
    last: float


def length_in_miles(track: Track) -> float:
    longitudes, latitudes = zip(*track, strict=True)
    return float(_GLOBE.line_length(longitudes, latitudes))


def detour(track: Track, miles_to_the_right: float) -> Track:
    """Between the same ends, through a point abeam of the middle."""
    start, end = track
    heading, _, miles = _GLOBE.inv(*start, *end)
    *middle, backward = _GLOBE.fwd(*start, heading, miles / 2)
    longitude, latitude, _ = _GLOBE.fwd(middle[0], middle[1], backward - 90, miles_to_the_right)
    return start, Position(longitude, latitude), end


def great_circle(start: Position, end: Position, step_miles: float = _STEP_MILES) -> Floats:
    """Evenly spaced points, whose longitudes never jump."""
    heading, _, miles = _GLOBE.inv(*start, *end)
    flown = np.linspace(0, miles, 2 + math.floor(miles / step_miles))
    longitudes, latitudes, headings = np.outer((*start, heading), np.ones(len(flown)))
    longitudes, latitudes, _ = _GLOBE.fwd(longitudes, latitudes, headings, flown)
    return np.column_stack([np.unwrap(longitudes, period=360), latitudes])


def touches(tracks: Sequence[Track], shapes: Sequence[shapely.Geometry]) -> list[list[Touch]]:
    """For each track, the shapes that it touches."""
    arcs = list(dict.fromkeys(arc for track in tracks for arc in pairwise(track)))
    along = dict(zip(arcs, _miles_along(arcs, shapes), strict=True))
    found = []
    for track in tracks:
        miles: dict[int, list[float]] = {}
        flown = 0.0
        for arc in pairwise(track):
            for shape, distance in along[arc]:
                miles.setdefault(shape, []).append(flown + distance)
            flown += length_in_miles(arc)
        if flown:
            shares = {shape: [min(m / flown, 1) for m in met] for shape, met in miles.items()}
            found.append([Touch(shape, min(met), max(met)) for shape, met in shares.items()])
        else:  # A round trip is taken to stay over its airport from takeoff to landing.
            found.append([Touch(shape, 0, 1) for shape in miles])
    return found


def _miles_along(
    arcs: Sequence[tuple[Position, Position]], shapes: Sequence[shapely.Geometry]
) -> list[list[tuple[int, float]]]:
    """For each arc, the shapes that it meets and how far along, at both ends of each meeting."""
    found: list[list[tuple[int, float]]] = [[] for _ in arcs]
    if not (arcs and shapes):
        return found
    lines = np.array([_drawn(*arc) for arc in arcs])
    laid = np.concatenate([_shifted(shapes, turn) for turn in _TURNS])
    shape_of, arc_of = shapely.STRtree(lines).query(laid, predicate="intersects")
    common = shapely.intersection(lines[arc_of], laid[shape_of])
    points, meeting_of = shapely.get_coordinates(common, return_index=True)
    starts = np.array([start for start, _ in arcs])[arc_of[meeting_of]]
    miles = _GLOBE.inv(starts[:, 0], starts[:, 1], points[:, 0], points[:, 1])[2]
    meetings, first_point = np.unique(meeting_of, return_index=True)
    for extreme in (np.minimum, np.maximum):
        for meeting, distance in zip(meetings, extreme.reduceat(miles, first_point), strict=True):
            found[arc_of[meeting]].append((int(shape_of[meeting]) % len(shapes), float(distance)))
    return found


def _drawn(start: Position, end: Position) -> shapely.Geometry:
    """A line of no length would meet nothing, so a round trip is a point."""
    return shapely.Point(start) if start == end else shapely.LineString(great_circle(start, end))


def _shifted(shapes: Sequence[shapely.Geometry], degrees: int) -> np.ndarray:
    return np.asarray(shapely.transform(shapes, lambda points: points + np.array([degrees, 0])))
