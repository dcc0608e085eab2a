"""What a column's label says, and which column a name or a user's choice refers to.

The unit that a header says its numbers are in.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

from tfm_sppy.importing.account import listed
from tfm_sppy.importing.tables.cells import clean

_BRACKETED = re.compile(r"\(.*\)|\[.*\]")
_BETWEEN_WORDS = re.compile(r"_|(?<=[a-z])(?=[A-Z])")
_ZONE_OR_UNIT = re.compile(
    r"%|\b(?:in )?(?:(?:utc|gmt)(?: ?[-+] ?[\d:]+)?|z|zulu|local|lt"
    r"|km|nmi?|(?:nautical )?miles|minutes|hours|percent)\b",
    re.IGNORECASE,
)

Vocabulary = Mapping[str, Sequence[str]]
"""For each field, the names that its column may have, best first, as `plain_name` gives them."""


class Header(NamedTuple):
    label: str
    name: str
    stem: str
    """The name without a zone or a unit: `departure` for `departure_utc`."""
    remarks: tuple[str, ...]
    """What is in brackets, and then any zone or unit outside them."""

    @classmethod
    def parse(cls, cell: str) -> Self:
        label = clean(cell)
        bracketed = re.split(r"[][()]", " ".join(_BRACKETED.findall(label)))
        words = _BETWEEN_WORDS.sub(" ", _BRACKETED.sub("", label))
        remarks = map(str.strip, bracketed + _ZONE_OR_UNIT.findall(words))
        stem = plain_name(_ZONE_OR_UNIT.sub("", words))
        return cls(label, plain_name(label), stem, tuple(filter(None, remarks)))


class ColumnChoice(NamedTuple):
    """The columns that the user chose for a table's fields.

    Attributes:
        option: The option that chooses them, such as `--columns`.
        labels: By field. An empty label leaves the field without a column.
    """

    option: str
    labels: Mapping[str, str]

    def advice(self, fields: Iterable[str]) -> str:
        """The option as it would be written to choose these fields' columns."""
        return f"{self.option} {','.join(f'{key}=NAME' for key in fields)}"


def parse_headers(labels: list[str], below: list[str]) -> list[Header]:
    """The line `below` the labels adds to them any zones and units, unless it is a row of data."""
    headers = [Header.parse(label) for label in labels]
    remarks = [clean(cell).strip("()[]") for cell in below[: len(labels)]]
    if not any(re.search(r"\d", _ZONE_OR_UNIT.sub("", remark)) for remark in remarks):
        for i, remark in enumerate(remarks):
            if _ZONE_OR_UNIT.fullmatch(remark):
                headers[i] = headers[i]._replace(remarks=(*headers[i].remarks, remark))
    return headers


def plain_name(label: str) -> str:
    """`CRS_DEP_TIME` and `CRS Dep Time (local)` are both `crsdeptime`."""
    return re.sub(r"[\W_]", "", _BRACKETED.sub("", clean(label).lower()))


def names_in(*vocabularies: Vocabulary) -> set[str]:
    return {name for words in vocabularies for names in words.values() for name in names}


def columns_named(names: Sequence[str], headers: Mapping[int, Header]) -> list[int]:
    """The columns with the best of the names. A stem counts only where one column has it."""
    for name in names:
        if places := [i for i, header in headers.items() if header.name == name]:
            return places
        if len(places := [i for i, header in headers.items() if header.stem == name]) == 1:
            return places
    return []


def chosen_column(choice: Header, headers: Sequence[Header]) -> int:
    """The column with that label, or else with that name. Raises a ValueError unless it is one."""
    places = [i for i, header in enumerate(headers) if header.label == choice.label]
    places = places or columns_named([choice.name], dict(enumerate(headers)))
    if len(places) != 1:
        labels = listed([header.label for header in headers if header.label], 30)
        how_many = "several columns are" if places else "no column is"
        raise ValueError(f"{how_many} named {choice.label!r}; its columns are {labels}")
    return places[0]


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
