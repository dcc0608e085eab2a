"""The interface between a solution method and the second stage.

A recourse engine serves the weather of one leaf of the tree of forecast updates. A plan reaches it
as *counts*, the number of flights in each group, where a group is a set of flights that the second
stage cannot tell apart. The engine returns proved bounds on the expected recourse cost. A sector's
engine also returns optimality cuts, which bound the cost of every other plan.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from tfm_sppy.arrays import Floats, Ints


class Cut(NamedTuple):
    """An optimality cut on the expected recourse cost of the flights that arrive in some slots.

    Those flights cost at least `intercept + prices @ counts[groups]`. That holds for any counts,
    whatever arrives in the other slots.

    Attributes:
        slots: The slots of arrival that the cut covers. Slot t is the sector's t-th period.
        groups: The groups that arrive in those slots.
        prices: The cut's coefficient for each of those groups.
        intercept: The cut's constant term.
    """

    slots: range
    groups: slice
    prices: Floats
    intercept: float

    def at(self, counts: Floats) -> float:
        """Return the cut's value, given the number of flights in every group."""
        return self.intercept + float(self.prices @ counts[self.groups])


class HoldingPattern(NamedTuple):
    """What one flight does in one scenario, if it does not fly as planned.

    Attributes:
        group: The flight's group.
        held: The periods that it has held so far on entering each crossing, or None if it diverts.
    """

    group: int
    held: tuple[int, ...] | None


@dataclass(frozen=True)
class Expectation:
    """Proved bounds on the expected cost of holding and diverting.

    Attributes:
        lower: The lower bound.
        upper: The upper bound.
        cuts: Optimality cuts, which add up to `lower` at the counts that were evaluated. Only a
            sector's engine gives any.
        amounts: The expected number of flights on each arc of a sector's flow, if asked for.
        nodes: The nodes that a sector's enumeration visited, as a measure of its work.
        patterns: For each scenario of a network, the holds and diversions that cost `upper`.
    """

    lower: float
    upper: float
    cuts: list[Cut]
    amounts: Floats
    nodes: int
    patterns: Sequence[Sequence[HoldingPattern]] = ()


class Recourse(Protocol):
    """The expected recourse function of one weather, which can be evaluated at any counts."""

    def expect(
        self,
        counts: Floats,
        *,
        slots: range | None = None,
        tolerance: float = 0.0,
        amounts: bool = False,
        prices: Floats | None = None,
    ) -> Expectation:
        """Bound the expected cost of holding and diverting.

        Args:
            counts: The number of flights in each group.
            slots: In a sector, only the flights that arrive in these slots count. None means all.
            tolerance: A larger tolerance gives wider bounds sooner. Each engine states its unit.
            amounts: Whether a sector's engine should fill in `Expectation.amounts`.
            prices: A guess at the capacity prices, with a row for each scenario and a column for
                each cell. An engine may ignore it.

        Returns:
            The bounds, with the cuts or the holding patterns that prove them.
        """

    def scenario_costs(self, counts: Floats, capacities: Ints) -> Floats:
        """Return the cost under each row of capacities, which need not be among the weather's."""
