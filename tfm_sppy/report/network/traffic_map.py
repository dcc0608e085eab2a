"""What the map draws: resources by their chance of being full, and the flights that are changed.

The part of the globe that the map shows, and SVG paths within it.

Names on the map, moved apart so that each can be read.

All that the page says of a network's resources.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import airportsdata
import numpy as np
import shapely
from numpy.typing import ArrayLike
from pyproj import Proj

from tfm_sppy.analysis.evaluation import Evaluation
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
from tfm_sppy.report.network.bottlenecks import Ranking, ResourceSummary, ranking_of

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


_LONGEST_NAME = 20
_LETTER_WIDTH, _LINE_HEIGHT = 8.2, 19
_REACHES = (14, 36, 60, 90, 125)
_DIRECTIONS = [
    math.radians(degrees) for degrees in (0, 180, 35, -35, 145, -145, 70, -70, 110, -110)
]


class Label(NamedTuple):
    text: str
    middle: tuple[float, float]
    leader: tuple[float, float, float, float]
    """From the resource to the nearer end of the text."""


def spread_labels(anchors: Sequence[tuple[int, str, tuple[float, float]]]) -> list[Label]:
    """In order of rank, each takes the nearest place that covers the least of the others."""
    frame = shapely.box(0, 0, WIDTH, HEIGHT)
    taken = shapely.union_all([shapely.Point(point).buffer(9) for *_, point in anchors])
    labels = []
    for rank, name, (x, y) in anchors:
        short = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        text, places = f"{rank} {short}", []
        half = _LETTER_WIDTH * len(text) / 2
        for reach, direction in ((r, d) for r in _REACHES for d in _DIRECTIONS):
            end = x + reach * math.cos(direction), y + reach * math.sin(direction)
            middle = end[0] + math.copysign(half, math.cos(direction)), end[1]
            top = end[1] - _LINE_HEIGHT / 2
            box = shapely.box(middle[0] - half, top, middle[0] + half, top + _LINE_HEIGHT)
            clash = round(box.intersection(taken).area + box.difference(frame).area)
            places.append((clash, box, Label(text, middle, (x, y, *end))))
        _, box, label = min(places, key=lambda place: place[0])
        taken = taken.union(box)
        labels.append(label)
    return labels


SHADES = (0.1, 0.35, 0.65, 0.9)
"""The chances of being full at which the colour deepens."""

_MOST_TRACKS = 400
_TRACK_STEP_MILES = 150
_SIDE_STEP_DEGREES = 1
_DOT_SPACING = 5
_DOT_METRES = 80_000


class Mark(NamedTuple):
    """A resource on the map."""

    pressure: ResourceSummary
    kind: str
    """`area`, `line`, `arrivals` or `departures`."""
    path: str

    @property
    def shade(self) -> int:
        return bisect_right(SHADES, self.pressure.probability_full)


class Stroke(NamedTuple):
    """The `land`, or the flights between two airports that are `delayed` or `rerouted`."""

    kind: str
    path: str
    width: float


class TrafficMap(NamedTuple):
    land: Stroke
    marks: list[Mark]
    streams: list[Stroke]
    labels: list[Label]
    unplaced: int
    """Resources with neither an outline nor an airport."""
    undrawn: float
    """Delayed or rerouted flights that are in no stream."""


def map_of(
    instance: Instance,
    plans: Sequence[BranchPlan],
    ranking: Ranking,
    outlines: Mapping[str, Outline],
) -> TrafficMap | None:
    """None if nothing says where any resource is."""
    resources = [*ranking.bottlenecks, *ranking.others]
    points = {own.name: _points(own.name, outlines) for own in resources}
    placed = [own for own in resources if len(points[own.name])]
    if not placed:
        return None
    focus = [own for own in ranking.bottlenecks if len(points[own.name])] or placed
    frame = Frame(np.concatenate([points[own.name] for own in focus]))
    marks = [mark for own in reversed(placed) for mark in _marks(own, outlines, frame)]
    # Airports lie on top of lines, and lines on areas.
    marks.sort(key=lambda mark: {"area": 0, "line": 1}.get(mark.kind, 2))
    anchors = [
        (rank, own.name, _middle(frame.place(points[own.name])))
        for rank, own in enumerate(ranking.bottlenecks, 1)
        if len(points[own.name])
    ]
    streams, undrawn = _streams(instance, plans, frame)
    unplaced = len(resources) - len(placed)
    return TrafficMap(_land(frame), marks, streams, spread_labels(anchors), unplaced, undrawn)


def _points(name: str, outlines: Mapping[str, Outline]) -> Floats:
    if outline := outlines.get(name):
        return np.array([point for path in (*outline.lines, *outline.rings) for point in path])
    airport = resource_airport(name)
    return np.array([airport_position(airport[0])] if airport else [])


def _middle(points: Floats) -> tuple[float, float]:
    x, y = (points.min(axis=0) + points.max(axis=0)) / 2
    return float(x), float(y)


def _marks(own: ResourceSummary, outlines: Mapping[str, Outline], frame: Frame) -> list[Mark]:
    if outline := outlines.get(own.name):
        rings, lines = (
            [frame.place(_in_short_steps(path)) for path in paths]
            for paths in (outline.rings, outline.lines)
        )
        paths = {"area": svg_path(rings, closed=True), "line": svg_path(lines)}
    else:
        _, kind = resource_airport(own.name) or ("", "")
        # A triangle that points down for arrivals and up for departures, so that both show.
        corners = np.array([(-8, 0), (8, 0), (0, 12 if kind == "arrivals" else -12)])
        paths = {kind: svg_path([frame.place(_points(own.name, {})) + corners], closed=True)}
    return [Mark(own, kind, path) for kind, path in paths.items() if path]


def _in_short_steps(path: Sequence[tuple[float, float]]) -> Floats:
    """A side is straight in longitude and latitude, which on the map is a curve."""
    line = shapely.segmentize(shapely.LineString(path), _SIDE_STEP_DEGREES)
    return np.asarray(shapely.get_coordinates(line))


def _streams(
    instance: Instance, plans: Sequence[BranchPlan], frame: Frame
) -> tuple[list[Stroke], float]:
    counts: dict[tuple[str, Position, Position], float] = defaultdict(float)
    undrawn = 0.0
    for plan in plans:
        for flight, trip in zip(instance.flights, plan.decisions, strict=True):
            if trip and (trip.route or flight.ground_delay(trip)):
                start, end = _ends(flight)
                if start and end:
                    counts["rerouted" if trip.route else "delayed", start, end] += plan.probability
                else:
                    undrawn += plan.probability
    # Reroutes are few, so they are kept first and drawn last.
    order = sorted(counts, key=lambda key: (key[0] == "rerouted", counts[key]))
    streams = []
    for action, start, end in order[-_MOST_TRACKS:]:
        path = svg_path([frame.place(great_circle(start, end, _TRACK_STEP_MILES))])
        streams += [Stroke(action, path, 0.8 * math.sqrt(counts[action, start, end]))] * bool(path)
    return streams, undrawn + sum(counts[key] for key in order[:-_MOST_TRACKS])


def _ends(flight: Flight) -> tuple[Position | None, Position | None]:
    """Without its own airports, those of the resources that it uses."""
    used = filter(None, (resource_airport(crossing.resource) for crossing in flight.crossings))
    codes = {kind: code for code, kind in used}
    return (
        airport_position(flight.origin or codes.get("departures")),
        airport_position(flight.destination or codes.get("arrivals")),
    )


def _land(frame: Frame) -> Stroke:
    """A dot wherever there is an airfield, which traces the coasts with no map to download."""
    placed = frame.place([(own["lon"], own["lat"]) for own in airportsdata.load().values()])
    dots = np.unique((placed[inside(placed)] / _DOT_SPACING).round().astype(int), axis=0)
    path = "".join(f"M{x} {y}h0" for x, y in (dots * _DOT_SPACING).tolist())
    return Stroke("land", path, max(_DOT_METRES / frame.metres_a_unit, 2 * _DOT_SPACING))


class Overview(NamedTuple):
    ranking: Ranking
    map: TrafficMap | None
    first_change: tuple[int, int] | None
    """The period and minute of the first scheduled departure that the plan may change."""
    size: tuple[int, int] = WIDTH, HEIGHT
    shades: tuple[float, ...] = SHADES


def overview_of(
    instance: Instance,
    plans: Sequence[BranchPlan],
    evaluation: Evaluation,
    airspace: AnyPath | None,
    time_limit: float | None = None,
) -> Overview:
    outlines = {**(instance.outlines or {}), **(_outlines(instance, airspace) if airspace else {})}
    ranking = ranking_of(instance, plans, evaluation, time_limit)
    changes = (
        (flight.departure, flight.departure_minute)
        for plan in plans
        for flight, trip in zip(instance.flights, plan.decisions, strict=True)
        if trip != flight.scheduled and not flight.airborne
    )
    return Overview(ranking, map_of(instance, plans, ranking, outlines), min(changes, default=None))


def _outlines(instance: Instance, path: AnyPath) -> Mapping[str, Outline]:
    airspace = Airspace(path, set(instance.resources))
    names = [name for name in instance.resources if name in airspace]
    if not names:
        raise InputError(f"{airspace.name}: no feature has the name of one of the resources")
    return {name: outline_of(airspace.feature(name, Account()).geometry) for name in names}
