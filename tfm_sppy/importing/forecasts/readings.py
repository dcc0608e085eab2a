"""The two readings of a span with several rates: a draw in each period, or one for the span."""

import math
from collections.abc import Hashable, Sequence
from itertools import product
from typing import Literal, NamedTuple, get_args

from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import counted
from tfm_sppy.problem.forecast import IndependentPeriod
from tfm_sppy.problem.limits import MAX_FILE_BYTES, MAX_MEMBERS

Draw = Literal["period", "span"]

NOTHING_TO_DRAW = "--draw span changes nothing, as only a table without members has spans to draw"

# The most that a member's period takes in an instance file, which has to be read again.
_BYTES_PER_CAPACITY = 5


class SpanPeriod(NamedTuple):
    span: Hashable
    """The same for all periods that share a draw."""
    states: IndependentPeriod


class Combination(NamedTuple):
    """One state of every span."""

    probability: float
    capacities: list[tuple[int, ...]]
    """For each resource, its capacity in each period."""


def check_draw(draw: Draw) -> None:
    if draw not in get_args(Draw):
        raise InputError(f"--draw: should be period or span, but is {draw!r}")


def combinations(resources: Sequence[Sequence[SpanPeriod]]) -> list[Combination]:
    """List every way to pick one state of each span.

    Args:
        resources: The periods of each resource, or of the one sector.

    Returns:
        The combinations that are possible.

    Raises:
        ValueError: There are too many for an instance.
    """
    chances = {span: states.probability for periods in resources for span, states in periods}
    possible = [[state for state, p in enumerate(ps) if p > 0] for ps in chances.values()]
    steady = [_steady_capacities(periods) for periods in resources]
    # A network's file has a steady capacity only once, and not in every member.
    written = max(steady.count(None), 1) * len(resources[0])
    _check_count([len(states) for states in possible], written)
    found = []
    for picks in product(*possible):
        state_of = dict(zip(chances, picks, strict=True))
        capacities = [
            same or tuple(states.capacity[state_of[span]] for span, states in periods)
            for same, periods in zip(steady, resources, strict=True)
        ]
        probability = math.prod(chances[span][state] for span, state in state_of.items())
        found.append(Combination(probability, capacities))
    return found


def scenario_count(states: Sequence[int]) -> str:
    count = math.prod(states)
    if count < 10**15:
        return counted(count, "scenario")
    return f"about 10^{round(math.log10(count))} scenarios"


def _steady_capacities(periods: Sequence[SpanPeriod]) -> tuple[int, ...] | None:
    """The capacity in each period, if it is the same in all of them and in every state."""
    levels = {capacity for _, states in periods for capacity in states.capacity}
    return (levels.pop(),) * len(periods) if len(levels) == 1 else None


def _check_count(states: Sequence[int], periods: int) -> None:
    most = min(MAX_MEMBERS, MAX_FILE_BYTES // (_BYTES_PER_CAPACITY * periods))
    if math.prod(states) > most:
        raise ValueError(
            f"with --draw span, its {counted(sum(n > 1 for n in states), 'uncertain span')} "
            f"combine into {scenario_count(states)}, past the limit of {most:,}; "
            "join spans, list the likely days in a member column, or use --draw period"
        )
