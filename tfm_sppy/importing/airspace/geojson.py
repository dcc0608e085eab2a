"""The named features of a GeoJSON file.

A GeoJSON geometry as a valid shape in longitude and latitude.
"""

import difflib
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from tfm_sppy.arrays import Floats
from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import AnyPath, parse_json
from tfm_sppy.files.explain import shown
from tfm_sppy.files.text import read_text
from tfm_sppy.importing.account import Account, listed
from tfm_sppy.importing.schedules.airports import airport_code, airport_position
from tfm_sppy.importing.tables.cells import as_text, clean, clean_code
from tfm_sppy.problem.resources import Outline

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


# A shapefile cuts the names of properties to ten letters.
_DESTINATIONS = ("destinations", "destination", "destinatio")


class Feature(NamedTuple):
    geometry: shapely.Geometry
    destinations: frozenset[str]
    """It counts only the flights bound for these airports, or all if there are none."""
    occupancy: bool


class _Part(NamedTuple):
    """A feature as the file has it. Several may share a name."""

    properties: dict[str, Any]
    geometry: Any

    def get(self, *keys: str) -> Any:
        """The first of these properties that has a value, in that letter case or else in any."""
        found = {key.lower(): value for key, value in self.properties.items()} | self.properties
        spellings = (spelling for key in keys for spelling in (key, key.lower()))
        return next((found[key] for key in spellings if key in found), None)


class Airspace:
    """The features of a GeoJSON file, by name.

    A feature is checked when it is asked for, so a fault in one that is unused does no harm.

    Args:
        source: The file, or its content.
        wanted: The names that will be asked for. They show which property holds the names.
        name_property: The property that holds the names, if the user chose one.

    Attributes:
        name: The file's name, for messages.
        properties: The properties that have a value in some feature. A feature's `id` is one.
        name_property: The property that the names were taken from.

    Raises:
        InputError: The file is not GeoJSON, or it lacks the chosen property.
    """

    def __init__(
        self,
        source: AnyPath | Mapping[str, Any],
        wanted: Collection[str],
        name_property: str | None = None,
    ) -> None:
        if isinstance(source, str | PathLike):
            self.name = str(Path(source))
            document = parse_json(source, read_text(Path(source)))
        else:
            self.name, document = "the airspace", source
        parts = [_Part(_properties(f), f.get("geometry")) for f in self._features(document)]
        self.properties = list(dict.fromkeys(key for part in parts for key in part.properties))
        self.name_property = name_property or _property_with(wanted, parts)
        self._by_name: dict[str, list[_Part]] = defaultdict(list)
        for part in parts:
            if name := clean_code(as_text(part.get(self.name_property))):
                self._by_name[name].append(part)
        if name_property and not self._by_name:
            raise InputError(
                f"{self.name}: --name-property: no feature has {shown(name_property)}; "
                f"their properties are {listed(self.properties, 30) or 'all empty'}"
            )

    def __contains__(self, name: str) -> bool:
        return name in self._by_name

    def __len__(self) -> int:
        return len(self._by_name)

    def nearest_names(self, name: str) -> list[str]:
        names = {known.casefold(): known for known in self._by_name}
        return [names[near] for near in difflib.get_close_matches(name.casefold(), names, 3, 0)]

    def feature(self, name: str, account: Account) -> Feature:
        """Features that share a name are the parts of one, as some tools save them."""
        named = self._by_name[name]
        parts = [part for part in named if part.geometry and not is_label(part.geometry)] or named
        try:
            shapes = [parse_shape(part.geometry) for part in parts]
            rules = {(_destinations(part), _is_occupancy(part)) for part in parts}
        except ValueError as error:
            raise self.fault(name, str(error)) from None
        if len(rules) > 1:
            raise self.fault(
                name, "several have this name, but not the same destinations and count"
            )
        repairs = [repair for shape in shapes for repair in shape.repairs]
        repairs += [f"is the name of {len(parts)} features, which were joined"] * (len(parts) > 1)
        destinations, occupancy = rules.pop()
        geometry = shapely.union_all([shape.geometry for shape in shapes])
        if occupancy:
            geometry = filled(geometry)
            if not geometry.area:
                repairs.append("counts occupancy, but is a line that does not close on itself")
        account.warnings += [f"{self.name}: {name!r} {news}" for news in dict.fromkeys(repairs)]
        return Feature(geometry, destinations, occupancy)

    def fault(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.name}: feature {shown(name)}: {cause}")

    def _features(self, document: Any) -> list[Mapping[str, Any]]:
        features = document
        if isinstance(document, Mapping):
            kind = document.get("type")
            if kind not in ("Feature", "FeatureCollection"):
                has = f"its type is {shown(kind)}" if kind else "it has no type"
                raise InputError(f"{self.name}: not a GeoJSON FeatureCollection: {has}")
            features = [document] if kind == "Feature" else document.get("features")
        if not isinstance(features, list | tuple) or not features:
            raise InputError(f"{self.name}: it has no features")
        for i, feature in enumerate(features):
            if not isinstance(feature, Mapping):
                raise InputError(
                    f"{self.name}: features[{i}] is not a feature, but {shown(feature)}"
                )
        return list(features)


def _properties(feature: Mapping[str, Any]) -> dict[str, Any]:
    """Those that have a value. Layers that were merged leave each other's properties null."""
    given = feature.get("properties")
    items = [("id", feature.get("id")), *(given.items() if isinstance(given, Mapping) else ())]
    return {str(key).strip(): value for key, value in items if clean_code(as_text(value))}


def _property_with(wanted: Collection[str], parts: Sequence[_Part]) -> str:
    """The property that has the most of the wanted names, or else `name`."""
    holders: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    for i, part in enumerate(parts):
        for key, value in {**part.properties, "name": part.get("name")}.items():
            if (name := clean_code(as_text(value))) in wanted:
                holders[key][name].add(i)
    most = max(map(len, holders.values()), default=0)
    best = [key for key, names in holders.items() if len(names) == most]
    # Properties that give one name to different features leave the choice to the user.
    agree = all(holders[key] == holders[best[0]] for key in best)
    return best[0] if best and agree and "name" not in best else "name"


def _destinations(part: _Part) -> frozenset[str]:
    """A list, or the text that an editor's table makes of one: `BOS, JFK` or `(2:BOS,JFK)`."""
    given = part.get(*_DESTINATIONS)
    text = " ".join(map(as_text, given)) if isinstance(given, list | tuple) else as_text(given)
    words = re.findall(r"\w+", re.sub(r"^\(\d+:", "", clean_code(text)))
    codes = frozenset(map(airport_code, words))
    if unknown := sorted(code for code in codes if not airport_position(code)):
        raise ValueError(f"destinations: {shown(unknown[0])} is not a known airport's code")
    return codes


def _is_occupancy(part: _Part) -> bool:
    count = clean(as_text(part.get("count"))).lower()
    if count not in ("", "entry", "entries", "occupancy"):
        raise ValueError(f"count: should be entries or occupancy, but is {shown(count)}")
    return count == "occupancy"
