"""What the map draws: resources by their chance of being full, and the flights that are changed."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import airportsdata
import numpy as np
import shapely

from tfm_sppy.arrays import Floats
from tfm_sppy.importing.airspace.tracks import great_circle
from tfm_sppy.importing.schedules.airports import Position, airport_position, resource_airport
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.outline import Outline
from tfm_sppy.report.branch_plans import BranchPlan
from tfm_sppy.report.network.bottlenecks import Pressure, Ranking
from tfm_sppy.report.network.frame import Frame, inside, svg_path
from tfm_sppy.report.network.labels import Label, spread_labels

SHADES = (0.1, 0.35, 0.65, 0.9)
"""The chances of being full at which the colour deepens."""

_MOST_TRACKS = 400
_TRACK_STEP_MILES = 150
_SIDE_STEP_DEGREES = 1
_DOT_SPACING = 5
_DOT_METRES = 80_000


class Mark(NamedTuple):
    """A resource on the map."""

    pressure: Pressure
    kind: str
    """`area`, `line`, `arrivals` or `departures`."""
    path: str

    @property
    def shade(self) -> int:
        return bisect_right(SHADES, self.pressure.chance_full)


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


def _marks(own: Pressure, outlines: Mapping[str, Outline], frame: Frame) -> list[Mark]:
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
