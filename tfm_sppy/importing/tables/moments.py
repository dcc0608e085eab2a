"""The one reader of times: a time of day, which may come with a date and an offset from UTC.

Dates, and which of day and month comes first.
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

DATE_PARTS = ("year", "month", "day")

DateOrder = Literal["mdy", "dmy"]
_ORDERS: tuple[DateOrder, ...] = ("mdy", "dmy")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_TIME = r"(?:(?:T|,? |(?=Z$|[-+]\d\d:\d\d$))(?P<time>.+))?"
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?:\.0)?",
        rf"(?P<d>\d\d?)\.(?P<m>\d\d?)\.{_YEAR}",
        rf"(?P<d>\d\d?)[- ]?{_NAMED_MONTH}[- ]?{_YEAR}",
        rf"{_NAMED_MONTH} (?P<d>\d\d?),? {_YEAR}",
        rf"(?P<m>\d\d?)(?P<either>[-/])(?P<d>\d\d?)[-/]{_YEAR}",
    )
]
_YEARS = range(1901, 2200)


@lru_cache(maxsize=4096)
def possible_dates(text: str) -> dict[DateOrder, date]:
    """The date that the text begins with, under each order that makes it one."""
    found: dict[DateOrder, date] = {}
    if match := _match(text):
        year, day = _year(match["y"]), int(match["d"])
        month = int(match["m"]) if match["m"].isdigit() else _MONTHS.index(match["m"].lower()) + 1
        for order in _ORDERS if year in _YEARS else ():
            swap = order == "dmy" and "either" in match.groupdict()
            with suppress(ValueError):
                found[order] = date(year, day, month) if swap else date(year, month, day)
    return found


def time_after_date(text: str) -> str | None:
    """What follows the date, or None if the text does not begin with one."""
    match = _match(text)
    return match["time"] or "" if match else None


def parse_date(text: str, order: DateOrder | None = None) -> date:
    dates = {day for its_order, day in possible_dates(text).items() if order in (None, its_order)}
    if len(dates) > 1:
        raise ValueError(f"could be {min(dates)} or {max(dates)}; write dates in that form")
    if not dates and re.fullmatch(r"\d{6}", text):
        raise ValueError("has no clear order; write one like (YYMMDD) after its column's name")
    if not dates and re.fullmatch(r"[345]\d{4}(\.\d+)?", text):
        raise ValueError("looks like a spreadsheet's count of days; format its column as dates")
    if not dates:
        raise ValueError("is not a date like 2024-06-30")
    return dates.pop()


def evident_order(texts: Collection[str], wanted: date | None = None) -> DateOrder | None:
    """The only order that fits all the dates, or else the only one that holds the `wanted` day."""
    dated = [found for found in map(possible_dates, texts) if found]
    orders = [order for order in _ORDERS if all(order in found for found in dated)]
    if len(orders) > 1:
        orders = [order for order in orders if any(found[order] == wanted for found in dated)]
    return orders[0] if len(orders) == 1 else None


def date_text(cells: str | tuple[str, ...]) -> str:
    """A date's cell, or the cells of its parts, as one text. Empty if that is no date."""
    if isinstance(cells, str):
        text = clean(cells)
    else:
        text = "-".join(re.sub(r"[.,]0+$|[, ]", "", clean(cell)) for cell in cells)
    return text if possible_dates(text) else ""


def digit_date_pattern(label: str) -> re.Pattern[str] | None:
    """The form of dates that are all digits, if their column's label gives it.

    That is a label like `Date (DDMMYY)`, or an ICAO flight plan's DOF, which is YYMMDD.
    """
    plain = label.lower()
    stated = re.search(r"yymmdd|(?:ddmm|mmdd)yy(?:yy)?", plain.replace("yyyymmdd", ""))
    if not stated and not re.match(r"\W*(?:dof|date.?of.?flight)(?![a-z])", plain):
        return None
    runs = re.findall("y+|m+|d+", stated[0] if stated else "yymmdd")
    # A spreadsheet drops a leading zero, and may add a decimal one.
    parts = [
        rf"(?P<{run[0]}>\d{{{len(run) if i else 1},{len(run)}}})" for i, run in enumerate(runs)
    ]
    return re.compile(rf"(?:DOF/)?{''.join(parts)}(?:\.0)?")


