"""What each resource of a forecast is: an airport's arrivals or departures, or a feature."""

from collections.abc import Mapping, Sequence

from tfm_sppy.importing.account import Account, listed
from tfm_sppy.importing.airspace.geojson import Airspace, Feature
from tfm_sppy.importing.forecasts.rows import RateRow
from tfm_sppy.importing.schedules.airports import resource_airport


def named_features(
    resources: Mapping[str, Sequence[RateRow]], airspace: Airspace | None, account: Account
) -> dict[str, Feature]:
    """The resources that are not airports'. Each one's rows must count flights as it does."""
    features = {}
    for name, rows in resources.items():
        if cause := _misnamed(name, airspace):
            raise rows[0].row.fault(cause, "resource")
        if airspace and name in airspace:
            features[name] = airspace.feature(name, account)
        occupancy = name in features and features[name].occupancy
        if odd := next((row for row in rows if row.at_once != occupancy), None):
            raise odd.row.fault(
                f"{name!r} counts occupancy, so give at_once in place of hourly_rate"
                if occupancy
                else f"{name!r} counts entries, so give hourly_rate; "
                'at_once is for a feature with "count": "occupancy"'
            )
    if airspace and len(features) < len(airspace):
        account.notes.append(
            f"The forecast names {len(features):,} of the {len(airspace):,} features of "
            f"{airspace.name}; the others have no limit."
        )
    return features


def _misnamed(name: str, airspace: Airspace | None) -> str | None:
    if airspace and name in airspace:
        if resource_airport(name):
            return f"{name!r} is both an airport's and a feature of {airspace.name}; rename that"
        return None
    if resource_airport(name):
        return None
    cause = f"{name!r} is not like 'EWR arrivals' or 'EWR departures', with a known airport's code"
    if not airspace:
        return f"{cause}; for a line or an outline, give --airspace"
    nearest = listed([repr(near) for near in airspace.nearest_names(name)])
    return f"{cause}, nor a name in {airspace.name}; the nearest there are {nearest}"
