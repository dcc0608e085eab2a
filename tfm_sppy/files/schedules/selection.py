"""Read a schedule of any layout, and select the flights that were asked for."""

from collections import Counter
from dataclasses import replace
from datetime import UTC
from itertools import count
from pathlib import Path

from tfm_sppy.errors import InputError
from tfm_sppy.files.account import Account, at_lines, counted, listed
from tfm_sppy.files.schedules.columns import EXPECTED, ON_TIME, PLAIN, data_expo_labels, is_plain
from tfm_sppy.files.schedules.leg import Leg, Schedule
from tfm_sppy.files.schedules.on_time import read_on_time
from tfm_sppy.files.schedules.plain import read_plain
from tfm_sppy.files.schedules.request import Request
from tfm_sppy.files.tables.moments import wall_clock
from tfm_sppy.files.tables.reader import open_table
from tfm_sppy.problem.limits import MAX_FLIGHTS


def select_flights(path: Path, request: Request, account: Account) -> Schedule:
    """The flights come in order of arrival, so the order of the rows does not matter."""
    with open_table(path, (ON_TIME, PLAIN), EXPECTED, data_expo_labels) as table:
        read = read_plain if is_plain(table.labels) else read_on_time
        schedule = read(table, request, account)
    account.skipped(table.remarks, "of remarks or totals")
    legs = _of_carriers(path, _in_window(path, schedule, account), request.carriers, account)
    legs.sort(key=lambda leg: (leg.arrival, leg.departure, leg.id))
    legs = _with_unique_ids(_without_repeats(legs, account), account)
    if len(legs) > MAX_FLIGHTS:
        raise InputError(f"{path}: {len(legs):,} is past the limit of {MAX_FLIGHTS:,} flights")
    account.notes.append(f"Selected {counted(len(legs), 'flight')} due {_when_due(schedule)}.")
    for what in sorted({leg.derived for leg in legs if leg.derived}):
        lines = sorted(leg.row.line for leg in legs if leg.derived == what)
        where = "every flight" if len(lines) == len(legs) else at_lines(lines)
        account.notes.append(f"Derived the {what}: {where}.")
    return replace(schedule, legs=legs)


def _when_due(schedule: Schedule) -> str:
    return f"at {schedule.airport or 'the sector'} from {schedule.window}"


def _in_window(path: Path, schedule: Schedule, account: Account) -> list[Leg]:
    arrivals = [wall_clock(leg.arrival, schedule.zone or UTC) for leg in schedule.legs]
    legs = [
        leg for leg, at in zip(schedule.legs, arrivals, strict=True) if schedule.window.holds(at)
    ]
    if legs:
        return legs
    clues = [schedule.contents, *account.warnings]
    if arrivals:
        nearest = min(arrivals, key=lambda at: abs(at - schedule.window.opens))
        clues.insert(0, f"the nearest arrival is {nearest:%Y-%m-%d %H:%M}")
    raise InputError(f"{path}: no flight is due {_when_due(schedule)}: {'; '.join(clues)}")


def _of_carriers(
    path: Path, legs: list[Leg], carriers: frozenset[str], account: Account
) -> list[Leg]:
    present = {leg.carrier for leg in legs if leg.carrier}
    if absent := carriers - present:
        news = f"no flight of {listed(sorted(absent))} is due then"
        if absent == carriers:
            raise InputError(
                f"{path}: {news}; the carriers: {listed(sorted(present), 30) or 'none'}"
            )
        account.warnings.append(news)
    return [leg for leg in legs if not carriers or leg.carrier in carriers]


def _without_repeats(legs: list[Leg], account: Account) -> list[Leg]:
    """Overlapping downloads that were joined list a flight twice."""
    first: dict[object, Leg] = {}
    repeats = []
    for leg in legs:
        # Without a flight number, rows that are alike can still be different flights.
        numbered = leg.row.text("number") or leg.row.text("flight")
        key = (leg.id, leg.origin, leg.departure, leg.arrival, leg.terms, numbered or leg.row.line)
        if first.setdefault(key, leg) is not leg:
            repeats.append(leg.row.line)
    account.skipped(sorted(repeats), "repeating another")
    return list(first.values())


def _with_unique_ids(legs: list[Leg], account: Account) -> list[Leg]:
    taken = {leg.id for leg in legs}
    uses: Counter[str] = Counter()
    unique, renamed = [], []
    for leg in legs:
        uses[leg.id] += 1
        if uses[leg.id] > 1:
            name = next(new for n in count(uses[leg.id]) if (new := f"{leg.id}-{n}") not in taken)
            taken.add(name)
            renamed.append(name)
            leg = replace(leg, id=name)
        unique.append(leg)
    if renamed:
        account.notes.append(f"Numbered the later flights that share a name: {listed(renamed, 5)}.")
    return unique
