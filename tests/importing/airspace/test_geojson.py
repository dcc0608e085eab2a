"""GeoJSON is read in the many forms in which tools save it."""

import json
from itertools import pairwise

import pytest

from tests.networks_by_hand import DOWNLOAD, HEADER, MERIDIAN, RATES, collection, feature, ring

BOX = feature("Polygon", [ring(-80.5, -76)])
FAR = ring(-100, -99)
AT_ONCE = "resource,from,to,at_once\nGate,,,3\n"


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
    "panned west": collection(feature("Polygon", [ring(-440.5, -436)])),
    "panned twice east": collection(feature("LineString", [[639.5, 40], [639.5, 45]])),
    "panned while drawn": collection(feature("Polygon", [ring(-440.5, -76)])),
    "past the north pole": collection(feature("Polygon", [ring(-80.5, -76, 40, 90 + 3e-14)])),
    "past the south pole": collection(feature("Polygon", [ring(279.5, 284, -90.0000009, 45)])),
    "hole first": collection(feature("Polygon", [ring(-90, -80.5), ring(-95, -60, 30, 50)])),
    "label first": collection(feature("Point", [-78, 42], count="occupancy"), BOX),
    "labels": collection(BOX, feature("MultiPoint", [[-78, 42]]), BOX | {"geometry": None}),
    "null after": collection(BOX | {"properties": {"NAME": "Gate", "name": None}}),
    "empty before": collection(BOX | {"properties": {"name": " ", "Name": "Gate"}}),
    "designator": collection(BOX | {"properties": {"floor": 240, "designator": "Gate"}}),
    "long name too": collection(BOX | {"properties": {"name": "The Gate", "IDENT": "Gate"}}),
    "feature's id": collection(BOX | {"id": "Gate", "properties": None}),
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
        (feature("LineString", [[-80, 40], [-80, 90.001]]), "coordinates look swapped"),
        (feature("Polygon", [[[0, 70], [120, 70], [-120, 70]]]), "it goes around a pole"),
        (feature("LineString", [[-8961219, 4865942], [-8961219, 5621521]]), "look projected"),
        (feature("Point", [-80, 42]), "should be a line or a polygon"),
        (feature("LineString", [[-80, 42]]), "at least 2 positions"),
        (feature("LineString", [["-80", "42"], [-80, 45]]), "not a longitude and a latitude"),
        (feature("Polygon", ring(-80, -76)), "where a list should be"),
        (feature("Polygon", [FAR], count="all"), "count: should be entries or occupancy"),
        (feature("Polygon", [FAR], destinations=["Boston"]), "'BOSTON' is not a known airport"),
        (with_geometry(None), "it has no geometry"),
        ({"type": "Topology"}, "not a GeoJSON FeatureCollection: its type is 'Topology'"),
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


def test_a_null_does_not_hide_any_property_in_another_case(entries):
    airspace = feature("Polygon", [ring(-80.5, -76)], COUNT="occupancy", count=None)
    crossings = entries(DOWNLOAD, AT_ONCE, airspace)
    assert crossings == {"UA1-ORD": [("Gate", "15 14:00 EDT", 3)]}


def test_properties_that_disagree_leave_the_choice_to_an_option(entries, refusal):
    airspace = collection(
        BOX | {"properties": {"code": "Gate", "next": "Yard"}},
        feature("Polygon", [FAR]) | {"properties": {"code": "Yard", "next": "Gate"}},
    )
    assert "one of code, next holds the names, choose it with --name-property" in refusal(
        airspace=airspace
    )
    crossings = entries(airspace=airspace, name_property="CODE")
    assert crossings == {"UA1-ORD": [("Gate", "15 14:00 EDT", 1)]}
    message = refusal(airspace=airspace, name_property="kode")
    assert message.endswith("no feature has 'kode'; their properties are code, next")


def test_an_idle_feature_whose_mirror_image_is_crossed_gets_a_warning(load, refusal):
    mirrored = feature("LineString", [[40, -80.5], [45, -80.5]])
    prepared = load(DOWNLOAD, RATES + "ORD departures,,,40\n", mirrored)
    assert [c.resource for c in prepared.instance.flights[0].crossings] == ["ORD departures"]
    expected_warning = (
        "no flight touches 'Gate', but some would if longitude and latitude were swapped"
    )
    assert any(expected_warning in warning for warning in prepared.warnings)
    assert expected_warning in refusal(airspace=mirrored)


