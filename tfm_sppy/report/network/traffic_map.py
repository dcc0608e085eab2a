"""The map on a network's page, which shows the congested resources and the changed flights.

This module works out the shapes as SVG paths. `templates/overview.html` puts them on the page, and
`templates/network.css` colours them.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import airportsdata
import numpy as np
import shapely
from numpy.typing import ArrayLike
from pyproj import Proj

from tfm_sppy.arrays import Floats
from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.airspace.geojson import Airspace, outline_of
from tfm_sppy.importing.airspace.tracks import great_circle
from tfm_sppy.importing.schedules.airports import Position, airport_position, resource_airport
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.resources import Outline
from tfm_sppy.report.branch_plans import BranchPlan
from tfm_sppy.report.network.bottlenecks import Ranking, ResourceSummary

_WIDTH, _HEIGHT = 560, 420
"""The size of the map, in the units of its SVG. All sizes below are in these unless named."""
_MARGIN = 1.6
"""The frame is this many times as large as the bottlenecks need."""
_NARROWEST_METRES = 1_300_000
"""A narrower frame would show too little coast for the reader to recognise the place."""

_SHADES = (0.1, 0.35, 0.65, 0.9)
"""The colour of a resource deepens at these probabilities of being full."""
_LAYERS = {"area": 0, "line": 1, "arrivals": 2, "departures": 2}
"""Airports are drawn on top of lines, and lines on top of areas."""
_MAX_TRACKS = 400
"""More would hide the resources."""
# Curves are drawn as straight steps of these lengths.
_TRACK_STEP_MILES = 150
_SIDE_STEP_DEGREES = 1
# The land is dots on a grid, each wide enough to merge with its neighbours.
_DOT_SPACING = 5
_DOT_METRES = 80_000

# These two match the labels' font in `network.css`.
_LETTER_WIDTH, _LINE_HEIGHT = 8.2, 19
_LONGEST_NAME = 20
# A label is tried at these distances and angles from its resource, in this order.
_LABEL_DISTANCES = (14, 36, 60, 90, 125)
_LABEL_ANGLES = [
    math.radians(degrees) for degrees in (0, 180, 35, -35, 145, -145, 70, -70, 110, -110)
]

Point = tuple[float, float]


class Mark(NamedTuple):
    """The shape of a resource on the map.

    Attributes:
        resource: The resource.
        kind: `area`, `line`, `arrivals` or `departures`.
        path: The shape, as an SVG path.
    """

    resource: ResourceSummary
    kind: str
    path: str

    @property
    def shade(self) -> int:
        """The number of the colour, which is higher if the resource is more likely to be full."""
        return bisect_right(_SHADES, self.resource.probability_full)


class Stroke(NamedTuple):
    """An SVG path for the `land`, or for the `delayed` or `rerouted` flights of an airport pair."""

    kind: str
    path: str
    width: float


class Label(NamedTuple):
    """A bottleneck's rank and name on the map.

    Attributes:
        text: The words.
        middle: The centre of the text.
        leader: A line (x, y, x, y) from the resource to the nearer end of the text.
    """

    text: str
    middle: Point
    leader: tuple[float, float, float, float]


class TrafficMap(NamedTuple):
    """All that the template needs to draw the map and its caption.

    Attributes:
        land: A sketch of the land.
        marks: The resources, in the order in which they are drawn.
        tracks: The delayed and the rerouted flights. A wider track stands for more of them.
        labels: The names of the bottlenecks.
        unplaced_resources: The number of resources with neither an outline nor an airport.
        undrawn_flights: The expected number of delayed or rerouted flights that have no track.
        size: The map's width and height.
        shades: The probabilities of being full at which the colour deepens.
    """

    land: Stroke
    marks: list[Mark]
    tracks: list[Stroke]
    labels: list[Label]
    unplaced_resources: int
    undrawn_flights: float
    size: tuple[int, int] = _WIDTH, _HEIGHT
    shades: tuple[float, ...] = _SHADES


def draw_map(
    instance: Instance,
    plans: Sequence[BranchPlan],
    ranking: Ranking,
    outlines: Mapping[str, Outline],
) -> TrafficMap | None:
    """Draw a map that frames the bottlenecks, or return None if no resource has a position."""
    resources = [*ranking.bottlenecks, *ranking.others]
    positions = {resource.name: _positions(resource.name, outlines) for resource in resources}
    positions = {name: points for name, points in positions.items() if len(points)}
    if not positions:
        return None
    ranks = {
        resource.name: rank
        for rank, resource in enumerate(ranking.bottlenecks, 1)
        if resource.name in positions
    }
    frame = _Frame(np.concatenate([positions[name] for name in ranks or positions]))
    marks = [
        mark
        for resource in reversed(resources)  # Within a layer, the worst is drawn on top.
        if resource.name in positions
        for mark in _marks(resource, outlines, frame)
    ]
    marks.sort(key=lambda mark: _LAYERS[mark.kind])
    anchors = [(rank, name, _middle(frame.place(positions[name]))) for name, rank in ranks.items()]
    tracks, undrawn_flights = _tracks(instance, plans, frame)
    unplaced = len(resources) - len(positions)
    return TrafficMap(_land(frame), marks, tracks, _labels(anchors), unplaced, undrawn_flights)


def read_outlines(instance: Instance, path: AnyPath) -> dict[str, Outline]:
    """Read the outlines of a network's resources from a GeoJSON file.

    Returns:
        The outline of each resource that has a feature of its name.

    Raises:
        InputError: The file cannot be read, or it names none of the resources.
    """
    airspace = Airspace(path, set(instance.resources))
    names = [name for name in instance.resources if name in airspace]
    if not names:
        raise InputError(f"{airspace.name}: no feature has the name of one of the resources")
    return {name: outline_of(airspace.feature(name, Account()).geometry) for name in names}


class _Frame:
    """The part of the globe that the map shows, in an azimuthal equidistant projection.

    Args:
        positions: The longitudes and latitudes that it must hold, with room around them.
    """

    def __init__(self, positions: Floats) -> None:
        # A mean of directions is not thrown off by the 180th meridian.
        longitude = np.angle(np.exp(1j * np.radians(positions[:, 0])).mean(), deg=True)
        latitude = positions[:, 1].mean()
        self._project = Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, ellps="sphere")
        metres = self._metres(positions)
        low, high = metres.min(axis=0), metres.max(axis=0)
        self._middle = (low + high) / 2
        scale_to_fit = _MARGIN * ((high - low) / (_WIDTH, _HEIGHT)).max()
        self.metres_per_unit = max(scale_to_fit, _NARROWEST_METRES / _WIDTH)

    def place(self, positions: ArrayLike) -> Floats:
        """Convert longitudes and latitudes to points on the map, where y runs downwards."""
        offsets = (self._metres(positions) - self._middle) / self.metres_per_unit
        points: Floats = offsets * (1, -1) + (_WIDTH / 2, _HEIGHT / 2)
        return points

    def _metres(self, positions: ArrayLike) -> Floats:
        return np.column_stack(self._project(*np.reshape(positions, (-1, 2)).T))


def _positions(name: str, outlines: Mapping[str, Outline]) -> Floats:
    """Return the longitudes and latitudes of a resource's outline or airport, if it has either."""
    if outline := outlines.get(name):
        return np.array([point for path in (*outline.lines, *outline.rings) for point in path])
    airport = resource_airport(name)
    return np.array([airport_position(airport[0])] if airport else [])


