"""Parse dates and times, in all the forms that tables and options write them.

`parse_moment` reads a time of day, which may come with a date and an offset from UTC. `parse_date`
reads a date alone. A parser's ValueError has a message that continues from the text, like "is not
a time of day", so that the caller can quote the text and say where it was.
"""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Literal, NamedTuple

from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.tables.cells import clean

MINUTES_PER_DAY = 24 * 60
DATE_PARTS = ("year", "month", "day")

AnyTime = str | time | datetime
DateOrder = Literal["mdy", "dmy"]
"""Whether the month or the day comes first in a date like 01/02/2024."""
_ORDERS: tuple[DateOrder, ...] = ("mdy", "dmy")

STAND_IN_DAY = date(2000, 1, 1)
"""The date of a table that has none. Outputs show clock times only if there is some date."""
SEASONS = (STAND_IN_DAY, date(2000, 7, 1))
"""One of these days has daylight saving and the other does not, in either hemisphere."""

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_TIME_AFTER_DATE = r"(?:(?:T|,? |(?=Z$|[-+]\d\d:\d\d$))(?P<time>.+))?"
_DATE_PATTERNS = [
    re.compile(pattern + _TIME_AFTER_DATE, re.IGNORECASE | re.ASCII)
    for pattern in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?:\.0)?",
        rf"(?P<d>\d\d?)\.(?P<m>\d\d?)\.{_YEAR}",
        rf"(?P<d>\d\d?)[- ]?{_NAMED_MONTH}[- ]?{_YEAR}",
        rf"{_NAMED_MONTH} (?P<d>\d\d?),? {_YEAR}",
        # Only this form may have the day or the month first, which the group `either` marks.
        rf"(?P<m>\d\d?)(?P<either>[-/])(?P<d>\d\d?)[-/]{_YEAR}",
    )
]
_YEARS = range(1901, 2200)


_OFFSET = re.compile(
    r" ?(?:z|utc|gmt|(?:utc|gmt)?([-+])([01]\d|(?<=utc.|gmt.)\d)(?::?([0-5]\d))?)$", re.IGNORECASE
)
# An offset has two digits, so in a timetable's 07:10+1 the one digit counts days.
_DAY_MARK = re.compile(
    r"(?<![ct ]) ?[(\[]?(?:([-+]) ?([0-3])(?: ?d| days?)?|next day)[)\]]?$", re.IGNORECASE
)
# These are the seconds since 1970 from 2001 to 2036. A higher number is more likely a date and a
# time run together, like 2507151605.
_UNIX_TIME = re.compile(r"((?:1\d|20)\d{8})(?:[.,]\d+)?")

_CLOCK_TIME = re.compile(r"(\d\d?)(?:[:h](\d\d)(?::[0-5]\d(?:\.\d+)?)?)? ?(?:([ap])\.?m\.?)?")
# A spreadsheet may write the time 1605 as 1,605 or 1605.0.
_DIGITS_ONLY = re.compile(r"(\d{1,4}|\d[,. ]\d{3})(?:[.,]00?)?")


class Moment(NamedTuple):
    """A time as it was written, which may lack a date or a zone.

    Attributes:
        day: The date, if it has one.
        minutes: The minutes from the start of the day. A time like 07:10+1 is outside the day.
        offset: The zone or offset from UTC that the time is in, if that is known.
    """

    day: date | None
    minutes: int
    offset: tzinfo | None = None

    @property
    def days_later(self) -> int:
        """The days that a mark like +1 adds. 24:00 is the end of its own day."""
        return 0 if self.minutes == MINUTES_PER_DAY else self.minutes // MINUTES_PER_DAY

    def wall_clock(self, day: date) -> datetime:
        """Return the time as written, without a zone. `day` serves if it has no date."""
        return datetime.combine(self.day or day, time()) + timedelta(minutes=self.minutes)

    def instant(self, day: date, zone: tzinfo, fold: int = 0) -> datetime:
        """Return the instant in UTC, where a difference of times is the time that elapsed.

        Args:
            day: The date, if the moment has none.
            zone: The zone, if the moment has none.
            fold: In an hour that the clocks repeat, 0 means the first time and 1 the second.

        Returns:
            A datetime in UTC.
        """
        return self.wall_clock(day).replace(tzinfo=self.offset or zone, fold=fold).astimezone(UTC)

    def with_default_zone(self, zone: tzinfo | None) -> "Moment":
        """Put the time in `zone`, unless it came with an offset."""
        return self._replace(offset=self.offset or zone)

    def first_on_or_after(self, earliest: datetime, zone: tzinfo) -> "Moment":
        """Date this time of day so that it is the first from `earliest`, on the clock of `zone`."""
        days = (earliest.date() + timedelta(days=shift) for shift in range(-2, 3))
        dated = (Moment(day, self.minutes % MINUTES_PER_DAY, self.offset) for day in days)
        return next(m for m in dated if m.shown_in(zone, earliest.date()) >= earliest)

    def shown_in(self, zone: tzinfo, day: date) -> datetime:
        """Convert to wall-clock time in `zone`. `day` serves if the moment has no date."""
        return wall_clock(self.instant(day, zone), zone) if self.offset else self.wall_clock(day)


