"""The unit that a header says its numbers are in."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True, eq=False)
class Quantity:
    advice: str
    factors: Mapping[str, float]
    """For each unit's pattern, what turns a number into our own unit. The first match wins."""


_PER = r"(?:per |/ ?)"
_MINUTES = r"[- ]?min(?:ute)?s?"
_HOURS = r"(?:h|hrs?|hours?)"

DISTANCE = Quantity(
    "miles, km or nautical miles",
    {
        r"nmi?|n\.m|naut(?:ical|\.)? ?mi(?:les?)?": 1.150779,
        r"kms?|kilomet(?:er|re)s?": 0.621371,
        r"met(?:er|re)s": 0.000621371,
        r"mi|sm|miles?": 1,
    },
)
DURATION = Quantity("minutes or hours", {_MINUTES: 1, _HOURS: 60, r"s|secs?|seconds": 1 / 60})
SHARE = Quantity("%, or no unit for a fraction", {r"%|per ?cent(?:age)?|pct": 0.01})
HOURLY = Quantity(
    "per hour or per 15 minutes",
    {
        rf"{_PER}(?:quarter(?:[- ]{_HOURS})?|1\W4 ?{_HOURS})": 4,
        rf"{_PER}half[- ]{_HOURS}": 2,
        **{rf"{_PER}?{n}{_MINUTES}": 60 / n for n in (5, 10, 15, 20, 30, 60)},
        _PER + _MINUTES: 60,
        rf"(?:{_PER}|^){_HOURS}|hourly": 1,
        r"^(?:arrivals|flights|landings|movements|slots)$": 1,
    },
)
PER_FLIGHT = Quantity(
    "plain amounts, with no unit but a currency",
    {rf"{_PER}flight|dollars|euros|pounds|seats|passengers": 1},
)

_MULTIPLE = re.compile(r"thousand|million|hundred|(?<!\d)1?[,']?000|^k ?(?:[$€£]|usd|eur|gbp|$)")
# A rate, a short symbol or a lone plural is some unit, where "scheduled" or "great circle" is none.
_SOME_UNIT = re.compile(r"\bper |/|[%‰]|^(?:in )?(?:\d+ ?)?(?:[a-z]{1,2}|[a-z]+s|feet|min|deg)$")


@lru_cache
def stated_factor(remarks: tuple[str, ...], quantity: Quantity) -> float:
    """1 if no unit is named. Raises a ValueError for a unit that is not understood."""
    for remark in remarks:
        text = remark.lower()
        fitting = (f for unit, f in quantity.factors.items() if _names(unit, text))
        factor = next(fitting, None)
        if _MULTIPLE.search(text) or (not factor and _SOME_UNIT.search(text)):
            raise ValueError(f"the unit {remark!r} is not understood; use {quantity.advice}")
        if factor:
            return factor
    return 1


def _names(unit: str, text: str) -> bool:
    """Whether the unit is there as whole words, and is no part of another, as km is of km/h."""
    return bool(re.search(rf"(?:(?<![\w/])|(?=/))(?:{unit})(?![\w/]| per )", text))
