"""The policy file, and the default terms that hold where it is silent.

A term is one of the bounds or costs that a flight has, or a figure from which one is computed.
docs/import.md describes the file, and gives the source of each default.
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
from tfm_sppy.importing.account import Account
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
from tfm_sppy.wording import counted, listed

COST_STEP_MINUTES = 15
"""Cost lists give totals for 15, 30, ... minutes, whatever the length of a period."""

# These are the defaults of `ClassGuess`. The default terms are at the end of the module.
_REGIONAL_CARRIERS = frozenset(
    {"9E", "9K", "AX", "C5", "CP", "DH", "EM", "EV", "G7", "KS"}
    | {"MQ", "OH", "OO", "PT", "QX", "RU", "XE", "YV", "YX", "ZW"}
)
_WIDE_CARRIERS = frozenset({"AA", "CO", "DL", "HA", "NW", "TW", "UA", "US"})
_WIDE_FROM_MILES = 2400.0

_Curve = tuple[tuple[float, float], ...]


def _normalise_class(name: Any) -> Any:
    """Reduce a spelling such as "Narrow-body" to the name of its class, "narrow"."""
    if not isinstance(name, str):
        return name
    return name.strip().lower().removesuffix("body").removesuffix("jet").rstrip(" -_")


def _check_rising_speeds(curve: _Curve) -> _Curve:
    if any(slower >= faster for (slower, _), (faster, _) in pairwise(curve)):
        raise ValueError("the speeds should rise from one point to the next")
    if (0, 0) not in curve:
        raise ValueError("it needs the point [0, 0], the scheduled speed")
    return curve


Code = Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, min_length=1)]
AircraftClass = Annotated[Literal["regional", "narrow", "wide"], BeforeValidator(_normalise_class)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
Minutes = Annotated[float, Field(strict=True, ge=0, le=7 * 24 * 60)]
SpeedPercent = Annotated[float, Field(strict=True, ge=-50, le=50)]
FuelCurve = Annotated[tuple[tuple[SpeedPercent, Cost], ...], AfterValidator(_check_rising_speeds)]


class Terms(Record):
    """Bounds and costs for some flights. A term that is None is left to more general terms.

    Each list of costs gives the totals for 15, 30, ... minutes of its action.

    Attributes:
        max_ground_minutes: The longest ground delay.
        max_hold_minutes: The longest hold in the air.
        max_early_minutes: The most time that may be gained by flying faster.
        max_late_minutes: The most time that may be lost by flying slower.
        turn_minutes: The least time from the flight's arrival to its aircraft's next departure.
        ground_costs: The costs of ground delay.
        hold_costs: The costs of holding.
        early_costs: The costs of flying faster. If none are given, the extra fuel is the cost.
        late_costs: The costs of flying slower. If none are given, the extra fuel is the cost.
        divert_cost: The cost of a diversion.
        cancellable: Whether the flight may be cancelled.
        cancel_cost: The cost of a cancellation. Terms may instead give any of its five parts, from
            `load_factor` to `crew_cost`. If no terms give either, it follows from `seats`.
        seats: The number of seats.
        load_factor: The fraction of the seats that are filled.
        connecting_share: The fraction of the passengers who connect, and so need a hotel.
        meal_cost: The cost of a meal for each passenger of a cancelled flight.
        hotel_cost: The cost of a hotel for each connecting passenger.
        crew_cost: The cost of a cancelled flight's crew.
        fuel_cost_per_hour: The cost of an hour's fuel at the scheduled speed.
        fuel_curve: Points of (percent faster, percent more fuel for the trip). Its ends bound the
            change of speed.
    """

    max_ground_minutes: Minutes | None = None
    max_hold_minutes: Minutes | None = None
    max_early_minutes: Minutes | None = None
    max_late_minutes: Minutes | None = None
    turn_minutes: Minutes | None = None

    ground_costs: CostList | None = None
    hold_costs: CostList | None = None
    early_costs: CostList | None = None
    late_costs: CostList | None = None
    divert_cost: Cost | None = None

    cancellable: StrictBool | None = None
    cancel_cost: Cost | None = None
    seats: Annotated[float, Field(strict=True, ge=0, le=1000)] | None = None
    load_factor: Fraction | None = None
    connecting_share: Fraction | None = None
    meal_cost: Cost | None = None
    hotel_cost: Cost | None = None
    crew_cost: Cost | None = None

    fuel_cost_per_hour: Cost | None = None
    fuel_curve: FuelCurve | None = None


class FlightTerms(Terms):
    """The terms of one carrier or one flight, which may also set its class and its exemption.

    Attributes:
        aircraft_class: "regional", "narrow" or "wide".
        exempt: Whether the flight must fly as scheduled. This overrides the policy's `Exemptions`.
    """

    aircraft_class: AircraftClass | None = None
    exempt: StrictBool | None = None


class Exemptions(Record):
    """The flights that must fly as scheduled. They still take slots, and may hold or divert.

    Attributes:
        carriers: The carriers whose flights are exempt.
        origins: The airports whose departures are exempt.
        beyond_miles: Flights that are longer than this are exempt.
    """

    carriers: tuple[Code, ...] = ()
    origins: tuple[Annotated[Code, AfterValidator(airport_code)], ...] = ()
    beyond_miles: Amount | None = None


class ClassGuess(Record):
    """The rule that gives a flight its class of aircraft when no terms state one.

    Attributes:
        regional_carriers: The carriers that fly regional aircraft.
        wide_carriers: The carriers that fly wide-bodies on long flights.
        wide_from_miles: The least distance of such a long flight.
    """

    regional_carriers: tuple[Code, ...] = tuple(sorted(_REGIONAL_CARRIERS))
    wide_carriers: tuple[Code, ...] = tuple(sorted(_WIDE_CARRIERS))
    wide_from_miles: Amount = _WIDE_FROM_MILES

    def of(self, carrier: str | None, miles: float | None) -> AircraftClass:
        """Return the class for a flight of this carrier and distance. The default is "narrow"."""
        if carrier in self.regional_carriers:
            return "regional"
        far = miles is not None and miles >= self.wide_from_miles
        return "wide" if far and carrier in self.wide_carriers else "narrow"


class Taxi(Record):
    """The parts of a scheduled flight that are spent on the ground.

    Attributes:
        out_minutes: The time from departure to takeoff.
        in_minutes: The time from landing to arrival.
    """

    out_minutes: Minutes = 15
    in_minutes: Minutes = 5


class PolicyLimit(Limit):
    """A `Limit` whose carrier, like any code in a policy, may be in either letter case."""

    carrier: Code | None = None


class Policy(Record):
    """The content of a policy file. Of the terms that apply to a flight, the more specific win.

    Attributes:
        all: The terms for all flights.
        by_class: The terms for each class of aircraft. The file calls this `class`.
        by_carrier: The terms for each carrier. The file calls this `carrier`.
        exempt: The flights that must fly as scheduled.
        guess: The rule for a flight whose class is not stated.
        taxi: The taxi times, which a network uses to place its crossings.
        limits: The limits that the instance is to have.
    """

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
        """Return the policy's limits for an instance with these flights.

        One policy serves many days, so it may name flights and carriers that this day lacks.

        Args:
            flights: The instance's flights.
            account: Receives a warning about such names.

        Returns:
            The limits, without the ids that none of the flights has.
        """
        ids = {flight.id for flight in flights}
        carriers = {flight.carrier for flight in flights}
        named = (name for limit in self.limits for name in limit.flights or ())
        if absent := list(dict.fromkeys(name for name in named if name not in ids)):
            account.warnings.append(
                f"the policy's limits name {listed(absent, 5)}, "
                f"which no selected flight has as its id{spelling_hint(absent[0], ids)}"
            )
        limited = {limit.carrier for limit in self.limits if limit.carrier}
        if unmatched := sorted(limited - carriers):
            account.warnings.append(
                f"the policy's limits name the carrier {listed(unmatched)}, "
                "which no selected flight has"
            )
        if self.limits:
            account.notes.append(f"Took {counted(len(self.limits), 'limit')} from the policy.")
        return tuple(Limit(**dict(limit)).among(ids) for limit in self.limits)


def read_policy(path: Path) -> Policy:
    """Read a policy file.

    Args:
        path: The file, in TOML.

    Returns:
        The policy.

    Raises:
        InputError: The file cannot be read or is not a valid policy.
    """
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


CANCEL_COST_BY_SEATS = ((50, 6790), (120, 16640), (180, 25720), (250, 85570))
"""These points of (seats, cost) are from EUROCONTROL's Standard Inputs, in 2022 euros."""

CANCELLATION_PARTS = {
    "load_factor": 0.85,
    "connecting_share": 0.5,
    "meal_cost": 15.0,
    "hotel_cost": 120.0,
    "crew_cost": 4000.0,
}
"""These assumptions of ours fill in the parts of a cancellation's cost, if a policy gives some."""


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


CLASS_TERMS: dict[AircraftClass, Terms] = {
    "regional": _class_terms(NARROW_GROUND, NARROW_HOLD, seats=50, fuel=1200, turn=20),
    "narrow": _class_terms(NARROW_GROUND, NARROW_HOLD, seats=120, fuel=2400, turn=30),
    "wide": _class_terms(WIDE_GROUND, WIDE_HOLD, seats=250, fuel=5000, turn=60),
}
"""These are each class's defaults. The thesis has no regional class, so it has narrow's delays."""
