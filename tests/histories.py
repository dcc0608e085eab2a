"""Small histories and schedules, written by the tests that read them."""

import random
from datetime import date, datetime, timedelta

from tests.support import ROOT

FIRST = date(2025, 6, 1)
EXAMPLES = ROOT / "runs" / "examples"
FOG_HISTORY, FOG_TIMETABLE = EXAMPLES / "fog_history.csv", EXAMPLES / "fog_timetable.csv"


def hourly(days, first=FIRST):
    """Return (time, rate) pairs, from one rate for each day or a list of its 24."""
    rates = [rate for day in days for rate in (day if isinstance(day, list) else [day] * 24)]
    midnight = datetime(first.year, first.month, first.day)
    return [(midnight + timedelta(hours=hour), rate) for hour, rate in enumerate(rates)]


def random_days(count, seed=0):
    rng = random.Random(seed)
    return [[rng.choice((4, 6, 9, 12)) for _ in range(24)] for _ in range(count)]


def write_lines(path, header, lines):
    path.write_text("\n".join((header, *lines)) + "\n")
    return path


def write_history(path, pairs):
    return write_lines(path, "time,hourly_rate", (f"{at:%Y-%m-%d %H:%M},{r}" for at, r in pairs))
