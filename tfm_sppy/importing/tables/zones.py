"""The clock that a header says its times are on."""

import re
from collections.abc import Iterable
from datetime import UTC, tzinfo
from functools import cache
from typing import Final, Literal
from zoneinfo import ZoneInfo, available_timezones

from tfm_sppy.importing.tables.moments import fixed_offset

LOCAL: Final = "local"
Clock = tzinfo | Literal["local"]

_ZONE_NAME = re.compile(r"[a-z]{2,}(?:/[a-z][\w+-]+)+", re.IGNORECASE)
_OFFSET = re.compile(
    r"(?:^|\b(?:utc|gmt) ?)([-+]) ?(0?\d|1[0-4])(?::?([0-5]\d))?h?(?![\w.:])", re.IGNORECASE
)
_UTC = re.compile(r"\b(?:utc|gmt|zulu|(?:hh:?mm)?z)\b(?! ?[-+])", re.IGNORECASE)
_LOCAL = re.compile(r"\b(?:local|loc|lt|l|(?:airport|origin|destination) time)\b", re.IGNORECASE)
# Words that could be taken for a zone, but only say which of a flight's times is meant.
_HARMLESS = re.compile(
    r"\b(?:[aceist](?:ob|ib|to|ld)t|est\.|out|start|dates?(?: ?/ ?| and | & | )time"
    r"|(?:\w+ed|actual|arrival|block|clock|departure|end|entry|gate|hour|landing|off|sector|start)"
    r" time)(?!\w)",
    re.IGNORECASE,
)
# Abbreviations are not read: IST is three zones, and people write EST all summer.
_OTHER_ZONE = re.compile(
    r"\b(?:[A-Z]{1,4}T|[A-Z][a-z]{2,}/[A-Z][a-z]{2,}"
    r"|(?i:[ecmp][sd]?t|[cew]es?t|[bijk]st|mes?z|msk|utc|gmt|\w+ time|(?:time)?zone"
    r"|eastern|central|mountain|pacific|(?:africa|america|asia|australia|europe)/\w+))\b"
)
_COUNT_OF_TIME = re.compile(r"(?:in )?(?:min(?:ute)?s?|decimal hours)\b", re.IGNORECASE)
_IN_A_TITLE = re.compile(r"\btimes (?:are )?(?:in )?((?:utc|gmt|zulu|local)\S*)", re.IGNORECASE)


def stated_clock(remarks: Iterable[str]) -> Clock | None:
    """Raises a ValueError for a zone that is not understood, or for two."""
    clocks = set(filter(None, map(_clock_in, remarks)))
    if len(clocks) > 1:
        raise ValueError("it names two clocks; keep the one that its times are on")
    return next(iter(clocks), None)


def remarks_on_times(titles: Iterable[str]) -> list[str]:
    """The zone in a title like "All times UTC"."""
    return [match[1].rstrip(".,;)") for match in map(_IN_A_TITLE.search, titles) if match]


def _clock_in(remark: str) -> Clock | None:
    for name in _ZONE_NAME.findall(remark):
        if key := _zone_keys().get(name.lower()):
            return ZoneInfo(key)
    if offset := _OFFSET.search(remark.replace("\N{MINUS SIGN}", "-")):
        return fixed_offset(*offset.groups())
    if _COUNT_OF_TIME.match(remark):
        raise ValueError(f"times in {remark!r} are not understood; write them like 16:00")
    utc, local = _UTC.search(remark), _LOCAL.search(remark)
    rest = _UTC.sub("", _LOCAL.sub("", _HARMLESS.sub("", remark)))
    if (utc and local) or _OTHER_ZONE.search(rest) or _is_place(rest):
        raise ValueError(
            f"the time zone {remark!r} is not understood; "
            "write UTC, local, an offset like UTC+2 or a name like Europe/Paris"
        )
    return UTC if utc else LOCAL if local else None


def _is_place(text: str) -> bool:
    """Whether it is the city that a zone is named after."""
    place = text.strip().lower().replace(" ", "_")
    return bool(place) and any(key.rpartition("/")[2] == place for key in _zone_keys())


@cache
def _zone_keys() -> dict[str, str]:
    return {key.lower(): key for key in available_timezones()}