def as_iso_date(cell: str, form: re.Pattern[str]) -> str:
    """The cell's date as 2025-07-15 if it has the compact `form`, and otherwise the cell."""
    match = form.fullmatch(clean(cell))
    return f"{_year(match['y'])}-{match['m']:0>2}-{match['d']:0>2}" if match else cell


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 70 else 2000)


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


AnyTime = str | time | datetime

_OFFSET = re.compile(
    r" ?(?:z|utc|gmt|(?:utc|gmt)?([-+])([01]\d|(?<=utc.|gmt.)\d)(?::?([0-5]\d))?)$", re.IGNORECASE
)
# An offset has two digits, so in a timetable's 07:10+1 the one digit counts days.
_DAY_MARK = re.compile(
    r"(?<![ct ]) ?[(\[]?(?:([-+]) ?([0-3])(?: ?d| days?)?|next day)[)\]]?$", re.IGNORECASE
)
# Seconds since 1970, from 2001 to 2036. Any higher, and a number is likelier 2507151605.
_UNIX_TIME = re.compile(r"((?:1\d|20)\d{8})(?:[.,]\d+)?")

MINUTES_PER_DAY = 24 * 60

_PUNCTUATED = re.compile(r"(\d\d?)(?:[:h](\d\d)(?::[0-5]\d(?:\.\d+)?)?)? ?(?:([ap])\.?m\.?)?")
_BARE = re.compile(r"(\d{1,4}|\d[,. ]\d{3})(?:[.,]00?)?")

# Outputs show clock times only if the instance has a start, and a start needs some date.
STAND_IN_DAY = date(2000, 1, 1)
SEASONS = (STAND_IN_DAY, date(2000, 7, 1))
"""A day with daylight saving and one without, in either hemisphere."""


class Moment(NamedTuple):
    day: date | None
    minutes: int
    """From the day's first midnight. They are outside the day in a time like 07:10+1."""
    offset: tzinfo | None = None

    @property
    def days_later(self) -> int:
        """The days that a mark like +1 adds. 24:00 is the end of its own day."""
        return 0 if self.minutes == MINUTES_PER_DAY else self.minutes // MINUTES_PER_DAY

    def wall(self, day: date) -> datetime:
        """The clock's reading, on `day` unless the moment has a date of its own."""
        return datetime.combine(self.day or day, time()) + timedelta(minutes=self.minutes)

    def instant(self, day: date, zone: tzinfo, fold: int = 0) -> datetime:
        """In UTC, where differences are elapsed time. `fold` picks from an hour that repeats."""
        return self.wall(day).replace(tzinfo=self.offset or zone, fold=fold).astimezone(UTC)

    def with_default_zone(self, zone: tzinfo | None) -> "Moment":
        """An offset that came with the time wins over the zone that its column names."""
        return self._replace(offset=self.offset or zone)

    def first_on_or_after(self, earliest: datetime, zone: tzinfo) -> "Moment":
        """This time of day, dated so that it is the first from `earliest` on the `zone`'s clock."""
        days = (earliest.date() + timedelta(days=shift) for shift in range(-2, 3))
        dated = (Moment(day, self.minutes % MINUTES_PER_DAY, self.offset) for day in days)
        return next(m for m in dated if m.shown_in(zone, earliest.date()) >= earliest)

    def shown_in(self, zone: tzinfo, day: date) -> datetime:
        """What the `zone`'s clock shows then."""
        return wall_clock(self.instant(day, zone), zone) if self.offset else self.wall(day)


