"""Parse the time zone that a header, a title or `--timezone` names.

A header's remark is short, so one that looks like a zone must be understood, or it is refused. A
title is free text, so a word in it counts only where it can mean nothing but the table's zone.
"""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, time, timezone, tzinfo
from functools import cache
from typing import Final, Literal
from zoneinfo import ZoneInfo, available_timezones

from tfm_sppy.errors import InputError
from tfm_sppy.importing.tables.moments import SEASONS, fixed_offset
from tfm_sppy.wording import counted

LOCAL: Final = "local"
Clock = tzinfo | Literal["local"]
"""A column's times are in one zone, or else each is local to its own airport."""
HOW_TO_NAME = "a zone like (UTC) or (Europe/Paris) after the name of a column of times settles it"

_ZONE_NAME = re.compile(r"[a-z]{2,}(?:/[a-z][\w+-]+)+", re.IGNORECASE)
_OFFSET = re.compile(
    r"(?:^|\b(?:utc|gmt) ?)([-+]) ?(0?\d|1[0-4])(?::?([0-5]\d))?h?(?![\w.:])", re.IGNORECASE
)
_UTC = re.compile(r"\b(?:utc?|gmt|zulu|(?:hh:?mm)?z)\b(?! ?[-+])", re.IGNORECASE)
_LOCAL = re.compile(r"\b(?:local|loc|lt|l|(?:airport|origin|destination) time)\b", re.IGNORECASE)
# These words could be taken for a zone, but only say which of a flight's times is meant.
_NOT_A_ZONE = re.compile(
    r"\b(?:[aceist](?:ob|ib|to|ld)t|est\.|out|start|dates?(?: ?/ ?| and | & | )time"
    r"|(?:\w+ed|actual|arrival|block|clock|departure|end|entry|gate|hour|landing|off|sector|start)"
    r" time)(?!\w)",
    re.IGNORECASE,
)
# Abbreviations are not read: IST is three zones, and people write EST all summer.
_UNSUPPORTED_ZONE = re.compile(
    r"\b(?:[A-Z]{1,4}T|[A-Z][a-z]{2,}/[A-Z][a-z]{2,}"
    r"|(?i:[ecmp][sd]?t|[cew]es?t|[bijk]st|mes?z|msk|utc|gmt|\w+ time|(?:time)?zone"
    r"|eastern|central|mountain|pacific|(?:africa|america|asia|australia|europe)/\w+))\b"
)
_UNIT_OF_TIME = re.compile(r"(?:in )?(?:min(?:ute)?s?|decimal hours)\b", re.IGNORECASE)

# The patterns from here on are for titles and footers.
_ABBREVIATION = r"(?:[ECMP][SD]?T|[CEW]ES?T|[BHIJK]ST|A[ECW][SD]T|(?:AK|NZ)[SD]T|MES?Z|MSK|HKT|SGT)"
_REGION = r"(?:(?:central|eastern|western) european|eastern|central|mountain|pacific|british)"
_TIMES_ARE_IN = (
    r"\b(?:times?|time.?zone|tz|hours|clock)"
    r"(?:\W+(?:are|is|all|in|on|as|the|below|used|shown|given|listed|stated|expressed))*[\s:=(]+"
)
_ZONE_IN_A_TITLE = re.compile(
    # In "UTC - 3 July" the dash is no sign.
    r"\b((?:utc|gmt)(?:[-+]\d[\d:]*| ?[-+] ?\d[\d:]*(?=h?\s*(?:[]);,.]|$)))?|zulu)(?![a-z])"
    rf"|{_TIMES_ARE_IN}(z|ut|lt|local|[-+]\d\d:?\d\d|(?-i:{_ABBREVIATION})|{_REGION})(?![\w/])"
    rf"|\b(z|local|(?-i:{_ABBREVIATION})|{_REGION})(?: standard| daylight| summer)?[ -]times?\b"
    r"|[(\[](z|lt|local)[)\]]",
    re.IGNORECASE,
)
_CITY_IN_A_TITLE = re.compile(r"\b(?=((?:[A-Z][a-z]+ )?[A-Z][a-z]+) [Tt]ime\b)")
_CITY_ZONE = re.compile(r"(?:Africa|America|Asia|Australia|Europe|Pacific)/\w+")
_UTC_IN_WORDS = re.compile(
    r"universal (?:coordinated )?time|greenwich (?:mean )?time", re.IGNORECASE
)
# The time when a report was made, or a denial like "not local", does not give the table's zone.
_IRRELEVANT_PHRASE = re.compile(
    r"\b(?:generated|created|printed|exported|downloaded|issued|updated|as of)\b"
    r"[^;(]*?(?=[;(]|\ball\b|\btime|$)|\bnot (?:in )?\w+",
    re.IGNORECASE,
)
# In "the 12 UTC run" or "4 hours behind UTC", the zone may or may not be the table's too.
_PASSING_MENTION = re.compile(
    r"(?:\d:\d\d|(?<![\d/.-])(?!20[1-4]\d)\d{2,4}|\bbehind|\bahead of|\bfrom) ?(?:[ap]m )?"
    rf"((?:utc|gmt|zulu|local|(?-i:{_ABBREVIATION}))\b[-+\d:]*)|\b(utc|gmt) is\b",
    re.IGNORECASE,
)
_SUMMER_TIME_ZONES = {
    "EST": "America/New_York",
    "MST": "America/Denver",
    "GMT": "Europe/London",
}
"""These zones have no summer time. Someone who names one probably means the other, which has."""


