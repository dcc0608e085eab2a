"""The bounds and costs that the defaults, a policy or a flight's own row can set."""

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from tfm_sppy.problem.flight import CostList
from tfm_sppy.problem.record import Cost, Record

COST_STEP_MINUTES = 15
"""Cost lists give totals for 15, 30, ... minutes, whatever the length of a period."""

Curve = tuple[tuple[float, float], ...]


def class_name(name: Any) -> Any:
    """`Narrow-body` is `narrow`."""
    if not isinstance(name, str):
        return name
    return name.strip().lower().removesuffix("body").removesuffix("jet").rstrip(" -_")


def _check_rising_speeds(curve: Curve) -> Curve:
    if any(slower >= faster for (slower, _), (faster, _) in pairwise(curve)):
        raise ValueError("the speeds should rise from one point to the next")
    if (0, 0) not in curve:
        raise ValueError("it needs the point [0, 0], the scheduled speed")
    return curve


AircraftClass = Annotated[Literal["regional", "narrow", "wide"], BeforeValidator(class_name)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Minutes = Annotated[float, Field(strict=True, ge=0, le=7 * 24 * 60)]
SpeedPercent = Annotated[float, Field(strict=True, ge=-50, le=50)]
FuelCurve = Annotated[tuple[tuple[SpeedPercent, Cost], ...], AfterValidator(_check_rising_speeds)]


class Terms(Record):
    """Whatever is None is left to more general terms."""

    max_ground_minutes: Minutes | None = None
    max_hold_minutes: Minutes | None = None
    max_early_minutes: Minutes | None = None
    max_late_minutes: Minutes | None = None
    # The least time from this flight's arrival to its aircraft's next departure.
    turn_minutes: Minutes | None = None

    ground_costs: CostList | None = None
    hold_costs: CostList | None = None
    early_costs: CostList | None = None
    late_costs: CostList | None = None
    divert_cost: Cost | None = None

    cancellable: StrictBool | None = None
    cancel_cost: Cost | None = None
    seats: Annotated[float, Field(strict=True, ge=0, le=1000)] | None = None
    load_factor: Share | None = None
    connecting_share: Share | None = None
    meal_cost: Cost | None = None
    hotel_cost: Cost | None = None
    crew_cost: Cost | None = None

    fuel_cost_per_hour: Cost | None = None
    # Points of (percent faster, percent more fuel for the trip). Its ends bound the speed.
    fuel_curve: FuelCurve | None = None


class FlightTerms(Terms):
    """Terms for a carrier or one flight, which may also say what is flown."""

    aircraft_class: AircraftClass | None = None
    exempt: StrictBool | None = None
