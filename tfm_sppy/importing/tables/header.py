"""What a column's label says, and which column a name or a user's choice refers to."""

import re
from collections.abc import Iterable, Mapping, Sequence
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


def places_named(names: Sequence[str], headers: Mapping[int, Header]) -> list[int]:
    """The columns with the best of the names. A stem counts only where one column has it."""
    for name in names:
        if places := [i for i, header in headers.items() if header.name == name]:
            return places
        if len(places := [i for i, header in headers.items() if header.stem == name]) == 1:
            return places
    return []


def place_chosen(choice: Header, headers: Sequence[Header]) -> int:
    """The column with that label, or else with that name. Raises a ValueError unless it is one."""
    places = [i for i, header in enumerate(headers) if header.label == choice.label]
    places = places or places_named([choice.name], dict(enumerate(headers)))
    if len(places) != 1:
        labels = listed([header.label for header in headers if header.label], 30)
        how_many = "several columns are" if places else "no column is"
        raise ValueError(f"{how_many} named {choice.label!r}; its columns are {labels}")
    return places[0]
