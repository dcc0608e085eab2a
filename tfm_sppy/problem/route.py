"""Routes through a network, as the resources that they cross."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, NamedTuple, Self

from pydantic import FailFast, Field, model_validator

from tfm_sppy.problem.record import Cost, Count, Name, Record, at_most
from tfm_sppy.problem.size_limits import MAX_CROSSINGS, MAX_PERIODS


class Crossing(Record):
    """A slot at a resource, `after` so many periods from departure, for `periods` on end."""

    resource: Name
    after: Count
    periods: Annotated[int, Field(strict=True, ge=1, le=MAX_PERIODS)] = 1


Crossings = Annotated[
    tuple[Crossing, ...], FailFast(), at_most(MAX_CROSSINGS, "crossings on a route")
]


class Reroute(Record):
    """Another route, chosen with the departure, at an extra cost."""

    name: Name
    cost: Cost
    enroute: Count
    crossings: Crossings = ()

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        check_crossings(self.crossings, self.enroute)
        return self


class Stay(NamedTuple):
    """A crossing as it is planned: from a period on, before any holding."""

    resource: str
    period: int
    periods: int


def stays(
    crossings: Sequence[Crossing], enroute: int, departure: int, change: int
) -> Iterator[Stay]:
    """A change of speed moves each crossing by its share of the way, rounded half up."""
    for crossing in crossings:
        shift = (2 * change * crossing.after + enroute) // (2 * enroute) if enroute else change
        yield Stay(crossing.resource, departure + crossing.after + shift, crossing.periods)


def check_crossings(crossings: Sequence[Crossing], enroute: int) -> None:
    for i, (one, following) in enumerate(pairwise(crossings), 1):
        if following.after < one.after:
            raise ValueError(
                f"crossings[{i}] comes after {following.after} periods, "
                f"which is before the {one.after} of crossings[{i - 1}]"
            )
    if crossings and crossings[-1].after > enroute:
        raise ValueError(
            f"crossings[{len(crossings) - 1}] comes after {crossings[-1].after} periods, "
            f"but enroute is only {enroute}"
        )
