"""Link a table's flights into rotations by their tail numbers.

A download has the tail that really flew beside the times that were scheduled. After a swap, a
diversion or a flight that the table lacks, an aircraft's flights therefore no longer join up, and
its rotation is broken there.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from itertools import accumulate, pairwise
from typing import NamedTuple

from tfm_sppy.importing.account import Account, at_lines
from tfm_sppy.importing.costs.flights import cost_model_of
from tfm_sppy.importing.costs.policy import Policy
from tfm_sppy.importing.schedules.leg import Leg, Schedule, by_arrival
from tfm_sppy.importing.schedules.selection import with_unique_ids, without_repeats
from tfm_sppy.importing.tables.moments import wall_clock
from tfm_sppy.importing.timeline import MINUTE, ONE_DAY, Timeline
from tfm_sppy.problem.links import Rotation
from tfm_sppy.problem.size_limits import MAX_ROTATION_FLIGHTS
from tfm_sppy.wording import counted, listed

_NO_TAIL = re.compile(r"N?0*|.?NKNO.{0,2}|UNK|NONE|NIL|TB[ADN]")
"""Tables write these for an unknown tail number. The text is in capitals, with no punctuation."""
_YES = re.compile(r"1([.,]0*)?(e\+?0+)?|x|y|yes|true", re.IGNORECASE)
_MAX_OVERLAP = 3
"""Swaps make two or three flights of a tail overlap. A name with more is a type or a filler."""
_NIGHT_STOP = timedelta(hours=6)
"""After the last midnight, a stop that is this long ends an aircraft's day."""
_LATEST_AFTER_THE_DAY = timedelta(hours=12)
"""Without such a stop, the day ends this long after that midnight."""


class LinkedLegs(NamedTuple):
    """Flights of one aircraft. Each leaves from where the last landed, and after it did."""

    aircraft: str
    legs: list[Leg]


def with_later_flights(selected: Schedule, account: Account) -> tuple[Schedule, list[LinkedLegs]]:
    """Link each aircraft's flights, and add the unselected ones that follow a selected flight.

    Args:
        selected: The flights that enter a resource, and the table's others.
        account: Receives notes on the flights that are added, and on where and why an aircraft's
            flights do not join up. It is warned of the flights that cannot be linked.

    Returns:
        The schedule with the added flights, and each sequence of two or more linked flights.
    """
    selected_lines = {leg.row.line for leg in selected.legs}
    others = without_repeats(list(selected.unselected), Account())
    fleet = _legs_by_aircraft([*selected.legs, *others], selected_lines, account)
    last_day = (selected.window.closes - MINUTE).date()
    midnight = datetime.combine(last_day + ONE_DAY, time())

    def ends_the_day(last: Leg, leg: Leg) -> bool:
        past_midnight = wall_clock(leg.departure, selected.zone or UTC) - midnight
        rested = leg.departure - last.arrival >= _NIGHT_STOP
        return past_midnight >= (timedelta() if rested else _LATEST_AFTER_THE_DAY)

    sequences: list[LinkedLegs] = []
    breaks: defaultdict[str, list[int]] = defaultdict(list)
    for aircraft, legs in fleet.items():
        sequence: list[Leg] = []
        for leg in legs:
            if sequence and leg.row.line not in selected_lines and ends_the_day(sequence[-1], leg):
                sequence = []
            elif sequence and (cause := _cause_of_break(sequence, leg)):
                breaks[cause].append(leg.row.line)
                sequence = []
            if sequence:
                sequence.append(leg)
            elif leg.row.line in selected_lines:
                sequence = [leg]
                sequences.append(LinkedLegs(aircraft, sequence))
    sequences = [linked for linked in sequences if len(linked.legs) > 1]
    added = [
        leg for linked in sequences for leg in linked.legs if leg.row.line not in selected_lines
    ]
    _report(sequences, len(added), breaks, account)

    # The selected flights come first, so that they keep the ids that they have without rotations.
    renamed_legs = with_unique_ids([*selected.legs, *by_arrival(added)], account)
    by_line = {leg.row.line: leg for leg in renamed_legs}
    outside = tuple(leg for leg in selected.outside if leg.row.line not in by_line)
    sequences = [
        LinkedLegs(name, [by_line[leg.row.line] for leg in legs]) for name, legs in sequences
    ]
    return replace(selected, legs=by_arrival(renamed_legs), outside=outside), sequences


