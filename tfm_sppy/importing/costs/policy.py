"""The cost and policy file."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, StringConstraints, ValidationError, field_validator

from tfm_sppy.errors import InputError
from tfm_sppy.files.explain import explain
from tfm_sppy.files.text import read_text
from tfm_sppy.importing.costs import defaults
from tfm_sppy.importing.costs.terms import AircraftClass, FlightTerms, Minutes, Terms
from tfm_sppy.importing.schedules.airports import airport_code
from tfm_sppy.problem.record import Amount, Record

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


class Policy(Record):
    """Terms for all flights, for a class and for a carrier. The more specific ones win."""

    all: Terms = Terms()
    by_class: dict[AircraftClass, Terms] = Field(default={}, alias="class")
    by_carrier: dict[Code, FlightTerms] = Field(default={}, alias="carrier")
    exempt: Exemptions = Exemptions()
    guess: ClassGuess = ClassGuess()
    taxi: Taxi = Taxi()

    @field_validator("by_class", "by_carrier", mode="wrap")
    @classmethod
    def _check_no_repeats(cls, given: Any, validate: Any) -> Any:
        sections = validate(given)
        if len(sections) < len(given):
            raise ValueError(f"two of {', '.join(given)} are the same name")
        return sections


def read_policy(path: Path) -> Policy:
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    try:
        return Policy.model_validate(document)
    except ValidationError as error:
        records = (Policy, FlightTerms, Exemptions, ClassGuess, Taxi)
        keys = [f.alias or name for record in records for name, f in record.model_fields.items()]
        raise InputError(f"{path}: {explain(error, document, keys)}") from None