def stated_clock(remarks: Iterable[str]) -> Clock | None:
    """Find the clock that a column's header names.

    Args:
        remarks: The header's remarks.

    Returns:
        The clock, or None if they name none.

    Raises:
        ValueError: They name a zone that is not understood, or two clocks.
    """
    clocks = set(filter(None, map(_clock_in_remark, remarks)))
    if len(clocks) > 1:
        raise ValueError("it names two clocks; keep the one that its times are on")
    return next(iter(clocks), None)


def clock_in_titles(
    titles: Iterable[str], zone: tzinfo | None, warnings: list[str]
) -> Clock | None:
    """Find the clock that the lines around a table give its times, as in "All times UTC".

    Args:
        titles: The titles and footers.
        zone: The sector's zone, if it is known. A word like "Eastern" or "CEST" is understood
            only as a name for this zone.
        warnings: Receives a warning about a word that may or may not be a zone.

    Returns:
        The clock, or None if they name none.

    Raises:
        ValueError: They name a zone that is not understood, or two clocks.
    """
    text = _UTC_IN_WORDS.sub("UTC", "; ".join(titles).replace("\N{MINUS SIGN}", "-"))
    text = _IRRELEVANT_PHRASE.sub("", text)
    if clock := _one_clock(_clocks_in_text(_PASSING_MENTION.sub("", text), zone), zone):
        return clock
    words = ["".join(groups) for groups in _PASSING_MENTION.findall(text)]
    for word in words + re.findall(rf"\b{_ABBREVIATION}\b", text):
        if zone and word.lower() != LOCAL and not _is_name_for(zone, word):
            warnings.append(
                f"{word} in a title or footer was not taken for its zone; {HOW_TO_NAME}"
            )
    return None


def zone_option(name: str) -> ZoneInfo:
    """Return the zone that `--timezone` names, in any letter case, or raise an InputError."""
    try:
        return ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        if key := _zone_keys().get(name.strip().lower()):
            return ZoneInfo(key)
        raise InputError(f"--timezone: {name!r} is not a time zone like Europe/Paris") from None


def zone_warnings(clock: Clock | None) -> list[str]:
    """Return warnings about a zone whose name is easily taken for another's, like EST."""
    name = getattr(clock, "key", "")
    if likelier := _SUMMER_TIME_ZONES.get(name):
        return [
            f"the zone {name} has no summer time; for a clock that changes, "
            f"give a name like {likelier}"
        ]
    if match := re.fullmatch(r"Etc/GMT([-+])([1-9]\d?)", name):
        direction, opposite = ("ahead of", "behind") if match[1] == "-" else ("behind", "ahead of")
        return [
            f"the zone {name} is {counted(int(match[2]), 'hour')} {direction} UTC, "
            f"not {opposite} it, and has no summer time; a name like America/New_York is safer"
        ]
    return []