def parse_moment(
    text: str, order: DateOrder | None = None, hhmm: bool = False, day_marks: bool = False
) -> Moment:
    """Read a time like 16:05, 2024-06-30 16:05 or 2024-06-30T16:05+02:00, or Unix time.

    Args:
        text: The time, as a cell or an option has it.
        order: Which of day and month comes first, if that is known.
        hhmm: Whether times are numbers like 1605, so that 5 means 00:05.
        day_marks: Whether to accept 07:10+1 for the next day. That makes sense only for a time
            that follows another, as an arrival does.

    Returns:
        The time, with its date and its offset if it has them.

    Raises:
        ValueError: The text is not a time, or it could mean two.
    """
    if unix := _UNIX_TIME.fullmatch(text):
        instant = datetime.fromtimestamp(int(unix[1]), UTC)
        return Moment(instant.date(), instant.hour * 60 + instant.minute, UTC)
    clock = time_after_date(text)
    day = None if clock is None else parse_date(text, order)
    if clock == "":
        raise ValueError("has no time of day")
    clock, days, offset = clock or text, 0, None
    if mark := _DAY_MARK.search(clock.replace("\N{MINUS SIGN}", "-")):
        if day or not day_marks:
            raise ValueError("could end in days or in an offset; write a date, or one like +01:00")
        clock, days = clock[: mark.start()], int(mark[1] + mark[2]) if mark[1] else 1
    if match := _OFFSET.search(clock):
        clock, offset = clock[: match.start()], fixed_offset(*match.groups())
    return Moment(day, _parse_time_of_day(clock, hhmm) + days * MINUTES_PER_DAY, offset)


@lru_cache(maxsize=4096)
def time_with_offset(text: str) -> Moment | None:
    """Parse the time in a date like 2024-06-30T00:00+02:00. Return None if it has no offset."""
    clock = time_after_date(text) or ""
    if not (match := _OFFSET.search(clock)):
        return None
    minutes = _parse_time_of_day(clock[: match.start()]) if match.start() else 0
    return Moment(None, minutes, fixed_offset(*match.groups()))


def fixed_offset(sign: str | None, hours: str | None, minutes: str | None) -> tzinfo:
    """Make a zone from the parts of an offset like +02:00. With none of them it is UTC."""
    ahead = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    return timezone(-ahead if sign == "-" else ahead)


def moment_option(option: str, value: AnyTime) -> Moment:
    """Parse the time that an option like `--now` gives, or raise an InputError that names it."""
    text = value.strip() if isinstance(value, str) else value.isoformat()
    try:
        return parse_moment(text)
    except ValueError as error:
        raise InputError(f"{option}: {text!r} {error}") from None


def wall_clock(instant: datetime, zone: tzinfo) -> datetime:
    """Return what a clock in `zone` shows at an instant."""
    return instant.astimezone(zone).replace(tzinfo=None)


def _parse_time_of_day(text: str, hhmm: bool = False) -> int:
    """Parse 16:05, 4:05 PM or 1605 to minutes, up to 24:00. With `hhmm`, 5 means 00:05."""
    if digits := _bare_digits(text):
        if len(digits) < 3 and int(digits) and not hhmm:
            raise ValueError("could be hours or minutes; write a time like 16:00")
        hours, minutes = divmod(int(digits), 100)
    elif match := _CLOCK_TIME.fullmatch(text.lower()):
        hours, minutes = int(match[1]), int(match[2] or 0)
        if match[3] and hours <= 12:
            hours = hours % 12 + (12 if match[3] == "p" else 0)
    else:
        raise ValueError("is not a time like 16:00")
    if minutes >= 60 or hours * 60 + minutes > MINUTES_PER_DAY:
        raise ValueError("is not a time of day")
    return hours * 60 + minutes


def written_as_hhmm(texts: Iterable[str]) -> bool:
    """Return whether some time is a number like 1605, which shows that a 5 means 00:05."""
    return any(len(_bare_digits(text)) > 2 for text in texts)


def format_clock(minutes: int) -> str:
    """Write minutes from midnight as a time like 16:05. The end of the day is 24:00."""
    hours, past = divmod(minutes if minutes == MINUTES_PER_DAY else minutes % MINUTES_PER_DAY, 60)
    return f"{hours:02}:{past:02}"


