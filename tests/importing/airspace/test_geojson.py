"""GeoJSON as tools save it."""

import json

import pytest

from tests.networks_by_hand import DOWNLOAD, MERIDIAN, RATES, collection, feature, ring

BOX = feature("Polygon", [ring(-80.5, -76)])
FAR = ring(-100, -99)


def with_geometry(geometry):
    return collection(BOX | {"geometry": geometry})


SAME_ENTRY = {
    "one feature": MERIDIAN,
    "byte-order mark": json.dumps(collection(BOX)).encode("utf-8-sig"),
    "utf-16": json.dumps(collection(BOX)).encode("utf-16"),
    "heights": collection(feature("LineString", [[-80.5, 40, 9000], [-80.5, 45, 9000, 1]])),
    "open ring": collection(feature("Polygon", [ring(-80.5, -76)[:-1]])),
    "several parts": collection(feature("MultiPolygon", [[FAR], [ring(-80.5, -76)]])),
    "several features": collection(feature("Polygon", [FAR]), BOX),
    "several lines": collection(feature("MultiLineString", [FAR, [[-80.5, 40], [-80.5, 45]]])),
    "origin in a hole": collection(feature("Polygon", [ring(-95, -60, 30, 50), ring(-90, -80.5)])),
    "bow tie": collection(feature("Polygon", [[[-80.5, 40], [-80.5, 45], [-76, 40], [-76, 45]]])),
    "0 to 360": collection(feature("Polygon", [ring(279.5, 284)])),
    "capitals and spaces": collection(BOX | {"properties": {"NAME": " Gate ", "Count": None}}),
    "list as text": collection(feature("Polygon", [ring(-80.5, -76)], destinations="(2:KBOS,JFK)")),
    "unused faults": collection(BOX, feature("Point", [0, 0], "Pin"), {"properties": None}),
    "with a label": with_geometry(
        {"type": "GeometryCollection", "geometries": [{"type": "Point"}, BOX["geometry"]]}
    ),
}


@pytest.mark.parametrize("form", SAME_ENTRY)
def test_each_form_gives_the_same_entry(entries, form):
    assert entries(airspace=SAME_ENTRY[form]) == {"UA1-ORD": [("Gate", "15 14:00 EDT", 1)]}


@pytest.mark.parametrize(
    ("airspace", "cause"),
    [
        (feature("LineString", [[40, -100], [45, -100]]), "coordinates look swapped"),
        (feature("LineString", [[40, -80.5], [45, -80.5]]), "coordinates look swapped"),
        (feature("LineString", [[-8961219, 4865942], [-8961219, 5621521]]), "look projected"),
        (feature("Point", [-80, 42]), "should be a line or a polygon"),
        (feature("LineString", [[-80, 42]]), "at least 2 positions"),
        (feature("LineString", [["-80", "42"], [-80, 45]]), "not a longitude and a latitude"),
        (feature("Polygon", ring(-80, -76)), "where a list should be"),
        (feature("Polygon", [FAR], count="all"), "count: should be entries or occupancy"),
        (feature("Polygon", [FAR], destinations=["Boston"]), "'BOSTON' is not a known airport"),
        (with_geometry(None), "it has no geometry"),
        ({"type": "Topology"}, "not a GeoJSON FeatureCollection: its type is 'Topology'"),
        (collection(BOX | {"properties": {"id": 1}}), "no feature has a name property"),
        ('{"type": "Feature"', "the file ends too soon"),
    ],
)
def test_a_fault_is_named(refusal, airspace, cause):
    message = refusal(airspace=airspace)
    assert message.startswith("map.geojson: ")
    assert cause in message


def test_a_strange_name_is_refused_with_the_nearest(refusal):
    airspace = collection(*(feature("Polygon", [FAR], name) for name in ("Zulu", "GATE 2", "Y")))
    message = refusal(DOWNLOAD, RATES, airspace)
    assert message.startswith("rates.csv: line 2, column resource: 'Gate' is not")
    assert "the nearest there are 'GATE 2', " in message


def test_the_instance_keeps_the_outline_and_the_airports(load):
    instance = load().instance
    assert instance.outlines["Gate"].lines == (((-80.5, 40), (-80.5, 45)),)
    assert (instance.flights[0].origin, instance.flights[0].destination) == ("ORD", "BOS")