def _middle(points: Floats) -> Point:
    x, y = (points.min(axis=0) + points.max(axis=0)) / 2
    return float(x), float(y)


def _marks(resource: ResourceSummary, outlines: Mapping[str, Outline], frame: _Frame) -> list[Mark]:
    """Return those of a resource's shapes that show in the frame."""
    if outline := outlines.get(resource.name):
        rings = [frame.place(_in_short_steps(ring)) for ring in outline.rings]
        lines = [frame.place(_in_short_steps(line)) for line in outline.lines]
        paths = {"area": _svg_path(rings, closed=True), "line": _svg_path(lines)}
    else:
        _, kind = resource_airport(resource.name) or ("", "")
        # The triangle points down for arrivals and up for departures, so that both show.
        corners = np.array([(-8, 0), (8, 0), (0, 12 if kind == "arrivals" else -12)])
        triangle = frame.place(_positions(resource.name, outlines)) + corners
        paths = {kind: _svg_path([triangle], closed=True)}
    return [Mark(resource, kind, path) for kind, path in paths.items() if path]


def _in_short_steps(path: Sequence[tuple[float, float]]) -> Floats:
    """Subdivide a path, because a side that is straight in degrees is a curve on the map."""
    line = shapely.segmentize(shapely.LineString(path), _SIDE_STEP_DEGREES)
    return np.asarray(shapely.get_coordinates(line))


