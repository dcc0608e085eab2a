"""Parse the labels of columns: the name in each, and any time zone or unit that it states."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

from tfm_sppy.importing.tables.cells import clean
from tfm_sppy.wording import listed

_BRACKETED = re.compile(r"\(.*\)|\[.*\]")
_BETWEEN_WORDS = re.compile(r"_|(?<=[a-z])(?=[A-Z])")
_ZONE_OR_UNIT = re.compile(
    r"%|\b(?:in )?(?:(?:utc|gmt)(?: ?[-+] ?[\d:]+)?|z|zulu|local|lt"
    r"|km|nmi?|(?:nautical )?miles|minutes|hours|percent)\b",
    re.IGNORECASE,
)

Vocabulary = Mapping[str, Sequence[str]]
"""For each field, the names that its column may have. The preferred one comes first."""


class Header(NamedTuple):
    """A column's label, taken apart.

    Attributes:
        label: The label as it is written, like `Departure UTC (planned)`.
        name: The label as `plain_name` reduces it, like `departureutc`.
        stem: The name without a zone or a unit, like `departure`.
        remarks: What is in brackets, and then any zone or unit outside them, like `planned, UTC`.
    """

    label: str
    name: str
    stem: str
    remarks: tuple[str, ...]

    @classmethod
    def parse(cls, cell: str) -> Self:
        """Take a cell of the header apart."""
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
        labels: The label of each field's column. An empty label leaves the field without a column.
    """

    option: str
    labels: Mapping[str, str]

    def advice(self, fields: Iterable[str]) -> str:
        """Write the option as it would choose these fields' columns."""
        return f"{self.option} {','.join(f'{key}=NAME' for key in fields)}"


def parse_headers(labels: list[str], below: list[str]) -> list[Header]:
    """Parse the labels. If the line `below` is no row of data, add its zones and units to them."""
    headers = [Header.parse(label) for label in labels]
    remarks = [clean(cell).strip("()[]") for cell in below[: len(labels)]]
    if not any(re.search(r"\d", _ZONE_OR_UNIT.sub("", remark)) for remark in remarks):
        for i, remark in enumerate(remarks):
            if _ZONE_OR_UNIT.fullmatch(remark):
                headers[i] = headers[i]._replace(remarks=(*headers[i].remarks, remark))
    return headers


def plain_name(label: str) -> str:
    """Reduce a label, so that `CRS_DEP_TIME` and `CRS Dep Time (local)` are both `crsdeptime`."""
    return re.sub(r"[\W_]", "", _BRACKETED.sub("", clean(label).lower()))


def names_in(*vocabularies: Vocabulary) -> set[str]:
    """Return the names of all the fields in the vocabularies."""
    return {name for fields in vocabularies for names in fields.values() for name in names}


def columns_named(names: Sequence[str], headers: Mapping[int, Header]) -> list[int]:
    """Find the columns with the first name that any has. A stem counts only if it is unique."""
    for name in names:
        if columns := [i for i, header in headers.items() if header.name == name]:
            return columns
        if len(columns := [i for i, header in headers.items() if header.stem == name]) == 1:
            return columns
    return []


def chosen_column(choice: Header, headers: Sequence[Header]) -> int:
    """Find the column that the user chose, by its label or else by its name.

    Args:
        choice: The label that the user gave.
        headers: The table's headers.

    Returns:
        The column's index.

    Raises:
        ValueError: No column fits, or several do.
    """
    columns = [i for i, header in enumerate(headers) if header.label == choice.label]
    columns = columns or columns_named([choice.name], dict(enumerate(headers)))
    if len(columns) != 1:
        labels = listed([header.label for header in headers if header.label], 30)
        how_many = "several columns are" if columns else "no column is"
        raise ValueError(f"{how_many} named {choice.label!r}; its columns are {labels}")
    return columns[0]


@dataclass(frozen=True, eq=False)
class Quantity:
    """A kind of number, such as a distance, and the units that a header may give it.

    Attributes:
        advice: The units to suggest when another is not understood.
        factors: For each unit's regular expression, the factor that converts it to the standard
            unit, whose factor is 1. The first that matches is used.
    """

    advice: str
    factors: Mapping[str, float]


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

_MULTIPLIER = re.compile(r"thousand|million|hundred|(?<!\d)1?[,']?000|^k ?(?:[$€£]|usd|eur|gbp|$)")
# A rate, a short symbol or a lone plural looks like a unit. "Scheduled" or "great circle" does not.
_SOME_UNIT = re.compile(r"\bper |/|[%‰]|^(?:in )?(?:\d+ ?)?(?:[a-z]{1,2}|[a-z]+s|feet|min|deg)$")


@lru_cache
def stated_factor(remarks: tuple[str, ...], quantity: Quantity) -> float:
    """Find the factor that converts a column's numbers to the standard unit.

    Args:
        remarks: The remarks in the column's header.
        quantity: What the column measures.

    Returns:
        The factor, which is 1 if no unit is named.

    Raises:
        ValueError: A remark looks like a unit, but is not one of the quantity's.
    """
    for remark in remarks:
        text = remark.lower()
        factors = (f for unit, f in quantity.factors.items() if _has_unit(unit, text))
        factor = next(factors, None)
        if _MULTIPLIER.search(text) or (not factor and _SOME_UNIT.search(text)):
            raise ValueError(f"the unit {remark!r} is not understood; use {quantity.advice}")
        if factor:
            return factor
    return 1


def _has_unit(unit: str, text: str) -> bool:
    """Return whether the text has the unit as whole words, and not as km/h has km."""
    return bool(re.search(rf"(?:(?<![\w/])|(?=/))(?:{unit})(?![\w/]| per )", text))
