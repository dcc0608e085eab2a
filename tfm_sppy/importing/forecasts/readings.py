"""The two readings of a span with several rates: a draw in each period, or one for the span."""

import math
from collections.abc import Hashable, Sequence
from itertools import product
from typing import Literal, NamedTuple, get_args

from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import counted
from tfm_sppy.problem.forecast import IndependentPeriod, Member
from tfm_sppy.problem.limits import MAX_FILE_BYTES, MAX_MEMBERS

Draw = Literal["period", "span"]

NOTHING_TO_DRAW = "--draw span changes nothing, as only a table without members has spans to draw"

# The most that a member's period takes in an instance file, which has to be read again.
_BYTES_PER_CAPACITY = 5


class SpanPeriod(NamedTuple):
    span: Hashable
    """The same for all periods that share a draw."""
    states: IndependentPeriod


def check_draw(draw: Draw) -> None:
    if draw not in get_args(Draw):
        raise InputError(f"--draw: should be period or span, but is {draw!r}")


def combinations(periods: Sequence[SpanPeriod]) -> tuple[Member, ...]:
    """A member for each way to pick one state of every span. Too many raise a ValueError."""
    chances = {span: states.probability for span, states in periods}
    possible = [[state for state, p in enumerate(own) if p > 0] for own in chances.values()]
    _check_count([len(states) for states in possible], len(periods))
    place = {span: i for i, span in enumerate(chances)}
    columns = [(place[span], states.capacity) for span, states in periods]
    return tuple(
        Member(
            probability=math.prod(own[i] for own, i in zip(chances.values(), picks, strict=True)),
            capacity=tuple(capacity[picks[at]] for at, capacity in columns),
        )
        for picks in product(*possible)
    )


def scenario_count(states: Sequence[int]) -> str:
    count = math.prod(states)
    if count < 10**15:
        return counted(count, "scenario")
    return f"about 10^{round(math.log10(count))} scenarios"


def _check_count(states: Sequence[int], periods: int) -> None:
    most = min(MAX_MEMBERS, MAX_FILE_BYTES // (_BYTES_PER_CAPACITY * periods))
    if math.prod(states) > most:
        raise ValueError(
            f"with --draw span, its {counted(sum(n > 1 for n in states), 'uncertain span')} "
            f"combine into {scenario_count(states)}, past the limit of {most:,}; "
            "join spans, list the likely days in a member column, or use --draw period"
        )
