"""What a column's label says: a name, and remarks such as a time zone or a unit."""

import re
from typing import NamedTuple, Self

from tfm_sppy.importing.tables.cells import clean

_BRACKETED = re.compile(r"\(.*\)|\[.*\]")
_BETWEEN_WORDS = re.compile(r"_|(?<=[a-z])(?=[A-Z])")
_ZONE_OR_UNIT = re.compile(
    r"%|\b(?:in )?(?:(?:utc|gmt)(?: ?[-+] ?[\d:]+)?|z|zulu|local|lt"
    r"|km|nmi?|(?:nautical )?miles|minutes|hours|percent)\b",
    re.IGNORECASE,
)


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
