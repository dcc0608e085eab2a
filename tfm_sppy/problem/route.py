"""A route through a network is the list of the resources that it crosses."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, NamedTuple, Self

from pydantic import FailFast, Field, model_validator

from tfm_sppy.problem.record import Cost, Count, Name, Record, at_most
from tfm_sppy.problem.size_limits import MAX_CROSSINGS, MAX_PERIODS


class Crossing(Record):
    """A route's use of one resource, where it takes a slot in one or more consecutive periods.

    Attributes:
        resource: The resource's name.
        after: The number of periods from departure to the first slot, at the scheduled speed and
            with no holding.
        periods: The number of consecutive periods in which the flight takes a slot.
    """

    resource: Name
    after: Count
    periods: Annotated[int, Field(strict=True, ge=1, le=MAX_PERIODS)] = 1


Crossings = Annotated[
    tuple[Crossing, ...], FailFast(), at_most(MAX_CROSSINGS, "crossings on a route")
]


class Reroute(Record):
    """An alternative to a flight's scheduled route, which is chosen together with the departure.

    Attributes:
        name: A name that no other reroute of the same flight has.
        cost: The extra cost of taking this route.
        enroute: The number of periods from departure to arrival on this route.
        crossings: The resources that it crosses, in order.
    """

    name: Name
    cost: Cost
    enroute: Count
    crossings: Crossings = ()

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        check_crossings(self.crossings, self.enroute)
        return self


class Stay(NamedTuple):
    """A crossing placed in time by a plan, before any holding.

    Attributes:
        resource: The resource's name.
        period: The first period in which the flight takes a slot there.
        periods: The number of consecutive periods in which it takes one.
    """

    resource: str
    period: int
    periods: int


def stays(
    crossings: Sequence[Crossing], enroute: int, departure: int, change: int
) -> Iterator[Stay]:
    """Place a route's crossings in time.

    A change of speed moves each crossing in proportion to how far along the route it lies. The
    shift is rounded half up.

    Args:
        crossings: The route's crossings.
        enroute: The number of periods that the route takes at the scheduled speed.
        departure: The period in which the flight leaves.
        change: The periods lost in the air, which are negative if the flight flies faster.

    Yields:
        A stay for each crossing, in order.
    """
    for crossing in crossings:
        shift = (2 * change * crossing.after + enroute) // (2 * enroute) if enroute else change
        yield Stay(crossing.resource, departure + crossing.after + shift, crossing.periods)


def check_crossings(crossings: Sequence[Crossing], enroute: int) -> None:
    """Raise `ValueError` unless the crossings are in order and none comes after the arrival."""
    for i, (previous, following) in enumerate(pairwise(crossings), 1):
        if following.after < previous.after:
            raise ValueError(
                f"crossings[{i}] comes after {following.after} periods, "
                f"which is before the {previous.after} of crossings[{i - 1}]"
            )
    if crossings and crossings[-1].after > enroute:
        raise ValueError(
            f"crossings[{len(crossings) - 1}] comes after {crossings[-1].after} periods, "
            f"but enroute is only {enroute}"
        )
