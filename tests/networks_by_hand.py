"""Small schedules and maps whose crossings can be worked out on paper.

Chicago (87.9 W) and Boston (71.0 W) are within half a degree of one latitude, so the share of the
way between them is the share of the longitude, to within half a percent.
"""

from tfm_sppy import Crossing, Ensemble, Flight, Instance, Member

HEADER = "FlightDate,Carrier,FlightNum,Origin,Dest,CRSDepTime,CRSArrTime\n"
# 140 minutes, of which 120 are in the air: from 13:15 to 15:15 in New York.
DOWNLOAD = HEADER + "2025-07-15,UA,1,ORD,BOS,1200,1520\n"
RATES = "resource,from,to,hourly_rate\nGate,,,40\n"


def feature(kind, coordinates, name="Gate", **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": {"name": name, **properties}, "geometry": geometry}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def ring(west, east, south=40, north=45):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


# 7.4 of the 16.9 degrees, or 52.5 of the 120 minutes.
MERIDIAN = feature("LineString", [[-80.5, 40], [-80.5, 45]])


def two_gates(first="West", second="BOS arrivals"):
    """Return a network in which A and B compete at `first`, and B and C may compete at `second`.

    As scheduled, B holds for 400. Delaying B alone, for 100, clears both resources.
    """
    costs = {"departure": 1, "enroute": 2, "hold_costs": [400], "divert_cost": 40_000}
    west, east = Crossing(resource=first, after=1), Crossing(resource=second, after=2)
    airports = {"origin": "ORD", "destination": "BOS"}
    flights = [
        Flight(id="A", crossings=[west], ground_costs=[300], **costs),
        Flight(id="B", crossings=[west, east], ground_costs=[100], **costs, **airports),
        Flight(id="C", crossings=[east], ground_costs=[50], **costs),
    ]
    members = [Member(probability=0.5, capacity={second: [slots] * 5}) for slots in (1, 3)]
    return Instance(
        flights=flights,
        capacity={first: 1},
        outlines={first: {"lines": [MERIDIAN["geometry"]["coordinates"]]}},
        forecast=Ensemble(first_period=1, members=members),
    )
