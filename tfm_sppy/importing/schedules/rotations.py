"""Link a table's flights into rotations by their tail numbers.

A download has the tail that really flew beside the times that were scheduled. After a swap, a
diversion or a flight that the table lacks, an aircraft's flights therefore no longer join up.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from itertools import accumulate, pairwise
from typing import NamedTuple

from tfm_sppy.importing.account import Account, at_lines, counted, listed
from tfm_sppy.importing.costs.flights import pricing_of
from tfm_sppy.importing.costs.policy import Policy
from tfm_sppy.importing.schedules.leg import Leg, Schedule
from tfm_sppy.importing.schedules.selection import with_unique_ids, without_repeats
from tfm_sppy.importing.tables.moments import wall_clock
from tfm_sppy.importing.timeline import MINUTE, ONE_DAY, Timeline
from tfm_sppy.problem.links import Rotation
from tfm_sppy.problem.size_limits import MAX_ROTATION_FLIGHTS

_NO_TAIL = re.compile(r"N?0*|.?NKNO.{0,2}|UNK|NONE|NIL|TB[ADN]")
"""What tables write for an unknown tail number, once it is in capitals with no punctuation."""
_YES = re.compile(r"1([.,]0*)?(e\+?0+)?|x|y|yes|true", re.IGNORECASE)
_MOST_AT_ONCE = 3
"""Swaps make two or three flights of a tail overlap. A name with more is a type or a filler."""
_NIGHT_STOP = timedelta(hours=6)
_LATEST_AFTER_THE_DAY = timedelta(hours=12)


class LinkedLegs(NamedTuple):
    """An aircraft's flights, each of which leaves from where the last landed, and after it did."""

    aircraft: str
    legs: list[Leg]


def with_later_flights(selected: Schedule, account: Account) -> tuple[Schedule, list[LinkedLegs]]:
    """Find each aircraft's chains, and add the flights that follow a selected one in them.

    Args:
        selected: The flights that enter a resource, and the table's others.
        account: Hears of the flights that are added or not linked, and of each broken chain.

    Returns:
        The schedule with the added flights, and the chains that have more than one flight.
    """
    chosen = {leg.row.line for leg in selected.legs}
    others = without_repeats(list(selected.unselected), Account())
    fleet = _by_aircraft([*selected.legs, *others], chosen, account)
    last_day = (selected.window.closes - MINUTE).date()
    midnight = datetime.combine(last_day + ONE_DAY, time())

    def ends_the_day(last: Leg, leg: Leg) -> bool:
        past_midnight = wall_clock(leg.departure, selected.zone or UTC) - midnight
        rested = leg.departure - last.arrival >= _NIGHT_STOP
        return past_midnight >= (timedelta() if rested else _LATEST_AFTER_THE_DAY)

    chains: list[LinkedLegs] = []
    breaks: defaultdict[str, list[int]] = defaultdict(list)
    for aircraft, legs in fleet.items():
        chain: list[Leg] = []
        for leg in legs:
            if chain and leg.row.line not in chosen and ends_the_day(chain[-1], leg):
                chain = []
            elif chain and (cause := _cause_of_break(chain, leg)):
                breaks[cause].append(leg.row.line)
                chain = []
            if not chain and leg.row.line in chosen:
                chains.append(LinkedLegs(aircraft, chain := [leg]))
            elif chain:
                chain.append(leg)
    chains = [chain for chain in chains if len(chain.legs) > 1]
    added = [leg for chain in chains for leg in chain.legs if leg.row.line not in chosen]
    _report(chains, len(added), breaks, account)

    # The selected flights come first, so that they keep the ids that they have without rotations.
    named = with_unique_ids([*selected.legs, *_by_arrival(added)], account)
    by_line = {leg.row.line: leg for leg in named}
    outside = tuple(leg for leg in selected.outside if leg.row.line not in by_line)
    chains = [LinkedLegs(name, [by_line[leg.row.line] for leg in legs]) for name, legs in chains]
    return replace(selected, legs=_by_arrival(named), outside=outside), chains