def _tracks(
    instance: Instance, plans: Sequence[BranchPlan], frame: _Frame
) -> tuple[list[Stroke], float]:
    """Return the tracks of the changed flights, and the expected number of those left out."""
    flights_by_track: dict[tuple[str, Position, Position], float] = defaultdict(float)
    without_airports = 0.0
    for plan in plans:
        for flight, trip in zip(instance.flights, plan.decisions, strict=True):
            if trip and (trip.route or flight.ground_delay(trip)):
                origin, destination = _airport_positions(flight)
                if origin and destination:
                    action = "rerouted" if trip.route else "delayed"
                    flights_by_track[action, origin, destination] += plan.probability
                else:
                    without_airports += plan.probability
    # The end of this order is kept, and is drawn on top. Reroutes are few, so they go there.
    order = sorted(flights_by_track, key=lambda key: (key[0] == "rerouted", flights_by_track[key]))
    tracks = []
    for action, origin, destination in order[-_MAX_TRACKS:]:
        if path := _svg_path([frame.place(great_circle(origin, destination, _TRACK_STEP_MILES))]):
            width = 0.8 * math.sqrt(flights_by_track[action, origin, destination])
            tracks.append(Stroke(action, path, width))
    return tracks, without_airports + sum(flights_by_track[key] for key in order[:-_MAX_TRACKS])


def _airport_positions(flight: Flight) -> tuple[Position | None, Position | None]:
    """Locate a flight's origin and destination, by the resources that it uses if need be."""
    airports = filter(None, (resource_airport(crossing.resource) for crossing in flight.crossings))
    codes = {kind: code for code, kind in airports}
    return (
        airport_position(flight.origin or codes.get("departures")),
        airport_position(flight.destination or codes.get("arrivals")),
    )


def _land(frame: _Frame) -> Stroke:
    """Put a dot wherever there is an airfield, which traces the coasts with no map to download."""
    airfields = airportsdata.load().values()
    points = frame.place([(airfield["lon"], airfield["lat"]) for airfield in airfields])
    is_inside = ((points >= 0) & (points <= (_WIDTH, _HEIGHT))).all(axis=1)
    dots = np.unique((points[is_inside] / _DOT_SPACING).round().astype(int), axis=0)
    path = "".join(f"M{x} {y}h0" for x, y in (dots * _DOT_SPACING).tolist())
    return Stroke("land", path, max(_DOT_METRES / frame.metres_per_unit, 2 * _DOT_SPACING))


def _labels(anchors: Sequence[tuple[int, str, Point]]) -> list[Label]:
    """Give each (rank, name, point) in turn the nearest place that covers least of the others."""
    frame = shapely.box(0, 0, _WIDTH, _HEIGHT)
    occupied = shapely.union_all([shapely.Point(point).buffer(9) for *_, point in anchors])
    labels = []
    for rank, name, (x, y) in anchors:
        short_name = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        text = f"{rank} {short_name}"
        half_width = _LETTER_WIDTH * len(text) / 2
        candidates = []
        for distance, angle in product(_LABEL_DISTANCES, _LABEL_ANGLES):
            end_x, end_y = x + distance * math.cos(angle), y + distance * math.sin(angle)
            middle_x = end_x + math.copysign(half_width, math.cos(angle))
            top = end_y - _LINE_HEIGHT / 2
            box = shapely.box(middle_x - half_width, top, middle_x + half_width, top + _LINE_HEIGHT)
            overlap = round(box.intersection(occupied).area + box.difference(frame).area)
            candidates.append((overlap, box, Label(text, (middle_x, end_y), (x, y, end_x, end_y))))
        _, box, label = min(candidates, key=lambda candidate: candidate[0])
        occupied = occupied.union(box)
        labels.append(label)
    return labels


def _svg_path(lines: Iterable[Floats], closed: bool = False) -> str:
    """Join those of the lines that may show in the frame into one SVG path."""
    visible = (line.tolist() for line in lines if np.isfinite(line).all() and _meets_frame(line))
    end = "Z" if closed else ""
    return "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in line) + end for line in visible)


def _meets_frame(line: Floats) -> bool:
    return bool((line.max(axis=0) >= 0).all() and (line.min(axis=0) <= (_WIDTH, _HEIGHT)).all())
