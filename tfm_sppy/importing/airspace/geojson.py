"""Read the named features of a GeoJSON file, which give the shapes of a network's resources."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import shapely

from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import AnyPath, parse_json
from tfm_sppy.files.explain import shown
from tfm_sppy.files.text import read_text
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.airspace.shapes import is_label, parse_shape, with_enclosed_area
from tfm_sppy.importing.schedules.airports import airport_code, airport_position
from tfm_sppy.importing.tables.cells import as_text, clean, clean_code
from tfm_sppy.problem.resources import Outline
from tfm_sppy.wording import listed

_OUTLINE_DECIMALS = 3
"""Outlines are rounded to about 100 metres, which is finer than a map shows."""
_DESTINATION_KEYS = ("destinations", "destination", "destinatio")
"""The last spelling is a shapefile's, which cuts the names of properties to ten letters."""


class Feature(NamedTuple):
    """A line or an area of the airspace, with its rules for counting flights.

    Attributes:
        geometry: Its shape, in longitude and latitude.
        destinations: It counts only the flights bound for these airports, or all if this is empty.
        occupancy: Whether a flight takes a slot in every period that it spends inside. Otherwise it
            takes one only in the period in which it enters.
    """

    geometry: shapely.Geometry
    destinations: frozenset[str]
    occupancy: bool


class Airspace:
    """The features of a GeoJSON file, by name.

    A feature is checked when it is asked for, so a fault in one that is unused does no harm.

    Args:
        source: The file, or its content.
        resources: The names that will be asked for. They show which property holds the names.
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
        resources: Collection[str],
        name_property: str | None = None,
    ) -> None:
        if isinstance(source, str | PathLike):
            self.name = str(Path(source))
            document = parse_json(source, read_text(Path(source)))
        else:
            self.name, document = "the airspace", source
        parts = [_Part(_properties(f), f.get("geometry")) for f in self._features(document)]
        self.properties = list(dict.fromkeys(key for part in parts for key in part.properties))
        self.name_property = name_property or _property_with(resources, parts)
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
        """Return up to three of the features' names that are spelt most like this one."""
        names = {known.casefold(): known for known in self._by_name}
        return [names[near] for near in difflib.get_close_matches(name.casefold(), names, 3, 0)]

    def feature(self, name: str, account: Account) -> Feature:
        """Check and return the feature of this name.

        Features that share a name are joined, because some tools save each part separately.

        Args:
            name: A name that is in the file.
            account: Receives a warning for each repair to the feature's shape.

        Returns:
            The feature, with a valid shape.

        Raises:
            InputError: Its geometry or its properties cannot be used.
        """
        place = f"{self.name}: feature {shown(name)}"
        named = self._by_name[name]
        parts = [part for part in named if part.geometry and not is_label(part.geometry)] or named
        try:
            shapes = [parse_shape(part.geometry) for part in parts]
            rules = {(_destinations(part), _is_occupancy(part)) for part in parts}
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
        if len(rules) > 1:
            raise InputError(
                f"{place}: several have this name, but not the same destinations and count"
            )
        repairs = [repair for shape in shapes for repair in shape.repairs]
        if len(parts) > 1:
            repairs.append(f"is the name of {len(parts)} features, which were joined")
        destinations, occupancy = rules.pop()
        geometry = shapely.union_all([shape.geometry for shape in shapes])
        if occupancy:
            geometry = with_enclosed_area(geometry)
            if not geometry.area:
                repairs.append("counts occupancy, but is a line that does not close on itself")
        account.warnings += [f"{self.name}: {name!r} {text}" for text in dict.fromkeys(repairs)]
        return Feature(geometry, destinations, occupancy)

    def _features(self, document: Any) -> list[Mapping[str, Any]]:
        """Return the features of a collection, of a bare list, or the document's one feature."""
        features = document
        if isinstance(document, Mapping):
            kind = document.get("type")
            if kind not in ("Feature", "FeatureCollection"):
                cause = f"its type is {shown(kind)}" if kind else "it has no type"
                raise InputError(f"{self.name}: not a GeoJSON FeatureCollection: {cause}")
            features = [document] if kind == "Feature" else document.get("features")
        if not isinstance(features, list | tuple) or not features:
            raise InputError(f"{self.name}: it has no features")
        for i, feature in enumerate(features):
            if not isinstance(feature, Mapping):
                raise InputError(
                    f"{self.name}: features[{i}] is not a feature, but {shown(feature)}"
                )
        return list(features)


def outline_of(geometry: shapely.Geometry) -> Outline:
    """Simplify and round a shape, for an instance to keep for its map."""
    parts = shapely.get_parts(shapely.simplify(geometry, 10.0**-_OUTLINE_DECIMALS))
    lines = [part for part in parts if isinstance(part, shapely.LineString)]
    return Outline(lines=_rounded(lines), rings=_rounded(shapely.get_rings(parts)))


def _rounded(paths: Any) -> Any:
    return [shapely.get_coordinates(path).round(_OUTLINE_DECIMALS).tolist() for path in paths]


class _Part(NamedTuple):
    """A feature as it stands in the file, unchecked. Several may share a name."""

    properties: dict[str, Any]
    geometry: Any

    def get(self, *keys: str) -> Any:
        """Return the first of these properties that has a value, preferring this letter case."""
        values = {key.lower(): value for key, value in self.properties.items()} | self.properties
        spellings = (spelling for key in keys for spelling in (key, key.lower()))
        return next((values[key] for key in spellings if key in values), None)


def _properties(feature: Mapping[str, Any]) -> dict[str, Any]:
    """Return the properties that have a value. Merged layers leave each other's properties null."""
    given = feature.get("properties")
    items = [("id", feature.get("id")), *(given.items() if isinstance(given, Mapping) else ())]
    return {str(key).strip(): value for key, value in items if clean_code(as_text(value))}


def _property_with(names: Collection[str], parts: Sequence[_Part]) -> str:
    """Return the property that holds the most of the names, or `name` if that is not clear."""
    # For each property and each of the names, these are the features that have that value.
    holders: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    for i, part in enumerate(parts):
        for key, value in {**part.properties, "name": part.get("name")}.items():
            if (name := clean_code(as_text(value))) in names:
                holders[key][name].add(i)
    most = max(map(len, holders.values()), default=0)
    best = [key for key, matches in holders.items() if len(matches) == most]
    # Properties that give one name to different features leave the choice to the user.
    agree = all(holders[key] == holders[best[0]] for key in best)
    return best[0] if best and agree and "name" not in best else "name"


def _destinations(part: _Part) -> frozenset[str]:
    """Read the airports from a list, or from text such as `BOS, JFK` or `(2:BOS,JFK)`."""
    given = part.get(*_DESTINATION_KEYS)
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
