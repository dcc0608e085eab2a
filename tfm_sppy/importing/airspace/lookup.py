"""Match the resources that a forecast table names to airports and to features of the airspace.

A resource counts either entries, which the table limits by `hourly_rate`, or occupancy, which it
limits by `at_once`. This module also checks that each row has the right one of the two.
"""

from collections.abc import Mapping, Sequence

import shapely

from tfm_sppy.importing.account import Account
from tfm_sppy.importing.airspace.geojson import Airspace, Feature
from tfm_sppy.importing.airspace.tracks import touches
from tfm_sppy.importing.forecasts.rows import RateRow
from tfm_sppy.importing.schedules.airports import airport_position, resource_airport
from tfm_sppy.problem.instance import Instance
from tfm_sppy.wording import listed

_SURELY_LONG_STAY = 2
"""A stay estimated at more than this many periods lasts over one, even allowing for taxiing."""


def named_features(
    resources: Mapping[str, Sequence[RateRow]], airspace: Airspace | None, account: Account
) -> dict[str, Feature]:
    """Find the feature for each resource that is not an airport's arrivals or departures.

    Args:
        resources: The forecast table's rows, by resource.
        airspace: The GeoJSON file, if one was given.
        account: Receives notes on the file, and warnings about repaired shapes.

    Returns:
        The features, by name.

    Raises:
        InputError: A name is unknown or ambiguous, a feature cannot be used, or a row has
            `hourly_rate` in place of `at_once` or the reverse.
    """
    features = {}
    for name, rows in resources.items():
        if cause := _naming_fault(name, airspace):
            raise rows[0].row.fault(cause, "resource")
        if airspace is not None and name in airspace:
            features[name] = airspace.feature(name, account)
        _check_count(rows, occupancy=name in features and features[name].occupancy)
    if airspace and airspace.name_property != "name":
        account.notes.append(f"Took the features' names from {airspace.name_property!r}.")
    if airspace and len(features) < len(airspace):
        account.notes.append(
            f"The forecast names {len(features):,} of the {len(airspace):,} features of "
            f"{airspace.name}; the others have no limit."
        )
    return features


def check_against_instance(
    resources: Mapping[str, Sequence[RateRow]], instance: Instance, account: Account
) -> None:
    """Check that a new table counts flights at each resource as the instance does.

    An instance does not say which resources count occupancy, but its flights show it. Where
    none is inside for more than a period, both ways of counting come to the same.

    Args:
        resources: The new table's rows, by resource.
        instance: The network that is being revised.
        account: Receives a warning about resources that the instance lacks.

    Raises:
        InputError: A row has `hourly_rate` in place of `at_once`, or the reverse.
    """
    routes = (route for flight in instance.flights for route in flight.routes)
    occupied = {c.resource for route in routes for c in route.crossings if c.periods > 1}
    for name, rows in resources.items():
        if name in occupied:
            _check_count(rows, occupancy=True)
        elif any(row.at_once for row in rows) and _counts_entries(name, instance):
            _check_count(rows, occupancy=False)
    if unknown := sorted(resources.keys() - set(instance.resources)):
        account.warnings.append(
            f"the rates of {listed([repr(name) for name in unknown])} change nothing, "
            "as the instance has no such resource"
        )


def _counts_entries(name: str, instance: Instance) -> bool:
    """Return whether the instance shows that a resource with only one-period stays counts entries.

    Airports and lines always do. An area does if some flight is inside it for several periods.
    """
    outline = (instance.outlines or {}).get(name)
    if not outline or not outline.rings:
        return bool(outline or resource_airport(name))
    tracks, periods = [], []
    for flight in instance.flights:
        start, end = airport_position(flight.origin), airport_position(flight.destination)
        # A flight that has left may be off its direct track, or near the end of its stay.
        crosses = not flight.airborne and any(c.resource == name for c in flight.crossings)
        if start and end and crosses:
            tracks.append((start, end))
            periods.append(flight.enroute)
    area = shapely.make_valid(shapely.MultiPolygon(list(map(shapely.Polygon, outline.rings))))
    return any(
        (touch.last - touch.first) * enroute > _SURELY_LONG_STAY
        for track_touches, enroute in zip(touches(tracks, [area]), periods, strict=True)
        for touch in track_touches
    )


def _check_count(rows: Sequence[RateRow], occupancy: bool) -> None:
    """Refuse a row that has `hourly_rate` for occupancy, or `at_once` for entries."""
    if mismatch := next((row for row in rows if row.at_once != occupancy), None):
        raise mismatch.row.fault(
            f"{mismatch.resource!r} counts occupancy, so give at_once in place of hourly_rate"
            if occupancy
            else f"{mismatch.resource!r} counts entries, so give hourly_rate; "
            'at_once is for a feature with "count": "occupancy"'
        )


def _naming_fault(name: str, airspace: Airspace | None) -> str | None:
    """Return the fault if a name is both an airport's and a feature's, or is neither."""
    if airspace is not None and name in airspace:
        if resource_airport(name):
            return f"{name!r} is both an airport's and a feature of {airspace.name}; rename that"
        return None
    if resource_airport(name):
        return None
    cause = f"{name!r} is not like 'EWR arrivals' or 'EWR departures', with a known airport's code"
    if airspace is None:
        return f"{cause}; for a line or an outline, give --airspace"
    cause += f", nor a name in {airspace.name}"
    if nearest := [repr(near) for near in airspace.nearest_names(name)]:
        cause += f"; the nearest there are {listed(nearest)}"
    else:
        cause += ", where no feature has a name property"
    if others := [key for key in airspace.properties if key != airspace.name_property]:
        cause += f"; if one of {listed(others)} holds the names, choose it with --name-property"
    return cause
