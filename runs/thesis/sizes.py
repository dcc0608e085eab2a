"""The columns and rows of the thesis's extensive forms, counted without building them."""

from typing import NamedTuple

from tfm_sppy import Instance, Update
from tfm_sppy.formulation.program import leaves_of


class Size(NamedTuple):
    columns: int
    rows: int


def scenario_count(instance: Instance) -> int:
    return sum(leaf.weather.scenario_count for leaf in leaves_of(instance))


def extensive_form_size(instance: Instance) -> Size:
    """Of (8)-(15), or with one update, of (39)-(51) as written. Bounds are not rows."""
    flights, scenarios = instance.flights, scenario_count(instance)
    plan = sum(len(list(flight.trips())) + 1 for flight in flights)  # x and y
    recourse = sum(len(f.arrivals) * (len(f.hold_costs) + 2) for f in flights)  # p and q
    arrivals = sum(len(flight.arrivals) for flight in flights)  # (10), (41) or (42)
    slots = len(instance.periods)  # (9) or (40)
    columns, rows = plan + scenarios * recourse, scenarios * (slots + arrivals)
    if not isinstance(instance.forecast, Update):
        return Size(columns, rows + len(flights))
    # Each branch has its own plan, its recourse for the first plan, and rows (41) and (43).
    branches = len(instance.forecast.branches)
    return Size(columns + branches * (plan + recourse), rows + branches * (arrivals + len(flights)))
