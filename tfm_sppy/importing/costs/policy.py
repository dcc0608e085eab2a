"""The cost and policy file.

The bounds and costs that the defaults, a policy or a flight's own row can set.

The figures that hold unless a policy says otherwise. docs/import.md gives their sources.
"""

import tomllib
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    StringConstraints,
    ValidationError,
    field_validator,
)

from tfm_sppy.errors import InputError
from tfm_sppy.files.explain import explain
from tfm_sppy.files.text import read_text
from tfm_sppy.importing.account import Account, counted, listed
from tfm_sppy.importing.schedules.airports import airport_code
from tfm_sppy.problem.flight import CostList, Flight
from tfm_sppy.problem.links import Limit
from tfm_sppy.problem.record import Amount, Cost, Record, at_most
from tfm_sppy.problem.resources import spelling_hint
from tfm_sppy.problem.size_limits import MAX_LIMITS
from tfm_sppy.problem.thesis_costs import (
    DIVERT_COST,
    NARROW_GROUND,
    NARROW_HOLD,
    WIDE_GROUND,
    WIDE_HOLD,
)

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


Code = Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, min_length=1)]


class Exemptions(Record):
    """Flights that fly as scheduled. They still take slots, and may hold or divert."""

    carriers: tuple[Code, ...] = ()
    origins: tuple[Annotated[Code, AfterValidator(airport_code)], ...] = ()
    beyond_miles: Amount | None = None


class ClassGuess(Record):
    """How a flight gets its class when nothing names one."""

    regional_carriers: tuple[Code, ...] = tuple(sorted(REGIONAL_CARRIERS))
    wide_carriers: tuple[Code, ...] = tuple(sorted(WIDE_CARRIERS))
    wide_from_miles: Amount = WIDE_FROM_MILES

    def of(self, carrier: str | None, miles: float | None) -> AircraftClass:
        if carrier in self.regional_carriers:
            return "regional"
        far = miles is not None and miles >= self.wide_from_miles
        return "wide" if far and carrier in self.wide_carriers else "narrow"


class Taxi(Record):
    """The parts of a scheduled flight that are spent on the ground, at either end."""

    out_minutes: Minutes = 15
    in_minutes: Minutes = 5


class PolicyLimit(Limit):
    """A limit whose carrier, like any in a policy, may be in either case."""

    carrier: Code | None = None


class Policy(Record):
    """Terms for all flights, for a class and for a carrier. The more specific ones win."""

    all: Terms = Terms()
    by_class: dict[AircraftClass, Terms] = Field(default={}, alias="class")
    by_carrier: dict[Code, FlightTerms] = Field(default={}, alias="carrier")
    exempt: Exemptions = Exemptions()
    guess: ClassGuess = ClassGuess()
    taxi: Taxi = Taxi()
    limits: Annotated[tuple[PolicyLimit, ...], at_most(MAX_LIMITS, "limits")] = ()

    @field_validator("by_class", "by_carrier", mode="wrap")
    @classmethod
    def _check_no_repeats(cls, given: Any, validate: Any) -> Any:
        sections = validate(given)
        if len(sections) < len(given):
            raise ValueError(f"two of {', '.join(given)} are the same name")
        return sections

    def limits_of(self, flights: Sequence[Flight], account: Account) -> tuple[Limit, ...]:
        """Return the limits over these flights. A policy serves many days, and may name others."""
        ids, carriers = {flight.id for flight in flights}, {flight.carrier for flight in flights}
        named = (name for limit in self.limits for name in limit.flights or ())
        if absent := list(dict.fromkeys(name for name in named if name not in ids)):
            account.warnings.append(
                f"the policy's limits name {listed(absent, 5)}, "
                f"which no selected flight has as its id{spelling_hint(absent[0], ids)}"
            )
        limited = {limit.carrier for limit in self.limits if limit.carrier}
        if idle := sorted(limited - carriers):
            account.warnings.append(
                f"the policy's limits name the carrier {listed(idle)}, which no selected flight has"
            )
        if self.limits:
            account.notes.append(f"Took {counted(len(self.limits), 'limit')} from the policy.")
        return tuple(Limit(**dict(limit)).among(ids) for limit in self.limits)


def read_policy(path: Path) -> Policy:
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    try:
        return Policy.model_validate(document)
    except ValidationError as error:
        records = (Policy, FlightTerms, Exemptions, ClassGuess, Taxi, Limit)
        keys = [f.alias or name for record in records for name, f in record.model_fields.items()]
        raise InputError(f"{path}: {explain(error, document, keys)}") from None
