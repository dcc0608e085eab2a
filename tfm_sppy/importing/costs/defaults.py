"""The figures that hold unless a policy says otherwise. docs/import.md gives their sources."""

from tfm_sppy.importing.costs.terms import AircraftClass, Terms
from tfm_sppy.problem.thesis_costs import (
    DIVERT_COST,
    NARROW_GROUND,
    NARROW_HOLD,
    WIDE_GROUND,
    WIDE_HOLD,
)

# EUROCONTROL's Standard Inputs, in 2022 euros.
CANCEL_COST_BY_SEATS = ((50, 6790), (120, 16640), (180, 25720), (250, 85570))

# Our assumptions, used only when a policy builds the cancellation cost from some of its parts.
CANCELLATION_PARTS = {
    "load_factor": 0.85,
    "connecting_share": 0.5,
    "meal_cost": 15.0,
    "hotel_cost": 120.0,
    "crew_cost": 4000.0,
}


def _class_terms(
    ground: tuple[int, ...], hold: tuple[int, ...], seats: int, fuel: int, turn: int
) -> Terms:
    return Terms(
        max_ground_minutes=60,
        max_hold_minutes=30,
        turn_minutes=turn,
        ground_costs=ground,
        hold_costs=hold,
        divert_cost=DIVERT_COST,
        cancellable=True,
        seats=seats,
        fuel_cost_per_hour=fuel,
        fuel_curve=((-6, 3), (-3, 0.75), (0, 0), (2, 0.5), (4, 2)),
    )


# The thesis has no regional class.
CLASS_TERMS: dict[AircraftClass, Terms] = {
    "regional": _class_terms(NARROW_GROUND, NARROW_HOLD, seats=50, fuel=1200, turn=20),
    "narrow": _class_terms(NARROW_GROUND, NARROW_HOLD, seats=120, fuel=2400, turn=30),
    "wide": _class_terms(WIDE_GROUND, WIDE_HOLD, seats=250, fuel=5000, turn=60),
}

REGIONAL_CARRIERS = frozenset(
    {"9E", "9K", "AX", "C5", "CP", "DH", "EM", "EV", "G7", "KS"}
    | {"MQ", "OH", "OO", "PT", "QX", "RU", "XE", "YV", "YX", "ZW"}
)
WIDE_CARRIERS = frozenset({"AA", "CO", "DL", "HA", "NW", "TW", "UA", "US"})
WIDE_FROM_MILES = 2400.0
