"""The named features of a GeoJSON file."""

import difflib
import re
from collections import defaultdict
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import shapely

from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import AnyPath, parse_json
from tfm_sppy.files.explain import shown
from tfm_sppy.files.text import read_text
from tfm_sppy.importing.account import Account, listed
from tfm_sppy.importing.airspace.shapes import parse_shape
from tfm_sppy.importing.schedules.airports import airport_code, airport_position
from tfm_sppy.importing.tables.cells import as_text, clean

# A shapefile cuts the names of properties to ten letters.
_DESTINATIONS = ("destinations", "destination", "destinatio")


class Feature(NamedTuple):
    geometry: shapely.Geometry
    destinations: frozenset[str]
    """It counts only the flights bound for these airports, or all if there are none."""
    occupancy: bool


class Airspace:
    """A feature is checked when it is asked for, so a fault in one that is unused does no harm."""

    def __init__(self, source: AnyPath | Mapping[str, Any]) -> None:
        if isinstance(source, str | PathLike):
            self.name = str(Path(source))
            document = parse_json(source, read_text(Path(source)))
        else:
            self.name, document = "the airspace", source
        self._by_name: dict[str, list[tuple[dict[str, Any], Any]]] = defaultdict(list)
        keys: dict[str, None] = {}
        for feature in self._features(document):
            given = feature.get("properties")
            items = given.items() if isinstance(given, Mapping) else ()
            properties = {clean(str(key)).lower(): value for key, value in items}
            keys |= dict.fromkeys(properties)
            if name := clean(as_text(properties.get("name"))):
                self._by_name[name].append((properties, feature.get("geometry")))
        if not self._by_name:
            others = f"; their properties are {listed(list(keys))}" if keys else ""
            raise InputError(f"{self.name}: no feature has a name property{others}")

    def __contains__(self, name: str) -> bool:
        return name in self._by_name

    def __len__(self) -> int:
        return len(self._by_name)

    def nearest_names(self, name: str) -> list[str]:
        names = {known.casefold(): known for known in self._by_name}
        return [names[near] for near in difflib.get_close_matches(name.casefold(), names, 3, 0)]

    def feature(self, name: str, account: Account) -> Feature:
        """Features that share a name are the parts of one, as some tools save them."""
        parts = self._by_name[name]
        try:
            shapes = [parse_shape(geometry) for _, geometry in parts]
            rules = {(_destinations(own), _is_occupancy(own)) for own, _ in parts}
        except ValueError as error:
            raise self.fault(name, str(error)) from None
        if len(rules) > 1:
            raise self.fault(
                name, "several have this name, but not the same destinations and count"
            )
        repairs = [repair for shape in shapes for repair in shape.repairs]
        repairs += [f"is the name of {len(parts)} features, which were joined"] * (len(parts) > 1)
        account.warnings += [f"{self.name}: {name!r} {news}" for news in dict.fromkeys(repairs)]
        return Feature(shapely.union_all([shape.geometry for shape in shapes]), *rules.pop())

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


def _destinations(properties: Mapping[str, Any]) -> frozenset[str]:
    """A list, or the text that an editor's table makes of one: `BOS, JFK` or `(2:BOS,JFK)`."""
    given = next((properties[key] for key in _DESTINATIONS if key in properties), None)
    text = " ".join(map(as_text, given)) if isinstance(given, list | tuple) else as_text(given)
    codes = frozenset(map(airport_code, re.findall(r"\w+", re.sub(r"^\(\d+:", "", clean(text)))))
    if unknown := sorted(code for code in codes if not airport_position(code)):
        raise ValueError(f"destinations: {shown(unknown[0])} is not a known airport's code")
    return codes


def _is_occupancy(properties: Mapping[str, Any]) -> bool:
    count = clean(as_text(properties.get("count"))).lower()
    if count not in ("", "entry", "entries", "occupancy"):
        raise ValueError(f"count: should be entries or occupancy, but is {shown(count)}")
    return count == "occupancy"
