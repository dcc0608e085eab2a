"""The cost and policy file."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, StringConstraints, ValidationError, field_validator

from tfm_sppy.errors import InputError
from tfm_sppy.files.explain import explain
from tfm_sppy.files.text import read_text
from tfm_sppy.importing.account import Account, counted, listed
from tfm_sppy.importing.costs import defaults
from tfm_sppy.importing.costs.terms import AircraftClass, FlightTerms, Minutes, Terms
from tfm_sppy.importing.schedules.airports import airport_code
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.limits import MAX_LIMITS
from tfm_sppy.problem.links import Limit
from tfm_sppy.problem.record import Amount, Record, at_most
from tfm_sppy.problem.resources import spelling_hint

Code = Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, min_length=1)]


class Exemptions(Record):
    """Flights that fly as scheduled. They still take slots, and may hold or divert."""

    carriers: tuple[Code, ...] = ()
    origins: tuple[Annotated[Code, AfterValidator(airport_code)], ...] = ()
    beyond_miles: Amount | None = None


class ClassGuess(Record):
    """How a flight gets its class when nothing names one."""

    regional_carriers: tuple[Code, ...] = tuple(sorted(defaults.REGIONAL_CARRIERS))
    wide_carriers: tuple[Code, ...] = tuple(sorted(defaults.WIDE_CARRIERS))
    wide_from_miles: Amount = defaults.WIDE_FROM_MILES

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