def warn_if_season_matters(moments: Iterable[Moment], zone: tzinfo, account: Account) -> None:
    """Warn once if converting these undated times to `zone` depends on daylight saving."""
    warning = "times were put on the sector's clock as in January; give --date for another season"
    for moment in moments:
        by_season = {moment.shown_in(zone, day).time() for day in SEASONS}
        if len(by_season) > 1 and warning not in account.warnings:
            account.warnings.append(warning)


def parse_date(text: str, order: DateOrder | None = None) -> date:
    """Parse the date that a text begins with.

    Args:
        text: A date, like 2024-06-30, 30.06.2024, 30 Jun 2024 or 6/30/24. A time may follow it.
        order: Which of day and month comes first, if that is known.

    Returns:
        The date.

    Raises:
        ValueError: The text is not a date, or it could mean two.
    """
    dates = {
        day for fitting_order, day in possible_dates(text).items() if order in (None, fitting_order)
    }
    if len(dates) > 1:
        raise ValueError(f"could be {min(dates)} or {max(dates)}; write dates in that form")
    if not dates and re.fullmatch(r"\d{6}", text):
        raise ValueError("has no clear order; write one like (YYMMDD) after its column's name")
    if not dates and re.fullmatch(r"[345]\d{4}(\.\d+)?", text):
        raise ValueError("looks like a spreadsheet's count of days; format its column as dates")
    if not dates:
        raise ValueError("is not a date like 2024-06-30")
    return dates.pop()


@lru_cache(maxsize=4096)
def possible_dates(text: str) -> dict[DateOrder, date]:
    """Return the date that the text begins with, under each order that makes it a valid one."""
    found: dict[DateOrder, date] = {}
    if match := _match_date(text):
        year, day = _year(match["y"]), int(match["d"])
        month = int(match["m"]) if match["m"].isdigit() else _MONTHS.index(match["m"].lower()) + 1
        for order in _ORDERS if year in _YEARS else ():
            swap = order == "dmy" and "either" in match.groupdict()
            with suppress(ValueError):
                found[order] = date(year, day, month) if swap else date(year, month, day)
    return found


def time_after_date(text: str) -> str | None:
    """Return what follows the date, or None if the text does not begin with one."""
    match = _match_date(text)
    return match["time"] or "" if match else None


def evident_order(texts: Collection[str], wanted: date | None = None) -> DateOrder | None:
    """Return the only order that fits all the dates, or else the only one that gives `wanted`."""
    dated = [found for found in map(possible_dates, texts) if found]
    orders = [order for order in _ORDERS if all(order in found for found in dated)]
    if len(orders) > 1:
        orders = [order for order in orders if any(found[order] == wanted for found in dated)]
    return orders[0] if len(orders) == 1 else None


def date_text(cells: str | tuple[str, ...]) -> str:
    """Return a date's cell, or its year, month and day, as one text. It is "" if no date."""
    if isinstance(cells, str):
        text = clean(cells)
    else:
        text = "-".join(re.sub(r"[.,]0+$|[, ]", "", clean(cell)) for cell in cells)
    return text if possible_dates(text) else ""


def digit_date_pattern(label: str) -> re.Pattern[str] | None:
    """Return the pattern of dates like 250715 if a label like `Date (YYMMDD)` gives the order."""
    plain = label.lower()
    stated = re.search(r"yymmdd|(?:ddmm|mmdd)yy(?:yy)?", plain.replace("yyyymmdd", ""))
    # An ICAO flight plan's date of flight, DOF, is always YYMMDD.
    if not stated and not re.match(r"\W*(?:dof|date.?of.?flight)(?![a-z])", plain):
        return None
    runs = re.findall("y+|m+|d+", stated[0] if stated else "yymmdd")
    # A spreadsheet drops a leading zero, and may add a decimal one.
    parts = [
        rf"(?P<{run[0]}>\d{{{len(run) if i else 1},{len(run)}}})" for i, run in enumerate(runs)
    ]
    return re.compile(rf"(?:DOF/)?{''.join(parts)}(?:\.0)?")


def as_iso_date(cell: str, pattern: re.Pattern[str]) -> str:
    """Rewrite a date that fits a `digit_date_pattern` as 2025-07-15, and leave any other cell."""
    match = pattern.fullmatch(clean(cell))
    return f"{_year(match['y'])}-{match['m']:0>2}-{match['d']:0>2}" if match else cell


def _bare_digits(text: str) -> str:
    """Return the digits of a time that is written as a number, or else ""."""
    match = _DIGITS_ONLY.fullmatch(text)
    return re.sub(r"\D", "", match[1]) if match else ""


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 70 else 2000)


def _match_date(text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text) for pattern in _DATE_PATTERNS)), None)
