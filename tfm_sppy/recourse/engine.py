"""What a method may ask of a recourse engine. An engine serves one leaf's weather.

A plan reaches it as *counts*: the flights in each group. It answers with the plan's cost, a proved
lower limit on that cost, and the prices that prove the limit, which also bound any other plan.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from tfm_sppy.arrays import Floats, Ints


class Cut(NamedTuple):
    """The flights that arrive in `slots` cost at least `intercept + prices @ counts[groups]`.

    That holds for any counts, whatever arrives in other slots.
    """

    slots: range
    groups: slice
    prices: Floats
    intercept: float

    def at(self, counts: Floats) -> float:
        return self.intercept + float(self.prices @ counts[self.groups])


class HoldingPattern(NamedTuple):
    """What one flight of a group does in one scenario, if it does not fly as planned."""

    group: int
    held: tuple[int, ...] | None
    """The periods held so far on entering each crossing, or None for a diversion."""


@dataclass(frozen=True)
class Expectation:
    """Proved limits on the expected cost of holding and diverting."""

    lower: float
    upper: float
    cuts: list[Cut]
    """At these counts they add up to `lower`. Only an engine for the L-shaped method gives any."""
    amounts: Floats
    """The expected flights that take each arc of a sector's flow, if asked for."""
    nodes: int
    """The work that it took."""
    patterns: Sequence[Sequence[HoldingPattern]] = ()
    """By scenario, from an engine whose upper limit is only as good as the ways that it found."""


class Recourse(Protocol):
    """The expected cost of holding and diverting under one weather, for any counts."""

    def expect(
        self,
        counts: Floats,
        *,
        slots: range | None = None,
        tolerance: float = 0.0,
        amounts: bool = False,
        prices: Floats | None = None,
    ) -> Expectation:
        """Price the arrivals in `slots`, or all. A larger tolerance gives wider limits sooner.

        `prices` are a guess at the cells', with a row for each scenario. An engine may ignore it.
        """

    def scenario_costs(self, counts: Floats, capacities: Ints) -> Floats:
        """The cost under each row of capacities, which need not be among the weather's."""