def rotations_of(
    sequences: Iterable[LinkedLegs], policy: Policy, timeline: Timeline, account: Account
) -> tuple[Rotation, ...]:
    """Make the instance's rotations from the linked flights.

    Args:
        sequences: The linked flights, from `with_later_flights`.
        policy: Gives the least turn time after each flight. Where the schedule has a shorter turn,
            that is used, so that flying as scheduled stays feasible.
        timeline: Converts the turn times to periods.
        account: Receives a note on how many turns were shortened.

    Returns:
        A rotation for each sequence.
    """
    rotations, shortened = [], 0
    for aircraft, legs in sequences:
        turns = []
        for inbound, outbound in pairwise(legs):
            minutes = cost_model_of(inbound, policy, timeline).term("turn_minutes")
            policy_turn = math.ceil(minutes / timeline.period_minutes)
            scheduled_turn = (
                timeline.locate(outbound.departure)[0] - timeline.locate(inbound.arrival)[0]
            )
            turns.append(min(policy_turn, scheduled_turn))
            shortened += scheduled_turn < policy_turn
        flights = tuple(leg.id for leg in legs)
        rotations.append(Rotation(aircraft=aircraft, flights=flights, turns=tuple(turns)))
    if shortened:
        account.notes.append(f"Shortened {counted(shortened, 'turn')} to what the schedule allows.")
    return tuple(rotations)


def _legs_by_aircraft(
    legs: Iterable[Leg], selected_lines: set[int], account: Account
) -> dict[str, list[Leg]]:
    """Return the flights of each aircraft that has a selected one, in order of departure."""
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
    fleet, overlapping_tails = {}, []
    for _, tail_legs in sorted(by_tail.items()):
        if any(leg.row.line in selected_lines for leg in tail_legs):
            name = min(map(_tail_number, tail_legs))
            if _peak_overlap(tail_legs) > _MAX_OVERLAP:
                overlapping_tails.append(repr(name))
            else:
                fleet[name] = sorted(
                    tail_legs, key=lambda leg: (leg.departure, leg.arrival, leg.id)
                )
    for why, lines in unlinked.items():
        if lines := sorted(selected_lines.intersection(lines)):
            account.warnings.append(
                f"did not link {counted(len(lines), 'flight')} {why}: {at_lines(lines)}"
            )
    if overlapping_tails:
        account.warnings.append(
            f"did not link the flights of {listed(overlapping_tails, 5)}: too many are under way "
            "at once for one aircraft; if these are types, name the tail numbers with "
            "--columns aircraft=NAME"
        )
    return fleet


def _tail_number(leg: Leg) -> str:
    """Read a flight's tail number, without the decimals that a spreadsheet may have added."""
    return re.sub(r"^(\d+)[.,]00?$", r"\1", leg.row.text("aircraft").upper())


def _peak_overlap(legs: Sequence[Leg]) -> int:
    events = sorted([*((leg.departure, 1) for leg in legs), *((leg.arrival, -1) for leg in legs)])
    return max(accumulate(change for _, change in events))


def _cause_of_break(sequence: Sequence[Leg], leg: Leg) -> str | None:
    """Say why a flight cannot follow a sequence, in words that can follow a count."""
    last = sequence[-1]
    if leg.origin != last.destination or leg.departure < last.arrival:
        if _YES.fullmatch(last.row.text("diverted")):
            return "after a diversion"
        if leg.departure < last.arrival:
            return "at a flight that leaves before the last has landed"
        return "at a flight that leaves from another airport"
    if len(sequence) == MAX_ROTATION_FLIGHTS:
        return f"at the limit of {MAX_ROTATION_FLIGHTS} flights"
    return None


def _report(
    sequences: Sequence[LinkedLegs], added: int, breaks: dict[str, list[int]], account: Account
) -> None:
    if sequences:
        flights = sum(len(legs) for _, legs in sequences)
        aircraft = len({name for name, _ in sequences})
        account.notes.append(
            f"Linked {flights:,} flights of {aircraft:,} aircraft into "
            f"{counted(len(sequences), 'rotation')}, which added {counted(added, 'later flight')}."
        )
    else:
        account.warnings.append("--rotations links nothing, as no flight follows on from another")
    total = sum(map(len, breaks.values()))
    account.notes.append(f"Broke {counted(total, 'chain')} of flights{':' if total else '.'}")
    for cause, lines in sorted(breaks.items()):
        account.notes.append(f"{len(lines):>8,}  {cause} ({at_lines(sorted(lines))})")