def parse_moment(
    text: str, order: DateOrder | None = None, hhmm: bool = False, day_marks: bool = False
) -> Moment:
    """Read a time like 16:05, 2024-06-30 16:05 or 2024-06-30T16:05+02:00, or Unix time.

    Args:
        text: The time, as a cell or an option has it.
        order: Which of day and month comes first, if that is known.
        hhmm: Whether a number like 5 is 00:05.
        day_marks: Whether 07:10+1 is on the next day. That takes an earlier time to count from.

    Returns:
        The time, with its date and its offset if it has them.

    Raises:
        ValueError: It is no time. The message reads on from the text.
    """
    if unix := _UNIX_TIME.fullmatch(text):
        at = datetime.fromtimestamp(int(unix[1]), UTC)
        return Moment(at.date(), at.hour * 60 + at.minute, UTC)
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
    return Moment(day, parse_clock(clock, hhmm) + days * MINUTES_PER_DAY, offset)


@lru_cache(maxsize=4096)
def time_with_offset(text: str) -> Moment | None:
    """The time after a date, if it has an offset from UTC, as in 2024-06-30T00:00+02:00."""
    clock = time_after_date(text) or ""
    if not (match := _OFFSET.search(clock)):
        return None
    minutes = parse_clock(clock[: match.start()]) if match.start() else 0
    return Moment(None, minutes, fixed_offset(*match.groups()))


def fixed_offset(sign: str | None, hours: str | None, minutes: str | None) -> tzinfo:
    ahead = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    return timezone(-ahead if sign == "-" else ahead)


def moment_option(option: str, value: AnyTime) -> Moment:
    text = value.strip() if isinstance(value, str) else value.isoformat()
    try:
        return parse_moment(text)
    except ValueError as error:
        raise InputError(f"{option}: {text!r} {error}") from None


def wall_clock(instant: datetime, zone: tzinfo) -> datetime:
    return instant.astimezone(zone).replace(tzinfo=None)


def parse_clock(text: str, hhmm: bool = False) -> int:
    """Read 16:05, 4:05 PM or 1605. 24:00 ends the day. Where times are `hhmm`, 5 is 00:05."""
    if digits := _bare_digits(text):
        if len(digits) < 3 and int(digits) and not hhmm:
            raise ValueError("could be hours or minutes; write a time like 16:00")
        hours, minutes = divmod(int(digits), 100)
    elif match := _PUNCTUATED.fullmatch(text.lower()):
        hours, minutes = int(match[1]), int(match[2] or 0)
        if match[3] and hours <= 12:
            hours = hours % 12 + (12 if match[3] == "p" else 0)
    else:
        raise ValueError("is not a time like 16:00")
    if minutes >= 60 or hours * 60 + minutes > MINUTES_PER_DAY:
        raise ValueError("is not a time of day")
    return hours * 60 + minutes


def written_as_hhmm(texts: Iterable[str]) -> bool:
    """Whether some time is a number like 1605, which shows that 5 has lost its zeros."""
    return any(len(_bare_digits(text)) > 2 for text in texts)


def format_clock(minutes: int) -> str:
    hours, past = divmod(minutes if minutes == MINUTES_PER_DAY else minutes % MINUTES_PER_DAY, 60)
    return f"{hours:02}:{past:02}"


def _bare_digits(text: str) -> str:
    match = _BARE.fullmatch(text)
    return re.sub(r"\D", "", match[1]) if match else ""


def warn_if_season_matters(moments: Iterable[Moment], zone: tzinfo, account: Account) -> None:
    """The hours between two clocks can depend on daylight saving, and so on the true date."""
    news = "times were put on the sector's clock as in January; give --date for another season"
    for moment in moments:
        possible_dates = {moment.shown_in(zone, day).time() for day in SEASONS}
        if len(possible_dates) > 1 and news not in account.warnings:
            account.warnings.append(news)