def rotations_of(
    chains: Iterable[LinkedLegs], policy: Policy, timeline: Timeline, account: Account
) -> tuple[Rotation, ...]:
    """Give each stop the policy's least turn time, or the schedule's if that is shorter."""
    rotations, shortened = [], 0
    for aircraft, legs in chains:
        turns = []
        for landing, leaving in pairwise(legs):
            minutes = pricing_of(landing, policy, timeline).term("turn_minutes")
            wanted = math.ceil(minutes / timeline.period_minutes)
            scheduled = timeline.locate(leaving.departure)[0] - timeline.locate(landing.arrival)[0]
            turns.append(min(wanted, scheduled))
            shortened += scheduled < wanted
        flights = tuple(leg.id for leg in legs)
        rotations.append(Rotation(aircraft=aircraft, flights=flights, turns=tuple(turns)))
    if shortened:
        account.notes.append(f"Shortened {counted(shortened, 'turn')} to what the schedule allows.")
    return tuple(rotations)


def _by_aircraft(legs: Iterable[Leg], chosen: set[int], account: Account) -> dict[str, list[Leg]]:
    """Return the flights of each aircraft that flies a chosen line, in order of departure."""
    by_tail: defaultdict[str, list[Leg]] = defaultdict(list)
    unlinked: defaultdict[str, list[int]] = defaultdict(list)
    for leg in legs:
        tail = re.sub(r"\W|_", "", _tail_number(leg))
        if _NO_TAIL.fullmatch(tail):
            unlinked["with no tail number"].append(leg.row.line)
        elif not (leg.origin and leg.destination):
            unlinked["with no origin or no destination"].append(leg.row.line)
        else:
            by_tail[tail].append(leg)
    fleet, crowded = {}, []
    for _, flown in sorted(by_tail.items()):
        if any(leg.row.line in chosen for leg in flown):
            name = min(map(_tail_number, flown))
            if _most_at_once(flown) > _MOST_AT_ONCE:
                crowded.append(repr(name))
            else:
                fleet[name] = sorted(flown, key=lambda leg: (leg.departure, leg.arrival, leg.id))
    for why, lines in unlinked.items():
        if lines := sorted(chosen.intersection(lines)):
            account.warnings.append(
                f"did not link {counted(len(lines), 'flight')} {why}: {at_lines(lines)}"
            )
    if crowded:
        account.warnings.append(
            f"did not link the flights of {listed(crowded, 5)}: too many are under way at once for "
            "one aircraft; if these are types, name the tail numbers with --columns aircraft=NAME"
        )
    return fleet


def _tail_number(leg: Leg) -> str:
    """A spreadsheet may have given a fleet number decimals."""
    return re.sub(r"^(\d+)[.,]00?$", r"\1", leg.row.text("aircraft").upper())


def _most_at_once(legs: Sequence[Leg]) -> int:
    events = sorted([*((leg.departure, 1) for leg in legs), *((leg.arrival, -1) for leg in legs)])
    return max(accumulate(change for _, change in events))


def _cause_of_break(chain: Sequence[Leg], leg: Leg) -> str | None:
    """Say why a flight cannot follow a chain, in words that can follow a count."""
    last = chain[-1]
    if leg.origin != last.destination or leg.departure < last.arrival:
        if _YES.fullmatch(last.row.text("diverted")):
            return "after a diversion"
        if leg.departure < last.arrival:
            return "at a flight that leaves before the last has landed"
        return "at a flight that leaves from another airport"
    if len(chain) == MAX_ROTATION_FLIGHTS:
        return f"at the limit of {MAX_ROTATION_FLIGHTS} flights"
    return None


def _by_arrival(legs: Iterable[Leg]) -> list[Leg]:
    return sorted(legs, key=lambda leg: (leg.arrival, leg.departure, leg.id))


def _report(
    chains: Sequence[LinkedLegs], added: int, breaks: dict[str, list[int]], account: Account
) -> None:
    if chains:
        flights, aircraft = sum(len(legs) for _, legs in chains), len({name for name, _ in chains})
        account.notes.append(
            f"Linked {flights:,} flights of {aircraft:,} aircraft into "
            f"{counted(len(chains), 'rotation')}, which added {counted(added, 'later flight')}."
        )
    else:
        account.warnings.append("--rotations links nothing, as no flight follows on from another")
    total = sum(map(len, breaks.values()))
    account.notes.append(f"Broke {counted(total, 'chain')} of flights{':' if total else '.'}")
    for cause, lines in sorted(breaks.items()):
        account.notes.append(f"{len(lines):>8,}  {cause} ({at_lines(sorted(lines))})")