@pytest.mark.parametrize("hole_first", [False, True])
def test_an_outline_from_0_to_360_may_cross_greenwich(load, hole_first):
    def imported(*rings):
        flights = "flight,date,origin,destination,departure,arrival\nZ1,2025-07-15,SNN,BER,900,1130"
        return load(flights, RATES, feature("Polygon", rings)).instance

    rings = [ring(357, 3, 50, 56), ring(1, 359, 51, 52)]
    instance = imported(*(rings[::-1] if hole_first else rings))
    assert instance == imported(ring(-3, 3, 50, 56), ring(1, -1, 51, 52))
    assert len(instance.outlines["Gate"].rings) == 2


def test_a_band_around_the_world_may_be_rounded_past_the_180th_meridian(entries):
    def band(edge):
        return entries(airspace=feature("Polygon", [ring(-edge, edge, 42.2, 50)]))

    assert band(180.00000000000006) == band(180) != {"UA1-ORD": []}


AROUND_CHICAGO = ring(-90, -80.5)
CLOSED_LINES = {
    "line": feature("LineString", AROUND_CHICAGO, count="occupancy"),
    "sides": feature("MultiLineString", list(pairwise(AROUND_CHICAGO)), count="occupancy"),
    "halves": collection(
        feature("LineString", AROUND_CHICAGO[:3], count="occupancy"),
        feature("LineString", AROUND_CHICAGO[2:], count="occupancy"),
    ),
}


@pytest.mark.parametrize("form", CLOSED_LINES)
def test_a_closed_line_that_counts_occupancy_is_an_outline(entries, form):
    crossings = entries(DOWNLOAD, AT_ONCE, CLOSED_LINES[form])
    assert crossings == {"UA1-ORD": [("Gate", "15 13:15 EDT", 4)]}


def test_a_closed_line_within_another_is_a_hole(entries):
    lines = feature("MultiLineString", [AROUND_CHICAGO, ring(-95, -76, 30, 50)], count="occupancy")
    assert entries(DOWNLOAD, AT_ONCE, lines) == {"UA1-ORD": [("Gate", "15 14:00 EDT", 3)]}


def test_an_open_line_that_counts_occupancy_gets_a_warning(load):
    prepared = load(DOWNLOAD, AT_ONCE, feature("LineString", AROUND_CHICAGO[:4], count="occupancy"))
    assert any("is a line that does not close" in warning for warning in prepared.warnings)


@pytest.mark.parametrize(("count", "periods"), [("entries", 1), ("occupancy", 5)])
def test_a_round_trip_is_inside_the_outline_around_its_airport(entries, count, periods):
    flights = HEADER + "2025-07-15,UA,1,ORD,ORD,1200,1330\n"
    airspace = feature("Polygon", [AROUND_CHICAGO], count=count)
    crossings = entries(flights, AT_ONCE if periods > 1 else RATES, airspace)
    assert crossings == {"UA1-ORD": [("Gate", "15 13:15 EDT", periods)]}


@pytest.mark.parametrize(
    ("names", "enters"),
    [
        # The line is 7.4 / 16.9 of the way. Taxiing takes 15 minutes out and 5 in.
        ("SOBT,SIBT", 15 + 52),
        ("firstseen,lastseen", 61),
        ("ETOT,SIBT", 59),
        ("EOBT,ELDT", 15 + 55),
    ],
)
def test_a_time_in_the_air_has_no_taxiing(load, names, enters):
    flights = f"flight,origin,destination,{names}\nZ1,ORD,BOS,2025-07-15 17:00Z,2025-07-15 19:20Z"
    (flight,) = load(flights, period_minutes=1).instance.flights
    assert flight.crossings[0].after == enters


def test_a_route_may_cross_hundreds_of_features(load):
    longitudes = {f"G{i}": -87 + i / 20 for i in range(300)}
    lines = (feature("LineString", [[x, 40], [x, 45]], name) for name, x in longitudes.items())
    rates = "resource,from,to,rate\n" + "".join(f"{name},,,40\n" for name in longitudes)
    (flight,) = load(DOWNLOAD, rates, collection(*lines)).instance.flights
    assert {crossing.resource for crossing in flight.crossings} == set(longitudes)


def test_nadi_is_an_airport_everywhere(entries):
    flights = (
        "flight,date,origin,destination,departure,arrival\n"
        "Z1,2025-07-15,AKL,NAN,09:00,12:00\nZ2,2025-07-15,NAN,AKL,13:00,16:00"
    )
    rates = "resource,from,to,rate\nNAN,,,40\nNAN arrivals,,,40\nNAN departures,,,40"
    line = feature("LineString", [[170, -25], [179, -25]], "NAN", destinations="NAN")
    crossings = entries(flights, rates, line, timezone="Pacific/Fiji")
    assert {flight: [name for name, _, _ in visits] for flight, visits in crossings.items()} == {
        "Z1": ["NAN", "NAN arrivals"],
        "Z2": ["NAN departures"],
    }
