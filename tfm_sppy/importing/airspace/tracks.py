"""Draw flights' tracks as great circles, and find where along them they touch shapes."""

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
"""A track is a list of points, which arcs of great circles join."""

_GLOBE = Geod(a=EARTH_RADIUS_MILES, f=0)
_STEP_MILES = 20
"""Straight steps this long stay within 25 metres of the great circle, up to 50 degrees north."""
_LONGITUDE_SHIFTS = (-360, 0, 360)
"""Tracks run on past the 180th meridian, so each shape is also copied to either side."""


class Touch(NamedTuple):
    """The stretch of a track from its first to its last contact with a shape.

    Attributes:
        shape: The shape's position in its list.
        first: The fraction of the track's length that has been flown at the first contact.
        last: The fraction that has been flown at the last contact.
    """

    shape: int
    first: float
    last: float


def length_in_miles(track: Track) -> float:
    """Return the length of a track in statute miles."""
    longitudes, latitudes = zip(*track, strict=True)
    return float(_GLOBE.line_length(longitudes, latitudes))


def detour(track: Track, miles_to_the_right: float) -> Track:
    """Return a track between the same ends, through a point abeam of a direct track's middle."""
    start, end = track
    heading, _, miles = _GLOBE.inv(*start, *end)
    # `fwd` gives the heading back to the start, and 90 degrees less than that points right.
    *middle, backward = _GLOBE.fwd(*start, heading, miles / 2)
    longitude, latitude, _ = _GLOBE.fwd(middle[0], middle[1], backward - 90, miles_to_the_right)
    return start, Position(longitude, latitude), end


def great_circle(start: Position, end: Position, step_miles: float = _STEP_MILES) -> Floats:
    """Return evenly spaced points of the great circle. Longitudes run on past 180 degrees."""
    heading, _, miles = _GLOBE.inv(*start, *end)
    flown = np.linspace(0, miles, 2 + math.floor(miles / step_miles))
    longitudes, latitudes, headings = np.outer((*start, heading), np.ones(len(flown)))
    longitudes, latitudes, _ = _GLOBE.fwd(longitudes, latitudes, headings, flown)
    return np.column_stack([np.unwrap(longitudes, period=360), latitudes])


def touches(tracks: Sequence[Track], shapes: Sequence[shapely.Geometry]) -> list[list[Touch]]:
    """Return, for each track, the shapes that it touches and where it does."""
    arcs = list(dict.fromkeys(arc for track in tracks for arc in pairwise(track)))
    contacts = dict(zip(arcs, _miles_along(arcs, shapes), strict=True))
    by_track = []
    for track in tracks:
        miles_by_shape: dict[int, list[float]] = {}
        length = 0.0
        for arc in pairwise(track):
            for shape, distance in contacts[arc]:
                miles_by_shape.setdefault(shape, []).append(length + distance)
            length += length_in_miles(arc)
        if length:
            track_touches = [
                Touch(shape, min(min(miles) / length, 1), min(max(miles) / length, 1))
                for shape, miles in miles_by_shape.items()
            ]
        else:  # A round trip is taken to stay over its airport from takeoff to landing.
            track_touches = [Touch(shape, 0, 1) for shape in miles_by_shape]
        by_track.append(track_touches)
    return by_track


def _miles_along(
    arcs: Sequence[tuple[Position, Position]], shapes: Sequence[shapely.Geometry]
) -> list[list[tuple[int, float]]]:
    """For each arc, list (shape, miles flown) at its first and last contact with each shape."""
    contacts: list[list[tuple[int, float]]] = [[] for _ in arcs]
    if not (arcs and shapes):
        return contacts
    lines = np.array([_arc_geometry(*arc) for arc in arcs])
    copies = np.concatenate([_shifted(shapes, shift) for shift in _LONGITUDE_SHIFTS])
    # A meeting is the intersection of one arc with one copy of a shape.
    shape_of, arc_of = shapely.STRtree(lines).query(copies, predicate="intersects")
    meetings = shapely.intersection(lines[arc_of], copies[shape_of])
    points, meeting_of = shapely.get_coordinates(meetings, return_index=True)
    starts = np.array([start for start, _ in arcs])[arc_of[meeting_of]]
    miles = _GLOBE.inv(starts[:, 0], starts[:, 1], points[:, 0], points[:, 1])[2]
    nonempty, first_point = np.unique(meeting_of, return_index=True)
    for extreme in (np.minimum, np.maximum):
        for meeting, distance in zip(nonempty, extreme.reduceat(miles, first_point), strict=True):
            shape = int(shape_of[meeting]) % len(shapes)
            contacts[arc_of[meeting]].append((shape, float(distance)))
    return contacts


def _arc_geometry(start: Position, end: Position) -> shapely.Geometry:
    """Draw an arc. A round trip is a point, because a line of no length would meet nothing."""
    return shapely.Point(start) if start == end else shapely.LineString(great_circle(start, end))


def _shifted(shapes: Sequence[shapely.Geometry], degrees: int) -> np.ndarray:
    return np.asarray(shapely.transform(shapes, lambda points: points + np.array([degrees, 0])))
