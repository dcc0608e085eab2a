"""Times of day, as minutes since midnight."""

import re
from collections.abc import Iterable

DAY = 24 * 60

_PUNCTUATED = re.compile(r"(\d\d?)(?:[:h](\d\d)(?::[0-5]\d(?:\.\d+)?)?)? ?(?:([ap])\.?m\.?)?")
_BARE = re.compile(r"(\d{1,4}|\d[,. ]\d{3})(?:[.,]00?)?")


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
    if minutes >= 60 or hours * 60 + minutes > DAY:
        raise ValueError("is not a time of day")
    return hours * 60 + minutes


def written_as_hhmm(texts: Iterable[str]) -> bool:
    """Whether some time is a number like 1605, which shows that 5 has lost its zeros."""
    return any(len(_bare_digits(text)) > 2 for text in texts)


def show_clock(minutes: int) -> str:
    hours, past = divmod(minutes if minutes == DAY else minutes % DAY, 60)
    return f"{hours:02}:{past:02}"


def _bare_digits(text: str) -> str:
    match = _BARE.fullmatch(text)
    return re.sub(r"\D", "", match[1]) if match else ""