def _clocks_in_text(text: str, zone: tzinfo | None) -> set[Clock]:
    """Find every clock that free text gives by a zone's name, a city or another word."""
    names = [name for name in _ZONE_NAME.findall(text) if name.lower() in _zone_keys()]
    clocks = set(map(_clock_in_remark, names))
    for name in names:
        text = text.replace(name, "")
    cities = _CITY_IN_A_TITLE.findall(re.sub(_REGION, "", text, flags=re.IGNORECASE))
    clocks |= {z for z in map(_zone_of_city, cities) if z and _CITY_ZONE.fullmatch(z.key)}
    for word in map("".join, _ZONE_IN_A_TITLE.findall(text)):
        try:
            clocks.add(_clock_in_remark(word))
        except ValueError:
            if zone and not _is_name_for(zone, word):
                raise
            clocks.add(zone)
    if UTC in clocks and re.search(r"\blocal\b", text, re.IGNORECASE):
        clocks.add(LOCAL)
    return set(filter(None, clocks))


def _one_clock(clocks: set[Clock], zone: tzinfo | None) -> Clock | None:
    """Reduce the clocks to one. In "local time (UTC+2)", the offset only explains the other."""
    if LOCAL in clocks and len(clocks) > 1 and UTC not in clocks:
        clocks = clocks - {LOCAL}
        if zone and clocks <= _offsets_of(zone):
            return zone
    for named in [clock for clock in clocks if isinstance(clock, ZoneInfo)]:
        clocks = clocks - (_offsets_of(named) - {UTC})
    if len(clocks) > 1:
        raise ValueError("it names two clocks")
    return next(iter(clocks), None)


def _offsets_of(zone: tzinfo) -> set[tzinfo]:
    """Return a zone's offsets from UTC in winter and in summer."""
    offsets = (zone.utcoffset(datetime.combine(day, time())) for day in SEASONS)
    return {timezone(offset) for offset in offsets if offset is not None}


def _is_name_for(zone: tzinfo, word: str) -> bool:
    """Return whether a word like EDT, ET, Eastern or Central European can mean the zone."""
    initials = word if word.isupper() and len(word) < 5 else "".join(w[0] for w in word.split())
    stem = re.sub("[SD]?T$", "", initials.upper().replace("MESZ", "CET").replace("MEZ", "CET"))
    names = (zone.tzname(datetime.combine(day, time())) or "" for day in SEASONS)
    return stem in {re.sub("[SD]?T$", "", name) for name in names}


def _clock_in_remark(remark: str) -> Clock | None:
    """Return the clock that a remark names, if any. Refuse what only looks like a zone."""
    for name in _ZONE_NAME.findall(remark):
        if key := _zone_keys().get(name.lower()):
            return ZoneInfo(key)
    if offset := _OFFSET.search(remark.replace("\N{MINUS SIGN}", "-")):
        return fixed_offset(*offset.groups())
    if _UNIT_OF_TIME.match(remark):
        raise ValueError(f"times in {remark!r} are not understood; write them like 16:00")
    utc, local = _UTC.search(remark), _LOCAL.search(remark)
    rest = _UTC.sub("", _LOCAL.sub("", _NOT_A_ZONE.sub("", remark)))
    if (utc and local) or _UNSUPPORTED_ZONE.search(rest) or _zone_of_city(rest):
        raise ValueError(
            f"the time zone {remark!r} is not understood; "
            "write UTC, local, an offset like UTC+2 or a name like Europe/Paris"
        )
    return UTC if utc else LOCAL if local else None


def _zone_of_city(text: str) -> ZoneInfo | None:
    """Return the zone that is named after this city, if there is one."""
    place = text.strip().lower().replace(" ", "_")
    keys = (key for name, key in _zone_keys().items() if name.rpartition("/")[2] == place)
    return ZoneInfo(key) if place and (key := min(keys, default=None)) else None


@cache
def _zone_keys() -> dict[str, str]:
    """Map each zone's name in lower case to its proper spelling."""
    return {key.lower(): key for key in available_timezones()}
